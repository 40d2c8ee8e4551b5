"""Checks that span several tables of a case."""

from itertools import combinations

from hpchoms.case import limits
from hpchoms.case.keys import CaseKeys, cell_key
from hpchoms.case.messages import Refusal, listed, shown, suggestion
from hpchoms.case.sections.boundary import SIDES
from hpchoms.case.sections.fields import Section
from hpchoms.case.validation.layout import check_layout
from hpchoms.case.walls import Walls, presumed_names
from hpchoms.errors import InputError


def check_structure(case: CaseKeys) -> None:
    for check in (_phases, _labels, _dimensions, check_layout, _sizes, _boundary_names, _output):
        check(case)


def require_part(case: CaseKeys) -> None:
    domain = case.domain
    if domain is None:
        raise InputError("domain: is missing. Add [domain] with box, ball or mesh to describe the part.")
    if not domain.given(("mesh", "divisions", "mesh_size")):
        keys = "divisions or mesh_size" if domain.box else "mesh_size"
        raise InputError(f"domain: needs {keys} for its mesh. Add it.")
    for name, cell in case.used_cells().items():
        if cell.period is None:
            raise InputError(f"{cell_key(name)}.period: is missing. Give the cell's edge length in the domain's units.")
    if case.time:
        if not case.time.step:
            raise InputError("time.step: is missing. Add step = ... to time.")
        if not case.initial_temperatures():
            raise InputError("initial_temperature: is missing, and [time] needs it. Add it at the top of the file.")
        for name, phase in case.phases.items():
            if not phase.void and not phase.given(("heat_capacity", "density")):
                raise InputError(
                    f"phases.{name}.heat_capacity: is missing, and [time] needs it. "
                    "Give it per volume, or give density and specific_heat."
                )
        return
    for load in case.loads():
        if "t" in load.variables:
            raise InputError(f"{load.key}: depends on t, but the case is steady. Add [time], or remove t.")
    if not case.emits:
        Walls(case.boundary, presumed_names(domain, case.boundary)).require_level()


def _phases(case: CaseKeys) -> None:
    if not case.phases:
        raise Refusal("is empty. Add [phases.NAME] with a conductivity.", "phases")
    if len(case.phases) > 1 and not (case.named_cells() or case.region):
        raise Refusal("is missing. Add [cell] or [[region]] to say where each phase lies, or keep one phase.", "cell")
    for cell_name, cell in case.named_cells().items():
        used = {f"inclusions.{i}.phase": shape.phase for i, shape in enumerate(cell.inclusions)}
        for key, name in ({"matrix": cell.matrix} | used).items():
            if name is not None and name not in case.phases:
                fix = suggestion(name, case.phases)
                raise Refusal(f"there is no [phases.{name}]. {fix}", f"{cell_key(cell_name)}.{key}")


def _labels(case: CaseKeys) -> None:
    for (first, a), (second, b) in combinations(case.phases.items(), 2):
        if shared := [label for label in b.id or () if label in (a.id or ())]:
            raise Refusal(f"{shown(shared[0])} is also an id of {first}. Give it to one.", f"phases.{second}.id")
        if a.range and b.range and a.range[0] <= b.range[1] and b.range[0] <= a.range[1]:
            raise Refusal(
                f"overlaps {shown(a.range)} of {first}. Ends are included: write [0, 127] and [128, 255].",
                f"phases.{second}.range",
            )


def _dimensions(case: CaseKeys) -> None:
    found = list(case.dimensions())
    for key, dim in found[1:]:
        if dim != found[0][1]:
            fix = "In 2D, a fibre is a ball." if key.endswith(".axis") else "Give both the same number of axes."
            raise Refusal(f"is {dim}D, but {found[0][0]} is {found[0][1]}D. {fix}", key)
    for name, cell in case.named_cells().items():
        if not found and cell.given(("mesh_size", "divisions")) and not case.domain:
            raise Refusal("is missing, and nothing else tells it. Give 2 or 3.", f"{cell_key(name)}.dimension")


def _sizes(case: CaseKeys) -> None:
    meshes: list[tuple[str, Section, float, float]] = [
        (cell_key(name), cell, cell.boxes(case.dim or 2), limits.CELL_BOXES)
        for name, cell in case.named_cells().items()
    ]
    if case.domain:
        meshes.append(("domain", case.domain, case.domain.boxes(), limits.DOMAIN_BOXES))
    for name, section, boxes, limit in meshes:
        if boxes > limit:
            key = section.given(("divisions", "mesh_size"))[0]
            raise Refusal(f"makes {boxes:.3g} grid boxes, over the limit of {limit:.0e}. Coarsen it.", f"{name}.{key}")


def _boundary_names(case: CaseKeys) -> None:
    if case.domain is None or case.domain.mesh:
        return
    names = list(presumed_names(case.domain, case.boundary))
    aliases = {"left": "xmin", "right": "xmax", "bottom": names[-2:][0], "top": names[-1]}
    for i, entry in enumerate(case.boundary):
        for name in entry.on:
            if name not in names:
                part = f"a {case.dim}D box" if case.domain.box else "a ball"
                fix = f"Use {listed(names)}." if name in SIDES else suggestion(aliases.get(name, name), names)
                raise Refusal(f"{part} has no boundary {shown(name)}. {fix}", f"boundary.{i}.on")


def _output(case: CaseKeys) -> None:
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
