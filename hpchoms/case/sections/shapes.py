"""The inclusions of a cell, in unit-cell coordinates."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from hpchoms.case import limits
from hpchoms.case.messages import Refusal, listed, shown, suggestion
from hpchoms.case.sections.fields import Lengths, Point, Positive, Section, Text, is_list, point

AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}


class Inclusion(Section):
    phase: Text

    @model_validator(mode="after")
    def _near_the_cell(self) -> Self:
        for key, entry in self:
            sizes = entry if isinstance(entry, tuple) else (entry,) if isinstance(entry, float) else ()
            if any(abs(size) > limits.SHAPE_REACH for size in sizes):
                raise Refusal(
                    f"{shown(entry)} reaches over {limits.SHAPE_REACH:g} cells. Shapes are in unit-cell "
                    "coordinates, from 0 to 1: divide lengths by the period.",
                    key,
                )
        return self


class Ball(Inclusion):
    shape: Literal["ball"] = "ball"
    center: Point
    radius: Positive


class Box(Inclusion):
    shape: Literal["box"] = "box"
    min: Point
    max: Point

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if len(self.min) != len(self.max):
            raise Refusal(f"has {len(self.max)} numbers but min has {len(self.min)}. Give one per axis.", "max")
        if any(low >= high for low, high in zip(self.min, self.max, strict=True)):
            raise Refusal("must exceed min on every axis. To wrap round a face, go below 0 or above 1.", "max")
        return self


class Ellipsoid(Inclusion):
    shape: Literal["ellipsoid"] = "ellipsoid"
    center: Point
    radii: Lengths

    @model_validator(mode="after")
    def _one_radius_per_axis(self) -> Self:
        if len(self.radii) != len(self.center):
            raise Refusal(f"needs {len(self.center)} numbers, as center has.", "radii")
        return self


def _direction(given: Any) -> tuple[float, ...]:
    if isinstance(given, str) and given in AXES:
        return AXES[given]
    if not is_list(given) or len(given) != 3 or not any(vector := point(given)):
        raise Refusal(f'must be "x", "y", "z" or a direction such as [1, 1, 0], not {shown(given)}.', "axis")
    norm = math.hypot(*vector)
    # A unit vector is left alone, so that a resolved case reads back the same.
    return vector if abs(norm - 1) < 1e-14 else tuple(part / norm for part in vector)


class Cylinder(Inclusion):
    """Endless unless it has a length."""

    shape: Literal["cylinder"] = "cylinder"
    center: Point
    radius: Positive
    axis: Point = AXES["z"]
    length: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _in_space(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        axis, center = _direction(given.get("axis", "z")), given.get("center", ())
        if not is_list(center) or len(center) != 2:
            return {**given, "axis": axis}
        along = [i for i, part in enumerate(axis) if part]
        if len(along) > 1:
            raise Refusal("needs 3 numbers when the axis is oblique.", "center")
        return {**given, "axis": axis, "center": [*center[: along[0]], 0.5, *center[along[0] :]]}


Shape = Ball | Box | Ellipsoid | Cylinder
SHAPES: dict[str, type[Shape]] = {"ball": Ball, "box": Box, "ellipsoid": Ellipsoid, "cylinder": Cylinder}
SYNONYMS = {
    "ball": ("sphere", "circle", "disc", "disk"),
    "box": ("cube", "square", "rectangle", "layer"),
    "cylinder": ("fibre", "fiber"),
}


def _shape(given: Any) -> Shape:
    if not isinstance(given, Mapping):
        raise Refusal(f'must be a table such as {{ phase = "...", shape = "ball", ... }}, not {shown(given)}.')
    if "shape" not in given:
        raise Refusal(f"is missing. Give {listed(SHAPES)}.", "shape")
    name = str(given["shape"])
    if name not in SHAPES:
        meant = next((shape for shape, words in SYNONYMS.items() if name.lower() in words), name)
        raise Refusal(f"{shown(given['shape'])} is not a known shape. {suggestion(meant, SHAPES)}", "shape")
    return SHAPES[name].model_validate(given)


AnyShape = Annotated[Shape, PlainValidator(_shape)]
