"""Checks that span several tables of a case."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING

from hpchoms.case import limits
from hpchoms.case.messages import Refusal, listed, shown, suggestion
from hpchoms.case.sections.boundary import SIDES
from hpchoms.case.sections.shapes import Box, Cylinder
from hpchoms.errors import InputError

if TYPE_CHECKING:
    from hpchoms.case.model import Case


def check_structure(case: Case) -> None:
    for check in (_phases, _labels, _dimensions, _sizes, _boundary_names, _output):
        check(case)


def dimensions(case: Case) -> Iterator[tuple[str, int]]:
    """Each key that tells the number of axes, the most telling first."""
    entries: dict[str, object] = {}
    if domain := case.domain:
        entries["domain.box"] = domain.box
        entries["domain.ball.center"] = domain.ball.center if domain.ball else None
        entries["domain.divisions"] = domain.divisions
    if cell := case.cell:
        entries["cell.dimension"] = tuple(range(cell.dimension or 0))
        for i, shape in enumerate(cell.inclusions):
            key = "min" if isinstance(shape, Box) else "axis" if isinstance(shape, Cylinder) else "center"
            entries[f"cell.inclusions.{i}.{key}"] = getattr(shape, key)
        entries |= {"cell.period": cell.period, "cell.divisions": cell.divisions}
        entries["cell.axes"] = tuple(cell.axes or "")
    entries |= {f"phases.{name}.conductivity": phase.conductivity for name, phase in case.phases.items()}
    entries |= {f"output.probes.{i}": probe for i, probe in enumerate(case.output.probes)}
    return ((key, len(entry)) for key, entry in entries.items() if isinstance(entry, tuple) and entry)


def require_part(case: Case) -> None:
    domain = case.domain
    if domain is None:
        raise InputError("domain: is missing. Add [domain] with box, ball or mesh to describe the part.")
    if not domain.given(("mesh", "divisions", "mesh_size")):
        raise InputError(f"domain: needs {'divisions or ' * bool(domain.box)}mesh_size for its mesh. Add it.")
    if case.cell and case.cell.period is None:
        raise InputError("cell.period: is missing. Give the cell's edge length in the domain's units.")
    if case.time:
        if case.initial_temperature is None:
            raise InputError("initial_temperature: is missing, and [time] needs it. Add it at the top of the file.")
        for name, phase in case.phases.items():
            if not phase.given(("heat_capacity", "density")):
                raise InputError(
                    f"phases.{name}.heat_capacity: is missing, and [time] needs it. "
                    "Give it per volume, or give density and specific_heat."
                )
        return
    for load in case.loads():
        if "t" in load.variables:
            raise InputError(f"{load.key}: depends on t, but the case is steady. Add [time], or remove t.")
    if not case.radiates and not any(entry.temperature or entry.convection for entry in case.boundary):
        raise InputError(
            "boundary: nothing fixes the level of temperature in this steady case. "
            "Add a [[boundary]] with temperature, convection or radiation, or add [time]."
        )


def _phases(case: Case) -> None:
    if not case.phases:
        raise Refusal("is empty. Add [phases.NAME] with a conductivity.", "phases")
    if case.cell is None:
        if len(case.phases) > 1:
            raise Refusal("is missing. Add [cell] to say where each phase lies, or keep only one phase.", "cell")
        return
    used = {f"cell.inclusions.{i}.phase": shape.phase for i, shape in enumerate(case.cell.inclusions)}
    for key, name in ({"cell.matrix": case.cell.matrix} | used).items():
        if name is not None and name not in case.phases:
            raise Refusal(f"there is no [phases.{name}]. {suggestion(name, case.phases)}", key)


def _labels(case: Case) -> None:
    for (first, a), (second, b) in combinations(case.phases.items(), 2):
        if shared := [label for label in b.id or () if label in (a.id or ())]:
            raise Refusal(f"{shown(shared[0])} is also an id of {first}. Give it to one.", f"phases.{second}.id")
        if a.range and b.range and a.range[0] <= b.range[1] and b.range[0] <= a.range[1]:
            raise Refusal(
                f"overlaps {shown(a.range)} of {first}. Ends are included: write [0, 127] and [128, 255].",
                f"phases.{second}.range",
            )


def _dimensions(case: Case) -> None:
    found = list(dimensions(case))
    for key, dim in found[1:]:
        if dim != found[0][1]:
            fix = "In 2D, a fibre is a ball." if key.endswith(".axis") else "Give both the same number of axes."
            raise Refusal(f"is {dim}D, but {found[0][0]} is {found[0][1]}D. {fix}", key)
    if not found and case.cell and case.cell.given(("mesh_size", "divisions")) and not case.domain:
        raise Refusal("is missing, and nothing else tells it. Give 2 or 3.", "cell.dimension")


def _sizes(case: Case) -> None:
    meshes = (
        ("cell", case.cell, case.cell.boxes(case.dim or 2) if case.cell else 0, limits.CELL_BOXES),
        ("domain", case.domain, case.domain.boxes() if case.domain else 0, limits.DOMAIN_BOXES),
    )
    for name, section, boxes, limit in meshes:
        if section and boxes > limit:
            key = section.given(("divisions", "mesh_size"))[0]
            raise Refusal(f"makes {boxes:.3g} grid boxes, over the limit of {limit:.0e}. Coarsen it.", f"{name}.{key}")


def _boundary_names(case: Case) -> None:
    if case.domain is None or case.domain.mesh:
        return
    names = ["all", *SIDES[: 2 * len(case.domain.box or ())]]
    aliases = {"left": "xmin", "right": "xmax", "bottom": names[-2:][0], "top": names[-1]}
    for i, entry in enumerate(case.boundary):
        for name in entry.on:
            if name not in names:
                part = f"a {case.dim}D box" if case.domain.box else "a ball"
                fix = f"Use {listed(names)}." if name in SIDES else suggestion(aliases.get(name, name), names)
                raise Refusal(f"{part} has no boundary {shown(name)}. {fix}", f"boundary.{i}.on")


def _output(case: Case) -> None:
    for i, probe in enumerate(case.output.probes):
        if case.domain and not case.domain.contains(probe):
            box = case.domain.box
            part = f"the box, which runs from the origin to {shown(box)}" if box else "the ball"
            raise Refusal(f"{shown(probe)} lies outside {part}. Move it inside.", f"output.probes.{i}")
    for moment in case.output.times:
        if case.time is None:
            raise Refusal("a steady case has no times. Remove it, or add [time].", "output.times")
        if not 0 <= moment <= case.time.end:
            raise Refusal(f"{moment:g} is not between 0 and time.end = {case.time.end:g}. Remove it.", "output.times")
