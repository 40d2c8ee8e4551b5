"""Linear elements on an image's grid: the same discretization as its mesh, and an upper bound on k."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpchoms.arrays import Array
from hpchoms.cells.mirror import without_coupling
from hpchoms.offline.cell_laws import unit_of
from hpchoms.offline.voxels.effort import tolerance
from hpchoms.offline.voxels.grid import Grid, grid_axes
from hpchoms.offline.voxels.slab import OWN, Layers
from hpchoms.offline.voxels.stencil import Goal, Network, StencilSolver
from hpchoms.parallel.collective import largest, span, summed
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
_AXIAL, _ALL = 3, 7  # kinds of edge
_NONE = -1  # for an axis, in the kernels


class GridSpace:
    """The `CellSpace` of problems.py at one temperature. Functions and loads are fields. Collective."""

    def __init__(
        self, grid: Grid, conductivity: Array, *, functions: bool, held: Layers | None = None, filling: float = 0.0
    ) -> None:
        """`functions` says that they are wanted themselves, and not only their energy. They are 0 where `held`.

        The preconditioner alone has a conductivity of `filling` more everywhere, in the grid's unit.
        """
        self._grid, self._k, self._along = grid, conductivity, grid_axes(grid.dim)
        self._tolerance, self._unit = tolerance(grid, conductivity, functions=functions), grid.unit(conductivity)
        axial = self._conductances(_AXIAL)
        operator = Network(grid.slab, self._conductances(_ALL) if grid.turned(conductivity) else axial)
        if filling:
            more = filling * grid.spacing.prod() / grid.spacing**2 * np.isin(range(3), self._along)
            axial = axial + more.astype(np.float32)[:, None, None, None]
        self.solver = StencilSolver(grid, conductivity / self._unit, operator, axial, held)

    @property
    def precision(self) -> type:
        """That to which its functions are solved."""
        return np.float32 if self.solver.is_single(Goal(self._tolerance)) else np.float64

    def first_order(self, a: int) -> Array:
        """M_a up to a constant, solved as far as k needs it: at a high contrast, further than `solution` goes."""
        return self.solver.solve(self.flux(self._k / self._unit, a), self.solver.first_order_goal(a, self._tolerance))

    def flux(self, k: Array, b: int, function: Array | None = None, weight: Array | None = None) -> Array:
        return self._load(k, a=_NONE, b=self._along[b], function=function, weight=weight)

    def source(self, k: Array, a: int, b: int | None, function: Array) -> Array:
        return self._load(k, a=self._along[a], b=_NONE if b is None else self._along[b], function=function, weight=None)

    def heating(self, phase: int) -> Array:
        return nodal_volumes(self._grid, np.arange(len(self._k)) == phase)

    def solution(self, load: Array) -> Array:
        # Twice, for a load that is all mean: what round-off leaves of that must have no mean either.
        for _ in range(2):
            load -= self._volumes * self._by_body(load, self._volumes)
        size = unit_of(span(self._grid.slab.comm, load[OWN].ravel()))
        load /= size
        function = self.solver.solve(load, Goal(self._tolerance))
        function *= size / self._unit
        return self.centred(function)

    def centred(self, function: Array) -> Array:
        """The same field, now with no mean over the cell's faces."""
        function -= self._by_body(self.face_areas * function, self.face_areas)
        return function

    def moments(self, first: Sequence[Array]) -> Array:
        return _moments(self._grid, first)

    def _conductances(self, kinds: int) -> Array:
        grid = self._grid
        result = grid.slab.zeros(np.float32, kinds)
        _kernels.conductances(**grid.arguments(), k=grid.tensors(self._k / self._unit), kinds=kinds, out=result)
        grid.slab.exchange(*result)
        return result

    def _load(self, k: Array, *, a: int, b: int, function: Array | None, weight: Array | None) -> Array:
        grid, result = self._grid, self._grid.slab.zeros()
        _kernels.flux_load(
            **grid.arguments(), k=grid.tensors(k), a=a, b=b, function=function, weight=weight, out=result
        )
        return result

    def _by_body(self, amounts: Array, sizes: Array) -> Array | float:
        """At each node, the sum of `amounts` over its body, divided by that of `sizes`."""
        comm = self._grid.slab.comm
        if self._bodies is None:
            amount, size = summed(comm, [amounts[OWN].sum(), sizes[OWN].sum()])
            return float(amount / size)
        own = self._bodies[OWN].ravel()
        count = int(largest(comm, own.max(initial=0))) + 1
        amount, size = summed(comm, [np.bincount(own, field[OWN].ravel(), count) for field in (amounts, sizes)])
        return (amount / size)[self._bodies]

    @cached_property
    def _bodies(self) -> Array | None:
        """A field of each node's body. The nodes in pores, which nothing weighs, are given to the first."""
        if (result := self._grid.bodies) is None:
            return None
        for axis in range(3):
            result = np.maximum(result, np.roll(result, 1, axis))
        self._grid.slab.exchange(result)
        return np.maximum(result, 0)

    @cached_property
    def _volumes(self) -> Array:
        return nodal_volumes(self._grid, self._grid.solid)

    @cached_property
    def face_areas(self) -> Array:
        """A field of each node's share of the solid in the cell's faces, where opposite nodes are one."""
        grid, result = self._grid, self._grid.slab.zeros()
        for axis in self._along:
            voxels, nodes = np.moveaxis(grid.phases, 2 - axis, 0), np.moveaxis(result, 2 - axis, 0)
            if axis == 2 and grid.slab.start > 0:
                continue
            near, far = (1, 0) if axis == 2 else (0, -1)
            areas = (1.0 * grid.solid[voxels[near]] + grid.solid[voxels[far]]) * grid.face_area(axis)
            # The ends of a square's diagonal are in both its triangles.
            nodes[near] += (areas + np.roll(areas, 1, (0, 1))) / 3 + (np.roll(areas, 1, 0) + np.roll(areas, 1, 1)) / 6
        return result


