"""[phases.NAME]: one material, and how to find it in a mesh or image."""

from typing import Annotated, Any, Self

from pydantic import PlainValidator, ValidationInfo, model_validator

from hpchoms.arrays import Array
from hpchoms.case.expressions.value import Value
from hpchoms.case.messages import Refusal, shown
from hpchoms.case.sections.fields import Flag, Number, Positive, Section, is_list, items, labels, number
from hpchoms.case.sections.quantities import PhaseSource, Power, Property, parse_value

_NARROWEST = 0.01  # K: the least range of melting, which keeps the enthalpy a function of T

Conductivity = Value | tuple[Value, ...] | tuple[tuple[Value, ...], ...]


def _conductivity(given: Any, info: ValidationInfo) -> Conductivity:
    if not is_list(given):
        return parse_value(given, info, ("T",))
    size = len(given)
    if size in (2, 3) and not any(map(is_list, given)):
        return tuple(parse_value(entry, info, ("T",)) for entry in given)
    if size in (2, 3) and all(is_list(row) and len(row) == size for row in given):
        return tuple(tuple(parse_value(entry, info, ("T",)) for entry in row) for row in given)
    raise Refusal(
        "must be one value, a diagonal of 2 or 3 values, or a full 2 x 2 or 3 x 3 tensor such as "
        "[[2, 0.5], [0.5, 1]]. For rows of T and conductivity, write { table = [[...]] }."
    )


def _range(given: Any) -> tuple[float, float]:
    ends = [number(end) for end in items(given, "[lowest, highest]")]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise Refusal(f"must be [lowest, highest], not {shown(given)}.")
    return ends[0], ends[1]


PROPERTIES = ("conductivity", "heat_capacity", "density", "specific_heat", "emission", "absorption", "emissivity")


class LatentHeat(Section):
    """Heat that is taken up evenly from the solidus to the liquidus: per volume, or per mass with a density."""

    heat: Positive
    solidus: Number
    liquidus: Number

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.liquidus < self.solidus:
            raise Refusal(f"must not be below the solidus, which is {self.solidus:g}.", "liquidus")
        return self

    @property
    def range(self) -> tuple[float, float]:
        """That of melting. A pure substance gets a narrow one, and is solid at its melting point."""
        return self.solidus, max(self.liquidus, self.solidus + _NARROWEST)

    def capacity(self, temperature: Array) -> Array:
        """What it adds to the heat capacity or the specific heat."""
        low, high = self.range
        return self.heat / (high - low) * ((temperature > low) & (temperature <= high))


class Phase(Section):
    conductivity: Annotated[Conductivity, PlainValidator(_conductivity)] | None = None
    heat_capacity: Property | None = None
    density: Property | None = None
    specific_heat: Property | None = None
    latent_heat: LatentHeat | None = None
    emission: Property | None = None
    absorption: Property | None = None
    emissivity: Property | None = None
    source: PhaseSource | None = None
    power: Power | None = None
    id: Annotated[tuple[int | str, ...], PlainValidator(labels)] | None = None
    range: Annotated[tuple[float, float], PlainValidator(_range)] | None = None
    void: Flag = False
    transparent: Flag = False
    LATER_KEYS = ("void", "transparent")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.void:
            self.forbid((*PROPERTIES, "latent_heat", "source", "power", "transparent"), "a phase that is not void")
        elif self.conductivity is None:
            raise Refusal("is missing. Give it, or mark a pore with void = true.", "conductivity")
        if self.transparent:
            self.forbid(("emissivity",), "an opaque phase, whose surface faces this one")
        self.at_most_one("heat_capacity", "density")
        self.at_most_one("heat_capacity", "specific_heat")
        self.at_most_one("emission", "absorption")
        self.at_most_one("source", "power")
        self.at_most_one("id", "range")
        if (self.density is None) != (self.specific_heat is None):
            raise Refusal(
                "is missing. Give both density and specific_heat, or their product as heat_capacity.",
                "density" if self.density is None else "specific_heat",
            )
        return self

    def conductivity_entries(self) -> list[tuple[int, int, Value]]:
        """Row, column and value of what a diagonal or full tensor gives; empty when isotropic."""
        rows: tuple[Any, ...] = self.conductivity if isinstance(self.conductivity, tuple) else ()
        if rows and isinstance(rows[0], Value):
            return [(i, i, law) for i, law in enumerate(rows)]
        return [(i, j, law) for i, row in enumerate(rows) for j, law in enumerate(row)]
