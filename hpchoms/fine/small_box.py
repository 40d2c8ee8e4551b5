"""A box of a few cells that stands for one of any size, to tell what its sides do to a cell with pores or contacts."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.cells.contacts import components, facet_normals
from hpchoms.cells.pores import pieces
from hpchoms.errors import InputError
from hpchoms.mesh.periodic import CellMesh, images
from hpchoms.mesh.simplex import SIDES, Mesh, Note
from hpchoms.mesh.topology import signed_volumes

_DEPTH = 2  # cells from a side, to which a fragment may reach
_FRAGMENT = 0.5  # a body with less than this share of one cell's worth of solid is a fragment


class SmallBox:
    """Its layers near each side are the large box's own, and its middle layer stands for all the rest.

    A side can cut off fragments of a porous solid, which hang on the cells beyond it alone. They are not `kept`:
    a flux would heat them without bound, and with no condition on them the matrix would be singular.
    """

    def __init__(self, cell: Mesh, counts: Array) -> None:
        self._cell, self._large = cell, counts
        self._piece = pieces(cell) if isinstance(cell, CellMesh) else np.zeros(len(cell.points), np.int32)
        self._pieces = int(self._piece.max()) + 1
        across = 1 if not isinstance(cell, CellMesh) else 2 if self._pieces == 1 else 2 * _DEPTH + 2
        self.counts = np.minimum(counts, across)
        self._cells = np.indices(tuple(self.counts)).reshape(cell.dim, -1).T
        self.has_element = np.zeros(len(cell.points), bool)
        self.has_element[cell.elements] = True
        self.kept = np.ones((*self.counts, self._pieces), bool)
        self.side_weights: Array | None = None  # by tag: a side's area over that of its solid; None without pores
        self.notes: tuple[Note, ...] = cell.notes
        if isinstance(cell, CellMesh):
            self._body = self._bodies()
            self._drop_fragments(cell)
            shares = np.array([self._on_side(tag).sum() for tag in range(2 * cell.dim)])
            if (shares < 1 - 1e-9).any():
                self.side_weights = np.divide(1.0, shares, out=np.zeros(len(shares)), where=shares > 0)

    def stand_ins(self, sites: Array) -> tuple[Array, Array]:
        """For sites or cells of the large box, (n, dim): those that stand for them, and their places among the like."""
        offsets = np.clip(sites - self.counts // 2, 0, self._large - self.counts)
        own = sites - offsets
        return own, np.where(own == self.counts // 2, offsets, 0)

    def stands_for(self, sites: Array) -> Array:
        """For its own sites or cells, (n, dim): for how many each stands, along each axis."""
        return np.where(sites == self.counts // 2, self._large - self.counts + 1, 1)

    def solid(self, where: Array, nodes: Array) -> Array:
        """Which of some nodes belong to an element that is kept, in one of its own cells."""
        return self.has_element[nodes] & self.kept[tuple(where)][self._piece[nodes]]

    def present(self, cells: Array) -> Array | None:
        """(cells, nodes) for cells of the large box: the nodes of no fragment. None for a full, perfect cell."""
        if not isinstance(self._cell, CellMesh):
            return None
        return self.kept[tuple(self.stand_ins(cells)[0].T)][:, self._piece]

    def element_counts(self) -> Array:
        """How many elements each cell of the large box keeps."""
        result = self.kept @ np.bincount(self._piece[self._cell.elements[:, 0]], minlength=self._pieces)
        for axis, count in enumerate(self.counts):
            result = np.repeat(result, self.stands_for(np.arange(count)[:, None])[:, axis], axis=axis)
        return result

    def check_conditions(self, case: Case) -> None:
        """Raises InputError if a boundary condition meets no solid, or nothing fixes the temperature of some."""
        if self.side_weights is None:
            return
        held = np.zeros(self._body.max() + 1, bool)
        for number, entry in enumerate(case.boundary):
            for tag, side in enumerate(SIDES[: 2 * self._cell.dim]):
                if side not in entry.on and "all" not in entry.on:
                    continue
                if not self.side_weights[tag]:
                    raise InputError(
                        f"boundary.{number}.on: no solid of the cell reaches {side}, so a DNS has nothing there to "
                        "take the condition. Name only sides that the solid reaches."
                    )
                if entry.temperature or entry.convection or entry.radiation:
                    held[self._body[self._on_side(tag) > 0]] = True
        if case.time is None and not case.emits and not held[self._body[self.kept.reshape(self._body.shape)]].all():
            raise InputError(
                "boundary: pores part the solid of the DNS into separate bodies, and some touch no side with a "
                "temperature, convection or radiation, so they have no steady state. Hold a side that all reach."
            )

    def _bodies(self) -> Array:
        """(cells, pieces): the connected body that each piece of each cell is in."""
        unknown, shift = images(self._cell)
        border = np.flatnonzero(np.bincount(unknown)[unknown] > 1)
        sites = np.ravel_multi_index(tuple((self._cells[:, None] + shift[border]).T), tuple(self.counts + 1)).T
        keys, nodes = np.unique(sites * len(unknown) + unknown[border], return_inverse=True)
        nodes, count = nodes.reshape(sites.shape), len(self._cells) * self._pieces
        owners = np.arange(len(self._cells))[:, None] * self._pieces + self._piece[border]
        real = (np.bincount(nodes[:, self.has_element[border]].ravel(), minlength=len(keys)) > 0)[nodes]
        return components(count + len(keys), owners[real], count + nodes[real])[:count].reshape(len(self._cells), -1)

    def _drop_fragments(self, cell: CellMesh) -> None:
        sizes, corner = np.abs(signed_volumes(cell.points, cell.elements)), cell.elements[:, 0]
        own = np.tile(np.bincount(self._piece[corner], sizes, self._pieces), (len(self._cells), 1))
        volumes = np.bincount(self._body.ravel(), own.ravel())
        kept = volumes[self._body] >= _FRAGMENT * min(np.bincount(cell.bodies[corner], sizes).min(), volumes.max())
        self.kept = kept.reshape(self.kept.shape)
        if not kept.all():
            own *= self.stands_for(self._cells).prod(axis=1, dtype=float)[:, None]
            lost = 100 * own[~kept].sum() / own.sum()
            text = f"dns: the box's sides cut off fragments of solid, {lost:.2g} % of it, which are left out."
            self.notes = (*self.notes, Note(text))

    def _on_side(self, tag: int) -> Array:
        """(cells, pieces): the share of the large box's side that each kept piece stands for."""
        cell, (axis, high) = self._cell, divmod(tag, 2)
        facets = cell.facets[cell.tags == tag]
        areas = np.linalg.norm(facet_normals(cell.points, facets), axis=1)
        shares = np.delete(self.stands_for(self._cells) / self._large, axis, axis=1).prod(axis=1)
        shares *= self._cells[:, axis] == high * (self.counts[axis] - 1)
        kept = self.kept.reshape(len(self._cells), -1)
        return np.outer(shares, np.bincount(self._piece[facets[:, 0]], areas, self._pieces)) * kept
