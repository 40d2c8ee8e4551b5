"""The discrete equation of one implicit step, or of the steady state: its residual and its matrix."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.heat.cavities import Cavities, Coupling
from hpchoms.heat.conditions import Conditions
from hpchoms.heat.enclosures import Enclosures
from hpchoms.heat.jacobian import Jacobian
from hpchoms.heat.law_table import LawTable
from hpchoms.heat.node_map import NodeMap, Projection
from hpchoms.heat.operator import Operator
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.shells import Shells
from hpchoms.heat.sources import Sources
from hpchoms.heat.surface import Exchange, Faces, StepLoads
from hpchoms.mesh.distributed import Layout
from hpchoms.parallel.collective import anywhere, largest, span

# The boundary's flow counts inwards. The turnover is the heat that moves at all: the scale of the others.
FLOWS = ("stored", "supplied", "radiated", "boundary", "turnover")
_SHELL_TOLERANCE, _ROUND_OFF = 1e-6, 1e-11  # of the span of temperatures, and of their size
_CANCELLING = 1e-6  # of what an ambient sends in: all that is left to measure by, where as much goes out


@dataclass(frozen=True, eq=False)
class _Slopes:
    """Derivatives of the local terms at the owned nodes."""

    lumped: Array  # of them all
    gain: Array  # of the sources, where they grow with the temperature


@dataclass(frozen=True, eq=False)
class TimeDerivative:
    """The time derivative of u is rate * (u - the sum of weight * earlier u)."""

    rate: float = 0.0
    earlier: tuple[tuple[float, Array], ...] = ()
    shells: tuple[Array, ...] = ()  # their states at those times


@dataclass(frozen=True, eq=False)
class Exchanges:
    """Where surfaces see each other."""

    cavities: Cavities | None = None
    enclosures: Enclosures | None = None

    def __bool__(self) -> bool:
        return self.cavities is not None or self.enclosures is not None


class Equation:
    """r(U) = 0 for this rank's unknowns: its own nodes, or those of a `node_map`. Collective.

    r is the power that leaves a node, and is zero at fixed unknowns. `evaluate` sets the attributes
    `unknowns`, `temperature` (at all local nodes) and `residual`; derivatives are taken at that point.
    With `lagged`, the matrix is Picard's, with T⁴ as T³ T. Without `enthalpy`, heat is stored as c(T) (T - T_old).
    """

    def __init__(
        self,
        problem: HeatProblem,
        operator: Operator,
        layout: Layout,
        conditions: Conditions,
        node_map: NodeMap | None = None,
        shells: Shells | None = None,
        *,
        lagged: bool = False,
        enthalpy: bool = True,
        exchanges: Exchanges | None = None,
    ) -> None:
        self.exchanges = exchanges or Exchanges()
        self.couplings: list[Coupling] = []  # theirs, at the last `linearize`
        self.operator, self.layout, self.node_map = operator, layout, node_map
        self._lagged, self._conservative = lagged, enthalpy
        self.sources, self.self_heating = Sources(problem, operator, conditions.mesh, layout), problem.self_heating
        self.shells, self._conditions = shells, conditions
        self.offsets: Array = np.broadcast_to(0.0, layout.size)  # of the true surface from T0, by the wall law
        self._fixed_nodes, self._surface = conditions.fixed_nodes, conditions.surface
        self._projection: Projection | None = None
        self.without_rows = conditions.fixed if node_map is None else np.zeros(layout.size, bool)  # of the local nodes
        if node_map is None:
            fixed = conditions.fixed[: layout.owned]
        else:
            if layout.size != layout.owned:
                raise ValueError("a node map needs a layout with no ghosts")
            fixed = node_map.fixed_unknowns(conditions.fixed)
            self._projection = Projection(node_map, self._jacobian.matrix, fixed)
        self._is_fixed, self.fixed_rows = fixed, np.flatnonzero(fixed)
        self._slopes: _Slopes | None = None
        self._faces: Faces = ()
        self.span = 0.0  # of the temperatures in the run so far
        self.temperature = np.empty(layout.size)
        self._enthalpies: deque[tuple[LawTable, Array, Array]] = deque(maxlen=2)

    @property
    def matrix(self) -> PETSc.Mat:
        """Made on first use, which is collective: our own sweeps need none."""
        return (self._projection or self._jacobian).matrix

    @cached_property
    def _jacobian(self) -> Jacobian:
        return Jacobian(self.operator, self.layout, self.without_rows)

    @property
    def size(self) -> int:
        """The number of this rank's unknowns."""
        return len(self._is_fixed)

    def pose(
        self,
        law_table: LawTable,
        load: StepLoads,
        derivative: TimeDerivative,
        guess: Array,
        frozen: Array | None = None,
    ) -> None:
        """Take the data of a step, and evaluate at a nodal `guess` with the fixed values put in.

        With a `frozen` field, sources that grow with T keep their values there, and others follow their tangent.
        """
        owned = self.layout.owned
        self.law_table, self._load, self._rate = law_table, load, derivative.rate
        self._lit = load  # with what the enclosures send in
        supplied = self.sources.given(load.times)
        self._given = np.array([supplied.sum(), np.abs(supplied).sum()])
        self._known, self._old = -supplied, None
        while len(self._enthalpies) > max(len(derivative.earlier), 1):  # a scheme of first order needs one
            self._enthalpies.popleft()
        if self._conservative:
            for weight, earlier in derivative.earlier:
                self._known -= derivative.rate * weight * self.enthalpy(law_table, earlier)
        elif derivative.earlier:
            self._old = np.asarray(sum(weight * earlier for weight, earlier in derivative.earlier))
        self.temperature[:owned] = guess[:owned]
        self.temperature[self._fixed_nodes] = load.fixed_values - self.offsets[self._fixed_nodes]
        start, self._tangent = self.temperature[:owned], None
        self.range = span(self.layout.comm, start)  # of the iterate
        if frozen is not None:
            slope = np.minimum(self.sources.self_heating(load.times, frozen, slope=True), 0)
            self._tangent = (self.sources.self_heating(load.times, frozen) - slope * frozen[:owned], slope)
        if self.shells is not None:
            pairs = zip(derivative.earlier, derivative.shells, strict=False)
            past = [(weight, field, state) for (weight, field), state in pairs]
            first = past[0][2] if past else self.shells.uniform(start)
            self.shells.pose(load.times, derivative.rate, past, first, self.sources.by_phase(load.times), frozen)
        self.evaluate(start if self.node_map is None else self.node_map.to_unknowns(start))

    @property
    def level(self) -> float:
        """The size of the temperatures, on which round-off and the powers of T depend."""
        return max(map(abs, self.range))

    def evaluate(self, unknowns: Array) -> Array:
        """The residual, in an array of its own."""
        temperature, owned, node_map = self.temperature, self.layout.owned, self.node_map
        temperature[:owned] = unknowns if node_map is None else node_map.to_nodes(unknowns)
        self.unknowns = temperature[:owned] if node_map is None else unknowns.copy()
        self.layout.update(temperature)
        residual, self._slopes = self._known.copy(), None
        self._radiated = self.operator.add_residual(
            self.law_table, temperature, residual, rate=self._rate, old=self._old
        )
        inflow = self._surface_inflow()
        residual[self._surface] -= inflow
        if self.exchanges.cavities is not None:
            residual += self.exchanges.cavities.losses(temperature)
        self._supplied = self._given
        if self.self_heating:
            power = self._self_heating()
            residual -= power
            self._supplied = self._given + np.array([power.sum(), np.abs(power).sum()])
        if self.shells is not None:
            width = self.law_table.high - self.law_table.low
            tolerance = _SHELL_TOLERANCE * max(self.span, np.ptp(self.range)) + _ROUND_OFF * (self.level + width)
            stored, emitted, supplied, self._shell_slope = self.shells.settle(
                temperature, tolerance, lagged=self._lagged
            )
            residual += stored + emitted - supplied
            self._radiated, self._supplied = self._radiated + emitted.sum(), self._supplied + supplied.sum()
        self.residual = residual = self._gathered(residual)
        self._entering = np.concatenate([inflow, residual[self.fixed_rows]])
        residual[self.fixed_rows] = 0
        return residual

    def enthalpy(self, law_table: LawTable, temperature: Array, *, keep: bool = False) -> Array:
        """The enthalpy of the owned nodes. Pass `keep` for a field that stays as it is and will be asked for again."""
        for known_table, known_field, heat in self._enthalpies:
            if known_table is law_table and known_field is temperature:
                return heat
        heat = self.operator.enthalpy(law_table, temperature)
        if keep:
            self._enthalpies.append((law_table, temperature, heat))
        return heat

    def lumped(self) -> Array:
        """The derivative of the local terms, added up along each row."""
        return self._gathered(self._local_slopes().lumped)

    def gain(self) -> Array:
        """How fast the sources grow with the temperature, where they do: the part of the matrix that destabilizes."""
        gain = self._gathered(self._local_slopes().gain.copy())
        gain[self.fixed_rows] = 0
        return gain

    def may_be_unstable(self) -> bool:
        """Whether the gain outweighs the other local terms anywhere, so that conduction has to make up for it."""
        return self.self_heating and anywhere(self.layout.comm, (self._local_slopes().lumped < 0).any())

    def growth_rate(self) -> float:
        """About the largest rate, in 1/s, at which the gain would make a disturbance grow with no conduction."""
        slopes = self._local_slopes()
        shares = slopes.gain / np.maximum(slopes.lumped + slopes.gain, 1e-300)
        return self._rate * float(largest(self.layout.comm, shares.max(initial=0)))

    def linearize(self, *, symmetric: bool, stabilized: bool = False) -> Array:
        """Fill `matrix`, and return its diagonal. If `symmetric`, it has no dk/dT; if `stabilized`, no `gain`."""
        lumped = self.local_diagonal(stabilized=stabilized)
        self.couplings = self.exchanges.enclosures.couplings() if self.exchanges.enclosures else []
        if self.exchanges.cavities is not None:
            self.couplings.append(self.exchanges.cavities.coupling())
            lumped = lumped + self.couplings[-1].local
        diagonal = self._jacobian.refill(lumped, symmetric=symmetric, regular=self._projection is None)
        return diagonal if self._projection is None else self._projection.refill()

    def local_diagonal(self, *, stabilized: bool = False) -> Array:
        """What the local terms add to the nodal matrix."""
        slopes = self._local_slopes()
        return slopes.lumped + slopes.gain if stabilized else slopes.lumped

    def powers(self) -> Array:
        """This rank's share of FLOWS[1:], at the last point evaluated. Not collective."""
        turnover = np.abs(self._entering).sum() / 2 + _CANCELLING * np.abs(self._load.inflow).sum()
        if self.self_heating:  # it may supply and take nearly alike
            turnover = max(turnover, self._supplied[1] / 2)
        return np.array([self._supplied[0], self._radiated, self._entering.sum(), turnover])

    def exchange(self) -> Exchange:
        """What crosses the boundary at the last point evaluated. Not collective."""
        count = len(self._surface)
        return Exchange(self._lit, self._faces, self._entering[:count], self._entering[count:])

    def traffic(self) -> float:
        """This rank's powers added up with no regard to sign. Not collective."""
        return float(self._supplied[1] + self._radiated + np.abs(self._entering).sum())

    def close(self) -> None:
        if self._projection is not None:
            self._projection.close()
        if "_jacobian" in vars(self):
            self._jacobian.close()

    def _gathered(self, nodal: Array) -> Array:
        return nodal if self.node_map is None else self.node_map.gathered(nodal)

    def _surface_inflow(self) -> Array:
        """The power that flux, convection and radiation bring to each surface node."""
        load, temperature = self._load, self.temperature[self._surface]
        if (enclosures := self.exchanges.enclosures) is not None:
            self._lit, power, self._surface_slope, self._faces = enclosures.inflow(load, temperature, self.offsets)
        else:
            power, self._surface_slope, self._faces = self._conditions.inflow(
                load, temperature, self.offsets, lagged=self._lagged
            )
        return power

    def _self_heating(self, *, slope: bool = False) -> Array:
        temperature = self.temperature[: self.layout.owned]
        if self._tangent is None:
            return self.sources.self_heating(self._load.times, temperature, slope=slope)
        intercept, rise = self._tangent
        return rise if slope else intercept + rise * temperature

    def _local_slopes(self) -> _Slopes:
        if self._slopes is None:
            lumped, gain = self.operator.lumped_slopes(rate=self._rate, lagged=self._lagged), np.zeros(1)
            lumped[self._surface] += self._surface_slope
            if self.shells is not None:
                lumped += self._shell_slope
            if self.self_heating:
                slope = self._self_heating(slope=True)
                if self.node_map is None:  # a fixed node's diagonal only has to be positive
                    slope = np.where(self._is_fixed, 0.0, slope)
                lumped, gain = lumped - slope, np.maximum(slope, 0)
            self._slopes = _Slopes(lumped, gain)
        return self._slopes
