"""The one assembler: the stiffness of linear elements and contacts as weights on edges, and the lumped mass."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.geometry import incidence
from hpchoms.mesh.simplex import PERFECT, Contacts, Mesh
from hpchoms.mesh.topology import ranges
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
_MOST_TERMS = 6  # as in simplex.h
_FIRST_ROOM = 2**15  # entries
_DIGESTS = 2**21 - 9  # places in the table of stencils that have been seen: a prime


@dataclass(frozen=True, eq=False)
class Edges:
    """w_ij = -∫ A grad(phi_i) . grad(phi_j), one weight for each tensor A.

    A stencil is a row with its columns given as offsets from it. Copies of a cell have the same, which are held once.
    """

    stencils: Array  # (rows,) int32: that of each row
    rows: Array  # (stencils + 1,) int64: where each begins
    offsets: Array  # (entries,) int32
    weights: Array  # (entries, terms)
    mass: Array  # (rows,) ∫ phi_i

    @property
    def structure(self) -> dict[str, Array]:
        """The arguments for edges.h."""
        return {"stencils": self.stencils, "rows": self.rows, "offsets": self.offsets}

    @cached_property
    def count(self) -> int:
        """Of the edges of all rows."""
        return int(np.diff(self.rows) @ np.bincount(self.stencils, minlength=len(self.rows) - 1))

    def compressed(self, first: int = 0) -> tuple[Array, Array, Array]:
        """The starts, columns and weights of plain compressed rows, of which the `first` has that number."""
        lengths = np.diff(self.rows)[self.stencils]
        starts = np.append(0, np.cumsum(lengths))
        entries = ranges(self.rows[self.stencils], lengths)
        own = np.repeat(np.arange(first, first + len(lengths), dtype=np.int32), lengths)
        return starts, own + self.offsets[entries], self.weights.take(entries, axis=0)


def assemble(
    points: Array,
    elements: Array,
    phases: Array,
    tensors: Array,
    rows: slice,
    *,
    axes: Array | None = None,
    contacts: Contacts | None = None,
    conductances: Array | None = None,
    factors: Array | None = None,
) -> Edges:
    """Some rows of the stiffness for `tensors`, (phases, terms, dim, dim) with at most six terms. Not collective.

    `axes` and `contacts` are as in a Mesh. `conductances`, (interfaces + 1, terms), are per area; the last row
    serves PERFECT contacts. A contact point adds -conductance * area * weight_i * weight_j to w_ij.
    `factors`, (nodes,), multiply the rows' weights.
    """
    nodes, terms = len(points), tensors.shape[1]
    if terms > _MOST_TERMS or phases.max(initial=0) >= len(tensors):
        raise ValueError(f"tensors of shape {tensors.shape} do not fit the mesh")
    start, around = incidence(elements, nodes)
    mesh = {"dim": points.shape[1], "nodes": nodes, "points": points, "count": len(elements), "elements": elements}
    mesh |= {"phases": phases, "axes": axes, "start": start, "around": around}
    mesh |= _contact_arguments(contacts, conductances, nodes)
    pointers, stencils, mass = np.zeros(rows.stop + 1, np.int64), np.empty(rows.stop, np.int32), np.empty(rows.stop)
    offsets, weights, made = np.empty(0, np.int32), np.empty((0, terms)), np.zeros(1, np.int64)
    seen, known = np.zeros(nodes, np.int32), np.zeros(min(4 * nodes + 1, _DIGESTS), np.int32)
    reached = rows.start
    while reached < rows.stop:
        room = len(offsets) * 3 // 2 + _FIRST_ROOM
        offsets.resize(room, refcheck=False)
        weights.resize((room, terms), refcheck=False)
        reached = _kernels.edge_weights(
            **mesh, terms=terms, tensors=np.ascontiguousarray(tensors), factors=factors, first=reached, last=rows.stop,
            seen=seen, digests=len(known), known=known, made=made, stencils=stencils, room=room, rows=pointers,
            offsets=offsets, weights=weights, mass=mass,
        )  # fmt: skip
    pointers = pointers[: made[0] + 1].copy()
    offsets.resize(pointers[-1], refcheck=False)
    weights.resize((pointers[-1], terms), refcheck=False)
    return Edges(stencils[rows], pointers, offsets, weights, mass[rows])


def stiffness_matrix(mesh: Mesh, tensors: Array, conductances: Array) -> Any:
    """The whole of it in scipy's form, for a (dim, dim) tensor of each phase and a conductance of each interface."""
    from scipy import sparse

    size, of_kinds = len(mesh.points), np.append(conductances, 1.0)[:, None]
    edges = assemble(
        mesh.points, mesh.elements, mesh.phases, tensors[:, None], slice(0, size), axes=mesh.axes,
        contacts=mesh.contacts, conductances=of_kinds,
    )  # fmt: skip
    starts, columns, weights = edges.compressed()
    coupling = sparse.csr_matrix((weights[:, 0], columns, starts), (size, size))
    return (sparse.diags(coupling @ np.ones(size)) - coupling).tocsr()


