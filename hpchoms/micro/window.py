"""The part of the stored macro solution that one rank needs, with the derivatives of T0 on it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import Locator, overlapping, touching
from hpchoms.fem.recovery import RINGS, Averaging, QuadraticFit
from hpchoms.heat.conditions import evaluate
from hpchoms.micro.solution import Solution
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
_CACHE_BYTES = 100e6


class Window:
    """Derivatives are right at the `core` nodes, whatever else the window holds. Not collective."""

    def __init__(self, solution: Solution, core: Array) -> None:
        """`core` is a mask of the macro nodes."""
        self.solution, whole = solution, solution.mesh
        nodes = core.copy()
        for _ in range(RINGS):
            elements = touching(whole.elements, nodes)
            nodes[whole.elements[elements]] = True
        self._rings, self.numbers = whole.part(elements, touching(whole.facets, core, whole.dim))
        inner = core[self.numbers]
        self.core = np.flatnonzero(inner).astype(np.int32)
        kept = touching(self._rings.elements, inner, whole.dim + 1)
        self.mesh = replace(self._rings, elements=self._rings.elements[kept], phases=self._rings.phases[kept])
        self.locator = Locator(self.mesh)
        self._cache: dict[int, tuple[Array, Array, Array]] = {}

    @classmethod
    def around(cls, solution: Solution, low: Array, high: Array) -> "Window":
        """The window for points in some boxes."""
        mesh, core = solution.mesh, np.zeros(len(solution.mesh.points), bool)
        core[mesh.elements[overlapping(mesh, low, high)]] = True
        return cls(solution, core)

    def values(self, step: int) -> Array:
        return self.solution.series.field(step)[self.numbers]

    def derivatives(self, step: int) -> tuple[Array, Array, Array]:
        """T0, its rate, and its gradient and Hessian, at the window's nodes."""
        values, (factor, weights) = self.values(step), self.solution.derivative_weights(step)
        rate = factor * (values - sum(w * self.values(step - 1 - back) for back, w in enumerate(weights)))
        slopes = self._recover(values)
        if isinstance(self._recover, QuadraticFit) and self.solution.library and not self.solution.is_initial(step):
            self._balance(self._recover, step, values, rate, slopes)
        return values, rate, slopes

    def remembered(self, step: int) -> tuple[Array, Array, Array]:
        """`derivatives`, kept for the next batch of cells."""
        if step not in self._cache:
            if len(self._cache) * 88 * len(self.numbers) > _CACHE_BYTES:
                self._cache.popitem()
            self._cache[step] = self.derivatives(step)
        return self._cache[step]

    def _balance(self, fit: QuadraticFit, step: int, values: Array, rate: Array, slopes: Array) -> None:
        """A one-sided fit errs in the curvature across the boundary, which the equation itself tells."""
        solution, law_table = self.solution, self.solution.effective
        source = evaluate(solution.case.source, self._core_points, solution.times[step]) * np.ones(len(self.core))
        _kernels.balance(
            self.mesh.dim, law_table.packed, law_table.tensors.shape[1], law_table.tensors, len(self.core), self.core,
            fit.which, fit.inverses, values, rate, source, slopes,
        )  # fmt: skip

    @cached_property
    def _core_points(self) -> Array:
        return self.mesh.points[self.core]

    @cached_property
    def _recover(self) -> Callable[[Array], Array]:
        return Averaging(self._rings) if self.solution.paper else QuadraticFit(self._rings, self.core)


def cells_at(solution: Solution, points: Array) -> Array:
    """The cell of each point. One on a face between cells goes to a side that is in the part."""
    window = Window.around(solution, points, points)
    stencil, _ = window.locator.stencil(points)
    mesh, on_part = window.mesh, stencil(window.mesh.points)
    found, _ = window.locator.containing(on_part)
    inwards = mesh.points[mesh.elements[found]].mean(axis=1) - on_part
    inwards *= 1e-5 * solution.period.min() / (np.linalg.norm(inwards, axis=1, keepdims=True) + 1e-300)
    # The lower side is preferred whichever element held the point, so that nothing hangs on the window.
    below = on_part - 1e-5 * solution.period
    nudged = np.where(window.locator.containing(below)[0][:, None] >= 0, below, on_part + inwards)
    first, end = solution.lattice()
    return np.clip(np.floor(nudged / solution.period).astype(np.int64), first, end - 1)
