"""T0 with its rate, gradient and Hessian, at nodes of one region and between them. Nothing here is collective."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.regions import regions
from hpchoms.fem.locate import Stencil
from hpchoms.fem.recovery import Averaging, QuadraticFit
from hpchoms.heat.terms import sinks
from hpchoms.mesh.simplex import ON_AXIS, Mesh
from hpchoms.model.expansion import MacroState
from hpchoms.model.region import RegionSolution
from hpchoms.model.turning import LocalAxes
from hpchoms.parallel.compiled import Kernels
from hpchoms.parts.loads import Times, bdf_weights

_kernels = Kernels(__file__)


class NodalState(NamedTuple):
    temperature: Array  # (nodes,)
    rate: Array  # (nodes,): dT0/dt by the run's own scheme
    derivatives: Array  # (nodes, terms): the gradient, then the Hessian in `pairs` order, along the part's axes
    sinks: Array | None  # (nodes, phases): those of the shells, if there are any


class Derivatives:
    """Recovers them at the `centres` among the nodes of `mesh`, whose macro numbers are `numbers`."""

    def __init__(self, region: RegionSolution, mesh: Mesh, numbers: Array, centres: Array) -> None:
        self._region, self._macro, self._numbers, self._centres = region, region.macro, numbers, centres
        self._fit = QuadraticFit(mesh, centres) if region.macro.case.preset.quadratic_recovery else None
        self._averaging = None if self._fit else Averaging(mesh)
        self._count, self._points = len(mesh.points), mesh.points[centres]
        self._axes = LocalAxes(region.frame, self._points, region.cell_size)
        self._turned: tuple[Array, Array, Array] | None = None

    def __call__(self, step: int) -> NodalState:
        """At all nodes of the mesh; right at the centres only."""
        values = self._macro.series.field(step)[self._numbers]
        at_centres, rates = self._at_centres(step, values)
        rate, derivatives = np.zeros(self._count), np.zeros((self._count, at_centres.derivatives.shape[1]))
        rate[self._centres], derivatives[self._centres] = rates, at_centres.derivatives
        stored = self._region.stored_sinks(step)
        taken = None if stored is None else np.ascontiguousarray(stored[:, self._numbers].T, float)
        return NodalState(values, rate, derivatives, taken)

    def local(self, step: int) -> MacroState:
        """At the centres, in the region's frame."""
        state, _ = self._at_centres(step, self._macro.series.field(step)[self._numbers])
        return MacroState(state.temperature, self._axes.derivatives(state.derivatives), state.sinks)

    def _at_centres(self, step: int, values: Array) -> tuple[MacroState, Array]:
        """The state, still along the part's axes, and the rate."""
        macro, temperature = self._macro, values[self._centres]
        factor, weights = bdf_weights(times := macro.scheme_times(step))
        rate = factor * temperature
        for back, weight in enumerate(weights, 1):
            rate -= factor * weight * macro.series.field(step - back)[self._centre_numbers]
        if (stored := self._region.stored_sinks(step)) is not None:
            taken = stored[:, self._centre_numbers].astype(float)
        else:
            taken = sinks(macro.tabulator.law_table, macro.problem, self._points, times, temperature, rate)
        if self._fit is None:
            assert self._averaging is not None
            return MacroState(temperature, self._averaging(values)[self._centres], taken), rate
        state = MacroState(temperature, self._fit(values), taken)
        if not macro.is_initial(step):
            self._balance(self._fit, times, state)
        return state, rate

    def _balance(self, fit: QuadraticFit, times: Times, state: MacroState) -> None:
        """A one-sided fit errs in the curvature across the boundary, which the equation itself tells."""
        fractions, (law_table, row) = self._region.fractions, self._region.homogenized_laws()
        problem = self._macro.problem
        laws = filter(None, [problem.case.source, regions(problem.case)[self._region.number].source])
        source = fractions.sum() * sum(problem.loads.mean(law, self._points, times) for law in laws)
        if self._turned is None or self._turned[0] is not law_table.tensors:
            turned = self._axes.tensors(law_table.tensors[row])
            self._turned = (law_table.tensors, *(self._in_rings(*turned) if problem.case.axisymmetric else turned))
        _, tensors, divergences = self._turned
        _kernels.balance(
            dim=self._points.shape[1],
            packed=law_table.packed,
            row=row,
            terms=tensors.shape[1],
            places=len(tensors),
            tensors=tensors,
            divergences=divergences,
            count=len(self._centres),
            which=fit.which,
            inverses=fit.inverses,
            temperature=state.temperature,
            demand=fractions @ state.sinks - source,
            derivatives=state.derivatives,
        )

    def _in_rings(self, tensors: Array, divergences: Array) -> tuple[Array, Array]:
        """With the radial flux over the radius, which on the axis is its derivative."""
        radii = self._points[:, 0]
        on_axis = radii <= ON_AXIS * self._region.cell_size
        tensors = np.broadcast_to(tensors, (len(radii), *tensors.shape[1:])).copy()
        divergences = divergences + tensors[:, :, 0] / np.where(on_axis, np.inf, radii)[:, None, None]
        tensors[on_axis, :, 0, 0] *= 2
        return tensors, divergences

    @cached_property
    def _centre_numbers(self) -> Array:
        return self._numbers[self._centres]


def interpolate(points: Array, nodal: NodalState, stencil: Stencil, *, quadratic: bool) -> NodalState:
    """At a stencil on the elements of a mesh with these `points`. `quadratic` makes T0 exact for quadratics."""
    count, taken = len(stencil.nodes), None if nodal.sinks is None else stencil(nodal.sinks)
    result = NodalState(np.empty(count), np.empty(count), np.empty((count, nodal.derivatives.shape[1])), taken)
    _kernels.interpolate(
        dim=points.shape[1],
        node_count=len(points),
        points=points,
        temperature=nodal.temperature,
        rate=nodal.rate,
        derivatives=nodal.derivatives,
        quadratic=quadratic,
        count=count,
        nodes=stencil.nodes,
        weights=stencil.weights,
        out_temperature=result.temperature,
        out_rate=result.rate,
        out_derivatives=result.derivatives,
    )
    return result
