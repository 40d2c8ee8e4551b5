"""[[region]] and [[interface]]: what a part is made of where, and how its pieces touch."""

from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from hpchoms.case.messages import Refusal, shown
from hpchoms.case.sections.fields import Number, Point, Section, Text, items, labels, point, text
from hpchoms.case.sections.quantities import Initial, Load, Power, Property


def _axis(given: Any) -> str | tuple[float, ...]:
    if isinstance(given, str) and given not in ("x", "y", "z"):
        raise Refusal(f'must be "x", "y", "z" or a direction such as [1, 1, 0], not {shown(given)}.')
    if isinstance(given, str):
        return given
    if not any(direction := point(given)):
        raise Refusal(f"must be a direction, which {shown(given)} is not.")
    return direction


def _pair(given: Any) -> tuple[str, ...]:
    names = tuple(map(text, items(given, "two names")))
    if len(names) != 2 or names[0] == names[1]:
        raise Refusal(f"must name two different phases or two different regions, not {shown(given)}.")
    return names


class Orientation(Section):
    """A turn about the origin, in degrees and anticlockwise, or a frame that follows a cylinder."""

    axis: Annotated[str | tuple[float, ...], PlainValidator(_axis)] | None = None
    angle: Number = 0.0
    frame: Literal["cartesian", "cylindrical"] = "cartesian"
    center: Point | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.frame != "cylindrical":
            self.forbid(("center",), 'frame = "cylindrical"')
        return self


class RegionBox(Section):
    min: Point
    max: Point

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if len(self.min) != len(self.max) or any(low >= high for low, high in zip(self.min, self.max, strict=True)):
            raise Refusal(f"must exceed min, which is {shown(self.min)}, along each axis.", "max")
        return self


class RegionEntry(Section):
    name: Text
    group: Annotated[tuple[int | str, ...], PlainValidator(labels)] | None = None
    box: RegionBox | None = None
    cell: Text | None = None
    phase: Text | None = None
    orientation: Orientation | None = None
    initial_temperature: Initial | None = None
    source: Load | None = None
    power: Power | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.name.strip():
            raise Refusal("is empty. Name the region.", "name")
        self.at_most_one("group", "box")
        self.at_most_one("cell", "phase")
        self.at_most_one("source", "power")
        return self


class Interface(Section):
    between: Annotated[tuple[str, str], PlainValidator(_pair)]
    conductance: Property
