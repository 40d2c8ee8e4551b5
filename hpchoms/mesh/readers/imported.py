"""From the elements of a file to clean simplices, with its groups carried over."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.readers.raw import KINDS, Group, RawMesh
from hpchoms.mesh.simplex import Note
from hpchoms.mesh.splitting import heights, split
from hpchoms.mesh.topology import first_alike, outer_facets, point_labels, row_labels, signed_volumes

COINCIDENT = 1e-8  # of the mesh's size


@dataclass(frozen=True, eq=False)
class Imported:
    points: Array
    elements: Array
    regions: list[Group]  # of elements
    boundaries: dict[str, Array]  # facets, by name and by id
    notes: tuple[Note, ...] = ()


def to_simplices(raw: RawMesh, path: Path) -> Imported:
    """Keep the elements of the highest dimension, once each, joined wherever their nodes coincide."""
    dim = max((KINDS[kind][0] for kind, rows in raw.blocks if len(rows)), default=0)
    points, used = _coordinates(raw, dim, path)
    merged = np.arange(len(points))
    merged[used] = used[first_alike(point_labels(points[used], COINCIDENT * np.ptp(points[used], axis=0).max()))]
    height = heights(points)
    facets, faces, _ = _simplices(raw, dim - 1, merged, points, height)
    elements, regions, points = _simplices(raw, dim, merged, points, height)
    _check_volumes(points, elements, path)
    boundaries: dict[str, Array] = {}
    for group in faces:
        for name in (str(label) for label in (group.name, group.id) if label is not None):
            boundaries[name] = np.concatenate([boundaries.get(name, facets[:0]), facets[group.members]])
    outer = outer_facets(elements) if raw.node_sets else facets
    for name, nodes in raw.node_sets.items():
        boundaries.setdefault(name, outer[np.isin(outer, merged[nodes]).all(axis=1)])
    return Imported(points, elements, regions, boundaries)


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


def _simplices(raw: RawMesh, dim: int, merged: Array, points: Array, height: Array) -> tuple[Array, list[Group], Array]:
    """The simplices of one dimension, the groups of them, and the points with any that splitting adds."""
    starts = np.cumsum([0, *(len(rows) for _, rows in raw.blocks)])
    original = np.arange(raw.count)  # of each element's copies, the first
    simplices, parents = [np.empty((0, dim + 1), np.int64)], [np.empty(0, np.int64)]
    for kind in (kind for kind in KINDS if KINDS[kind][0] == dim):
        blocks = [index for index, block in enumerate(raw.blocks) if block[0] == kind]
        if not blocks:
            continue
        corners = merged[np.concatenate([raw.blocks[index][1] for index in blocks])]
        numbers = np.concatenate([np.arange(starts[index], starts[index + 1]) for index in blocks])
        original[numbers] = numbers[first_alike(row_labels(np.sort(corners, axis=1)))]
        kept = original[numbers] == numbers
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
    return np.concatenate(simplices), groups, points


def _check_volumes(points: Array, elements: Array, path: Path) -> None:
    if not len(elements):
        raise InputError(f"{path} has only elements of no size.")
    reach = np.max([np.ptp(values[elements], axis=1) for values in points.T], axis=0)
    flat = np.abs(signed_volumes(points, elements)) <= 1e-13 * reach ** points.shape[1]
    if flat.any():
        where = ", ".join(f"{value:.6g}" for value in points[elements[flat][0]].mean(axis=0))
        raise InputError(f"{path} has {flat.sum()} flat elements, the first at ({where}). Mesh it again.")
