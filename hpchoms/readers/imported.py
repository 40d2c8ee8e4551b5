"""From the elements of a file to clean simplices, with its groups carried over."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.measure import signed_volumes
from hpchoms.mesh.simplex import Note
from hpchoms.mesh.splitting import heights, split
from hpchoms.mesh.topology import components, first_alike, point_labels, row_labels
from hpchoms.readers.middles import arcs_of
from hpchoms.readers.raw import KINDS, Group, RawMesh, Tie

SIDE_SET, NODE_SET = "sideset", "nodeset"  # kinds of group
COINCIDENT = 1e-8  # of the mesh's size
JOIN_SOLIDS = "Cut one out of the other, or unite them (BooleanFragments in a .geo script does either)."
FAR_FROM_AN_EDGE = 0.01  # nodes are never merged across more than this much of the shortest one


@dataclass(frozen=True, eq=False)
class Imported:
    points: Array
    elements: Array
    regions: list[Group]  # of elements
    boundaries: dict[str, Array]  # facets, by what the case may call them
    notes: tuple[Note, ...] = ()
    parents: Array = field(default_factory=lambda: np.empty(0, np.int64))  # the file's element of each
    sides: list[Group] = field(default_factory=list)  # whose members are facets, (n, dim)
    node_sets: list[Group] = field(default_factory=list)
    open_ties: list[Tie] = field(default_factory=list)  # whose surfaces have not even a facet's nodes in common
    labels: Array = field(default_factory=lambda: np.empty(0, np.int64))  # the number that the file gives each parent
    arcs: Array | None = None  # as in `Mesh`


def to_simplices(raw: RawMesh, path: Path) -> Imported:
    """Keep the elements of the highest dimension, once each, joined wherever their nodes coincide."""
    dim = raw.dim
    points, used = _coordinates(raw, dim, path)
    merged = _merged(raw, points, used)
    height = heights(points)
    facets, faces, _, _ = _simplices(raw, dim - 1, merged, points, height, path)
    elements, regions, parents, points = _simplices(raw, dim, merged, points, height, path)
    _check_volumes(points, elements, path)
    sides = [replace(group, members=facets[group.members], kind=group.kind or SIDE_SET) for group in faces]
    node_sets = [replace(group, members=merged[group.members], kind=NODE_SET) for group in raw.node_sets]
    open_ties = [tie for tie in raw.ties if len(np.intersect1d(merged[tie.first], merged[tie.second])) < dim]
    notes = (*raw.notes, *_notes(raw, merged, path))
    labels = np.zeros(raw.count, np.int64)
    labels[raw.dimensions() == dim] = raw.solid_labels()
    return Imported(points, elements, regions, {}, notes, parents, sides, node_sets, open_ties, labels, _arcs(raw))


def _arcs(raw: RawMesh) -> Array | None:
    """An element that lacks some of the nodes between its corners stays straight."""
    found, known = [] if raw.arcs is None else [raw.arcs], np.append(np.isfinite(raw.points).all(axis=1), False)
    for kind, corners, others in raw.middles:
        whole = known[np.clip(others, -1, len(raw.points))].all(axis=1)
        if KINDS[kind][0] == raw.dim and whole.any():
            found.append(arcs_of(kind, corners[whole], others[whole], raw.points, raw.rounding))
    return np.concatenate(found)[:, :, : raw.dim] if found else None


def _merged(raw: RawMesh, points: Array, used: Array) -> Array:
    """For each node, the first that coincides with it."""
    merged = np.arange(len(points))
    labels = point_labels(points[used], COINCIDENT * np.ptp(points[used], axis=0).max())
    if raw.rounding:  # too wide a tolerance for point_labels, whose runs of close values would chain
        from scipy.spatial import cKDTree

        solids = [points[rows] for kind, rows in raw.blocks if KINDS[kind][0] == points.shape[1]]
        edges = np.concatenate([np.linalg.norm(own - np.roll(own, 1, axis=1), axis=2).ravel() for own in solids])
        reach = min(raw.rounding * np.abs(points[used]).max(), FAR_FROM_AN_EDGE * edges[edges > 0].min())
        pairs = labels[cKDTree(points[used]).query_pairs(reach, output_type="ndarray")]
        labels = components(len(used), *pairs.T)[labels]
    merged[used] = used[first_alike(labels)]
    return merged


def _notes(raw: RawMesh, merged: Array, path: Path) -> list[Note]:
    notes = []
    if raw.curved:
        notes.append(Note(f"{path.name}: elements of higher order are reduced to their corners, until refined."))
    if (merged != np.arange(len(merged))).any():
        nodes = raw.nodes_of(np.flatnonzero(raw.dimensions() == raw.dim))
        if doubled := len(nodes) - len(np.unique(merged[nodes])):
            text = f"{path.name}: {doubled} doubled nodes were merged, so the elements on both sides are in perfect "
            notes.append(Note(text + "contact. A crack or a contact resistance there is lost.", warning=True))
    return notes


def _coordinates(raw: RawMesh, dim: int, path: Path) -> tuple[Array, Array]:
    """The points in `dim` dimensions, and those of them that are in use."""
    if dim < 2:
        raise InputError(
            f"{path} has no surface or volume elements. If it comes from Gmsh, mesh the interior too and "
            "put it in a physical group."
        )
    used = np.unique(np.concatenate([rows.ravel() for kind, rows in raw.blocks if KINDS[kind][0] >= dim - 1]))
    if used[0] < 0 or used[-1] >= len(raw.points) or raw.points.ndim != 2 or raw.points.shape[1] < dim:
        raise InputError(f"{path} has elements whose nodes it does not define.")
    if not np.isfinite(raw.points[used]).all():
        raise InputError(f"{path} has coordinates that are not finite numbers.")
    extent = np.ptp(raw.points[used], axis=0)
    if (extent[dim:] > 1e-6 * extent.max()).any():
        raise InputError(
            f"{path} has surfaces but no volume, and they do not lie in a plane z = constant. "
            "Mesh the volume too (in Gmsh, put it in a physical group), or lay a 2D model in the x-y plane."
        )
    points = np.zeros((len(raw.points), dim))
    points[used] = raw.points[used, :dim]
    return points, used


def _simplices(
    raw: RawMesh, dim: int, merged: Array, points: Array, height: Array, path: Path
) -> tuple[Array, list[Group], Array, Array]:
    """The simplices of one dimension, their groups, their parents, and the points with any that splitting adds."""
    starts = np.cumsum([0, *(len(rows) for _, rows in raw.blocks)])
    original = np.arange(raw.count)  # of each element's copies, the first
    simplices, parents = [np.empty((0, dim + 1), np.int64)], [np.empty(0, np.int64)]
    for kind in (kind for kind in KINDS if KINDS[kind][0] == dim):
        blocks = [index for index, block in enumerate(raw.blocks) if block[0] == kind]
        if not blocks:
            continue
        corners = merged[stated := np.concatenate([raw.blocks[index][1] for index in blocks])]
        numbers = np.concatenate([np.arange(starts[index], starts[index + 1]) for index in blocks])
        original[numbers] = numbers[first_alike(row_labels(np.sort(corners, axis=1)))]
        kept = original[numbers] == numbers
        if dim == points.shape[1] and not (kept.all() or raw.overlaps):
            _check_copies(points, stated[~kept], stated[np.searchsorted(numbers, original[numbers[~kept]])], path)
        pieces, source, points = split(kind, corners[kept], points, height)
        simplices.append(pieces)
        parents.append(numbers[kept][source])
    parent, groups = np.concatenate(parents), []
    order = np.argsort(parent, kind="stable")
    first = np.searchsorted(parent[order], np.arange(raw.count + 1))
    for group in raw.groups:
        own = np.unique(original[group.members])
        counts = first[own + 1] - first[own]
        if counts.any():
            members = np.repeat(first[own + 1] - np.cumsum(counts), counts) + np.arange(counts.sum())
            groups.append(replace(group, members=order[members]))
    return np.concatenate(simplices), groups, parent, points


def _check_copies(points: Array, copies: Array, originals: Array, path: Path) -> None:
    """An element may be listed twice. One that lies on another with nodes of its own is of a second solid."""
    if (apart := (np.sort(copies, axis=1) != np.sort(originals, axis=1)).any(axis=1)).any():
        where = shown_point(points[copies[apart][0]].mean(axis=0))
        raise InputError(
            f"{path} has solids that overlap: {apart.sum()} elements lie on others, the first at {where}. {JOIN_SOLIDS}"
        )


def shown_point(point: Array) -> str:
    return "(" + ", ".join(f"{value + 0.0:.6g}" for value in point) + ")"


def _check_volumes(points: Array, elements: Array, path: Path) -> None:
    if not len(elements):
        raise InputError(f"{path} has only elements of no size.")
    reach = np.max([np.ptp(values[elements], axis=1) for values in points.T], axis=0)
    flat = np.abs(signed_volumes(points, elements)) <= 1e-13 * reach ** points.shape[1]
    if flat.any():
        where = shown_point(points[elements[flat][0]].mean(axis=0))
        raise InputError(f"{path} has {flat.sum()} flat elements, the first at {where}. Mesh it again.")
