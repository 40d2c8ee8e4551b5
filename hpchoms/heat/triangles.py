"""The symmetric matrix of the operator as two triangles, in an order that suits sweeps through them. Collective.

Nodes are eliminated along a diagonal direction, which on a grid is the natural order. Each rank takes the one that
leads towards its neighbours, and leaves for last the "late" nodes that couple to a lower rank. So the ranks sweep side
by side, and the order keeps the couplings between them, except for those of two late nodes.

Nodes that need nothing of each other form a level. Rows are stored level by level, so that four can be swept at a time.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.errors import HpchomsError
from hpchoms.heat.operator import Operator
from hpchoms.mesh.layout import Layout
from hpchoms.parallel.collective import anywhere, largest
from hpchoms.parallel.compiled import Kernels
from hpchoms.parallel.router import first_of

_kernels = Kernels(__file__)
LANES = 4  # as in simplex.h
_FIXED = -1  # in place of a turn, as in triangles.c
_SLANT = 1 + np.sqrt([0, 2e-3, 3e-3])  # of the direction, so that no edge of a regular mesh lies across it
_DRIFT = 0.01  # of a conductivity: less than the matrix errs by anyway
_MOST_NEIGHBOURS = 2**15 - 2  # an edge's position in its row has 16 bits


@dataclass(frozen=True, eq=False)
class Triangle:
    """Conductances, for blocks of LANES rows. A block is as wide as its longest row."""

    starts: Array  # (blocks + 1,) int32
    columns: Array  # (starts[-1], LANES) int32
    entries: Array  # likewise, float32: they only steer the iteration

    @classmethod
    def holding(cls, counts: Array, nowhere: int) -> "Triangle":
        if counts.max() > _MOST_NEIGHBOURS:
            raise HpchomsError(f"a node of the mesh has {counts.max():,} neighbours. Mesh that place again.")
        widths = counts.reshape(-1, LANES).T
        starts = np.append(0, np.cumsum(np.maximum.reduce(list(widths)))).astype(np.int32)
        return cls(starts, np.full((starts[-1], LANES), nowhere, np.int32), np.zeros((starts[-1], LANES), np.float32))


class Triangles:
    """Nodes that are `fixed`, a mask of all local ones, have no row.

    A vector has the `size` rows, then the `ghosts`, then the same again as `late_ghosts`, and then zeros. The
    triangles name a ghost that is late in the second place. In the lower one, that is a coupling which the order lacks.
    """

    def __init__(self, operator: Operator, layout: Layout, fixed: Array) -> None:
        self._operator, self._layout, owned, ghosts = operator, layout, layout.owned, layout.size - layout.owned
        first_slots = np.append(0, np.cumsum(np.bincount(operator.node, minlength=owned)[:owned])).astype(np.int32)
        self._edges = {"owned": owned, "first_slots": first_slots} | operator.edges.structure
        graph = self._edges | {"node": operator.node, "nodes": layout.size}
        order, early, turns, late = _elimination(graph, layout, fixed, operator.points)
        level, lower, upper = np.zeros((3, owned), np.int32)
        _kernels.levels(
            **graph, count=len(order), order=order, early=early, turns=turns, seen=np.full(layout.size, -1, np.int32),
            level=level, lower_counts=lower, upper_counts=upper,
        )  # fmt: skip
        nodes, rows, self.size = _by_level(np.flatnonzero(~fixed[:owned]), level, lower, upper)
        self.blocks = self.size // LANES
        self.early_blocks = int(rows[early]) // LANES if early < len(rows) else self.blocks
        self.ghosts, self.late_ghosts = (slice(self.size + n * ghosts, self.size + (n + 1) * ghosts) for n in (0, 1))
        self.length = -(-self.late_ghosts.stop // LANES) * LANES + LANES
        self._place = np.full(layout.size, self.size, np.int32)
        self._place[nodes], self._place[owned:] = rows, self.size + np.arange(ghosts) + ghosts * late
        counts = np.zeros((2, self.size), np.int32)
        counts[0, rows], counts[1, rows] = lower[nodes], upper[nodes]
        self.lower, self.upper = (Triangle.holding(own, self.length - 1) for own in counts)
        self._filled = {
            "place": self._place, "targets": np.empty(operator.edges.count, np.int16),
            "lower_starts": self.lower.starts, "upper_starts": self.upper.starts,
        }  # fmt: skip
        _kernels.pattern(
            **graph, **self._filled, turns=turns, seen=np.full(layout.size, -1, np.int32),
            known=np.empty(layout.size, np.int16), lower_columns=self.lower.columns, upper_columns=self.upper.columns,
        )  # fmt: skip
        start = first_of(layout.comm, self.size)
        self._sources = layout.extended(np.where(fixed, 0, self._place + float(start))[:owned])[owned:].astype(
            PETSc.IntType
        )
        self.held = np.zeros(self.size, np.float32)  # the conductance of each row to fixed nodes
        self._scale, self._kappa = 0.0, self.held[:0]

    def refill(self) -> None:
        """Take the conduction at the operator's last residual, with no dk/dT, unless it has hardly changed."""
        operator, comm = self._operator, self._layout.comm
        kappa = operator.conductivities()
        if not self._scale:  # single precision has a short range
            sizes = largest(comm, [np.abs(one).max(initial=0) for one in (kappa, operator.edges.weights)])
            self._scale = 1 / (sizes.prod() or 1)
        elif not anywhere(comm, _kernels.has_drifted(count=kappa.size, kappa=kappa, kept=self._kappa, share=_DRIFT)):
            return
        self._kappa = kappa.astype(np.float32)
        self.lower.entries[:] = self.upper.entries[:] = 0
        _kernels.fill(
            **self._edges, **self._filled, terms=operator.terms, weights=operator.edges.weights, kappa=kappa,
            scale=self._scale, size=self.size, lower=self.lower.entries, upper=self.upper.entries, held=self.held,
        )  # fmt: skip

    def load(self, powers: Array, vector: Array) -> None:
        """Set a vector of zeros from powers or conductances at the owned nodes."""
        _kernels.to_rows(
            owned=len(powers), place=self._place, size=self.size, scale=self._scale, values=powers, out=vector
        )

    def unload(self, x: Array, alpha: float, t: Array, nodal: Array) -> None:
        """Set the owned nodes from the vector x + alpha t."""
        _kernels.from_rows(owned=len(nodal), place=self._place, size=self.size, x=x, alpha=alpha, t=t, out=nodal)

    def by_node(self, vector: Array) -> Array:
        """The inverse of `load`."""
        result = np.empty(self._layout.owned)
        self.unload(vector, 0.0, vector, result)
        return result / self._scale

    def ghosted(self, vector: Array) -> PETSc.Vec:
        """PETSc's view of a vector, whose `ghostUpdate` sets its `ghosts`."""
        return PETSc.Vec().createGhostWithArray(
            self._sources, vector[: self.ghosts.stop], (self.size, None), comm=self._layout.comm
        )


