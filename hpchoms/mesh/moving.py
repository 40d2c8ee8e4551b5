"""Moving nodes without turning an element inside out."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.measure import signed_volumes

LEAST_VOLUME = 0.25  # of its own, which a move leaves each element
HALVINGS = 4  # of a move that flattens an element, before it is given up


def safe_shares(points: Array, elements: Array, moves: Array, groups: Array, least: Array) -> Array:
    """How much of its move each node may make, so that each element keeps its `least` signed volume.

    Nodes with one number in `groups`, such as periodic images, get the same share.
    """
    shares = np.ones(groups.max() + 1)
    near = moves.any(axis=1)[elements].any(axis=1)
    elements, least = elements[near], least[near]
    while True:
        flat = signed_volumes(points + shares[groups, None] * moves, elements) < least
        held = np.unique(groups[elements[flat]])
        if not shares[held].any():
            return shares[groups]
        shares[held] = np.where(shares[held] > 2.0**-HALVINGS, shares[held] / 2, 0)
