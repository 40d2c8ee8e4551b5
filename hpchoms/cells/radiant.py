"""Whether a cell's pores radiate, and so join the bodies of its solid."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import InputError


def radiates(case: Case, present: Array, *, porous: bool) -> bool:
    """For a cell that has the phases of the mask `present`."""
    phases = [phase for phase, there in zip(case.phases.values(), present, strict=True) if there]
    see_through = porous or any(phase.void or phase.transparent for phase in phases)
    return see_through and any(phase.emissivity is not None for phase in phases)


def without_emissivities(case: Case) -> Case:
    """The case whose pores do not radiate."""
    phases = {name: phase.model_copy(update={"emissivity": None}) for name, phase in case.phases.items()}
    return case.model_copy(update={"phases": phases})


def require_emissivities(case: Case, present: Array) -> None:
    """For a radiating cell whose solid is several bodies. One that only reflected would exchange no heat."""
    for name in np.array(list(case.phases))[present]:
        phase = case.phases[name]
        if phase.emissivity is None and not (phase.void or phase.transparent):
            raise InputError(
                f"phases.{name}.emissivity: is missing. The cell's solid is separate bodies that only radiation joins, "
                "so each of its phases needs one."
            )
