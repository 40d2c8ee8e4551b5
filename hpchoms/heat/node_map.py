"""A linear map from the unknowns to the nodes, for meshes on which one cell stands for many."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array


@dataclass(frozen=True, eq=False)
class NodeMap:
    """Nodal temperatures are T = P U, and the solver makes P' W r(P U) zero, with r the nodal residual.

    The mesh's layout has no ghosts, and nodes that an element or a contact joins have the same weight.
    Rows of P add up to one, and every unknown has an entry. All methods are collective.
    """

    prolongation: PETSc.Mat  # P, nodes x unknowns, AIJ
    restriction: PETSc.Mat  # unknowns x nodes, AIJ: a left inverse of P
    weights: Array  # W, (local nodes,): the number of cells that a node's cell stands for

    def to_nodes(self, unknowns: Array) -> Array:
        return _times(self.prolongation, unknowns)

    def to_unknowns(self, nodal: Array) -> Array:
        return _times(self.restriction, nodal)

    def gathered(self, nodal: Array) -> Array:
        """P' times nodal loads, which are weighted already."""
        result, given = self.prolongation.createVecs()
        given.array[:] = nodal
        self.prolongation.multTranspose(given, result)
        return _released(result, given)

    def fixed_unknowns(self, fixed_nodes: Array) -> Array:
        """From a mask of nodes, that of the unknowns whose rows of the restriction touch no other node."""
        # Weights of either sign cancel on a vector of ones, but not on one with no pattern.
        free = np.where(fixed_nodes, 0.0, np.random.default_rng(0).uniform(1, 2, len(fixed_nodes)))
        return self.to_unknowns(free) == 0


class Projection:
    """P' J P for a nodal matrix J whose pattern stays, with the identity at fixed unknowns. Collective."""

    def __init__(self, node_map: NodeMap, nodal: PETSc.Mat, fixed: Array) -> None:
        self._nodal, self._free = nodal, node_map.prolongation.copy()
        self._ones = self._free.createVecRight()
        self._ones.array[:] = ~fixed
        self._free.diagonalScale(R=self._ones)
        self._fixed = fixed
        self.matrix = nodal.ptap(self._free)

    def refill(self) -> Array:
        """Take the nodal matrix's present values, reusing the symbolic product. Returns the diagonal."""
        self._nodal.ptap(self._free, self.matrix)
        self.matrix.getDiagonal(self._ones)
        diagonal = self._ones.array
        diagonal[self._fixed | (diagonal == 0)] = 1
        result = diagonal.copy()
        self.matrix.setDiagonal(self._ones)
        return result

    def close(self) -> None:
        for item in (self.matrix, self._free, self._ones):
            item.destroy()


def _times(matrix: PETSc.Mat, values: Array) -> Array:
    given, result = matrix.createVecs()
    given.array[:] = values
    matrix.mult(given, result)
    return _released(result, given)


def _released(result: PETSc.Vec, given: PETSc.Vec) -> Array:
    values = result.array_r.copy()
    result.destroy()
    given.destroy()
    return values
