"""What the solver needs to know of a case, besides the mesh and the laws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws, Value
from hpchoms.case.power import spread
from hpchoms.heat.schedule import Schedule
from hpchoms.mesh.simplex import Mesh
from hpchoms.parts.loads import Loads, Times
from hpchoms.parts.outline import Outline, domain_outline

_STABLE_RATIO = 2.4  # of one step to the last: BDF2 is stable up to 1 + sqrt(2)


@dataclass(frozen=True, eq=False)
class HeatProblem:
    """Loads, initial state and time scheme of c dT/dt - div(k grad T) + e T⁴ = source + the phase's source."""

    case: Case
    loads: Loads
    phase_laws: PhaseLaws
    mixtures: Array | None  # (the mesh's phases, the case's phases): volume fractions; None where they are the same
    written: Case | None = None  # where `case` has fluxes and sources in place of this one's powers

    @classmethod
    def of(cls, case: Case, dim: int, mixtures: Array | None = None, outline: Outline | None = None) -> "HeatProblem":
        """For a mesh that resolves the phases, or for a homogenized one, whose regions are `mixtures` of them.

        A part from a file needs its `outline`.
        """
        return cls(case, Loads(case, domain_outline(case.domain) or outline), PhaseLaws(case, dim), mixtures)

    def spread(self, extents: Mapping[str, float]) -> "HeatProblem":
        """With each power divided by the area or volume that `extents` has under its key."""
        if not self.case.powers():
            return self
        case = spread(self.case, extents)
        return replace(self, case=case, loads=Loads(case, self.loads.outline), written=self.case)

    @cached_property
    def shares(self) -> Array:
        """(the mesh's phases, the case's phases): the volume fractions, whether the mesh is homogenized or not."""
        return np.eye(len(self.case.phases)) if self.mixtures is None else self.mixtures

    def body(self, mesh: Mesh) -> Mesh:
        """The mesh with the volumes and areas that it stands for in this part."""
        return replace(mesh, axisymmetric=True) if self.case.axisymmetric else mesh

    def regions_of(self, mesh: Mesh) -> Array:
        """The region of each element. A fine mesh that does not tell lies in region 0."""
        if self.mixtures is not None:
            return mesh.phases
        return np.zeros_like(mesh.phases) if mesh.regions is None else mesh.regions

    @cached_property
    def phase_sources(self) -> tuple[Value | None, ...]:
        """For each of the case's phases."""
        return tuple(phase.source for phase in self.case.phases.values())

    @cached_property
    def self_heating(self) -> bool:
        """Whether a source depends on the temperature."""
        return any(law is not None and "T" in law.variables for law in self.phase_sources)

    @cached_property
    def radiates(self) -> bool:
        return self.case.radiates

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.case, self.loads)

    def scheme_times(self, times: Times) -> Times:
        """The last of some ascending times, with those before it that its time derivative looks back on."""
        if self.case.time is None or self.case.time.scheme != "bdf2" or len(times) < 3:
            return times[-2:]
        unstable = times[-1] - times[-2] > _STABLE_RATIO * (times[-2] - times[-3])
        return times[-2:] if unstable or self.loads.is_sudden(times[-3], times[-1]) else times[-3:]