def _contact_arguments(contacts: Contacts | None, conductances: Array | None, nodes: int) -> dict[str, Any]:
    arrays = ("contact_nodes", "jumps", "conductances", "contact_start", "contact_around")
    if contacts is None or not len(contacts.nodes):
        return {"contacts": 0, "width": 0} | dict.fromkeys(arrays)
    if conductances is None or contacts.interfaces.max() >= len(conductances) - 1:
        raise ValueError("contacts need a conductance for each interface, and one more")
    joined = np.ascontiguousarray(contacts.nodes, np.int32)
    values = (
        joined,
        np.ascontiguousarray(contacts.weights, float),
        contacts.areas[:, None] * conductances[contacts.interfaces],
        *incidence(joined, nodes),
    )
    return {"contacts": len(joined), "width": joined.shape[1]} | dict(zip(arrays, values, strict=True))


@dataclass(frozen=True, eq=False)
class Slots:
    """Each phase, and each interface, has its own copy of a node: a slot. They are ordered by node, then kind."""

    node: Array  # (slots,) int32
    kind: Array  # (slots,) int32: the phases come first, then PERFECT contacts, then the interfaces
    elements: Array  # the mesh's, in slots
    contacts: Contacts | None  # likewise


def split_into_slots(mesh: Mesh, phases: int) -> Slots:
    """For a mesh whose elements are of `phases` kinds."""
    nodes, contacts = len(mesh.points), mesh.contacts
    if phases == 1 and contacts is None:
        return Slots(np.arange(nodes, dtype=np.int32), np.zeros(nodes, np.int32), mesh.elements, None)
    groups = [(mesh.elements, mesh.phases)]
    if contacts is not None:
        kinds = (phases + contacts.interfaces - PERFECT).astype(np.int32)
        groups.append((np.ascontiguousarray(contacts.nodes, np.int32), kinds))
    words = int(max(kinds.max(initial=0) for _, kinds in groups)) // 64 + 1
    table = {"words": words, "present": np.zeros(nodes * words, np.int64)}
    listed = [{"count": len(items), "corners": items.shape[1], "items": items, "kinds": of} for items, of in groups]
    for group in listed:
        _kernels.mark_slots(**group, **table)
    table["first"] = np.empty(nodes * words, np.int32)
    node, kind = np.empty((2, _kernels.list_slots(nodes=nodes, **table, node=None, kind=None)), np.int32)
    _kernels.list_slots(nodes=nodes, **table, node=node, kind=kind)
    renumbered = [np.empty_like(items) for items, _ in groups]
    for group, out in zip(listed, renumbered, strict=True):
        _kernels.use_slots(**group, **table, out=out)
    return Slots(node, kind, renumbered[0], None if contacts is None else replace(contacts, nodes=renumbered[1]))
