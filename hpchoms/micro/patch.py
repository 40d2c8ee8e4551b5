"""Some cells of a solved part as one mesh, cut to their regions, with the multi-scale field on it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.locate import Locator, Stencil, bounds
from hpchoms.fine.cells import cut_copies
from hpchoms.fine.copies import Copies
from hpchoms.fine.joining import Selection
from hpchoms.fine.numbering import UNUSED
from hpchoms.mesh.distributed import distribute
from hpchoms.mesh.layout import Layout
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import row_labels
from hpchoms.micro.reconstruct import Fields, Sampler
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure, RegionSolution
from hpchoms.model.window import Window
from hpchoms.parallel.collective import share

TILE = 2  # cells along each axis that are polished together, so batches keep them together
_BATCH_NODES = 12_000  # what stays in a core's cache while it is polished
_WINDOW_NODES = 300_000


@dataclass(frozen=True, eq=False)
class Share:
    """One rank's cells of one region in a patch."""

    region: RegionSolution
    copies: Copies
    window: Window
    nodes: Array  # the patch's node for each of the copies' nodes, or UNUSED

    def sampler(self, chosen: Array | slice) -> Sampler:
        """For some of the copies' nodes."""
        return Sampler.at(self.region, self.copies.mesh.points[chosen], self.copies.stencil[chosen], self.window)


class Patch(Protocol):
    mesh: Mesh
    layout: Layout
    shares: list[Share]

    @property
    def held(self) -> Array:
        """A mask of the nodes that face cells outside it, and take the multi-scale field."""
        ...


class Block:
    """Cells that are joined to each other, of any regions. Building it is collective."""

    def __init__(self, solution: PartSolution, selection: Selection, comm: MPI.Intracomm) -> None:
        joined = solution.cellular.join(comm, selection)
        mesh, layout, numbers = joined.piece.mesh, Layout.alone(len(joined.piece.numbers)), joined.piece.numbers
        if comm.size > 1:
            spread = distribute(comm, joined.piece)
            mesh, layout, numbers = spread.mesh, spread.layout, spread.numbers
        order, held, shares = np.argsort(numbers), np.zeros(layout.size), []
        for side in (side for side in joined.sides if len(side.numbers)):
            nodes = order[np.minimum(np.searchsorted(numbers, side.numbers, sorter=order), len(order) - 1)]
            nodes[numbers[nodes] != side.numbers] = UNUSED
            region = solution.region(side.copies.lattice.number)
            shares.append(Share(region, side.copies, _window(region, side.copies), nodes))
            held[nodes[solution.cellular.open_nodes(side.copies, selection) & (nodes != UNUSED)]] = 1
        layout.accumulate(held)
        self.mesh, self.layout, self.shares, self.held = mesh, layout, shares, held > 0


class Batch:
    """Cells of one microstructure, each by itself. Not collective."""

    def __init__(self, solution: PartSolution, region: Microstructure, cells: Array, window: Window) -> None:
        self.region, self.cells, self._part = region, cells, solution.cellular
        self.copies = copies = cut_copies(self._part.lattices[region.number], cells)
        regions = np.full(len(copies.mesh.elements), region.number, np.int32) if solution.case.region else None
        self.mesh, self.layout = replace(copies.mesh, regions=regions), Layout.alone(len(copies.ids))
        self.shares = [Share(region, copies, window, np.arange(len(copies.ids)))]

    @cached_property
    def held(self) -> Array:
        return self._part.open_nodes(self.copies, {self.region.number: self.cells[:0]})

    @cached_property
    def sampler(self) -> Sampler:
        return self.shares[0].sampler(slice(None))

    def fields(self, step: int) -> Fields:
        return self.sampler.fields(step)

    def at(self, points: Array, owners: Array) -> tuple[Sampler, Stencil]:
        """For points in the cells at positions `owners`: their sampler, and their stencil on this batch."""
        lattice = self.region.lattice
        cell = self.region.places(points, self.cells[owners]).stencil
        sampler = Sampler.at(self.region, points, cell, self.shares[0].window)
        copies, size = self.copies, len(self.region.library.mesh.points)
        # In whole cells the two stencils are one.
        first = np.searchsorted(copies.node_cells, np.arange(len(self.cells)))
        whole = ~copies.cut[owners] & (np.bincount(copies.node_cells, minlength=len(self.cells)) == size)[owners]
        nodes, weights = (cell.nodes + first[owners, None]) * whole[:, None], cell.weights * whole[:, None]
        if len(rest := np.flatnonzero(~whole)) and len(self.mesh.elements):
            # Cut cells are laid side by side, so that a point on a face is found in its own.
            def apart(places: Array, positions: Array) -> Array:
                return (
                    lattice.coordinates(places)
                    - self.cells[positions]
                    + 2.0 * np.eye(places.shape[1])[0] * positions[:, None]
                )

            surface = np.concatenate([self.mesh.facets, copies.borders])
            laid = Mesh(
                apart(self.mesh.points, copies.node_cells), self.mesh.elements, self.mesh.phases, surface, surface[:, 0]
            )
            found, distances = Locator(laid).stencil(apart(points[rest], owners[rest]))
            nodes[rest], weights[rest] = found.nodes, found.weights * (distances < 0.5)[:, None]
        return sampler, Stencil(nodes, weights)


def _window(region: RegionSolution, copies: Copies) -> Window:
    low, high = bounds(copies.mesh.points)
    margin = copies.lattice.element_size + copies.lattice.surface.bulge
    return Window.around(region, low[None] - margin, high[None] + margin)


def batches(region: Microstructure, cells: Array, comm: MPI.Intracomm, *, tiled: bool = False) -> list[Array]:
    """This rank's batches of the cells. They depend on the list alone, and so do the results."""
    most = max(_BATCH_NODES // len(region.library.mesh.points), 1)
    # Several small batches, and an even number of them, so that ranks get like shares.
    count = min(len(cells), 2 * max(-(-len(cells) // (2 * most)), 1))
    if not count:
        return []
    starts = len(cells) * np.arange(count) // count
    if tiled:
        tiles = row_labels(cells // TILE)
        order = np.argsort(tiles, kind="stable")
        cells, starts = cells[order], np.unique(np.searchsorted(tiles[order], tiles[order][starts]))
    return np.split(cells, starts[1:])[share(len(starts), comm)]


def filled(solution: PartSolution, region: Microstructure, mine: list[Array]) -> Iterator[Batch]:
    """Some batches, those that lie outside the region left out."""
    return (batch for batch in windowed(solution, region, mine) if len(batch.mesh.elements))


def windowed(solution: PartSolution, region: Microstructure, mine: list[Array]) -> Iterator[Batch]:
    """A Batch for each list of cells. Several in a row share a window."""
    if not mine:
        return
    together = max(_WINDOW_NODES // (len(mine[0]) * len(region.library.mesh.points)), 1)
    margin = 0.1 + region.lattice.surface.bulge / region.period.min()
    for first in range(0, len(mine), together):
        cells = np.concatenate(mine[first : first + together])
        window = Window.around(region, *region.lattice.boxes(cells, margin=margin))
        for batch in mine[first : first + together]:
            yield Batch(solution, region, batch, window)
