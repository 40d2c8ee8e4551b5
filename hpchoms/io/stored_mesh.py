"""The file of a solve's mesh, which is the same for any number of ranks, and reading a little of it.

Facets and contact points are sorted by their first node. The spatial index is a tree of bounding boxes: the lowest
level has one for each run of elements, the next one for each run of those.
"""

from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.locate import boxes_overlapping, run_boxes
from hpchoms.io.hdf5 import Reader, new_file
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.mesh.partition import Piece, with_contacts
from hpchoms.mesh.simplex import Contacts, Mesh, Note
from hpchoms.mesh.topology import ranges
from hpchoms.parallel.collective import share
from hpchoms.parallel.router import Router, first_of, holders

_RUN = 128  # two levels then leave one box in 16,384 elements for a search to look at
_LEVELS = ("element_boxes", "run_boxes")
_CONTACT_ARRAYS = {f"contact_{field.name}": field.name for field in fields(Contacts)}


def write_mesh(path: Path, part: DistributedMesh, notes: Mapping[str, Any], *, indexed: bool) -> None:
    """Collective."""
    comm, mesh, own, size = part.layout.comm, part.mesh, part.own_elements, part.block_size
    numbers, nodes = part.numbers.astype(np.int32), part.node_order.total
    of_elements = {"elements": mesh.elements, "phase": mesh.phases, "axes": mesh.axes, "regions": mesh.regions}
    of_facets = {"facets": numbers[mesh.facets], "tags": mesh.tags, "facet_weights": mesh.facet_weights}
    stretches = _sorted_by_node(comm, {name: rows for name, rows in of_facets.items() if rows is not None}, nodes)
    if mesh.contacts is not None:
        contacts = mesh.contacts[mesh.contacts.nodes[:, 0] < part.layout.owned]
        contacts = replace(contacts, nodes=numbers[contacts.nodes])
        stretches |= _sorted_by_node(comm, {name: getattr(contacts, of) for name, of in _CONTACT_ARRAYS.items()}, nodes)
    if indexed:
        stretches |= _index(part)
    shapes = {name: ((comm.allreduce(len(rows)), *rows.shape[1:]), rows.dtype) for name, rows in stretches.items()}
    shapes["points"] = ((nodes, mesh.dim), np.float64)
    for name, rows in of_elements.items():
        if rows is not None:
            shapes[name] = ((part.total_elements, *rows.shape[1:]), np.float64 if name == "axes" else np.int32)
    notes = {
        **notes,
        "boundaries": mesh.names,
        "block_size": size,
        "radii": list(part.radii.items()),
        "remarks": [asdict(note) for note in mesh.notes],
    }
    with new_file(path, comm, "mesh", shapes, notes) as file:
        file.put("points", part.node_order.to_file(mesh.points[: part.layout.owned]), part.node_order.rows.start)
        for name, rows in of_elements.items():
            if rows is not None:
                rows = numbers[rows[:own]] if name == "elements" else rows[:own]
                blocks = part.block_order.to_file(rows.reshape(-1, size, *rows.shape[1:]))
                file.put(name, blocks.reshape(-1, *rows.shape[1:]), part.block_order.rows.start * size)
        for name, rows in stretches.items():
            file.put(name, rows, first_of(comm, len(rows)))


