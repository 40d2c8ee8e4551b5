"""The preconditioner: one multigrid cycle for a network of conductances along the axes.

The finest levels, whose matrices would not fit in memory, are stencils: blocks of points are joined, and the
conductances between the blocks added up. That keeps the contrast, which an FFT of a uniform medium would not see.
From a grid of 1/64 of the points on, or of 1/512 at a mild contrast, PETSc's algebraic multigrid takes over.
"""

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.heat.linear import configure, preconditioner
from hpchoms.offline.voxels.slab import OWN, GridSlab, Layers
from hpchoms.parallel.collective import summed
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
_REDUCTION = {False: 48, True: 384}  # of the points, before a matrix is stored: 64 or 512, less what odd sizes lose
_SMALL = 2000  # points, for which a matrix costs less than another level
_REDUNDANT = 10_000  # points, which each rank solves whole sooner than wait for the others at every level
# A value that is constant over blocks has twice the energy of the smooth one. Fewest iterations on scans and spheres.
_SOFTENING = 0.55
_WEAK = 0.3  # an axis that conducts less than this part of the best is not smoothed, and so not coarsened
_GROUNDING = 1e-10  # of its diagonal, ties each coarse point to zero: the network alone is singular
_COARSE_SWEEPS = 2  # below the finest level, where they are cheap
# Aggressive coarsening of a grid that is coarse already costs a third more iterations.
_OPTIONS = {"ksp_type": "preonly", "pc_hypre_boomeramg_agg_nl": "0"}


class _Level:
    def __init__(self, slab: GridSlab, conductances: Array, held: Layers | None) -> None:
        # Along an axis of one point an edge ends where it starts.
        looped = np.array(slab.extents) == 1
        if conductances[looped].any():
            conductances = conductances * ~looped[:, None, None, None]
        self.slab, self.conductances, self.held = slab, conductances, held
        self._held = {"held_axis": held.axis if held else -1, "held": held.chosen.view(np.uint8) if held else None}
        self.load, self.field = slab.zeros(np.float32), slab.zeros(np.float32)
        self.halved = np.zeros(3, np.int64)
        self._work = np.empty(slab.columns, np.float32)

    def coarsened(self) -> "_Level | None":
        """The next level, if any axis can be halved. Collective."""
        slab = self.slab
        strengths = summed(slab.comm, [w[OWN].sum() for w in self.conductances])
        strengths[2] *= max(slab.comm.allgather(slab.planes)) > 1
        if not strengths.any():
            return None
        self.halved[:] = strengths >= _WEAK * strengths.max()
        columns, rows, planes = (
            (np.array([slab.columns, slab.rows, slab.planes]) + self.halved) >> self.halved
        ).tolist()
        coarse = GridSlab(slab.comm, planes, rows, columns)
        conductances = coarse.zeros(np.float32, 3)
        for axis, (fine, joined) in enumerate(zip(self.conductances, conductances, strict=True)):
            _kernels.coarsen(
                **slab.sizes, axis=axis, conductances=fine, halved=self.halved, coarse=joined, work=self._work
            )
            joined *= _SOFTENING if self.halved[axis] else 1.0
        coarse.exchange(conductances[2])
        return _Level(coarse, conductances, self.held and self._coarse_layers(self.held, coarse))

    def _coarse_layers(self, held: Layers, coarse: GridSlab) -> Layers:
        """A coarse point is held if any of its fine ones is. Collective."""
        marks = coarse.zeros(bool)
        own = held.chosen[OWN] if held.axis == 2 else held.chosen
        np.moveaxis(marks[OWN], 2 - held.axis, 0)[np.flatnonzero(own) >> self.halved[held.axis]] = True
        coarse.exchange(marks)
        return Layers(held.axis, np.moveaxis(marks, 2 - held.axis, 0).any(axis=(1, 2)))

    def descend(self, coarse: "_Level", sweeps: int) -> None:
        self.field.fill(0)
        for sweep in range(sweeps):
            _kernels.relax(**self._arguments(), **self._held, backward=False, from_zero=sweep == 0)
            self.slab.exchange(self.field)
        coarse.load.fill(0)
        _kernels.restrict_defect(**self._arguments(), halved=self.halved, coarse=coarse.load)

    def ascend(self, coarse: "_Level", sweeps: int) -> None:
        _kernels.prolong(**self.slab.sizes, halved=self.halved, coarse=coarse.field, field=self.field)
        for _ in range(sweeps):
            self.slab.exchange(self.field)
            _kernels.relax(**self._arguments(), **self._held, backward=True, from_zero=False)

    def free(self) -> Array:
        """A field that is true at the points that are not held."""
        result = ~self.slab.zeros(bool)
        if self.held:
            result[self.held.points] = False
        return result

    def matrix(self) -> PETSc.Mat:
        """Collective."""
        slab, numbers = self.slab, self.slab.numbers()
        neighbours, weights, free = [], [], self.free()
        for along, w in zip((2, 1, 0), self.conductances, strict=True):
            neighbours += [np.roll(numbers, -1, along)[OWN], np.roll(numbers, 1, along)[OWN]]
            weights += [w[OWN].astype(float), np.roll(w, 1, along)[OWN].astype(float)]
        diagonal = np.sum(weights, axis=0) * (1 + _GROUNDING)
        beside = [(free & np.roll(free, shift, along))[OWN] for along in (2, 1, 0) for shift in (-1, 1)]
        values = np.stack([np.where(diagonal > 0, diagonal, 1.0), *-np.multiply(weights, beside)], axis=-1).reshape(
            -1, 7
        )
        columns = np.stack([numbers[OWN], *neighbours], axis=-1).reshape(-1, 7)
        kept = values != 0
        rows = np.append(0, np.cumsum(kept.sum(axis=1)))
        matrix = PETSc.Mat().createAIJ([(diagonal.size, slab.total)] * 2, nnz=(7, 2), comm=slab.comm)
        # They are added, since on a grid of two points both neighbours are one.
        matrix.setValuesCSR(rows.astype(PETSc.IntType), columns[kept].astype(PETSc.IntType), values[kept], addv=True)
        matrix.assemble()
        return matrix

    def _arguments(self) -> dict[str, int | Array]:
        fields = {"conductances": self.conductances, "load": self.load, "field": self.field, "work": self._work}
        return self.slab.sizes | fields


