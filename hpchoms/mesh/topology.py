"""Whole-array operations on simplices: outer facets, coincident points, renumbering."""

from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.measure import signed_volumes

NARROW_LIMIT = 2**31 - 1  # the most things that 32 bits can number
_CHUNK = 1 << 18  # rows, whose temporaries stay small


def index_type(count: int) -> type[np.signedinteger]:
    """For the numbers of that many nodes or elements of a whole mesh. A rank's own numbers are always 32-bit."""
    return np.int32 if count <= NARROW_LIMIT else np.int64


def chunks(count: int, size: int = _CHUNK) -> Iterator[slice]:
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def renumbered(simplices: Array) -> tuple[Array, Array]:
    """The ascending nodes of some simplices, and the simplices in 32-bit positions among those."""
    found = [np.unique(simplices[rows]) for rows in chunks(len(simplices))]
    nodes = found[0] if len(found) == 1 else np.unique(np.concatenate([np.empty(0, simplices.dtype), *found]))
    local = np.empty(simplices.shape, np.int32)
    for rows in chunks(len(simplices)):
        local[rows] = np.searchsorted(nodes, simplices[rows])
    return nodes, local


def rows_among(rows: Array, nodes: Array) -> tuple[Array, Array]:
    """Which of the rows, sorted by their first node, have only the ascending `nodes`; and their positions in those."""
    start, end = (np.searchsorted(rows[:, 0], nodes, side) for side in ("left", "right"))
    chosen = ranges(start, end - start)
    places = np.searchsorted(nodes, rows[chosen]).clip(max=len(nodes) - 1)
    inside = (nodes[places] == rows[chosen]).all(axis=1)
    return chosen[inside], places[inside].astype(np.int32)


def row_labels(rows: Array) -> Array:
    """Number the distinct rows of an integer array from 0, in sorted order."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    labels = np.zeros(len(rows), np.int64)
    labels[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return labels


def edge_keys(simplices: Array, nodes: int) -> Array:
    """(simplices, edges): a number for each, which is its lower end times `nodes`, plus its higher."""
    ends = simplices[:, list(combinations(range(simplices.shape[1]), 2))].astype(np.int64)
    return ends.min(axis=2) * nodes + ends.max(axis=2)


def point_labels(points: Array, tolerance: float) -> Array:
    """Give points that coincide one label. Splitting at gaps, unlike rounding, never parts close values."""
    ranks = np.zeros(points.shape, np.int64)
    for axis, values in enumerate(points.T):
        order = np.argsort(values)
        ranks[order[1:], axis] = np.cumsum(np.diff(values[order]) > tolerance)
    return row_labels(ranks)


def first_alike(labels: Array) -> Array:
    """For each entry, the position of the first with the same label."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first[inverse]


def find_rows(rows: Array, among: Array) -> Array:
    """The position in `among` of each row, whatever the order of its nodes; -1 where there is none."""
    labels = row_labels(np.sort(np.concatenate([rows, among]), axis=1))
    position = np.full(len(labels), -1)
    position[labels[len(rows) :]] = np.arange(len(among))
    return position[labels[: len(rows)]]


def components(count: int, first: Array, second: Array) -> Array:
    """Number from 0 the connected components of `count` things, of which first[i] and second[i] are joined."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    joints = coo_matrix((np.ones(first.size, bool), (first.ravel(), second.ravel())), shape=(count, count))
    return connected_components(joints, directed=False)[1].astype(np.int32)


def outer_facets(elements: Array) -> Array:
    """The facets that belong to one element only."""
    ordered = np.sort(elements, axis=1)
    facets = np.concatenate([np.delete(ordered, corner, axis=1) for corner in range(elements.shape[1])])
    labels = row_labels(facets)
    outer = np.flatnonzero(np.bincount(labels)[labels] == 1)
    return facets[outer[np.argsort(labels[outer])]]


def beside_facets(elements: Array, facets: Array) -> Array:
    """(facets, 2): the first and the last element that has each facet, which may be collapsed; -1 if none has."""
    corners = elements.shape[1]
    wanted = np.zeros(max(elements.max(initial=0), facets.max(initial=0)) + 1, bool)
    wanted[facets] = True
    collapsed = (np.diff(np.sort(facets, axis=1), axis=1) == 0).any()
    choose = combinations_with_replacement if collapsed else combinations
    faces = np.array(list(choose(range(corners), corners - 1)))
    near = np.flatnonzero(wanted[elements].sum(axis=1, dtype=np.int8) >= (1 if collapsed else corners - 1))
    rows, owners = elements[near][:, faces].reshape(-1, corners - 1), np.repeat(near, len(faces))
    labels = row_labels(np.sort(np.concatenate([facets, rows]), axis=1))
    found = np.full((len(labels), 2), -1)
    found[labels[len(facets) :][::-1], 0], found[labels[len(facets) :], 1] = owners[::-1], owners
    return found[labels[: len(facets)]]


def tidy(points: Array, elements: Array, phases: Array) -> tuple[Array, Array, Array, Array]:
    """Drop unused nodes, orient the elements, and order both so that neighbours are close in memory.

    Also returns the new number of each old node, -1 for those dropped.
    """
    used = np.flatnonzero(np.bincount(elements.ravel(), minlength=len(points)))
    used = used[z_order(points[used])]
    numbers = np.full(len(points), -1, np.int32)
    numbers[used] = np.arange(len(used))
    points, elements = np.ascontiguousarray(points[used], np.float64), np.sort(numbers[elements], axis=1)
    order = np.lexsort(elements.T[::-1])
    elements = elements[order]
    inverted = signed_volumes(points, elements) < 0
    elements[inverted, -2:] = elements[inverted, -2:][:, ::-1]
    return points, elements, phases[order].astype(np.int32), numbers


def z_order(points: Array) -> Array:
    """The order of the points along a curve that fills space."""
    bits, dim = 16, points.shape[1]
    shifted = points - points.min(axis=0)
    grid = np.rint(shifted / (shifted.max() or 1) * (2**bits - 1)).astype(np.int64)
    keys = np.zeros(len(points), np.int64)
    for bit in range(bits):
        keys |= ((grid >> bit) & 1) @ (1 << (dim * bit + np.arange(dim)[::-1]))
    return np.argsort(keys, kind="stable")


def ranges(starts: Array, counts: Array) -> Array:
    """The runs of `counts` successive numbers from each of the `starts`, one after another."""
    result = np.repeat((starts + counts - np.cumsum(counts)).astype(starts.dtype), counts)
    result += np.arange(len(result), dtype=result.dtype)
    return result
