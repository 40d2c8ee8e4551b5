"""The errors of the multi-scale fields against a DNS, on the DNS's own mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.estimate import relative_error
from hpchoms.arrays import Array
from hpchoms.fem.geometry import integrals
from hpchoms.io.fields import field_file
from hpchoms.io.series import Series
from hpchoms.mesh.simplex import Mesh, centres
from hpchoms.micro.patch import batches, windowed
from hpchoms.micro.polish import Polisher, unpolished
from hpchoms.micro.probes import positions_in
from hpchoms.micro.reconstruct import FIELDS, Sampler
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure, RegionSolution
from hpchoms.parallel.collective import largest, share, summed
from hpchoms.parallel.progress import Progress
from hpchoms.parallel.signals import stop_requested, stopped

COMPARED = (*FIELDS, "polished")
_HAIR = 1e-6  # of an element
_ELEMENTS = 1_500_000  # read at a time


@dataclass(frozen=True)
class Comparison:
    l2: Array  # (times, COMPARED), relative
    h1: Array
    highest: Array  # (COMPARED,), at the last time
    means: Array


@dataclass(frozen=True, eq=False)
class _Piece:
    """The DNS's elements in a few cells of one region. A node on a face is repeated for each of its cells."""

    region: RegionSolution
    mesh: Mesh
    numbers: Array  # in the DNS
    owners: Array  # each node's position in `cells`
    cells: Array


def compare_fields(
    polisher: Polisher, dns: Series, pairs: Sequence[tuple[int, int]], path: Path, comm: MPI.Intracomm
) -> Comparison:
    """For `pairs` of macro and DNS steps. Writes each field less the DNS to `path`. Collective."""
    solution, steps = polisher.solution, [step for step, _ in pairs]
    names = ["dns", *(f"{name}_error" for name in COMPARED)]
    sizes = [(len(p.numbers), len(p.mesh.elements)) for group in _groups(solution, dns, comm) for p in group]
    sums, highest = np.zeros((len(pairs), 4, len(names))), np.full(len(COMPARED), -np.inf)
    dim, times, done = solution.mesh.dim, [float(solution.times[step]) for step in steps], 0
    with (
        field_file(
            path,
            comm,
            sizes,
            dim=dim,
            corners=dim + 1,
            times=times,
            names=names,
            notes={"case": solution.case.resolved()},
        ) as file,
        Progress(comm, "compare") as progress,
    ):
        for group in _groups(solution, dns, comm):
            for piece, series in zip(group, _fields(polisher, group, steps), strict=True):
                file.begin(piece.mesh.points, piece.mesh.elements, piece.mesh.phases)
                for frame, fields in enumerate(series):
                    reference = dns.field(pairs[frame][1])[piece.numbers]
                    rows = np.vstack([reference, fields - reference])
                    sums[frame] += integrals(piece.mesh.points, piece.mesh.elements, rows)
                    file.put(frame, dict(zip(names, rows, strict=True)))
                highest = np.maximum(highest, fields.max(axis=1))
                done += 1
                progress.update(done / len(sizes))
                if stop_requested():
                    raise stopped("after both solves")
    volume, value, square, gradient = summed(comm, sums).swapaxes(0, 1)
    levels = square[:, 0] + volume[:, 0] * solution.case.method.tolerance**2
    size = max(region.cell_size for region in solution.microstructures or solution.regions)
    l2, h1 = (
        [[relative_error(error, row[0], level) for error in row[1:]] for row, level in zip(norms, own, strict=True)]
        for norms, own in ((square, levels), (gradient, levels / size**2))
    )
    return Comparison(
        np.array(l2), np.array(h1), largest(comm, highest), (value[-1, 0] + value[-1, 1:]) / volume[-1, 0]
    )


def _groups(solution: PartSolution, dns: Series, comm: MPI.Intracomm) -> Iterator[list[_Piece]]:
    """This rank's stretch of the DNS, which lists its elements cell by cell."""
    fine, size = dns.mesh, dns.mesh_file.notes["block_size"]
    mine, stride = share(len(fine.elements) // size, comm), max(_ELEMENTS // size, 1)
    for first in range(mine.start, mine.stop, stride):
        stretch = slice(first * size, min(first + stride, mine.stop) * size)
        elements, phases = fine.elements[stretch], fine.phases[stretch]
        middles = centres(fine.points, elements[::size])
        numbers = solution.region_of(middles).numbers if len(solution.regions) > 1 else solution.regions[0].number
        numbers = np.broadcast_to(numbers, len(middles))
        for plain in solution.plain_regions:
            if (own := np.repeat(numbers == plain.number, size)).any():
                nowhere = np.zeros((1, fine.dim), np.int64)
                yield [_piece(plain, fine, elements[own], phases[own], np.zeros(own.sum(), np.int64), nowhere)]
        for region in solution.microstructures:
            if not (blocks := numbers == region.number).any():
                continue
            cells = region.lattice.cells_at(middles[blocks])
            listed = batches(region, np.unique(cells, axis=0), MPI.COMM_SELF, tiled=True)
            owners = np.full(len(middles), -1)
            owners[blocks] = positions_in(np.concatenate(listed), cells)
            owners, group, start = np.repeat(owners, size), [], 0
            for batch in listed:
                own = (owners >= start) & (owners < start + len(batch))
                group.append(_piece(region, fine, elements[own], phases[own], owners[own] - start, batch))
                start += len(batch)
            yield group


def _piece(region: RegionSolution, fine: Mesh, elements: Array, phases: Array, owners: Array, cells: Array) -> _Piece:
    keys, local = np.unique(owners[:, None] * len(fine.points) + elements, return_inverse=True)
    slots, numbers = np.divmod(keys, len(fine.points))
    local = local.reshape(-1, fine.dim + 1).astype(np.int32)
    return _Piece(
        region, Mesh(fine.points[numbers], local, phases, fine.facets[:0], fine.tags[:0]), numbers, slots, cells
    )


def _fields(polisher: Polisher, group: list[_Piece], steps: list[int]) -> Iterator[Iterator[Array]]:
    """For each piece, the COMPARED fields at its nodes, step by step."""
    region = group[0].region
    if not isinstance(region, Microstructure):
        sampler = Sampler.at(region, _on_their_sides(group[0].mesh))
        yield (unpolished(sampler, step) for step in steps)
        return
    for piece, batch in zip(group, windowed(polisher.solution, region, [piece.cells for piece in group]), strict=True):
        yield polisher.sample(batch, _on_their_sides(piece.mesh), piece.owners, steps)


def _on_their_sides(mesh: Mesh) -> Array:
    """The nodes, each moved by a hair into one of its elements, so that those doubled at an interface stay apart."""
    owner = np.empty(len(mesh.points), np.int64)
    owner[mesh.elements] = np.arange(len(mesh.elements))[:, None]
    return mesh.points + _HAIR * (centres(mesh.points, mesh.elements[owner]) - mesh.points)
