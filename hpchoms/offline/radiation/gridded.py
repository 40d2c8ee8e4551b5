"""Conduction on an image's grid, for a cell whose pores radiate. Collective.

The preconditioner is that of the image with its pores filled by a solid that conducts as their radiation does.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import HpchomsError
from hpchoms.offline.cell_file import StoredCell
from hpchoms.offline.radiation.space import Extended, split_laws
from hpchoms.offline.radiation.stored import stored_exchange
from hpchoms.offline.voxels.elements import GridSpace, nodal_volumes
from hpchoms.offline.voxels.grid import Grid
from hpchoms.offline.voxels.slab import OWN
from hpchoms.offline.voxels.stencil import Goal
from hpchoms.parallel.collective import summed
from hpchoms.radiation.linear import CoupledSystem, LinearExchange

# Of a function, in the energy norm. Radiation bridges the gaps that hide errors, and its rays are no more exact.
_TOLERANCE, _FOR_SMALL, _SMALL = 5e-3, 1e-6, 50_000  # the last in voxels
_ROUGH = 5e-2  # about what the interpolation between the library's temperatures leaves
_LEAST_FILLING = 1e-5  # of the best solid's conductivity, which single precision can still tell from none


def slab_exchange(cell: StoredCell, grid: Grid) -> LinearExchange:
    """On this rank's points that have solid."""
    slab, exchange = grid.slab, stored_exchange(cell, grid.edges, grid.slab.comm)
    return replace(exchange, means=exchange.means[:, slab.start * slab.rows * slab.columns + _solid_points(grid)])


def _solid_points(grid: Grid) -> Array:
    return np.flatnonzero(nodal_volumes(grid, grid.solid)[OWN])


class GridConduction:
    """`spread` is that of the stored views. While it is `rough`, the functions of a large image are solved roughly."""

    def __init__(self, grid: Grid, exchange: LinearExchange, k: Array, spread: Array) -> None:
        tensors, laws = split_laws(k, len(grid.fractions))
        self.grid, self.exchange, self.volume, self._unit = grid, exchange, grid.volume, grid.unit(tensors)
        self._radiated = laws[0] * np.diagonal(spread) / self._unit
        self._filling = max(self._radiated.mean(), _LEAST_FILLING)
        self.space = GridSpace(grid, tensors, functions=True, filling=self._filling)
        self._system = CoupledSystem(exchange, laws / self._unit)
        self._points, self.rough = _solid_points(grid), False
        self._mass = self.own(nodal_volumes(grid, grid.solid))
        faces = self.own(self.space.face_areas)
        self._level = faces if summed(exchange.comm, faces.sum()) else self._mass

    def own(self, nodal: Array) -> Array:
        return nodal[OWN].reshape(-1).take(self._points)

    def add(self, nodal: Array, values: Array) -> None:
        nodal[OWN].reshape(-1)[self._points] += values

    def solve(self, load: Extended, axis: int | None) -> Extended:
        comm, solver, own = self.exchange.comm, self.space.solver, self.own(load.nodal)
        total, mass = summed(comm, [own.sum(), self._mass.sum()])
        loads = ((own - (total + load.sites.sum()) / mass * self._mass) / self._unit, load.sites / self._unit)
        tolerance = _FOR_SMALL if self.grid.slab.total <= _SMALL else _ROUGH if self.rough else _TOLERANCE
        goal = Goal(tolerance)
        if axis is not None:
            goal = solver.first_order_goal(axis, tolerance)
            assert goal.start is not None
            goal = replace(goal, start=goal.start + (self._radiated[axis] - self._filling) * self.volume)
        values, sites = self._system.solve(
            partial(solver.applied, self._points), partial(solver.cycled, self._points), loads, goal.met
        )
        if not np.isfinite(sites).all():
            raise HpchomsError(
                "a cell problem of the image did not converge, since its conductivities differ too much."
            )
        level = np.divide(*summed(comm, [self._level @ values, self._level.sum()]))
        result = self.grid.slab.zeros()
        self.add(result, values - level)
        self.grid.slab.exchange(result)
        return Extended(result, sites - level)

    def close(self) -> None:
        self.space.solver.close()
