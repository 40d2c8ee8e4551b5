"""The one assembler: the stiffness of linear elements as weights on edges, and the lumped mass."""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.geometry import incidence
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)


@dataclass(frozen=True, eq=False)
class Edges:
    """Compressed rows of w_ij = -∫ A grad(phi_i) . grad(phi_j), one weight for each tensor A."""

    rows: Array  # (rows + 1,) int64
    columns: Array  # (edges,) int32
    weights: Array  # (edges, terms)
    mass: Array  # (rows,) ∫ phi_i


def assemble(points: Array, elements: Array, phases: Array, tensors: Array, rows: slice) -> Edges:
    """Some rows of the stiffness for `tensors`, (phases, terms, dim, dim) with at most six terms."""
    start, around = incidence(elements, len(points))
    tensors = np.ascontiguousarray(tensors)
    terms = tensors.shape[1]
    pointers, mass = np.zeros(rows.stop + 1, np.int64), np.empty(rows.stop)
    columns, weights = np.empty(0, np.int32), np.empty((0, terms))
    seen = np.zeros(len(points), np.int32)
    reached = rows.start
    while reached < rows.stop:
        room = len(columns) + 7 * (rows.stop - reached) + 4096
        columns.resize(room, refcheck=False)
        weights.resize((room, terms), refcheck=False)
        reached = _kernels.edge_weights(
            points.shape[1], points, elements, phases, start, around, reached, rows.stop, terms, tensors,
            seen, room, pointers, columns, weights, mass,
        )  # fmt: skip
    columns.resize(pointers[-1], refcheck=False)
    weights.resize((pointers[-1], terms), refcheck=False)
    return Edges(pointers[rows.start :], columns, weights, mass[rows])


def split_by_phase(mesh: Mesh, kinds: int) -> tuple[Array, Array, Array]:
    """Give each phase its own copy, or slot, of a node. Returns slots' nodes and phases, and elements in slots."""
    if kinds == 1:
        return (
            np.arange(len(mesh.points), dtype=np.int32),
            np.zeros(len(mesh.points), np.int32),
            mesh.elements,
        )
    table = np.zeros(len(mesh.points) * kinds, np.int32)
    arguments = (len(mesh.elements), mesh.dim + 1, mesh.elements, mesh.phases, kinds, table)
    _kernels.mark_slots(*arguments)
    present = np.flatnonzero(table)
    table[present] = np.arange(len(present), dtype=np.int32)
    elements = np.empty_like(mesh.elements)
    _kernels.use_slots(*arguments, elements)
    nodes, phases = np.divmod(present, kinds)
    return nodes.astype(np.int32), phases.astype(np.int32), elements
