"""The file of a solve's mesh, which is the same for any number of ranks, and reading a little of it.

Facets and contact points are sorted by their first node. The spatial index is a tree of bounding boxes: the lowest
level has one for each run of elements, the next one for each run of those.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.locate import boxes_overlapping, run_boxes
from hpchoms.io.hdf5 import Reader, new_file
from hpchoms.io.pieces import MeshPieces
from hpchoms.io.writers import Writer
from hpchoms.mesh.balance import coordinate_bisection
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.mesh.hulls import Hulls, hulls_of
from hpchoms.mesh.partition import Piece, with_contacts
from hpchoms.mesh.simplex import Contacts, Mesh, Note, centres
from hpchoms.mesh.topology import chunks, index_type, ranges, renumbered, rows_among
from hpchoms.parallel.collective import share
from hpchoms.parallel.router import FileOrder, Router, first_of, holders

_RUN = 128  # two levels then leave one box in 16,384 elements for a search to look at
_WINDOW = 1 << 18  # elements that a rank writes or reads at a time
_SIFTED_RUNS = 512  # whose elements a search looks at together
_FINER_BINS = 3  # than the runs, for a search to pass over more of them
_LEAST_BLOCKS = 20  # for each rank; with fewer, a restart splits them
_HULL_ARRAYS = {f"hull_{field.name}": field.name for field in fields(Hulls) if field.name != "names"}
_LEVELS = ("element_boxes", "run_boxes")
_CONTACT_ARRAYS = {f"contact_{field.name}": field.name for field in fields(Contacts)}


def write_mesh(path: Path, part: DistributedMesh, notes: Mapping[str, Any], *, indexed: bool, pieces: int = 1) -> None:
    """With a spatial index if it is to be `indexed`, or has several `pieces`. Collective."""
    comm, mesh, nodes = part.layout.comm, part.mesh, part.node_order.total
    numbers = part.numbers.astype(index_type(nodes))
    of_elements: dict[str, Callable[[Array], Array]] = {
        "elements": lambda own: numbers[mesh.elements.take(own, axis=0)]
    }
    for name, rows in {"phase": mesh.phases, "axes": mesh.axes, "regions": mesh.regions}.items():
        if rows is not None:
            of_elements[name] = partial(rows.astype(float if name == "axes" else np.int32, copy=False).take, axis=0)
    of_facets = {"facets": numbers[mesh.facets], "tags": mesh.tags, "facet_weights": mesh.facet_weights}
    stretches = _sorted_by_node(comm, {name: rows for name, rows in of_facets.items() if rows is not None}, nodes)
    if mesh.contacts is not None:
        contacts = mesh.contacts[mesh.contacts.nodes[:, 0] < part.layout.owned]
        contacts = replace(contacts, nodes=numbers[contacts.nodes])
        stretches |= _sorted_by_node(comm, {name: getattr(contacts, of) for name, of in _CONTACT_ARRAYS.items()}, nodes)
    if indexed or pieces > 1:
        stretches |= _index(part)
    if part.hulls is not None:
        stretches |= {name: getattr(part.hulls, of)[: 0 if comm.rank else None] for name, of in _HULL_ARRAYS.items()}
    stretches["points"] = part.node_order.to_file(mesh.points[: part.layout.owned])
    notes = {
        **notes,
        "boundaries": mesh.names,
        "block_size": part.split_from or part.block_size,
        "radii": list(part.radii.items()),
        "remarks": [asdict(note) for note in mesh.notes],
    }
    if split := MeshPieces(part, pieces) if pieces > 1 else None:
        notes["pieces"], stretches["piece_nodes"] = split.pieces.notes(), split.nodes.astype(numbers.dtype)
    shapes: dict[str, Any] = {
        name: ((comm.allreduce(len(rows)), *rows.shape[1:]), rows.dtype) for name, rows in stretches.items()
    }
    for name, rows_of in of_elements.items():
        none = rows_of(np.empty(0, np.int64))
        shapes[name] = ((part.total_elements, *none.shape[1:]), none.dtype)
    if split:
        shapes |= split.pieces.nodes.shapes({"points": shapes["points"]})
        shapes |= split.pieces.elements.shapes(
            {"elements": (shapes["elements"][0], np.int32), "phase": shapes["phase"]}
        )
    with new_file(path, comm, "mesh", shapes, notes) as file:
        if split:
            plan, first = FileOrder(comm, split.nodes, nodes), first_of(comm, len(split.nodes))
            split.pieces.nodes.put(file, "points", plan.from_file(stretches["points"]), first)
        for name in list(stretches):
            file.put(name, stretches[name], first_of(comm, len(stretches.pop(name))))
        _write_elements(file, part, of_elements, split)


def _write_elements(
    file: Writer, part: DistributedMesh, arrays: Mapping[str, Callable[[Array], Array]], split: MeshPieces | None
) -> None:
    """Each of the `arrays` gives the rows of some own elements. Collective."""
    size = part.block_size
    for blocks, order in _windows(part.layout.comm, part.blocks, part.total_blocks, max(_WINDOW // size, 1)):
        own, first = (blocks[:, None] * size + np.arange(size)).ravel(), order.rows.start * size
        rows = {name: _in_order(order, rows_of(own), size) for name, rows_of in arrays.items()}
        for name, window in rows.items():
            file.put(name, window, first)
        if split:
            split.pieces.elements.put(file, "elements", _in_order(order, split.corners(own), size), first)
            split.pieces.elements.put(file, "phase", rows["phase"], first)


def _in_order(blocks: FileOrder, rows: Array, size: int) -> Array:
    return blocks.to_file(rows.reshape(-1, size, *rows.shape[1:])).reshape(-1, *rows.shape[1:])


def _windows(comm: MPI.Intracomm, numbers: Array, total: int, most: int) -> Iterator[tuple[Array, FileOrder]]:
    """Rounds in each of which a rank receives the next `most` rows of its share, so that no copy is large.

    Yields the positions among the ascending `numbers` of the rows that this rank sends, and their plan. Collective.
    """
    starts = total * np.arange(comm.size + 1) // comm.size
    for offset in range(0, int(np.diff(starts).max()), most):
        low, high = (np.minimum(starts[:-1] + at, starts[1:]) for at in (offset, offset + most))
        first, end = np.searchsorted(numbers, np.array([low, high], numbers.dtype))
        chosen = ranges(first, end - first)
        yield chosen, FileOrder(comm, numbers[chosen], total, slice(int(low[comm.rank]), int(high[comm.rank])))


class StoredMesh:
    """Its arrays are views of the file, so only what is looked at is read. Not collective."""

    def __init__(self, file: Reader) -> None:
        self._file, self._sifted = file, 0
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
    def hulls(self) -> Hulls:
        """Of a macro mesh. Files that lack them are scanned whole."""
        if "hull_points" not in self._file:
            return hulls_of(self.whole)
        return Hulls(**{of: self._file[name] for name, of in _HULL_ARRAYS.items()}, names=self.whole.names)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and highest corner of the box round the mesh."""
        top = self._levels[-1]
        return top[:, 0].min(axis=0), top[:, 1].max(axis=0)

    def elements_near(self, low: Array, high: Array) -> Array:
        """The ascending numbers of all elements that meet one of the (boxes, dim) boxes, and of some near them."""
        return self._near_in(np.flatnonzero(boxes_overlapping(self._levels[1], low, high)), low, high)

    def batches_near(self, low: Array, high: Array, comm: MPI.Intracomm) -> Iterator[Array]:
        """The same in batches, of which this rank gets its share. They do not depend on the ranks."""
        groups = np.flatnonzero(boxes_overlapping(self._levels[1], low, high))
        batches = list(chunks(len(groups), _WINDOW // _RUN**2))
        return (self._near_in(groups[batch], low, high) for batch in batches[share(len(batches), comm)])

    def _near_in(self, groups: Array, low: Array, high: Array) -> Array:
        mesh, runs = self.whole, self._levels[0]
        chosen = _members(groups, len(runs))
        chosen, found = chosen[boxes_overlapping(runs[chosen], low, high, _FINER_BINS)], [groups[:0]]
        for some in chunks(len(chosen), _SIFTED_RUNS):
            elements = _members(chosen[some], len(mesh.elements))
            boxes = run_boxes(mesh.points, mesh.elements[elements], np.arange(len(elements) + 1))
            found.append(elements[boxes_overlapping(boxes, low, high)])
        self._sifted += len(chosen) * _RUN
        if self._sifted > _SIFTED_RUNS * _RUN:  # or searches here and there would in time map the whole mesh
            self._sifted = 0
            self._file.release()
        return np.concatenate(found)

    def part(self, elements: Array) -> tuple[Mesh, Array]:
        """Some elements, with the facets and contact points among their nodes, and the file numbers of those."""
        return _part(self.whole, elements)[:2]

    def piece(self, comm: MPI.Intracomm) -> Piece:
        """A compact share of the elements, from which a restart makes the mesh again. Collective."""
        whole, stored = self.whole, self._file.notes["block_size"]
        size = stored if comm.size == 1 or len(whole.elements) >= _LEAST_BLOCKS * stored * comm.size else 1
        total = len(whole.elements) // size
        mine = share(total, comm)
        blocks = np.arange(mine.start, mine.stop, dtype=index_type(total))
        if comm.size > 1:
            middles = centres(whole.points, whole.elements[mine.start * size : mine.stop * size : size])
            blocks = Router(comm, coordinate_bisection(comm, middles, np.ones(len(blocks)))).send(blocks)
        bare = replace(whole, contacts=None)
        mesh, numbers, facets = _part(bare, ranges(blocks.astype(np.int64) * size, np.full(len(blocks), size)))
        # Several ranks may have all nodes of a facet. The last of them takes it.
        router = Router(comm, holders(facets, len(whole.facets), comm))
        claims = router.send(facets)
        last = len(claims) - 1 - np.unique(claims[::-1], return_index=True)[1]
        kept = router.reply(np.isin(np.arange(len(claims)), last))
        weights = None if mesh.facet_weights is None else mesh.facet_weights[kept]
        mesh = replace(mesh, facets=mesh.facets[kept], tags=mesh.tags[kept], facet_weights=weights)
        piece = Piece(mesh, numbers.astype(np.int64), blocks, len(whole.points), total, size, stored)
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
    numbers, local = renumbered(mesh.elements[elements])
    facets, facet_nodes = rows_among(mesh.facets, numbers)
    contacts = mesh.contacts
    if contacts is not None:
        chosen, contact_nodes = rows_among(contacts.nodes, numbers)
        contacts = replace(contacts[chosen], nodes=contact_nodes)
    part = replace(
        mesh,
        points=mesh.points[numbers],
        elements=local,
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
    comm, mesh = part.layout.comm, part.mesh
    found = [(np.empty((0, 2, mesh.dim)), np.empty(0, np.int64))]
    for own in chunks(part.own_elements):
        runs = part.element_numbers(np.arange(own.start, own.stop)) // _RUN
        start = np.flatnonzero(np.diff(runs, prepend=-1))
        found.append((run_boxes(mesh.points, mesh.elements[own], np.append(start, len(runs))), runs[start]))
    boxes, runs = map(np.concatenate, zip(*found, strict=True))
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


def _sorted_by_node(comm: MPI.Intracomm, arrays: Mapping[str, Array], nodes: int) -> dict[str, Array]:
    """This rank's stretch of all ranks' rows, sorted by all their columns. The first column is a node."""
    router = Router(comm, holders(next(iter(arrays.values()))[:, 0], nodes, comm))
    received = {name: router.send(rows) for name, rows in arrays.items()}
    columns = [column for rows in received.values() for column in np.atleast_2d(rows.T)]
    order = np.lexsort(columns[::-1])
    return {name: rows[order] for name, rows in received.items()}
