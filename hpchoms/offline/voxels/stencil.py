"""A network of conductances between the points of a grid, and conjugate gradients for it.

The solution and its residual are in double precision. What only steers the iteration is in single.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import HpchomsError
from hpchoms.offline.voxels.grid import Grid, grid_axes
from hpchoms.offline.voxels.multigrid import Multigrid
from hpchoms.offline.voxels.slab import OWN, GridSlab, Layers
from hpchoms.parallel.collective import summed
from hpchoms.parallel.compiled import Kernels
from hpchoms.parallel.signals import stop_requested, stopped

_kernels = Kernels(__file__)
MOST_ITERATIONS = 5000
_PATIENCE, _SUFFICIENT = 500, 1e-5  # after so many iterations, at an extreme contrast, this tolerance will do
_ROUGH = 1e-5  # how far single precision may move a sum of conductances
_FINEST = 1e-9  # the least relative error that round-off lets the iteration reach at any contrast
_POROUS_LEAST = 1e-3  # with pores k has no floor; this part of the poorest solid's is resolved to the tolerance
# Writes A u into its second field, and returns u . A u over the slab. The ghosts of u are up to date.
Operator = Callable[[Array, Array], float]


def network(slab: GridSlab, conductances: Array) -> Operator:
    """The operator of 3 or 7 float32 fields of conductances, in the order that stencil.c gives."""

    def apply(u: Array, out: Array) -> float:
        return float(_kernels.apply(**slab.sizes, kinds=len(conductances), conductances=conductances, u=u, out=out))

    return apply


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
        self._operator, self._multigrid = operator, Multigrid(slab, axial, held)
        self._direction, self._response = slab.zeros(np.float32), slab.zeros()
        self._totals = summed(slab.comm, [field[OWN].sum(dtype=float) for field in axial])
        self.iterations = 0

    def first_order_goal(self, direction: int, tolerance: float) -> Goal:
        """For the response to a unit gradient along one of the cell's axes."""
        grid, axis = self._grid, grid_axes(self._grid.dim)[direction]
        least = np.linalg.eigvalsh(self._conductivity[grid.solid]).min() * (_POROUS_LEAST if grid.porous else 1)
        return Goal(tolerance, self._totals[axis] * grid.spacing[axis] ** 2, least * grid.volume)

    def solve(self, load: Array, goal: Goal) -> Array:
        """The solution with its ghosts, up to a constant in each piece of solid. The load is overwritten."""
        slab, multigrid, solution = self._grid.slab, self._multigrid, self._grid.slab.zeros()
        residual, direction, response = load[OWN], self._direction[OWN], self._response[OWN]
        rounded, correction, count = multigrid.residual[OWN], multigrid.correction[OWN], residual.size
        rounded[:], direction[:], response[:] = residual, 0, 0
        gained, curvature = 0.0, 1.0
        for iteration in range(MOST_ITERATIONS):
            multigrid.cycle()
            products = [_kernels.product(count=count, single=correction, precise=v) for v in (residual, response)]
            error, overlap, stop = summed(slab.comm, [*products, stop_requested()])
            if goal.met(abs(error), gained, iteration):
                slab.exchange(solution)
                return solution
            if stop:
                raise stopped("in the offline stage")
            # Notay's flexible form, since rounding makes the preconditioner differ a little from call to call.
            _kernels.turn(count=count, beta=-overlap / curvature, correction=correction, direction=direction)
            slab.exchange(self._direction)
            curvature = float(summed(slab.comm, self._operator(self._direction, self._response)))
            if not curvature > 0:
                break
            _kernels.advance(
                count=count,
                step=error / curvature,
                direction=direction,
                response=response,
                solution=solution[OWN],
                residual=residual,
                rounded=rounded,
            )
            gained += error**2 / curvature
            self.iterations += 1
        raise HpchomsError(
            "a cell problem of the image did not converge, since its conductivities differ too much. "
            "Give a phase that hardly conducts void = true, or bring the extreme values closer."
        )

    def close(self) -> None:
        self._multigrid.close()
