"""The contact points of interfaces in cells that are cut or rolled, from their own facets. Not collective."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import touching
from hpchoms.mesh.measure import areas, lumped
from hpchoms.mesh.simplex import Contacts
from hpchoms.mesh.topology import row_labels

APART = -2  # in place of an interface, for a node that lies on none


def contacts_between(points: Array, elements: Array, interfaces: Array, places: Array, marks: Array) -> Contacts:
    """For each pair of the elements' nodes that have one of the `places`, which label their positions.

    Nodes have the interface that they may lie on, and `marks` for the surfaces and faces of cells that they lie on.
    """
    dim, near = points.shape[1], elements[touching(elements, interfaces != APART, points.shape[1])]
    facets = np.sort(np.concatenate([np.delete(near, corner, axis=1) for corner in range(dim + 1)]), axis=1)
    facets = facets[(interfaces[facets] != APART).all(axis=1) & (np.bitwise_and.reduce(marks[facets], axis=1) == 0)]
    labels = row_labels(facets)
    facets = facets[np.bincount(labels)[labels] == 1]
    nodes, shares = np.unique(facets), lumped(facets, areas(points, facets), len(points))
    labels = row_labels(places[nodes])
    twins = np.bincount(labels)[labels] == 2
    pairs = nodes[twins][np.argsort(labels[twins], kind="stable")].reshape(-1, 2).astype(np.int32)
    kinds = interfaces[pairs].max(axis=1).astype(np.int32)
    return Contacts(pairs, np.tile([1.0, -1.0], (len(pairs), 1)), shares[pairs].mean(axis=1), kinds)
