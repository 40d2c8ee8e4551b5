"""What the solver needs to know of a case, besides the mesh and the laws."""

from dataclasses import dataclass

from hpchoms.arrays import Array
from hpchoms.case import Boundary, Case, PhaseLaws, Time, Value


@dataclass(frozen=True, eq=False)
class HeatProblem:
    """Loads, initial state and time scheme of c dT/dt - div(k grad T) + e T⁴ = source + the phase's source."""

    source: Value
    phase_sources: tuple[Value | None, ...]  # for each of the case's phases
    boundary: tuple[Boundary, ...]
    loads: tuple[Value, ...]  # the sources and all boundary data
    initial_temperature: Value | None
    time: Time | None
    stefan_boltzmann: float
    radiates: bool
    phase_laws: PhaseLaws
    mixtures: Array | None  # (the mesh's phases, the case's phases): volume fractions; None where they are the same

    @property
    def self_heating(self) -> bool:
        """Whether a source depends on the temperature."""
        return any(law is not None and "T" in law.variables for law in self.phase_sources)

    @classmethod
    def of(cls, case: Case, dim: int, mixtures: Array | None = None) -> "HeatProblem":
        """For a mesh that resolves the phases, or for a homogenized one, whose regions are `mixtures` of them."""
        return cls(
            source=case.source,
            phase_sources=tuple(phase.source for phase in case.phases.values()),
            boundary=case.boundary,
            loads=tuple(case.loads()),
            initial_temperature=case.initial_temperature,
            time=case.time,
            stefan_boltzmann=case.stefan_boltzmann,
            radiates=case.radiates,
            phase_laws=PhaseLaws(case, dim),
            mixtures=mixtures,
        )
