"""[domain]: the part."""

import math
from typing import Self

from pydantic import model_validator

from hpchoms.case.messages import Refusal
from hpchoms.case.sections.fields import Divisions, File, Flag, Lengths, Point, Positive, Section, Text, Whole

CAD = (".geo", ".step", ".stp")
MOST_REFINEMENTS = 15  # a single triangle then has more nodes than a cluster solves for


class BallDomain(Section):
    center: Point
    radius: Positive


class Domain(Section):
    box: Lengths | None = None
    ball: BallDomain | None = None
    mesh: File | None = None
    axisymmetric: Flag = False  # a 2D section, turned about the y axis
    scale: Positive = 1.0
    divisions: Divisions | None = None
    mesh_size: Positive | None = None
    refine: Whole = 0
    follow_loads: Flag = False  # smaller elements at narrow loads and in thin regions
    tags: Text | None = None
    time_limit: Positive = 60.0  # seconds that Gmsh may take to run a .geo script or load a STEP file
    LATER_KEYS = ("axisymmetric", "refine", "follow_loads", "tags", "time_limit")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.at_most_one("box", "ball", "mesh")
        self.at_most_one("divisions", "mesh_size")
        if not self.given(("box", "ball", "mesh")):
            raise Refusal('needs box = [1, 1, 1], ball = { center = [0, 0], radius = 1 } or mesh = "part.msh".')
        if self.mesh is None:
            self.forbid(("scale", "tags", "time_limit"), "a domain from a file")
        if self.box is None and self.divisions is not None:
            raise Refusal("applies only to a box. Give mesh_size instead.", "divisions")
        if self.axisymmetric and len(self.edges()) == 3:
            raise Refusal("turns a 2D section about the y axis, but this part is 3D. Remove it.", "axisymmetric")
        if self.refine > MOST_REFINEMENTS:
            raise Refusal(f"is at most {MOST_REFINEMENTS}: each makes 4 or 8 times as many elements.", "refine")
        return self

    @property
    def is_geometry(self) -> bool:
        """Whether the part's mesh is ours to make, so that a finer one follows its curves better too."""
        return self.mesh is None or self.mesh.suffix.lower() in CAD

    def edges(self) -> tuple[float, ...]:
        """Of the box, or the cube around the ball; none for a part from a file."""
        return self.box or ((2 * self.ball.radius,) * len(self.ball.center) if self.ball else ())

    def boxes(self) -> float:
        """About how many squares or cubes the mesh of a box or ball fills."""
        if isinstance(self.divisions, tuple):
            return math.prod(self.divisions)
        return math.prod(self.divisions or max(1, edge / (self.mesh_size or edge)) for edge in self.edges())

    def contains(self, point: tuple[float, ...]) -> bool:
        """True for any point if the part comes from a file."""
        if self.ball:
            return math.dist(point, self.ball.center) <= self.ball.radius * (1 + 1e-9)
        return all(-1e-9 <= x / edge <= 1 + 1e-9 for x, edge in zip(point, self.box or (), strict=False))