class StoredMesh:
    """Its arrays are views of the file, so only what is looked at is read. Not collective."""

    def __init__(self, file: Reader) -> None:
        self._file = file
        self.radii: dict[int, float] = dict(file.notes.get("radii", ()))

    @cached_property
    def whole(self) -> Mesh:
        file = self._file
        optional = {name: file[name] for name in ("axes", "facet_weights", "regions") if name in file}
        has_contacts = "contact_nodes" in file
        return Mesh(
            file["points"], file["elements"], file["phase"], file["facets"], file["tags"],
            names={name: tuple(tags) for name, tags in file.notes["boundaries"].items()},
            contacts=Contacts(**{of: file[name] for name, of in _CONTACT_ARRAYS.items()}) if has_contacts else None,
            **optional,
            notes=tuple(Note(**note) for note in file.notes.get("remarks", ())),
        )  # fmt: skip

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and highest corner of the box round the mesh."""
        top = self._levels[-1]
        return top[:, 0].min(axis=0), top[:, 1].max(axis=0)

    def elements_near(self, low: Array, high: Array) -> Array:
        """The ascending numbers of all elements that meet one of the (boxes, dim) boxes, and of some near them."""
        mesh, (runs, top) = self.whole, self._levels
        chosen = _members(np.flatnonzero(boxes_overlapping(top, low, high)), len(runs))
        chosen = _members(chosen[boxes_overlapping(runs[chosen], low, high)], len(mesh.elements))
        boxes = run_boxes(mesh.points, mesh.elements[chosen], np.arange(len(chosen) + 1))
        return chosen[boxes_overlapping(boxes, low, high)]

    def part(self, elements: Array) -> tuple[Mesh, Array]:
        """Some elements, with the facets and contact points among their nodes, and the file numbers of those."""
        return _part(self.whole, elements)[:2]

    def piece(self, comm: MPI.Intracomm) -> Piece:
        """This rank's stretch of the elements, from which a restart makes the mesh again. Collective."""
        whole, size = self.whole, self._file.notes["block_size"]
        total = len(whole.elements) // size
        blocks = np.arange(total)[share(total, comm)]
        bare = replace(whole, contacts=None)
        mesh, numbers, facets = _part(bare, (blocks[:, None] * size + np.arange(size)).ravel())
        # Several ranks may have all nodes of a facet. The last of them takes it.
        router = Router(comm, holders(facets, len(whole.facets), comm))
        claims = router.send(facets)
        last = len(claims) - 1 - np.unique(claims[::-1], return_index=True)[1]
        mesh = mesh.part(slice(None), router.reply(np.isin(np.arange(len(claims)), last)))[0]
        piece = Piece(mesh, numbers.astype(np.int64), blocks, len(whole.points), total, size)
        if whole.contacts is None:
            return piece
        return with_contacts(piece, whole.contacts[share(len(whole.contacts.areas), comm)])

    @cached_property
    def _levels(self) -> list[Array]:
        if _LEVELS[0] in self._file:
            return [self._file[name] for name in _LEVELS]
        mesh, count = self.whole, len(self.whole.elements)
        runs = run_boxes(mesh.points, mesh.elements, np.append(np.arange(0, count, _RUN), count))
        return [runs, _united(runs, np.arange(len(runs)) // _RUN)]


def _part(mesh: Mesh, elements: Array) -> tuple[Mesh, Array, Array]:
    """As `StoredMesh.part`, with the file numbers of its facets."""
    corners = mesh.elements[elements]
    numbers, local = np.unique(corners, return_inverse=True)
    facets, facet_nodes = _among(mesh.facets, numbers)
    contacts = mesh.contacts
    if contacts is not None:
        chosen, contact_nodes = _among(contacts.nodes, numbers)
        contacts = replace(contacts[chosen], nodes=contact_nodes)
    part = replace(
        mesh,
        points=mesh.points[numbers],
        elements=local.astype(np.int32).reshape(corners.shape),
        phases=mesh.phases[elements],
        regions=None if mesh.regions is None else mesh.regions[elements],
        facets=facet_nodes,
        tags=mesh.tags[facets],
        axes=None if mesh.axes is None else mesh.axes[elements],
        contacts=contacts,
        facet_weights=None if mesh.facet_weights is None else mesh.facet_weights[facets],
    )
    return part, numbers, facets


def _index(part: DistributedMesh) -> dict[str, Array]:
    """This rank's stretch of each level."""
    comm, size, own = part.layout.comm, part.block_size, part.own_elements
    runs = (part.blocks[:, None] * size + np.arange(size)).ravel() // _RUN
    start = np.flatnonzero(np.diff(runs, prepend=-1))
    boxes, runs = run_boxes(part.mesh.points, part.mesh.elements[:own], np.append(start, own)), runs[start]
    total, result = part.total_elements, {}
    for name in _LEVELS:
        total = -(-total // _RUN)
        router = Router(comm, holders(runs, total, comm))
        boxes, runs = router.send(boxes), router.send(runs)
        order = np.argsort(runs)
        result[name] = boxes = _united(boxes[order], runs[order])
        runs = np.unique(runs) // _RUN
    return result


def _united(boxes: Array, runs: Array) -> Array:
    """The box round each run of boxes; `runs` are sorted."""
    start = np.flatnonzero(np.diff(runs, prepend=-1))
    return np.stack([np.minimum.reduceat(boxes[:, 0], start), np.maximum.reduceat(boxes[:, 1], start)], axis=1)


def _members(runs: Array, total: int) -> Array:
    members = (runs[:, None] * _RUN + np.arange(_RUN)).ravel()
    return members[members < total]


def _among(rows: Array, nodes: Array) -> tuple[Array, Array]:
    """Which of the rows, sorted by their first node, have only the ascending `nodes`; and their positions in those."""
    start, end = (np.searchsorted(rows[:, 0], nodes, side) for side in ("left", "right"))
    chosen = ranges(start, end - start)
    places = np.searchsorted(nodes, rows[chosen]).clip(max=len(nodes) - 1)
    inside = (nodes[places] == rows[chosen]).all(axis=1)
    return chosen[inside], places[inside].astype(np.int32)


def _sorted_by_node(comm: MPI.Intracomm, arrays: Mapping[str, Array], nodes: int) -> dict[str, Array]:
    """This rank's stretch of all ranks' rows, sorted by all their columns. The first column is a node."""
    router = Router(comm, holders(next(iter(arrays.values()))[:, 0], nodes, comm))
    received = {name: router.send(rows) for name, rows in arrays.items()}
    columns = [column for rows in received.values() for column in np.atleast_2d(rows.T)]
    order = np.lexsort(columns[::-1])
    return {name: rows[order] for name, rows in received.items()}
