"""cell.random: a periodic random packing, which reading turns into ordinary inclusions."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from hpchoms.case import limits
from hpchoms.case.messages import Refusal, shown
from hpchoms.case.random_packing import packed_centres, radius_for
from hpchoms.case.sections.fields import Count, Section, Text, Whole, number
from hpchoms.case.sections.shapes import AXES, Ball, Cylinder, Shape

_SURE = {2: 0.65, 3: 0.45}  # fractions that are packed for any count from _ENOUGH up
_ENOUGH = 8


def _fraction(given: Any) -> float:
    if not 0 < (value := number(given)) < 1:
        raise Refusal(f"must lie between 0 and 1, not {shown(given)}. For 60 %, write 0.6.")
    return value


Fraction = Annotated[float, PlainValidator(_fraction)]


class RandomPacking(Section):
    phase: Text
    shape: Literal["ball", "cylinder"] = "ball"
    count: Count
    fraction: Fraction
    seed: Whole = 0
    axis: Literal["x", "y", "z"] = "z"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.shape == "ball":
            self.forbid(("axis",), "cylinders")
        if self.count > limits.PACKED_SHAPES:
            raise Refusal(f"is at most {limits.PACKED_SHAPES:,}.", "count")
        return self

    def inclusions(self, dim: int, period: float | tuple[float, ...] | None) -> tuple[Shape, ...]:
        """In 2D, cylinders along z are discs."""
        if dim == 2:
            self.forbid(("axis",), "a 3D cell")
        across = [axis for axis in range(dim) if self.shape == "ball" or "xyz"[axis] != self.axis]
        if isinstance(period, tuple) and len(period) == dim and np.ptp(np.take(period, across)) > 1e-9 * max(period):
            raise Refusal("would be stretched by a period that differs between the axes. Give one period.")
        centres = packed_centres(self.count, self.fraction, len(across), self.seed)
        if centres is None:
            raise Refusal(
                f"{self.count} {self.shape}{'s' * (self.count > 1)} cannot be packed to {100 * self.fraction:g} %, "
                f"with gaps that can be meshed. Up to {100 * _SURE[len(across)]:g} % is possible, with a count of "
                f"{_ENOUGH} or more.",
                "fraction",
            )
        keys: dict[str, Any] = {"phase": self.phase, "radius": radius_for(self.count, self.fraction, len(across))}
        if len(across) == dim:
            return tuple(Ball(center=centre, **keys) for centre in centres.round(8).tolist())
        return tuple(Cylinder(center=centre, axis=AXES[self.axis], **keys) for centre in centres.round(8).tolist())
