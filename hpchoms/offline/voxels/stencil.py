"""A network of conductances between the points of a grid, and conjugate gradients for it.

The solution and its residual are in double precision. What only steers the iteration is in single, and so is
everything where a loose tolerance allows it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import HpchomsError
from hpchoms.offline.voxels.effort import contrast
from hpchoms.offline.voxels.grid import Grid, grid_axes
from hpchoms.offline.voxels.multigrid import Multigrid
from hpchoms.offline.voxels.slab import OWN, GridSlab, Layers
from hpchoms.parallel.collective import anywhere, summed
from hpchoms.parallel.compiled import Kernels
from hpchoms.parallel.signals import stop_requested, stopped

_kernels = Kernels(__file__)
MOST_ITERATIONS = 5000
_PATIENCE, _SUFFICIENT = 500, 1e-5  # after so many iterations, at an extreme contrast, this tolerance will do
_ROUGH = 1e-5  # how far single precision may move a sum of conductances
_FINEST = 1e-9  # the least relative error that round-off lets the iteration reach at any contrast
_POROUS_LEAST = 1e-3  # with pores k has no floor; this part of the poorest solid's is resolved to the tolerance
_MILD = 30.0  # a contrast
_SINGLE = 1.7e-4  # the least tolerance that single precision serves. It falls with the contrast, as round-off grows
# Writes A u into its second field, and returns u . A u over the slab. The ghosts of u are up to date.
Operator = Callable[[Array, Array], float]


class Network:
    """The operator of 3 or 7 float32 fields of conductances, in the order that stencil.c gives."""

    def __init__(self, slab: GridSlab, conductances: Array) -> None:
        self._arguments, self.is_axial = slab.sizes | {"conductances": conductances}, len(conductances) == 3

    def __call__(self, u: Array, out: Array) -> float:
        if out.dtype == np.float32:
            return float(_kernels.single_apply(**self._arguments, u=u, out=out))
        return float(_kernels.apply(**self._arguments, kinds=3 if self.is_axial else 7, u=u, out=out))


@dataclass(frozen=True)
class Goal:
    """Iterations stop when the error's energy is `tolerance` squared of the energy that matters.

    That is the solution's own. But k is what a first-order solution leaves of the energy `start` of a uniform gradient,
    which may be far less; `least` is the least that counts of that.
    """

    tolerance: float
    start: float | None = None
    least: float = 0.0

    def met(self, error: float, gained: float, iteration: int) -> bool:
        tolerance = self.tolerance if iteration < _PATIENCE else max(self.tolerance, _SUFFICIENT)
        matters = gained if self.start is None else max((1 - _ROUGH) * self.start - gained, self.least)
        return error <= max(tolerance**2 * matters, _FINEST**2 * gained)


class StencilSolver:
    """Solves A u = load for one load after another. Collective."""

    def __init__(
        self, grid: Grid, conductivity: Array, operator: Operator, axial: Array, held: Layers | None = None
    ) -> None:
        """`axial` are the conductances along the axes of a network like the operator. u is 0 at the `held` points."""
        self._grid, self._conductivity, slab = grid, conductivity, grid.slab
        self._operator, self._multigrid = (
            operator,
            Multigrid(slab, axial, held, mild=contrast(grid, conductivity) <= _MILD),
        )
        self._direction, self._response = slab.zeros(np.float32), slab.zeros()
        self._totals = summed(slab.comm, [field[OWN].sum(dtype=float) for field in axial])
        self.iterations = 0

    def first_order_goal(self, direction: int, tolerance: float) -> Goal:
        """For the response to a unit gradient along one of the cell's axes."""
        grid, axis = self._grid, grid_axes(self._grid.dim)[direction]
        least = np.linalg.eigvalsh(self._conductivity[grid.solid]).min() * (_POROUS_LEAST if grid.porous else 1)
        return Goal(tolerance, self._totals[axis] * grid.spacing[axis] ** 2, least * grid.volume)

    def is_single(self, goal: Goal) -> bool:
        """Whether it is solved in single precision."""
        return goal.tolerance >= _SINGLE and isinstance(self._operator, Network) and self._operator.is_axial

    def solve(self, load: Array, goal: Goal) -> Array:
        """The solution with its ghosts, up to a constant in each piece of solid. The load is overwritten."""
        slab, multigrid = self._grid.slab, self._multigrid
        multigrid.residual[OWN] = load[OWN]
        if not self.is_single(goal):
            return self._iterate(goal, slab.zeros(), load[OWN], self._response)
        solution, response = load.reshape(-1).view(np.float32).reshape(2, *load.shape)  # its memory serves them both
        solution.fill(0)
        multigrid.correction[:] = self._iterate(goal, solution, multigrid.residual[OWN], response)
        load[:] = multigrid.correction
        return load

    def _iterate(self, goal: Goal, solution: Array, residual: Array, image: Array) -> Array:
        """`image` is a field for A times the direction."""
        slab, multigrid, single = self._grid.slab, self._multigrid, residual.dtype == np.float32
        direction, response, correction, count = (
            self._direction[OWN],
            image[OWN],
            multigrid.correction[OWN],
            residual.size,
        )
        direction[:], response[:] = 0, 0
        vectors = {"count": count, "direction": direction, "response": response, "solution": solution[OWN]}
        advance = _kernels.single_advance if single else partial(_kernels.advance, rounded=multigrid.residual[OWN])
        product = _kernels.single_product if single else _kernels.product
        gained, curvature = 0.0, 1.0
        for iteration in range(MOST_ITERATIONS):
            multigrid.cycle()
            products = [product(count=count, first=correction, second=v) for v in (residual, response)]
            error, overlap, stop = summed(slab.comm, [*products, stop_requested()])
            if goal.met(abs(error), gained, iteration):
                slab.exchange(solution)
                return solution
            if stop:
                raise stopped("in the offline stage")
            # Notay's flexible form, since rounding makes the preconditioner differ a little from call to call.
            _kernels.turn(count=count, beta=-overlap / curvature, correction=correction, direction=direction)
            slab.exchange(self._direction)
            curvature = float(summed(slab.comm, self._operator(self._direction, image)))
            if not curvature > 0:
                break
            advance(**vectors, step=error / curvature, residual=residual)
            gained += error**2 / curvature
            self.iterations += 1
        raise HpchomsError(
            "a cell problem of the image did not converge, since its conductivities differ too much. "
            "Give a phase that hardly conducts void = true, or bring the extreme values closer."
        )

    def applied(self, points: Array, values: Array) -> Array:
        """A u, for another iteration than `solve`. It rounds u to single precision.

        `points` are those that have solid, as positions among the own ones, and always the same.
        """
        values[:] = self._direction[OWN].reshape(-1)[points] = values.astype(np.float32)
        self._grid.slab.exchange(self._direction)
        self._operator(self._direction, self._response)
        return self._response[OWN].reshape(-1).take(points)

    def cycled(self, points: Array, residual: Array) -> Array:
        """The preconditioner's correction, likewise."""
        if anywhere(self._grid.slab.comm, stop_requested()):
            raise stopped("in the offline stage")
        self._multigrid.residual[OWN].reshape(-1)[points] = residual
        self._multigrid.cycle()
        self.iterations += 1
        return self._multigrid.correction[OWN].reshape(-1).take(points)

    def close(self) -> None:
        self._multigrid.close()
