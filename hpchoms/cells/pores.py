"""How the solid of a porous cell hangs together."""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import components


@dataclass(frozen=True, eq=False)
class PeriodicBodies:
    """The connected bodies of a periodic solid. One that reaches no copy of itself is a loose island."""

    of_piece: Array  # (pieces,)
    loose: Array  # (bodies,) bool
    directions: Array  # (directions, dim): independent steps from a cell to others that a body reaches

    def as_one(self) -> "PeriodicBodies":
        """Where radiation joins them all, in every direction."""
        return PeriodicBodies(0 * self.of_piece, np.zeros(1, bool), np.eye(self.directions.shape[1], dtype=np.int64))


def pieces(mesh: Mesh) -> Array:
    """For each node, which piece it is in of those into which the cell falls when cut out by itself."""
    first, second = np.repeat(mesh.elements[:, 0], mesh.dim), mesh.elements[:, 1:].ravel()
    if mesh.contacts is not None:
        first, second = np.append(first, mesh.contacts.nodes[:, 0]), np.append(second, mesh.contacts.nodes[:, 1])
    return components(len(mesh.points), first, second)


def bodies(count: int, here: Array, there: Array, step: Array) -> PeriodicBodies:
    """Of `count` pieces, where piece here[i] of any cell c is joined to piece there[i] of cell c + step[i]."""
    dim = step.shape[1]
    links = np.unique(np.vstack([np.column_stack([here, there, step]), np.column_stack([there, here, -step])]), axis=0)
    here, there, step = links[:, 0], links[:, 1], links[:, 2:]
    of_piece = components(count, here, there)
    # Walk outwards from one piece of each body, noting in which cell each other piece is first met.
    cells, met = np.zeros((count, dim), np.int64), np.zeros(count, bool)
    met[np.unique(of_piece, return_index=True)[1]] = True
    while len(front := np.flatnonzero(met[here] & ~met[there])):
        front = front[np.unique(there[front], return_index=True)[1]]
        cells[there[front]], met[there[front]] = cells[here[front]] + step[front], True
    # A link that meets a piece again in another cell shows that the body goes on without end.
    windings = cells[here] + step - cells[there]
    loose = np.ones(of_piece.max() + 1, bool)
    loose[of_piece[here[windings.any(axis=1)]]] = False
    directions: list[Array] = []
    for winding in np.unique(windings, axis=0)[::-1]:
        if np.linalg.matrix_rank(np.array([*directions, winding])) > len(directions):
            directions.append(winding)
    return PeriodicBodies(of_piece, loose, np.array(directions, np.int64).reshape(-1, dim))
