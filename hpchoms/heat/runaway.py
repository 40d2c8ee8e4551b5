"""Sources that grow with the temperature: the coolest steady state, or the finding that there is none.

A solve with the sources frozen at one field gives the next. Started cold, these fields rise to the coolest steady
state, which is stable, or without end. That is slow near the critical strength, so Newton's method tries to finish.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import HpchomsError, InputError
from hpchoms.heat.iteration import Diverged
from hpchoms.heat.problem import HeatProblem

_CEILING = 100  # times the temperatures before any self-heating: no material is left there
_ROUNDS = 9  # each twice as long as the last. They decide a strength 0.01 % from the critical one


class NoConvergence(HpchomsError):
    """Neither damping nor smaller steps helped. Raised on every rank alike."""


class Runaway(NoConvergence):
    """The sources heat the part without bound."""

    def __init__(self, problem: HeatProblem, what: str) -> None:
        keys = " and ".join(law.key for law in problem.phase_sources if law is not None and "T" in law.variables)
        super().__init__(
            f"thermal runaway: {what}. The heat from {keys} grows with the temperature faster than it is carried "
            "away. Weaken the source, or cool the part more."
        )


class Field(Protocol):
    @property
    def temperature(self) -> Array: ...
    @property
    def extremes(self) -> tuple[float, float]: ...


Solved = TypeVar("Solved", bound=Field)


def coolest_state(
    problem: HeatProblem, solve: Callable[[Array, Array | None, float], Solved], guess: Array, coldest: float
) -> tuple[Solved, bool]:
    """The steady state, and whether the sources ignited on the way there. Raises Runaway. Collective.

    `solve(guess, frozen, ceiling)` raises Diverged if it fails, or ends unstable or above the ceiling.
    """
    state = solve(guess, np.full(len(guess), coldest), np.inf)
    ceiling = _CEILING * max(abs(coldest), *np.abs(state.extremes))
    for attempt in range(_ROUNDS):
        try:
            return solve(state.temperature, None, ceiling), attempt > 0
        except Diverged:
            pass
        for _ in range(2**attempt):
            rising = f"there is no steady state: the temperature passes {state.extremes[1]:.4g} and keeps rising"
            try:
                state = solve(state.temperature, state.temperature, ceiling)
            except Diverged:
                raise Runaway(problem, rising) from None
            except InputError as error:
                raise Runaway(problem, f"{rising}, until {str(error).rstrip('.')}") from None
    raise Runaway(problem, f"the part is at its brink, with no stable state found near {state.extremes[1]:.4g}")
