"""Cell-centred finite volumes on an image's grid, whose fluxes give a lower bound on k.

For any flux q without divergence, k_aa >= <q . u_a>² / <q . k⁻¹ q>. The flows through the voxels' faces make such a
flux, and the trapezoidal rule only overrates the denominator. So the bound holds for any tensors, and for other
conductivities than those that the flux was solved for. With those, and diagonal tensors, it is the usual result of
finite volumes with harmonic means.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hpchoms.arrays import Array
from hpchoms.offline.voxels.effort import tolerance
from hpchoms.offline.voxels.grid import Grid, grid_axes
from hpchoms.offline.voxels.slab import OWN
from hpchoms.offline.voxels.stencil import Network, StencilSolver
from hpchoms.parallel.collective import summed
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
_RESOLVED = 1e-10  # of the phases' mean k: a smaller k may be round-off, and its bound is taken as 0
Pairs = Sequence[tuple[int, int]]


class Fluxes(NamedTuple):
    """Of the flux q under a gradient along each axis a. There may be leading axes, for several states."""

    means: Array  # (dim,): <q . u_a>
    moments: Array  # (dim, phases + interfaces, dim, dim): <1_p q_i q_j> in each voxel's axes; ∮ (q . n)² at [0, 0]


def solve_fluxes(grid: Grid, conductivity: Array, between: Pairs = ()) -> Fluxes:
    """For the tensors of `CellLaws`, whose last rows are the interfaces `between` these phases. Collective."""
    unit, found, volumes = grid.unit(conductivity), [], None
    for direction in range(grid.dim):
        volumes = volumes or _FiniteVolumes(grid, conductivity / unit, between, direction if grid.sample else None)
        found.append(volumes.flux(direction, tolerance(grid, conductivity, functions=False)))
        if grid.sample or direction == grid.dim - 1:
            volumes.solver.close()
            volumes = None
    means, moments = map(np.array, zip(*found, strict=True))
    return Fluxes(means * unit, moments * unit**2)


def lower_bound(fluxes: Fluxes, conductivity: Array) -> Array:
    """(temperatures, dim): the best that the states' fluxes give for the tensors of `CellLaws`."""
    energies = np.einsum("sapij,pnij->sna", fluxes.moments, np.linalg.inv(conductivity), optimize=True)
    squares = np.maximum(fluxes.means, 0)[:, None] ** 2
    return np.divide(squares, energies, out=np.zeros_like(energies), where=energies > 0).max(axis=0)


class _FiniteVolumes:
    """At one temperature. Collective."""

    def __init__(self, grid: Grid, tensors: Array, between: Pairs, electrodes: int | None) -> None:
        """The margin of a sample across the axis `electrodes` is held, and touches the faces on both its sides."""
        conductivity, contact = tensors[: len(grid.fractions)], tensors[len(grid.fractions) :, 0, 0]
        self._grid, self._between, slab, turned = grid, between, grid.slab, grid.turned(conductivity)
        held = None if electrodes is None else grid.layers(electrodes, (-1,))
        self._couplings = slab.zeros(np.float32, 3) if turned else None
        self._skews = slab.zeros(float, 3) if turned else None
        self._conductances = slab.zeros(np.float32, 3)
        _kernels.voxel_conductances(
            **grid.arguments(), k=grid.tensors(conductivity), out=self._conductances, couplings=self._couplings
        )
        for axis, field in enumerate(self._conductances):
            voxels = field.copy()
            _kernels.face_conductances(**slab.sizes, axis=axis, voxels=voxels, out=field)
            if electrodes is not None and held and axis == held.axis:  # through half a voxel
                last = grid.layers(electrodes, (-2,)).points
                field[last], field[held.points] = 2 * voxels[last], 2 * np.roll(voxels, -1, 2 - axis)[held.points]
            for pair, conductance in zip(between, contact, strict=True):
                faces = self._faces(axis, pair)
                field[faces] /= 1 + field[faces] / (conductance * grid.face_area(axis))
        slab.exchange(self._conductances[2])
        self._work = np.empty(6 * slab.columns)
        operator = self._apply if turned else Network(slab, self._conductances)
        self.solver = StencilSolver(grid, conductivity, operator, self._conductances, held)

    def flux(self, direction: int, tolerance: float) -> Fluxes:
        """The entry of `Fluxes` for one direction."""
        grid, slab, along = self._grid, self._grid.slab, grid_axes(self._grid.dim)
        axis = along[direction]
        drop = grid.spacing * (np.arange(3) == axis)
        load = self._imbalance(slab.zeros(), -drop, slab.zeros())
        goal = self.solver.first_order_goal(direction, tolerance)
        u, moments = self.solver.solve(load, goal), np.zeros((len(grid.fractions) + 1, 3, 3))
        # The mean flux is taken as the energy, which it equals, since that errs by only the square of u's error.
        energy = _kernels.flux_moments(
            **grid.arguments(), **self._flows(u, drop), skews=self._found_skews(u, drop), out=moments
        )
        assert goal.start is not None
        if (energy := summed(slab.comm, energy)) < _RESOLVED * goal.start:
            energy = np.zeros(())
        moments = np.concatenate(
            [moments[:-1] * grid.solid[:, None, None] / grid.voxels, self._crossings(u, drop) / grid.volume]
        )
        gradient = slab.extents[axis] / grid.counts[axis]  # the drop across a margin falls on the sample too
        return Fluxes(energy / (grid.volume * gradient), summed(slab.comm, moments[:, along][:, :, along]))

    def _faces(self, axis: int, pair: tuple[int, int]) -> Array:
        """A field that is true at the faces between two phases."""
        here, there = self._grid.phases, np.roll(self._grid.phases, -1, 2 - axis)
        return (here == pair[0]) & (there == pair[1]) | (here == pair[1]) & (there == pair[0])

    def _crossings(self, u: Array, drop: Array) -> Array:
        """(interfaces, 3, 3), with ∮ (q . n)² over the slab's part of each at [0, 0]."""
        result = np.zeros((len(self._between), 3, 3))
        for axis in range(3 if self._between else 0):
            drive = np.roll(u, -1, 2 - axis) - u + drop[axis]
            if self._skews is not None:
                drive += (self._skews[axis] + np.roll(self._skews[axis], -1, 2 - axis)) / 2
            flows = (self._conductances[axis] * drive)[OWN]
            for row, pair in zip(result, self._between, strict=True):
                row[0, 0] += np.square(flows[self._faces(axis, pair)[OWN]]).sum() / self._grid.face_area(axis)
        return result

    def _apply(self, u: Array, out: Array) -> float:
        precise = u.astype(float)
        return float(np.vdot(precise[OWN], self._imbalance(precise, np.zeros(3), out)[OWN]))

    def _imbalance(self, u: Array, drop: Array, out: Array) -> Array:
        _kernels.imbalance(**self._grid.slab.sizes, **self._flows(u, drop), skews=self._found_skews(u, drop), out=out)
        return out

    def _found_skews(self, u: Array, drop: Array) -> Array | None:
        if self._skews is not None:
            slab = self._grid.slab
            _kernels.find_skews(**slab.sizes, **self._flows(u, drop), couplings=self._couplings, skews=self._skews)
            slab.exchange(self._skews[2])
        return self._skews

    def _flows(self, u: Array, drop: Array) -> dict[str, Any]:
        return {"conductances": self._conductances, "u": u, "drop": drop, "work": self._work}
