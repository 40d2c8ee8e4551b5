"""The facets of a part that the case's conditions name, from a file's groups of faces and of nodes."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import InputError
from hpchoms.mesh.boundary import side_tags
from hpchoms.mesh.simplex import SIDES, Note
from hpchoms.mesh.topology import find_rows
from hpchoms.readers.groups import called, doubts, listed
from hpchoms.readers.imported import NODE_SET, SIDE_SET, Imported
from hpchoms.readers.raw import Group

OURS = "part."  # before all or a side: the part's own, whatever the file calls so


def with_boundaries(case: Case, part: Imported, outer: Array, path: Path, tags_from: str) -> Imported:
    """With the facets of each name that the case uses, and of the file's own. `outer` are those of the surface."""
    groups = [*part.sides, *(replace(group, members=_within(outer, group.members)) for group in part.node_sets)]
    boundaries: dict[str, Array] = {}
    for group in sorted(groups, key=_precedence, reverse=True):
        boundaries |= {str(label): group.members for label in (group.id, group.name) if label not in (None, "all")}
    asked, notes = list(dict.fromkeys(name for entry in case.boundary for name in entry.on)), list[Note]()
    for name in asked:
        found, ours = sorted(called(name, groups), key=_precedence), our_own(name.removeprefix(OURS), part, outer)
        if found:
            boundaries[name], told = _meant(name, found, ours, path)
            notes += [Note(f"{path.name}: {text}", warning=True) for text in told]
        elif ours is not None and name.startswith(OURS):
            boundaries[name] = ours
        elif ours is None and tags_from:
            raise InputError(f"{path} has no boundary '{name}'. It has {listed(part.sides)} {tags_from}.")
        if name in boundaries and (find_rows(boundaries[name], outer) < 0).any():
            text = f"{path.name}: some of the boundary '{name}' lies inside the part, where no condition is applied."
            notes.append(Note(text, warning=True))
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