def first_order_moments(grid: Grid, conductivity: Array) -> Array:
    """What `CellSpace.moments` gives, with the M_a solved only as far as k needs them. Collective."""
    first, space = [], None
    for a in range(grid.dim):
        if space is None:
            space = GridSpace(
                grid, conductivity, functions=False, held=grid.layers(a, (0, -1)) if grid.sample else None
            )
        first.append(space.first_order(a).astype(space.precision, copy=False))
        if grid.sample or a == grid.dim - 1:
            space.solver.close()
            space = None
    first = [first.pop(0).astype(float, copy=False) for _ in range(grid.dim)]
    return without_coupling(_moments(grid, first)) if grid.sample else _moments(grid, first)


def _moments(grid: Grid, first: Sequence[Array]) -> Array:
    """[p, a, i, b, j] = <1_p (E_a)_i (E_b)_j>, with i and j in each voxel's axes."""
    phases, along = len(grid.solid), grid_axes(grid.dim)
    half, along_y = np.zeros((phases + 1, 3, 3, 3, 4)), first[1] if grid.dim == 3 else None
    _kernels.moments(**grid.arguments(), along_x=first[0], along_y=along_y, along_z=first[-1], out=half)
    half = half[np.ix_(range(phases), along, along, along, along)].swapaxes(3, 4)
    half[~grid.solid] = 0
    below = np.tri(grid.dim, k=-1, dtype=bool)[:, None, :]
    tetrahedra = 6 * grid.voxels
    return summed(grid.slab.comm, np.where(below, half.transpose(0, 3, 4, 1, 2), half)) / tetrahedra


def nodal_volumes(grid: Grid, chosen: Array) -> Array:
    """A field of each node's share of the volume of some phases, given as a mask. Its ghosts mean nothing."""
    result = grid.slab.zeros()
    _kernels.phase_load(
        **grid.slab.sizes, volume=grid.spacing.prod(), phases=grid.phases, source=chosen.astype(float), out=result
    )
    return result
