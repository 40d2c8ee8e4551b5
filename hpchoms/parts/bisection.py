"""Local refinement of an unstructured mesh, at narrow loads and across thin regions. One rank does it."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.mesh.arcs import onto_arcs
from hpchoms.mesh.simplex import Mesh, centres
from hpchoms.mesh.topology import edge_keys, outer_facets
from hpchoms.parts.loads import Loads
from hpchoms.parts.needs import Need, finest_size, needs_of
from hpchoms.parts.outline import mesh_outline

_MOST_NODES = (6000, 60_000)  # that are added: as many as there were, within these limits
_ELEMENTS_ACROSS = 4  # of a spot, or of the depth that a pulse reaches
_GROWTH = 0.5  # of the elements with their distance from there
_UNEVEN = 0.25  # of a load's range
_THIN = 0.2  # a region with a smaller share of its nodes inside it is one element thick in most places
_THIN_ROUNDS = 2


def following_loads(case: Case, mesh: Mesh) -> Mesh:
    """Edges are halved until the mesh sees every load, or has grown too much."""
    from scipy.spatial import cKDTree

    mesh, most = _across_thin_regions(mesh), len(mesh.points) + np.clip(len(mesh.points), *_MOST_NODES)
    loads = Loads(case, mesh_outline(mesh, 0.0))
    for need in needs_of(case, loads, mesh.dim):
        finest = max(need.finest / _ELEMENTS_ACROSS, finest_size(case)) * np.sqrt(2)  # as the longest edge
        while len(mesh.points) < most:
            seeds = _loaded(loads, need, mesh)
            longest = _lengths(mesh.points, mesh.elements).max(axis=1)
            seed_sizes = _lengths(mesh.points, seeds).max(axis=1)
            if not (seed_sizes > finest).any():
                break
            gaps, nearest = cKDTree(centres(mesh.points, seeds)).query(centres(mesh.points, mesh.elements))
            wanted = np.maximum(seed_sizes[nearest] / 1.5, finest) + _GROWTH * np.maximum(gaps - longest, 0)
            if not (longest > wanted).any():
                break
            mesh = _bisected(mesh, longest > wanted)
    return mesh


def _loaded(loads: Loads, need: Need, mesh: Mesh) -> Array:
    """The elements or facets on which a load is narrow, or strong and brief."""
    tags = [tag for one in loads.walls.conditions if any(v is need.value for v in one.values) for tag in one.tags]
    simplices = mesh.facets[np.isin(mesh.tags, tags)] if need.on_wall else mesh.elements
    corners = mesh.points[simplices]
    box = dict(zip("xyz", zip(corners.min(axis=1).T, corners.max(axis=1).T, strict=True), strict=False))
    low, high = need.value.bounds(t=loads.run, T=(loads.warm, loads.warm), **box)
    features = loads.features(need.value)
    everywhere = not np.isfinite(need.widths).any()
    return simplices[np.broadcast_to(everywhere or high - low > _UNEVEN * features.range, len(simplices))]


def _across_thin_regions(mesh: Mesh) -> Mesh:
    for region in np.unique(mesh.phases):
        for round_ in range(_THIN_ROUNDS):
            own = mesh.elements[mesh.phases == region]
            surface = outer_facets(own)
            if not round_ and len(np.unique(surface)) < (1 - _THIN) * len(np.unique(own)):
                break
            on_surface, count = np.isin(np.arange(len(mesh.points)), surface), len(mesh.points)
            inner = np.setdiff1d(edge_keys(own, count), edge_keys(surface, count))
            inner = inner[on_surface[inner // count].astype(int) + on_surface[inner % count] == 2 - round_]
            if len(inner) > _MOST_NODES[1]:
                break
            mesh = _split(mesh, np.column_stack(np.divmod(inner, count)))
    return mesh


def _bisected(mesh: Mesh, chosen: Array) -> Mesh:
    """The chosen elements cut at their longest edges, and so many neighbours that shapes stay good (Rivara)."""
    count = len(mesh.points)
    keys, edges = np.unique(edge_keys(mesh.elements, count), return_inverse=True)
    edges, marked = edges.reshape(len(mesh.elements), -1), np.zeros(len(keys), bool)
    longest = edges[np.arange(len(edges)), _lengths(mesh.points, mesh.elements).argmax(axis=1)]
    while not marked[longest[chosen]].all():
        marked[longest[chosen]] = True
        chosen = marked[edges].any(axis=1)
    return _split(mesh, np.column_stack(np.divmod(keys[marked], count)))


def _split(mesh: Mesh, edges: Array) -> Mesh:
    """With a node in the middle of each of the (n, 2) edges. An element with several is cut at its longest first."""
    edges = edges[np.argsort(np.linalg.norm(np.subtract(*mesh.points[edges.T]), axis=1), kind="stable")]
    first, points = len(mesh.points), np.vstack([mesh.points, mesh.points[edges].mean(axis=1)])
    keys = edges @ [len(points), 1]
    order = np.argsort(keys)

    def cut(simplices: Array, labels: Array) -> tuple[Array, Array]:
        done, pairs = [(simplices[:0], labels[:0])], np.array(list(combinations(range(simplices.shape[1]), 2)))
        while len(simplices) and len(keys):
            own = edge_keys(simplices, len(points))
            rank = order[np.searchsorted(keys, own, sorter=order).clip(max=len(keys) - 1)]
            rank[keys[rank] != own] = -1
            whole = rank.max(axis=1) < 0
            done.append((simplices[whole], labels[whole]))
            rank, halves = rank[~whole], np.stack([simplices[~whole]] * 2)
            for half, corner in zip(halves, pairs[rank.argmax(axis=1)].T, strict=True):
                half[np.arange(len(half)), corner] = first + rank.max(axis=1)
            simplices, labels = halves.reshape(-1, halves.shape[2]), np.tile(labels[~whole], 2)
        parts, kinds = zip(*done, (simplices, labels), strict=True)
        return np.concatenate(parts), np.concatenate(kinds)

    (elements, parents), (facets, tags) = cut(mesh.elements, np.arange(len(mesh.elements))), cut(mesh.facets, mesh.tags)
    finer = replace(mesh, points=points, elements=elements, phases=mesh.phases[parents], facets=facets, tags=tags)
    return onto_arcs(mesh, finer, parents)


def _lengths(points: Array, simplices: Array) -> Array:
    pairs = combinations(simplices.T, 2)
    return np.column_stack([np.linalg.norm(points[first] - points[second], axis=1) for first, second in pairs])
