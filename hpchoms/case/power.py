"""Loads that are given as a total `power`, and the fluxes and sources that they stand for."""

from collections.abc import Mapping
from typing import TypeVar

from hpchoms.case.model import Case
from hpchoms.case.sections.boundary import Boundary
from hpchoms.case.sections.phase import Phase
from hpchoms.case.sections.region import RegionEntry

Holder = TypeVar("Holder", Boundary, Phase, RegionEntry)


def spread(case: Case, extents: Mapping[str, float]) -> Case:
    """The case with each power divided by its area or volume. `extents` has those by the power's key."""

    def even(holder: Holder, key: str) -> Holder:
        if holder.power is None:
            return holder
        return holder.model_copy(update={"power": None, key: holder.power.scaled(1 / extents[holder.power.key])})

    return case.model_copy(
        update={
            "boundary": tuple(even(entry, "flux") for entry in case.boundary),
            "phases": {name: even(phase, "source") for name, phase in case.phases.items()},
            "region": tuple(even(entry, "source") for entry in case.region),
        }
    )
