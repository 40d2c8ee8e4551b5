"""Even shares for the ranks, by recursive coordinate bisection. No rank holds all the items. Collective."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.mesh.partition import Piece, parents, with_contacts
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import index_type, ranges, renumbered
from hpchoms.parallel.collective import largest, summed
from hpchoms.parallel.router import FileOrder, Router

_TILT = 1e-4  # of a cutting plane, so that it can part the points of one plane of a grid
_TRIALS, _ROUNDS = 16, 9  # each round narrows a cut down by that factor


def coordinate_bisection(comm: MPI.Intracomm, points: Array, weights: Array) -> Array:
    """A rank for each of this rank's (n, dim) points, so that all get compact parts of equal weight.

    The groups of one level are all cut at once, each across its longest edge, and the points stay where they are.
    """
    firsts, counts = np.zeros(1, np.int32), np.array([comm.size], np.int32)  # the ranks of each group
    order, groups = np.arange(len(points)), np.zeros(len(points), np.int64)  # ascending
    while counts.max() > 1:
        starts = np.searchsorted(groups, np.arange(len(counts) + 1))
        keys = groups + _heights(comm, points[order], groups, starts)
        rising = np.argsort(keys, kind="stable")
        order, keys, lower = order[rising], keys[rising], counts // 2
        cuts = _quantiles(comm, keys, np.append(0.0, np.cumsum(weights[order])), starts, lower / np.maximum(counts, 1))
        groups = 2 * groups + ((keys >= cuts[groups]) | (lower[groups] == 0))
        firsts = np.column_stack([firsts, firsts + lower]).ravel()
        counts = np.column_stack([lower, counts - lower]).ravel()
    result = np.empty(len(points), np.int32)
    result[order] = firsts[groups]
    return result


def _heights(comm: MPI.Intracomm, points: Array, groups: Array, starts: Array) -> Array:
    """From 0 to about 1/2, along the longest edge of each group's bounding box, and a little along the others."""
    filled = np.diff(starts) > 0
    ends = np.full((2, len(filled), points.shape[1]), -np.inf)
    if len(points):
        ends[:, filled] = [np.maximum.reduceat(sign * points, starts[:-1][filled]) for sign in (-1, 1)]
    below, above = largest(comm, ends)
    edges = np.maximum(above + below, 0)
    longest = np.maximum(edges.max(axis=1, keepdims=True), np.finfo(float).tiny)
    places = np.argsort(np.argsort(-np.round(edges / longest, 6), axis=1, kind="stable"), axis=1)
    return np.einsum("pa,pa->p", (points + below[groups]) / longest[groups], _TILT ** places[groups]) / 2


def _quantiles(comm: MPI.Intracomm, keys: Array, sums: Array, starts: Array, shares: Array) -> Array:
    """The key below which each group has its share of weight. `sums` are the weights before each sorted key."""
    before = sums[starts[:-1]]
    goals = (1 + 1e-9) * shares * summed(comm, sums[starts[1:]] - before)
    cuts, step = np.arange(len(shares), dtype=float), 1.0
    for _ in range(_ROUNDS):
        step /= _TRIALS
        trials = cuts[:, None] + step * np.arange(1, _TRIALS)
        weights = summed(comm, sums[np.searchsorted(keys, trials)] - before[:, None])
        cuts += step * (weights <= goals[:, None]).sum(axis=1)
    return cuts - step / 2  # clear of the copies of one point, which differ by round-off


def by_nodes(comm: MPI.Intracomm, piece: Piece, owned: Array) -> Piece:
    """The same mesh in pieces with equal numbers of nodes. `owned` masks one rank's copy of each node.

    An element goes to the lowest rank of its nodes, since a shared node belongs to the highest.
    """
    mesh, numbers = piece.mesh, piece.numbers.astype(index_type(piece.total_nodes))
    of_nodes = coordinate_bisection(comm, mesh.points, owned)
    targets = of_nodes[mesh.elements[:, 0]]
    for corner in mesh.elements.T[1:]:
        np.minimum(targets, of_nodes[corner], out=targets)
    facets, elements = Router(comm, targets[parents(mesh.elements, mesh.facets)]), Router(comm, targets)
    size, total = piece.block_size, piece.total_blocks * piece.block_size
    blocks = elements.send(ranges(piece.blocks.astype(index_type(total)) * size, np.full(len(piece.blocks), size)))
    order = np.argsort(blocks, kind="stable")

    def moved(rows: Array) -> Array:
        return elements.send(rows)[order]

    nodes, corners = renumbered(moved(numbers[mesh.elements]))
    stretch = FileOrder(comm, numbers[owned], piece.total_nodes).to_file(mesh.points[owned])
    own = Mesh(
        FileOrder(comm, nodes, piece.total_nodes).from_file(stretch),
        corners,
        moved(mesh.phases),
        np.searchsorted(nodes, facets.send(numbers[mesh.facets])).astype(np.int32),
        facets.send(mesh.tags),
        mesh.names,
        axes=None if mesh.axes is None else moved(mesh.axes),
        facet_weights=None if mesh.facet_weights is None else facets.send(mesh.facet_weights),
        notes=mesh.notes,
        regions=None if mesh.regions is None else moved(mesh.regions),
    )
    result = Piece(own, nodes.astype(np.int64), blocks[order], piece.total_nodes, total, 1, piece.stored_block_size)
    if mesh.contacts is None:
        return result
    return with_contacts(result, replace(mesh.contacts, nodes=piece.numbers[mesh.contacts.nodes]))
