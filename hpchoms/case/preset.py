"""What `method.preset` decides, resolved once. docs/method.md sets the two side by side."""

from dataclasses import dataclass
from typing import Literal

from hpchoms.case.sections.settings import Method

_PAPER_TEMPERATURES = 11
_PAPER_RELAXATION = 0.4


@dataclass(frozen=True)
class Preset:
    name: str
    cell_faces: Literal["periodic", "dirichlet"]  # `method.cell_boundary` wins
    equidistant_temperatures: int | None = None  # how many the library starts with; None: by `offline.tolerance`
    linear_tables: bool = False  # effective properties are linear between the library's temperatures
    enthalpy: bool = True  # False: the macro solve takes c(T) (T - T_old) / dt
    picard_relaxation: float | None = None  # of the macro solve, where something radiates; None: automatic
    quadratic_recovery: bool = True  # False: derivatives averaged over elements, and T0 linear within each
    enriched: bool = True  # the macro problem has shells and wall laws
    clip_micro: bool = True  # to the bounds of the maximum principle

    @classmethod
    def of(cls, method: Method) -> "Preset":
        if method.preset == "default":
            return cls(method.preset, method.cell_boundary or "periodic")
        return cls(
            method.preset,
            method.cell_boundary or "dirichlet",
            equidistant_temperatures=_PAPER_TEMPERATURES,
            linear_tables=True,
            enthalpy=False,
            picard_relaxation=_PAPER_RELAXATION,
            quadratic_recovery=False,
            enriched=False,
            clip_micro=False,
        )
