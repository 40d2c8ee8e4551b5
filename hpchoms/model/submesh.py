"""The mesh of some elements of the stored macro mesh. The work grows with those elements, not with the whole."""

from dataclasses import replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import touching
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import find_rows, outer_facets, ranges

BORDER = -2  # the tag of a facet beyond which another region lies
_SORT_COST = 30  # entries of a mask that can be scanned in the time that sorting takes for one


def used_nodes(simplices: Array) -> Array:
    """The sorted, distinct nodes of some simplices."""
    if not simplices.size:
        return np.empty(0, np.int64)
    first, end = int(simplices.min()), int(simplices.max()) + 1
    if end - first > _SORT_COST * simplices.size:
        return np.unique(simplices).astype(np.int64)
    return first + np.flatnonzero(node_mask(simplices, end)[first:])


def node_mask(nodes: Array, count: int) -> Array:
    """True at `nodes`. Only the pages that are written to take memory."""
    mask = np.zeros(count, bool)
    mask[nodes] = True
    return mask


def submesh(whole: Mesh, elements: Array) -> tuple[Mesh, Array]:
    """The mesh of the elements with these numbers, without facets, and the numbers of its nodes in the whole."""
    corners = whole.elements[elements]
    nodes = used_nodes(corners)
    new = np.empty(len(whole.points), np.int32)
    new[nodes] = np.arange(len(nodes))
    mesh = Mesh(
        whole.points[nodes], new[corners], whole.phases[elements], whole.facets[:0], whole.tags[:0], whole.names
    )
    return mesh, nodes


def with_facets(whole: Mesh, mesh: Mesh, nodes: Array, inner: Array, *, borders: bool) -> Mesh:
    """A `submesh` of one region with its facets among the `inner` nodes, a mask of those that have all their elements.

    Facets on the part's boundary keep their tags. The others, sought only if there can be `borders`, get BORDER.
    """
    stored = _facets_from(whole, nodes[inner])
    stored = stored[touching(whole.facets[stored], node_mask(nodes[inner], len(whole.points)), whole.dim)]
    facets, tags = np.searchsorted(nodes, whole.facets[stored]).astype(np.int32), whole.tags[stored]
    if borders:
        own = outer_facets(mesh.elements)
        own = own[touching(own, inner, whole.dim)]
        facets, tags = own, np.append(tags, np.int32(BORDER))[find_rows(own, facets)]
    return replace(mesh, facets=facets, tags=tags)


def _facets_from(whole: Mesh, nodes: Array) -> Array:
    """The numbers of the facets whose first node is among the sorted `nodes`. Stored facets are in that order."""
    first, nodes = whole.facets[:, 0], nodes.astype(whole.facets.dtype)
    start = np.searchsorted(first, nodes)
    return ranges(start, np.searchsorted(first, nodes, side="right") - start)