def _elimination(graph: dict[str, Any], layout: Layout, fixed: Array, points: Array) -> tuple[Array, int, Array, Array]:
    """The free nodes in order, how many of them are early, each local node's turn, and a mask of the late ghosts."""
    owned, comm = layout.owned, layout.comm
    lower_ghosts = int(np.searchsorted(layout.ghosts, first_of(comm, owned)))
    late, neighbours = np.zeros(layout.size, bool), np.full(layout.size - owned, -1, np.int32)
    _kernels.ghost_neighbours(**graph, fixed=fixed, lower_ghosts=lower_ghosts, late=late, neighbours=neighbours)
    steps = (points[owned:] - points[neighbours])[neighbours >= 0]
    direction = np.where(steps.sum(axis=0) < -0.01 * np.abs(steps).sum(), -1, 1) * _SLANT[: points.shape[1]]
    order = np.argsort(points[:owned] @ direction).astype(np.int32)
    order = order[~fixed[order]]
    order = np.concatenate([order[~late[order]], order[late[order]]])
    early, late_ghosts = len(order) - int(late.sum()), layout.extended(late[:owned])[owned:] > 0
    turns = np.empty(layout.size, np.int32)
    turns[order] = np.arange(1, len(order) + 1)
    # An early ghost couples only to late nodes. A late one comes after the early nodes, and before the late ones.
    turns[owned:] = np.where(late_ghosts, early + 1, 0)
    turns[fixed] = _FIXED
    return order, early, turns, late_ghosts


def _by_level(nodes: Array, level: Array, lower: Array, upper: Array) -> tuple[Array, Array, int]:
    """The nodes in the order of their rows, those rows, and how many there are once each level fills whole blocks."""
    widths = (int(lower.max(initial=0)) + 1, int(upper.max(initial=0)) + 1)
    keys = (level[nodes].astype(np.int64) * widths[0] + lower[nodes]) * widths[1] + upper[nodes]
    nodes = nodes[np.argsort(keys, kind="stable")]
    gaps = -np.bincount(level[nodes]) % LANES
    return (
        nodes,
        np.arange(len(nodes)) + (np.cumsum(gaps) - gaps)[level[nodes]],
        max(len(nodes) + int(gaps.sum()), LANES),
    )
