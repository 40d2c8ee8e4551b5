"""Write the micro field of a region, patch by patch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.geometry import integrals
from hpchoms.fem.locate import overlapping
from hpchoms.heat.operator import heat_flux
from hpchoms.io.fields import FLUX, field_file
from hpchoms.mesh.simplex import Mesh
from hpchoms.micro.cutout import Cutout, Section
from hpchoms.micro.patch import Patch, batches, patches
from hpchoms.micro.polish import Polisher
from hpchoms.micro.reconstruct import FIELDS
from hpchoms.micro.solution import Solution, listed
from hpchoms.parallel.collective import largest, share, summed
from hpchoms.parallel.progress import Progress

MOST_NODES = 2e8  # in one file
_PLAIN_ELEMENTS = 500_000
_KEPT_ELEMENTS = 3e6  # on a rank; past this, pieces are made again for writing


@dataclass(frozen=True)
class Statistics:
    """Of each field at the last step written. Means are over whole elements, for a solid region only."""

    names: tuple[str, ...]
    lowest: Array
    highest: Array
    means: Array


@dataclass(frozen=True, eq=False)
class _Plain:
    """Stands for a patch in a homogeneous body, where the macro mesh is all there is."""

    solution: Solution
    mesh: Mesh
    numbers: Array

    def fields(self, step: int) -> Array:
        return np.tile(self.solution.series.field(step)[self.numbers], (len(FIELDS), 1))


def export(
    solution: Solution,
    path: Path,
    steps: Sequence[int],
    comm: MPI.Intracomm,
    *,
    cutout: Cutout | None = None,
    polisher: Polisher | None = None,
) -> Statistics:
    """Write the fields, and the heat flux of the best of them. A region also gets that as "temperature". Collective."""
    names = (*FIELDS, *["polished"] * (polisher is not None))
    sizes, kept = [], []
    for piece in _pieces(solution, cutout, comm):
        mesh, section = piece[0].mesh, piece[1]
        sizes.append(
            (len(section.stencil.nodes), len(section.simplices)) if section else (len(mesh.points), len(mesh.elements))
        )
        kept.append(piece if len(sizes) * len(mesh.elements) < _KEPT_ELEMENTS else None)
    pieces = [piece for piece in kept if piece] if all(kept) else _pieces(solution, cutout, comm)
    extremes, sums = np.full((2, len(names)), -np.inf), np.zeros((2, len(names)))
    dim, times = solution.mesh.dim, [float(solution.times[step]) for step in steps]
    with (
        field_file(
            path, comm, sizes, dim=dim, corners=dim + 1 - (len(cutout.planes) if cutout else 0), times=times,
            names=[*["temperature"] * bool(cutout), *names, FLUX], notes={"case": solution.case.resolved()},
        ) as file,
        Progress(comm, "micro") as progress,
    ):  # fmt: skip
        for done, (patch, section) in enumerate(pieces, 1):
            mesh = patch.mesh
            points, elements, parents = mesh.points, mesh.elements, slice(None)
            if section:
                points, elements, parents = section.stencil(points), section.simplices, section.parents  # type: ignore[assignment]
            file.begin(points, elements, mesh.phases[parents])
            for frame, fields in enumerate(_fields(patch, steps, polisher)):
                flux = heat_flux(mesh, solution.tabulator.law_table, fields[-1])[parents]
                if section:
                    fields = np.array([section.stencil(field) for field in fields])
                best = {"temperature": fields[-1]} if cutout else {}
                file.put(frame, {**best, **dict(zip(names, fields, strict=True)), FLUX: flux})
            extremes = np.maximum(extremes, [-fields.min(axis=1), fields.max(axis=1)])
            if elements.shape[1] > dim:
                sums += integrals(np.ascontiguousarray(points), elements, fields)[:2]
            progress.update(done / len(sizes))
    extremes, sums = largest(comm, extremes), summed(comm, sums)
    return Statistics(names, -extremes[0], extremes[1], sums[1] / (sums[0] + 1e-300))


def _fields(patch: Patch | _Plain, steps: Sequence[int], polisher: Polisher | None) -> Iterator[Array]:
    if polisher is None:
        return map(patch.fields, steps)
    if isinstance(patch, _Plain):
        return (patch.fields(step)[[0, 1, 2, 2]] for step in steps)
    return (np.vstack(pair) for pair in polisher.polish(patch, steps))


def _pieces(
    solution: Solution, cutout: Cutout | None, comm: MPI.Intracomm
) -> Iterator[tuple[Patch | _Plain, Section | None]]:
    found: Iterator[Patch | _Plain]
    if solution.library is None:
        assert cutout is not None
        near = np.flatnonzero(overlapping(solution.mesh, cutout.low[None], cutout.high[None]))
        stretches = np.array_split(near, len(near) // _PLAIN_ELEMENTS + 1)
        found = (_Plain(solution, *solution.mesh.part(s, s[:0])) for s in stretches[share(len(stretches), comm)])
    else:
        cells = cutout.cells(solution) if cutout else listed(*solution.lattice())
        found = patches(solution, batches(solution, cells, comm))
    for patch in found:
        section = cutout.section(patch.mesh) if cutout else None
        if section is None or len(section.simplices):
            yield patch, section
