"""Which condition holds on which facets: the [[boundary]] entries, resolved once for all who ask."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from hpchoms.case.expressions.value import Constant, Value
from hpchoms.case.plain import values_in
from hpchoms.case.sections.boundary import SIDES, Boundary
from hpchoms.case.sections.domain import Domain
from hpchoms.errors import InputError

Names = Mapping[str, tuple[int, ...]]  # the facet tags of each boundary name
DIRICHLET, NEUMANN, ROBIN = ("temperature",), ("flux",), ("convection", "radiation")


@dataclass(frozen=True)
class Condition:
    """One key of one entry, on the facets that no later entry has taken from it."""

    kind: str
    entry: int  # its position in the case's list
    data: Any  # a Value, a Convection or a Radiation
    tags: frozenset[int]

    @property
    def values(self) -> list[Value]:
        return [value for _, value in values_in(self.data)]

    @property
    def idle(self) -> bool:
        """Whether it is mere insulation."""
        return self.kind not in DIRICHLET and self.values[0] == Constant(0.0) and self.enclosure is None

    @property
    def enclosure(self) -> str | None:
        """The name of that in which it radiates, if any."""
        return self.data.enclosure if self.kind == "radiation" else None


class Walls:
    """A later entry displaces its own kind. A temperature displaces any kind, and any kind a temperature."""

    def __init__(self, boundary: Iterable[Boundary], names: Names) -> None:
        """Raises InputError for a name that the part does not have."""
        found: list[Condition] = []
        boundary = _with_shared_ambients(list(boundary))
        for number, entry in enumerate(boundary):
            tags = frozenset(tag for name in entry.on for tag in _tags(name, names, number))
            for key in entry.given((*DIRICHLET, *NEUMANN, "power", *ROBIN)):
                kind = "flux" if key == "power" else key  # it differs only by a factor
                found = [
                    replace(old, tags=old.tags - tags) if kind == old.kind or "temperature" in (kind, old.kind) else old
                    for old in found
                ]
                found.append(Condition(kind, number, getattr(entry, key), tags))
        self.conditions = [condition for condition in found if condition.tags and not condition.idle]

    def of_kind(self, *kinds: str) -> list[Condition]:
        return [condition for condition in self.conditions if condition.kind in kinds]

    def tags(self, *kinds: str) -> set[int]:
        """Those with a condition of one of these kinds; by default of any kind but insulation."""
        return {tag for condition in (self.of_kind(*kinds) if kinds else self.conditions) for tag in condition.tags}

    def on(self, tag: int) -> dict[str, Any]:
        """The data that hold on a tag, by their kinds."""
        return {condition.kind: condition.data for condition in self.conditions if tag in condition.tags}

    def require_level(self) -> None:
        """Raises InputError unless they fix the temperature of a steady part that does not emit."""
        if not self.of_kind(*DIRICHLET) and all(one.data.ambient is None for one in self.of_kind(*ROBIN)):
            raise InputError(
                "boundary: nothing fixes the level of temperature in this steady case. Add a [[boundary]] with "
                "temperature, convection or radiation to an ambient that no later entry replaces, or add [time]."
            )


def _with_shared_ambients(entries: list[Boundary]) -> list[Boundary]:
    """A surface of an enclosure that has no ambient of its own takes the first that another has."""
    laws = [entry.radiation for entry in reversed(entries) if entry.radiation and entry.radiation.ambient is not None]
    ambients = {law.enclosure: law.ambient for law in laws}
    return [
        entry.model_copy(update={"radiation": law.model_copy(update={"ambient": ambients.get(law.enclosure)})})
        if (law := entry.radiation) and law.ambient is None
        else entry
        for entry in entries
    ]


def side_names(dim: int) -> dict[str, tuple[int, ...]]:
    """The boundary names of a box whose facets are tagged 2 * axis + (0 low, 1 high)."""
    return {"all": tuple(range(2 * dim))} | {name: (tag,) for tag, name in enumerate(SIDES[: 2 * dim])}


def presumed_names(domain: Domain, boundary: Iterable[Boundary]) -> Names:
    """Those of a box or a ball. Until a file is read, each name in use stands for facets of its own."""
    if domain.mesh is None:
        return side_names(len(domain.box)) if domain.box else {"all": (0,)}
    used = dict.fromkeys(["all", *(name for entry in boundary for name in entry.on)])
    outer = tuple(tag for tag, name in enumerate(used) if name in ("all", *SIDES))  # the others may lie inside
    return {name: (tag,) for tag, name in enumerate(used)} | {"all": outer}


def _tags(name: str, names: Names, entry: int) -> tuple[int, ...]:
    if name not in names:
        close = "".join(f"Did you mean {other!r}? " for other in difflib.get_close_matches(name, list(names), 1))
        raise InputError(f"boundary[{entry}].on: the part has no boundary {name!r}. {close}It has: {', '.join(names)}.")
    return names[name]
