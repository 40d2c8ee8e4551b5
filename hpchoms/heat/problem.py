"""What the solver needs to know of a case, besides the mesh and the laws."""

from dataclasses import dataclass

from hpchoms.arrays import Array
from hpchoms.case import Boundary, Case, PhaseLaws, Time, Value


@dataclass(frozen=True, eq=False)
class HeatProblem:
    """Loads, initial state and time scheme of c dT/dt - div(k grad T) + e T⁴ = source."""

    source: Value
    boundary: tuple[Boundary, ...]
    loads: tuple[Value, ...]  # the source and all boundary data
    initial_temperature: Value | None
    time: Time | None
    stefan_boltzmann: float
    radiates: bool
    phase_laws: PhaseLaws
    mixtures: Array | None  # (the mesh's phases, the case's phases): volume fractions; None where they are the same

    @classmethod
    def of(cls, case: Case, dim: int, mixtures: Array | None = None) -> "HeatProblem":
        """For a mesh that resolves the phases, or for a homogenized one, whose regions are `mixtures` of them."""
        return cls(
            source=case.source,
            boundary=case.boundary,
            loads=tuple(case.loads()),
            initial_temperature=case.initial_temperature,
            time=case.time,
            stefan_boltzmann=case.stefan_boltzmann,
            radiates=case.radiates,
            phase_laws=PhaseLaws(case, dim),
            mixtures=mixtures,
        )