class Multigrid:
    """`cycle` turns the float32 field `residual` into `correction`, whose ghosts it leaves stale. Collective.

    The correction is zero at the `held` points. A `mild` network has a low contrast, and no pores.
    """

    def __init__(self, slab: GridSlab, conductances: Array, held: Layers | None, *, mild: bool) -> None:
        levels, fewest = [_Level(slab, conductances, held)], max(slab.total / _REDUCTION[mild], _SMALL)
        while levels[-1].slab.total > fewest and (coarse := levels[-1].coarsened()):
            levels.append(coarse)
        self._levels, self.residual, self.correction = levels, levels[0].load, levels[0].field
        matrix, self._free = levels[-1].matrix(), levels[-1].free()[OWN]
        self._floats = mild and held is None  # as one body
        self._solution, self._load = matrix.createVecs()
        self._ksp = PETSc.KSP().create(slab.comm)
        self._ksp.setOptionsPrefix("image_")
        self._ksp.setOperators(matrix)
        options = preconditioner("multigrid", slab.comm.size) | _OPTIONS
        if slab.comm.size > 1 and levels[-1].slab.total <= _REDUNDANT:
            options = {f"redundant_{name}": value for name, value in options.items()}
            options |= {"ksp_type": "preonly", "pc_type": "redundant"}
        configure(self._ksp, options)
        matrix.destroy()

    def cycle(self) -> None:
        pairs, last = list(zip(self._levels, self._levels[1:], strict=False)), self._levels[-1]
        for depth, (fine, coarse) in enumerate(pairs):
            fine.descend(coarse, sweeps=_COARSE_SWEEPS if depth else 1)
        self._load.array[:] = (last.load[OWN] * self._free).ravel()
        if self._floats:  # the grounding would blow up what round-off leaves of the mean
            self._load.shift(-self._load.sum() / last.slab.total)
        self._ksp.solve(self._load, self._solution)
        last.field[OWN] = self._solution.array_r.reshape(self._free.shape) * self._free
        for depth, (fine, coarse) in reversed(list(enumerate(pairs))):
            fine.ascend(coarse, sweeps=_COARSE_SWEEPS if depth else 1)

    def close(self) -> None:
        for item in (self._ksp, self._solution, self._load):
            item.destroy()
