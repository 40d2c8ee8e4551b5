"""The facets of a part that the case's conditions name, from a file's groups of faces and of nodes."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.case.sections.boundary import SIDES
from hpchoms.errors import InputError
from hpchoms.mesh.boundary import side_tags
from hpchoms.mesh.simplex import Note
from hpchoms.mesh.topology import beside_facets, find_rows
from hpchoms.readers.groups import called, doubts, listed
from hpchoms.readers.imported import NODE_SET, SIDE_SET, Imported, shown_point
from hpchoms.readers.raw import Group

OURS = "part."  # before all or a side: the part's own, whatever the file calls so


def with_boundaries(case: Case, part: Imported, outer: Array, path: Path, tags_from: str) -> Imported:
    """With all the facets of each name that the case uses, and the `outer` ones of the file's other names."""
    nodes = {replace(group, members=_within(outer, group.members)): group.members for group in part.node_sets}
    groups, boundaries = [*part.sides, *nodes], dict[str, Array]()
    for group in sorted(groups, key=_precedence, reverse=True):
        facets = group.members if group in nodes else group.members[find_rows(group.members, outer) >= 0]
        boundaries |= {str(label): facets for label in (group.id, group.name) if label not in (None, "all", *SIDES)}
    asked, notes = list(dict.fromkeys(name for entry in case.boundary for name in entry.on)), list[Note]()
    for name in asked:
        found, ours = sorted(called(name, groups), key=_precedence), our_own(name.removeprefix(OURS), part, outer)
        if found:
            facets, told = _meant(name, found, ours, path)
            if name == "all" or (found[0] in nodes and ours is not None and _same(facets, ours)):
                continue  # which is the part's own
            if found[0] in nodes:
                members = np.concatenate([nodes[group] for group in found if group in nodes])
                held = all(entry.temperature for entry in case.boundary if name in entry.on)
                facets = np.concatenate(
                    [facets, _between(part, members, facets, f"{path}: the node set '{name}'", held)]
                )
            boundaries[name] = facets
            notes += _inner_notes(part, facets, outer, f"{path.name}: the boundary '{name}'", found[0] in nodes)
            notes += [Note(f"{path.name}: {text}", warning=True) for text in told]
        elif ours is not None and name.startswith(OURS):
            boundaries[name] = ours
        elif ours is None and tags_from:
            raise InputError(f"{path} has no boundary '{name}'. It has {listed(part.sides)} {tags_from}.")
    return replace(part, boundaries=boundaries, notes=(*part.notes, *doubts(asked, groups, path), *notes))


def _meant(name: str, found: list[Group], ours: Array | None, path: Path) -> tuple[Array, list[str]]:
    """The facets of the groups that a name calls, and warnings about what else it could mean."""
    kinds = list(dict.fromkeys(group.kind for group in found))
    first, *others = (np.concatenate([own.members for own in found if own.kind == kind]) for kind in kinds)
    texts = [
        f"'{name}' is both a {_in_words(kinds[0])} and a {_in_words(kind)}, which differ, and the first is taken. "
        f'Write "{kinds[0]}.{name}" or "{kind}.{name}" to choose.'
        for kind, facets in zip(kinds[1:], others, strict=True)
        if not _same(first, facets)
    ]
    if ours is not None and len(ours) and not _same(first, ours):
        what = "whole surface" if name == "all" else "side"
        choose = f'Write "name.{name}" for the group, or "{OURS}{name}" for the {what}.'
        if name == "all" or found[0].name != name:
            raise InputError(f"{path}: '{name}' is ambiguous, since the file has a group {found[0]}. {choose}")
        texts.append(f"'{name}' is taken as the file's group, which is not the part's side of that name. {choose}")
    return first, texts


def _between(part: Imported, nodes: Array, outer: Array, subject: str, held: bool) -> Array:
    """The facets that reach those nodes of a set which its `outer` facets leave out.

    Nodes on no facet can be `held` at a temperature, as collapsed facets: an edge (a, b, b) or a point (a, a, a).
    """
    member, left = np.zeros((2, len(part.points)), bool)
    member[nodes] = left[nodes] = True
    left[outer] = False
    near, dim = np.sort(part.elements[left[part.elements].any(axis=1)], axis=1), outer.shape[1]
    found, solid = [], member[near].all(axis=1)
    for size in range(dim, 0, -1):
        rows = near[:, list(combinations(range(dim + 1), size))].reshape(-1, size)
        rows = np.unique(rows[member[rows].all(axis=1) & left[rows].any(axis=1)], axis=0)
        if not held and (solid.any() or (size < dim and len(rows))):
            where = shown_point(part.points[near[solid][0] if solid.any() else rows[0]].mean(axis=0))
            raise InputError(
                f"{subject} makes no one surface at {where}, so only a temperature can be given there. "
                "For a flux, convection or radiation, name a set of faces."
            )
        left[rows] = False
        found.append(np.pad(rows, [(0, 0), (0, dim - size)], "edge"))
    return np.concatenate(found)


def _inner_notes(part: Imported, facets: Array, outer: Array, subject: str, of_nodes: bool) -> list[Note]:
    """What lies inside the part. Refuses facets that are no faces of its elements."""
    inner = facets[find_rows(facets, outer) < 0]
    if not len(inner):
        return []
    if (loose := beside_facets(part.elements, inner)[:, 0] < 0).any():
        raise InputError(
            f"{subject} has {loose.sum()} faces that belong to no element, the first at "
            f"{shown_point(part.points[inner[loose][0]].mean(axis=0))}, so a condition there would be lost. "
            "Mesh them with the part (BooleanFragments in Gmsh), or take them out of the group."
        )
    if (lone := inner[:, -1] == inner[:, -2]).any():
        where = shown_point(part.points[inner[lone][0, 0]])
        text = "has nodes on no face of their own, the first at"
        return [Note(f"{subject} {text} {where}. The heat that a point or an edge takes depends on the mesh.", True)]
    partly = len(inner) < len(facets)
    text = f"{subject} lies {'partly ' * partly}inside the part, and its conditions apply there{' too' * partly}."
    return [Note(text, warning=partly and not of_nodes)]


def our_own(name: str, part: Imported, outer: Array) -> Array | None:
    """The facets of "all" or of a side of the bounding box; None for any other name."""
    if name not in SIDES:
        return outer if name == "all" else None
    used = np.unique(outer)
    return outer[side_tags(part.points[used], np.searchsorted(used, outer)) == SIDES.index(name)]


def _within(facets: Array, nodes: Array) -> Array:
    return facets[np.isin(facets, nodes).all(axis=1)]


def _same(first: Array, second: Array) -> bool:
    return bool((find_rows(first, second) >= 0).all() and (find_rows(second, first) >= 0).all())


def _precedence(group: Group) -> int:
    return {SIDE_SET: 0, NODE_SET: 1}.get(group.kind, 2)


def _in_words(kind: str) -> str:
    return kind.replace("set", " set")
