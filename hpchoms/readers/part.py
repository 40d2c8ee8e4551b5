"""A part from a mesh, a .geo script or a STEP file, checked to be in one piece."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.case.sections.domain import CAD
from hpchoms.case.walls import DIRICHLET, ROBIN, Condition, Walls
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Note
from hpchoms.mesh.topology import beside_facets, row_labels
from hpchoms.readers.boundaries import our_own, with_boundaries
from hpchoms.readers.cad import mesh_cad
from hpchoms.readers.formats import read_mesh
from hpchoms.readers.groups import doubts
from hpchoms.readers.imported import Imported, to_simplices
from hpchoms.readers.isolation import isolated
from hpchoms.readers.joins import Bodies, check_touching, clusters, describe, find_bodies
from hpchoms.readers.raw import Wanted
from hpchoms.readers.tags import likely_directions

MOST_NAMED = 3  # loose bodies in a message


def read_part(case: Case, boxes: Array | None = None) -> Imported:
    """The part of `case.domain.mesh` in the file's own units; (n, 2, dim) `boxes` cut geometry. Not collective."""
    domain = case.domain
    assert domain is not None and domain.mesh is not None
    path = domain.mesh
    directed = bool(case.all_cells()) or any(isinstance(phase.conductivity, tuple) for phase in case.phases.values())
    if path.suffix.lower() in CAD:
        size = domain.mesh_size and domain.mesh_size / domain.scale
        raw = isolated(mesh_cad, path, size, boxes, time_limit=domain.time_limit)
        if raw.scaled and domain.scale != 1:
            raw.notes.append(Note(f"{path.name} sets Mesh.ScalingFactor, and domain.scale applies on top of it.", True))
    else:
        raw = read_mesh(path, CAD, Wanted(domain.tags, directed=directed, axisymmetric=domain.axisymmetric))
    part = to_simplices(raw, path)
    bodies = find_bodies(part, path)
    notes = check_touching(part, bodies, path)
    for tie in part.open_ties:
        raise InputError(
            f"{path}: {tie.name} joins surfaces that share no nodes, which cannot be done. Mesh them as one."
        )
    part = with_boundaries(case, part, bodies.facets, path, raw.tags_from)
    notes += _loose_notes(case, part, bodies, path, explained=bool(notes))
    notes += doubts([label for entry in case.region for label in entry.group or ()], part.regions, path)
    if raw.vectors and directed and (path.suffix.lower() == ".inp" or likely_directions(raw.vectors)):
        text = f"{path.name}: the directions in {', '.join(map(repr, raw.vectors[:9]))} are not used for a part."
        notes.append(Note(f"{text} Give each [[region]] its orientation.", warning=True))
    return replace(part, notes=(*part.notes, *notes))


def _loose_notes(case: Case, part: Imported, bodies: Bodies, path: Path, explained: bool) -> list[Note]:
    """Separate bodies may be meant. One whose temperature nothing fixes cannot be, in a steady case."""
    if bodies.count == 1:
        return []
    cluster = clusters(part, bodies)
    _, largest = np.unique(cluster, return_index=True)  # body of each cluster
    notes = []
    if len(largest) < bodies.count and not explained:
        hinged = describe(part, bodies, np.setdiff1d(np.arange(bodies.count), largest)[0])
        text = (
            f"{path.name}: {hinged} is joined to the rest only at nodes or edges, where the flow depends on the mesh."
        )
        notes.append(Note(text, warning=True))
    if len(largest) == 1:
        return notes
    anchored = _anchored(case, part, bodies, cluster)
    floating = np.setdiff1d(cluster, anchored) if case.boundary and not case.emits else []
    if len(floating) and case.time is None:
        raise InputError(
            f"{path}: {describe(part, bodies, largest[floating[0]])} shares no node with the rest, and no condition "
            "fixes its temperature, so it has no steady state. Join it to the rest, or give it a condition."
        )
    names = [describe(part, bodies, body) for body in np.sort(largest)[1 : 1 + MOST_NAMED]]
    more = " and others" if len(largest) > 1 + MOST_NAMED else ""
    text = f"{path.name} is in {len(largest)} pieces that share no node, and no heat passes between them."
    if case.enclosures:  # that joins them
        return notes
    return [*notes, Note(f"{text} Loose from the largest: {'; '.join(names)}{more}.", warning=True)]


def _anchored(case: Case, part: Imported, bodies: Bodies, cluster: Array) -> Array:
    """The clusters with a temperature or an ambient, and those that share an enclosure with such a one."""
    fixed, enclosures = set[int](), defaultdict[str, set[int]](set)
    for condition, facets in _fixing_facets(case, part, bodies.facets):
        own = set(cluster[bodies.of_element[beside_facets(part.elements, facets)[:, 0]]].tolist())
        if condition.enclosure is not None:
            enclosures[condition.enclosure] |= own
        if condition.enclosure is None or condition.data.ambient is not None:
            fixed |= own
    for _ in enclosures:
        fixed = fixed.union(*(members for members in enclosures.values() if members & fixed))
    return np.array(sorted(fixed), int)


def _fixing_facets(case: Case, part: Imported, outer: Array) -> list[tuple[Condition, Array]]:
    """Each temperature, convection or radiation, with its facets."""
    # A name that is not known is refused later.
    found = {name: part.boundaries.get(name, our_own(name, part, outer)) for one in case.boundary for name in one.on}
    named = [outer if own is None else own for own in found.values()]
    if not named:
        return []
    facets = np.concatenate(named)
    labels = row_labels(np.sort(facets, axis=1))
    ends = np.cumsum([len(own) for own in named])[:-1]
    names = {name: tuple(own.tolist()) for name, own in zip(found, np.split(labels, ends), strict=True)}
    conditions = Walls(case.boundary, names).of_kind(*DIRICHLET, *ROBIN)
    return [(one, facets[np.isin(labels, list(one.tags))]) for one in conditions]
