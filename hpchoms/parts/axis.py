"""What an axisymmetric part must keep to at its axis."""

from hpchoms.case import Case
from hpchoms.case.walls import DIRICHLET, ROBIN, Walls
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import ON_AXIS
from hpchoms.parts.outline import Outline


def check_axis(case: Case, outline: Outline) -> None:
    """Raises InputError for a negative radius, and for a condition that has only the axis to act on."""
    least, near = outline.box()[0, 0], ON_AXIS * outline.lengths[0]
    if least < -near:
        raise InputError(
            f"domain.axisymmetric: x is the radius, but the part reaches x = {least:g}. "
            "Give only the half section with x >= 0."
        )
    for condition in Walls(case.boundary, outline.names).conditions:
        if outline.box(condition.tags)[1, 0] <= near and "all" not in case.boundary[condition.entry].on:
            raise InputError(
                f"boundary.{condition.entry}.on: lies on the axis, which has no area for a {condition.kind} to act "
                "on. Remove it. A bore needs a part from a file, which starts at its radius."
            )
    walls = Walls(case.boundary, outline.names).of_kind(*DIRICHLET, *ROBIN)
    if case.time is None and not case.emits and all(outline.box(wall.tags)[1, 0] <= near for wall in walls):
        Walls((), outline.names).require_level()
