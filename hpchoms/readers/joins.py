"""Finding where a mesh is not joined: faces that touch without sharing their nodes, and loose bodies."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Note, centres
from hpchoms.mesh.topology import components, row_labels, signed_volumes
from hpchoms.readers.groups import listed
from hpchoms.readers.imported import Imported, shown_point

NEIGHBOURS = 24  # elements tried for each point: as many as meet at a node of a mesh of tetrahedra
BATCH = 20_000  # points located at once
# A face touches what lies within this much of the mesh's size, as files round to 7 digits, or of its own size.
GAP_OF_MESH, GAP_OF_FACE = 1e-6, 1e-4
NEAR_CORNER = 0.05  # of the way from a face's corner to its centre
WIDEST_GAP = 1e-2  # of the face's size


@dataclass(frozen=True, eq=False)
class Bodies:
    """The pieces of a mesh whose elements are joined face to face."""

    of_element: Array  # (elements,), from 0, the largest first
    facets: Array  # (outer facets, dim)
    owners: Array  # (outer facets,): the element of each

    @property
    def count(self) -> int:
        return int(self.of_element.max()) + 1


def find_bodies(mesh: Imported, path: Path) -> Bodies:
    """Refuses a tangled mesh, in which two elements lie on the same side of the face that they share."""
    count, corners = mesh.elements.shape
    ordered = np.sort(mesh.elements, axis=1)
    facets = np.concatenate([np.delete(ordered, corner, axis=1) for corner in range(corners)])
    labels, owners = row_labels(facets), np.arange(len(facets)) % count
    sides = np.outer((-1) ** np.arange(corners), np.sign(signed_volumes(mesh.points, ordered))).ravel()
    sharing = np.bincount(labels)[labels]
    folded = (sharing > 2) | (np.abs(np.bincount(labels, sides))[labels] > 1)
    other = np.empty(labels.max() + 1, np.int64)
    other[labels] = owners
    bodies = components(count, owners[~folded], other[labels[~folded]])
    bodies = np.argsort(np.argsort(-np.bincount(bodies), kind="stable"))[bodies]
    if folded.any():  # the folds cut the inverted elements off from the rest
        suspects = np.unique(owners[folded])
        raise _tangled(mesh, suspects[bodies[suspects] > 0] if bodies[suspects].any() else suspects, path)
    return Bodies(bodies, facets[sharing == 1], owners[sharing == 1])


def _tangled(mesh: Imported, elements: Array, path: Path) -> InputError:
    numbers = np.unique(mesh.labels[mesh.parents[elements]]).tolist()
    where = shown_point(mesh.points[mesh.elements[elements[0]]].mean(axis=0))
    return InputError(
        f"{path} is tangled: elements {listed(numbers)} are inverted or overlap their neighbours, the first at "
        f"{where}. Move their nodes back, or mesh it again. If two solids overlap there, cut or unite them."
    )


def check_touching(mesh: Imported, bodies: Bodies, path: Path) -> list[Note]:
    """Refuses outer faces that lie against other elements or inside them, since no heat would cross there."""
    facets, hosts = _buried_facets(mesh, bodies)
    if not len(facets):
        return []
    corners, owners = bodies.facets[facets], bodies.owners[facets]
    where = f"{len(facets)} element faces (the first at {shown_point(mesh.points[corners[0]].mean(axis=0))})"
    # Both sides have all the nodes, as where tetrahedra meet hexahedra: only the diagonals differ.
    shared = (corners[:, :, None] == mesh.elements[hosts][:, None]).sum(axis=(1, 2))
    if corners.shape[1] == 3 and shared.min() >= 2:
        text = f"{path.name}: {where} share their nodes with the other side but not their edges."
        return [Note(f"{text} Heat crosses them, but they count as part of the boundary 'all'.", warning=True)]
    first = bodies.of_element[owners[0]], bodies.of_element[hosts[0]]
    pair = (bodies.of_element[owners] == first[0]) & (bodies.of_element[hosts] == first[1])
    names = _name(mesh, owners[pair]), _name(mesh, hosts[pair])
    if first[0] != first[1]:
        what = f"{describe(mesh, bodies, first[0])} and {describe(mesh, bodies, first[1])} touch or overlap"
    else:
        what = f"{names[0]} and {names[1]} touch" if all(names) and names[0] != names[1] else "elements touch"
    ties = f" {listed([tie.name for tie in mesh.open_ties])} cannot be honoured." if mesh.open_ties else ""
    raise InputError(
        f"{path}: {what} without sharing their nodes, which leaves a crack that no heat crosses: {where}.{ties} "
        "Mesh them as one (BooleanFragments in Gmsh, Merge/Cut Instances in Abaqus, Share Topology in Ansys)."
    )


def clusters(mesh: Imported, bodies: Bodies) -> Array:
    """One number for all bodies that hang together, if only by a node."""
    owners, last = np.repeat(bodies.of_element[bodies.owners], bodies.facets.shape[1]), np.zeros(len(mesh.points), int)
    last[bodies.facets.ravel()] = owners
    return components(bodies.count, owners, last[bodies.facets.ravel()])


def describe(mesh: Imported, bodies: Bodies, body: int) -> str:
    elements = np.flatnonzero(bodies.of_element == body)
    points, name = mesh.points[np.unique(mesh.elements[elements])], _name(mesh, elements)
    low, high = shown_point(points.min(axis=0)), shown_point(points.max(axis=0))
    return f"the body {name + ' ' if name else ''}from {low} to {high}"


def _name(mesh: Imported, elements: Array) -> str:
    """Of the smallest group that holds most of the elements."""
    chosen = np.zeros(len(mesh.elements), bool)
    chosen[elements] = True
    holding = [group for group in mesh.regions if 2 * chosen[group.members].sum() > chosen.sum()]
    return str(min(holding, key=lambda group: len(group.members))) if holding else ""


def _buried_facets(mesh: Imported, bodies: Bodies) -> tuple[Array, Array]:
    """The outer facets just outside whose centres lies an element, and those elements.

    On a curved joint many facets stand off from the other side. If all do, it shows as a loose body instead.
    """
    from scipy.spatial import cKDTree

    points, elements = mesh.points, mesh.elements
    corners = points[bodies.facets]
    middles, edges = corners.mean(axis=1), corners[:, 1:] - corners[:, :1]
    normals = np.cross(edges[:, 0], edges[:, 1]) if points.shape[1] == 3 else edges[:, 0, ::-1] * [1, -1]
    outward = np.sign((normals * (middles - centres(points, elements[bodies.owners]))).sum(axis=1))
    normals *= (outward / np.linalg.norm(normals, axis=1))[:, None]
    low, high, sizes = corners.min(axis=(0, 1)), corners.max(axis=(0, 1)), np.linalg.norm(edges, axis=2).min(axis=1)
    gaps = np.clip(GAP_OF_MESH * (high - low).max(), GAP_OF_FACE * sizes, WIDEST_GAP * sizes)
    # Coarse bodies may overlap at their corners alone.
    spots = [middles, *(corners + NEAR_CORNER * (middles[:, None] - corners)).swapaxes(0, 1)[: (bodies.count > 1) * 3]]
    probes = np.concatenate([spot + gaps[:, None] * normals for spot in spots])
    inner = np.flatnonzero(((probes > low) & (probes < high)).all(axis=1))
    near = np.arange(len(elements))
    if bodies.count == 1:  # only another body can lie deep inside
        near = near[np.isin(elements, bodies.facets).any(axis=1)]
    found, hosts = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    if len(inner):
        shapes = points[elements[near]]
        tree, lows, highs = cKDTree(shapes.mean(axis=1)), shapes.min(axis=1), shapes.max(axis=1)
    for batch in (inner[start : start + BATCH] for start in range(0, len(inner), BATCH)):
        tried = tree.query(probes[batch], min(NEIGHBOURS, len(near)))[1].reshape(len(batch), -1)
        rows, columns = np.nonzero(
            ((lows[tried] <= probes[batch, None]) & (probes[batch, None] <= highs[tried])).all(axis=2)
        )
        facets, tried = batch[rows], tried[rows, columns]
        sides = (shapes[tried, 1:] - shapes[tried, :1]).transpose(0, 2, 1)
        local = np.linalg.solve(sides, (probes[facets] - shapes[tried, 0])[..., None])[..., 0]
        inside = (local.min(axis=1) >= -1e-12) & (local.sum(axis=1) <= 1 + 1e-12)
        facets, first = np.unique(facets[inside], return_index=True)
        found.append(facets)
        hosts.append(near[tried[inside][first]])
    facets, first = np.unique(np.concatenate(found) % len(middles), return_index=True)
    return facets, np.concatenate(hosts)[first]
