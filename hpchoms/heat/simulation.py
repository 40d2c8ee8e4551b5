"""The one time loop. Macro solve, DNS and submodels differ in their mesh, material and Dirichlet data only."""

import math
from collections.abc import Iterable, Iterator

from hpchoms.arrays import Array
from hpchoms.errors import HpchomsError
from hpchoms.heat.amounts import extents_of
from hpchoms.heat.cavities import Cavities, gas_views
from hpchoms.heat.conditions import Conditions, Irradiation
from hpchoms.heat.enclosures import Enclosures
from hpchoms.heat.equation import Exchanges
from hpchoms.heat.initial import initial_field
from hpchoms.heat.iteration import Diverged
from hpchoms.heat.law_table import PhaseTabulator, Tabulator, starting_range
from hpchoms.heat.node_map import NodeMap
from hpchoms.heat.operator import Operator
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.quadrature import evaluate
from hpchoms.heat.schedule import CLOSE
from hpchoms.heat.shells import Shells
from hpchoms.heat.solver_options import SolverOptions
from hpchoms.heat.stepper import State, Stepper
from hpchoms.heat.wall_law import WallLaw
from hpchoms.mesh.distributed import Layout
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.collective import together
from hpchoms.parallel.memory import give_back
from hpchoms.radiation.network import Views


def checked_start(problem: HeatProblem, conditions: Conditions) -> Array:
    """The initial field; raises InputError, on all ranks, if it or the first loads cannot be used. Collective."""
    case, points = problem.case, conditions.mesh.points

    def work() -> None:
        first = (min(case.time.step, case.time.end) if case.time else 0.0,)
        conditions.at(first)
        evaluate(problem.loads, case.source, points, first)

    together(conditions.layout.comm, work)
    return initial_field(problem, conditions.mesh, conditions.layout)


class Simulation:
    """Iterate over it for the initial state and every step, or for the steady state. Collective over the layout.

    With no `tabulator`, the mesh's phases are the case's. `options` are by default those of the DNS.
    Powers are spread over this mesh, so a submodel needs a problem in which they are spread already.
    A mesh of cells needs the `views` across its pores, and a submodel the `irradiation` of its enclosures.
    """

    def __init__(
        self,
        problem: HeatProblem,
        mesh: Mesh,
        layout: Layout,
        *,
        tabulator: Tabulator | None = None,
        options: SolverOptions | None = None,
        node_map: NodeMap | None = None,
        operator: Operator | None = None,
        held: Array | None = None,
        wall_law: WallLaw | None = None,
        shells: Shells | None = None,
        views: Views | None = None,
        irradiation: Irradiation | None = None,
    ) -> None:
        case, laws, weights = problem.case, problem.phase_laws, None if node_map is None else node_map.weights
        mesh = problem.body(mesh)
        if case.powers():
            problem = problem.spread(extents_of(problem, Conditions(problem, mesh, layout, weights=weights)))
        self.problem, self.conditions = problem, Conditions(problem, mesh, layout, held, wall_law, weights, irradiation)
        views = views or gas_views(problem, mesh, layout)
        enclosed = irradiation is None and any(one.enclosure is not None for one in self.conditions.walls.conditions)
        self.exchanges = exchanges = Exchanges(
            Cavities(problem, views, layout.owned) if views else None,
            Enclosures(problem, self.conditions) if enclosed else None,
        )
        tabulator = tabulator or PhaseTabulator(laws, *starting_range(case, laws))
        options = options or SolverOptions.of(case, "dns")
        self.stepper = Stepper(
            problem, mesh, layout, tabulator, self.conditions, options, operator, node_map, shells, exchanges
        )
        self.next_step = case.time.step if case.time else None  # what an adaptive run tries next

    def __iter__(self) -> Iterator[State]:
        try:
            yield self.start()
            yield from self.steps()
        finally:
            self.stepper.close()

    def start(self, time: float = 0.0, field: Array | None = None) -> State:
        """From a field, by default the initial one. In a steady case that is the guess, and this gives the solution."""
        state = self.stepper.begin(time, checked_start(self.problem, self.conditions) if field is None else field)
        if self.problem.case.time is None:
            state = self.stepper.steady()
            self.stepper.resume([state])
        return state

    def drop_elements(self) -> None:
        """Those of the mesh, unless a conductivity's directions can change with T, which asks for a new assembly."""
        case, operator = self.problem.case, self.stepper.solver.operator
        if not any(isinstance(phase.conductivity, tuple) for phase in case.phases.values()):
            if case.emits:
                _ = operator.emission
            self.conditions.mesh.drop_elements()
            give_back()

    def steps(self, times: Iterable[float] | None = None) -> Iterator[State]:
        """Each new state on the way through the given times or, by default, to the end of the case's own run."""
        if (time := self.problem.case.time) is None:
            return
        adaptive = times is None and time.adaptive
        if times is None:
            schedule = self.problem.schedule
            times = schedule.stops[schedule.stops > self.stepper.states[-1].time + schedule.close].tolist()
        for stop in times:
            yield from self._adaptive(stop) if adaptive else self.stepper.advance(stop)

    def _adaptive(self, stop: float) -> Iterator[State]:
        stepper, settings = self.stepper, self.problem.case.time
        assert settings is not None and self.next_step is not None
        while (now := stepper.states[-1].time) < stop:
            wanted = min(self.next_step, settings.max_step or math.inf)
            stepper.check_for_runaway(wanted / (now or wanted))
            if wanted < 1e-14 * settings.end or now + wanted == now:
                raise HpchomsError(
                    f"the time step shrank to {wanted:.3g} at t = {now:.6g}. Raise time.tolerance, or smooth the load."
                )
            pieces = math.ceil((stop - now) / wanted - CLOSE)
            time = stop if pieces <= 1 else now + (stop - now) / pieces
            try:
                state = stepper.attempt(time)
            except Diverged:
                stepper.solver.damp()
                self.next_step = (time - now) / 4
                continue
            error, power = stepper.local_error(state)
            growth = 0.9 * (settings.tolerance / error) ** (1 / power) if error else 2.0
            # Rounded, so that the solver's noise, which differs with the ranks, seldom changes the steps.
            self.next_step = (time - now) * 2 ** (math.floor(4 * math.log2(min(max(growth, 0.1), 2.0))) / 4)
            if error <= settings.tolerance:
                stepper.accept(state)
                yield state
