"""The errors of the multi-scale fields against a DNS, on the DNS's own mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.geometry import integrals
from hpchoms.io.fields import field_file
from hpchoms.io.series import Series
from hpchoms.mesh.simplex import Mesh, centres
from hpchoms.micro.estimate import relative_error
from hpchoms.micro.patch import batches, windowed
from hpchoms.micro.polish import Polisher
from hpchoms.micro.reconstruct import FIELDS, Sampler
from hpchoms.micro.solution import Solution
from hpchoms.micro.window import Window
from hpchoms.parallel.collective import largest, share, summed
from hpchoms.parallel.progress import Progress

COMPARED = (*FIELDS, "polished")
_ELEMENTS = 1_500_000  # read at a time


@dataclass(frozen=True)
class Comparison:
    l2: Array  # (times, COMPARED), relative
    h1: Array
    highest: Array  # (COMPARED,), at the last time
    means: Array


@dataclass(frozen=True, eq=False)
class _Piece:
    """The DNS's elements in a few cells. A node on a face is repeated for each of its cells."""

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
    volume, value, square, gradient = summed(comm, sums).swapaxes(0, 1)
    levels = square[:, 0] / solution.period.max() ** 2
    l2 = [[relative_error(error, row[0]) for error in row[1:]] for row in square]
    h1 = [
        [relative_error(error, row[0], level) for error in row[1:]] for row, level in zip(gradient, levels, strict=True)
    ]
    return Comparison(
        np.array(l2), np.array(h1), largest(comm, highest), (value[-1, 0] + value[-1, 1:]) / volume[-1, 0]
    )


def _groups(solution: Solution, dns: Series, comm: MPI.Intracomm) -> Iterator[list[_Piece]]:
    """This rank's stretch of the DNS, which lists its elements cell by cell."""
    fine, size = dns.mesh, dns.mesh_file.notes["block_size"]
    mine, stride = share(len(fine.elements) // size, comm), max(_ELEMENTS // size, 1)
    for first in range(mine.start, mine.stop, stride):
        stretch = slice(first * size, min(first + stride, mine.stop) * size)
        elements, phases = fine.elements[stretch], fine.phases[stretch]
        where = np.floor(centres(fine.points, elements[::size]) / solution.period).astype(np.int64)
        cells, owners = np.unique(where * (solution.library is not None), axis=0, return_inverse=True)
        owners, group, start = np.repeat(owners.ravel(), size), [], 0
        for batch in batches(solution, cells, MPI.COMM_SELF) if solution.library else [cells]:
            chosen = (owners >= start) & (owners < start + len(batch))
            keys = (owners[chosen, None] - start) * len(fine.points) + elements[chosen]
            keys, local = np.unique(keys, return_inverse=True)
            slots, numbers = np.divmod(keys, len(fine.points))
            local = local.reshape(-1, fine.dim + 1).astype(np.int32)
            group.append(
                _Piece(
                    Mesh(fine.points[numbers], local, phases[chosen], fine.facets[:0], fine.tags[:0]),
                    numbers,
                    slots,
                    batch,
                )
            )
            start += len(batch)
        yield group


def _fields(polisher: Polisher, group: list[_Piece], steps: list[int]) -> Iterator[Iterator[Array]]:
    """For each piece, the COMPARED fields at its nodes, step by step."""
    solution = polisher.solution
    if solution.library is None:
        points = group[0].mesh.points
        window = Window.around(solution, points.min(axis=0)[None], points.max(axis=0)[None])
        sampler = Sampler(window, window.locator.stencil(points)[0], None)
        yield (sampler.fields(step)[[0, 1, 2, 2]] for step in steps)
        return
    for piece, patch in zip(group, windowed(solution, [piece.cells for piece in group]), strict=True):
        yield polisher.sample(patch, piece.mesh.points, piece.owners, steps)
