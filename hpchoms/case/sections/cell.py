"""[cell]: the periodic microstructure, from shapes, a mesh or an image."""

import math
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from hpchoms.case.messages import Refusal, shown
from hpchoms.case.sections.fields import (
    Count,
    Divisions,
    File,
    Flag,
    Positive,
    Section,
    Text,
    is_list,
    lengths,
    positive,
)
from hpchoms.case.sections.shapes import AnyShape


def _period(given: Any) -> float | tuple[float, ...]:
    return lengths(given) if is_list(given) else positive(given)


class Cell(Section):
    period: Annotated[float | tuple[float, ...], PlainValidator(_period)] | None = None
    matrix: Text | None = None
    inclusions: tuple[AnyShape, ...] = ()
    mesh_size: Positive | None = None
    divisions: Divisions | None = None
    mesh: File | None = None
    image: File | None = None
    dataset: Text | None = None
    axes: Text | None = None
    coarsen: Count = 1
    dimension: Count | None = None
    split: Count = 1
    pores: Flag = False
    LATER_KEYS = ("split", "pores")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.at_most_one("mesh", "image")
        self.at_most_one("mesh_size", "divisions")
        if self.image is None:
            self.forbid(("dataset", "axes", "coarsen"), "a cell from an image")
        if self.axes is not None and "".join(sorted(self.axes)) not in ("xy", "xyz"):
            raise Refusal(f'must name each axis once, as "zyx" or "yx" do, not {shown(self.axes)}.', "axes")
        if self.dimension not in (None, 2, 3):
            raise Refusal(f"must be 2 or 3, not {self.dimension}.", "dimension")
        if self.mesh or self.image:
            self.forbid(("inclusions", "mesh_size", "divisions"), "a cell of shapes, not one from a file")
        elif self.matrix is None:
            raise Refusal("is missing. Name the phase round the inclusions, or give mesh or image.", "matrix")
        elif not self.given(("mesh_size", "divisions")):
            raise Refusal("needs mesh_size (say 0.05, for a conforming mesh) or divisions (say 20, for a grid).")
        if self.mesh_size is not None and self.mesh_size > 1:
            raise Refusal("is a fraction of the cell's edge, so it is at most 1. Try 0.05.", "mesh_size")
        return self

    def boxes(self, dim: int) -> float:
        """About how many squares or cubes the mesh of a cell of shapes fills."""
        if isinstance(self.divisions, tuple):
            return math.prod(self.divisions)
        return math.prod([self.divisions or 1 / (self.mesh_size or 1)] * dim)
