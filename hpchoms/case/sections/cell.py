"""[cell]: the periodic microstructure, from shapes, a mesh or an image."""

import math
import os
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import PlainValidator, ValidationInfo, model_validator

from hpchoms.case.messages import Refusal, shown
from hpchoms.case.sections.fields import (
    Count,
    Divisions,
    File,
    Flag,
    Positive,
    Section,
    Text,
    Whole,
    count,
    file_path,
    is_list,
    lengths,
    per_axis,
    positive,
    text,
)
from hpchoms.case.sections.random import Fraction, RandomPacking
from hpchoms.case.sections.shapes import AnyShape

_FEWEST_ROUND_PACKED = 12  # elements. With fewer, facets that enclose the true volume would close the gaps


def _period(given: Any) -> float | tuple[float, ...]:
    return lengths(given) if is_list(given) else positive(given)


def _orientation(given: Any, info: ValidationInfo) -> Path | str | bool:
    """A file, if there is one of that name or the name has an ending; else the name of an array."""
    if given is False:
        return False
    if not isinstance(given, str | Path) or not str(given).strip():
        raise Refusal(f"must name a file or an array of fibre directions, or be false, not {shown(given)}.")
    path = file_path(given, info)
    return path if isinstance(given, Path) or path.suffix[1:2].isalpha() or os.path.isfile(path) else given


def _dtype(given: Any) -> str:
    if not re.fullmatch(r"u?int(8|16|32|64)|float(32|64)|[<>]?([ui][1248]|f[48])", text(given)):
        raise Refusal(f'must be a type such as "uint8", "uint16", "float32" or, big-endian, ">u2", not {shown(given)}.')
    return given


class Cell(Section):
    period: Annotated[float | tuple[float, ...], PlainValidator(_period)] | None = None
    matrix: Text | None = None
    inclusions: tuple[AnyShape, ...] = ()
    random: RandomPacking | None = None  # None once the case is read: see random_cells.py
    fraction: Fraction | None = None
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
    tags: Text | None = None
    orientation: Annotated[Any, PlainValidator(_orientation)] = None  # a Path, an array's name, or False
    orientation_axes: Text | None = None
    shape: Annotated[tuple[int, ...], PlainValidator(lambda given: tuple(map(count, per_axis(given))))] | None = None
    dtype: Annotated[str, PlainValidator(_dtype)] | None = None
    refine: Whole = 0
    elements_round: Count = 16
    mirror: Flag = False
    true_geometry: Flag | None = None  # None: unless the preset is the paper's
    LATER_KEYS = ("split", "pores", "mirror", "refine", "elements_round")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.at_most_one("mesh", "image")
        self.at_most_one("mesh_size", "divisions")
        self.at_most_one("dataset", "tags")
        self.at_most_one("inclusions", "random")
        self.at_most_one("random", "fraction")
        if not self.inclusions or any(shape.shape not in ("ball", "cylinder") for shape in self.inclusions):
            self.forbid(("fraction",), "inclusions that are balls or cylinders")
        if self.random and self.elements_round < _FEWEST_ROUND_PACKED:
            raise Refusal(f"must be at least {_FEWEST_ROUND_PACKED} for a random packing.", "elements_round")
        if self.image is None:
            self.forbid(("dataset", "axes", "coarsen", "split", "shape", "orientation_axes"), "a cell from an image")
        if not (self.mesh or self.image):
            self.forbid(("tags", "orientation", "mirror"), "a cell from a mesh or an image")
        if self.shape is None:
            self.forbid(("dtype",), "raw voxels, whose counts cell.shape gives")
        for key in self.given(("axes", "orientation_axes")):
            if "".join(sorted(axes := getattr(self, key))) not in ("xy", "xyz"):
                raise Refusal(f'must name each axis once, as "zyx" or "yx" do, not {shown(axes)}.', key)
        if self.shape and self.axes and len(self.shape) != len(self.axes):
            raise Refusal(f"has {len(self.shape)} numbers, but axes has {len(self.axes)} letters.", "shape")
        if self.dimension not in (None, 2, 3):
            raise Refusal(f"must be 2 or 3, not {self.dimension}.", "dimension")
        if self.mesh or self.image:
            self.forbid(("inclusions", "random", "mesh_size", "divisions"), "a cell of shapes, not one from a file")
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
