"""Write the micro field of a region, patch by patch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.geometry import integrals
from hpchoms.heat.operator import heat_flux
from hpchoms.io.fields import FLUX, field_file
from hpchoms.mesh.simplex import Mesh, centres
from hpchoms.micro.cutout import Cutout, Intersection
from hpchoms.micro.patch import Batch, batches, filled
from hpchoms.micro.polish import Polisher
from hpchoms.micro.reconstruct import FIELDS, Fields
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure, PlainRegion
from hpchoms.model.submesh import submesh
from hpchoms.parallel.collective import anywhere, largest, share, summed
from hpchoms.parallel.progress import Progress
from hpchoms.parallel.signals import stop_requested, stopped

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
    """Stands for a patch in a plain region, where the macro mesh is all there is."""

    region: PlainRegion
    mesh: Mesh
    numbers: Array

    @classmethod
    def of(cls, region: PlainRegion, elements: Array) -> "_Plain":
        mesh, numbers = submesh(region.macro.mesh, elements)
        axes = region.frame.axes(centres(mesh.points, mesh.elements))
        return cls(region, replace(mesh, phases=np.full_like(mesh.phases, region.phase), axes=axes), numbers)

    def fields(self, step: int) -> Fields:
        return Fields(*[self.region.macro.series.field(step)[self.numbers]] * len(FIELDS))

    def polished(self, step: int) -> Array:
        macro = self.region.macro
        return macro.series.field(step)[self.numbers] + macro.shift(step, self.numbers)


def export(
    solution: PartSolution,
    path: Path,
    steps: Sequence[int],
    comm: MPI.Intracomm,
    *,
    cutout: Cutout | None = None,
    polisher: Polisher | None = None,
) -> Statistics:
    """Write the fields, and the heat flux of the best of them. A region also gets that as "temperature". Collective."""
    names = (*FIELDS, *["polished"] * (polisher is not None))
    sizes, kept, nodes, tiled = [], [], 0, polisher is not None and polisher.tiled
    for piece in _pieces(solution, cutout, comm, tiled):
        mesh, section = piece[0].mesh, piece[1]
        sizes.append(
            (len(section.stencil.nodes), len(section.simplices)) if section else (len(mesh.points), len(mesh.elements))
        )
        nodes += len(mesh.points) * isinstance(piece[0], Batch)
        kept.append(piece if len(sizes) * len(mesh.elements) < _KEPT_ELEMENTS else None)
    if polisher is not None:
        polisher.expect(float(summed(comm, nodes)), steps, comm)
    pieces = [piece for piece in kept if piece] if all(kept) else _pieces(solution, cutout, comm, tiled)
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
            if elements.shape[1] > dim and solution.case.axisymmetric:
                rings = replace(mesh, points=np.ascontiguousarray(points), elements=elements, axisymmetric=True)
                masses = rings.lumped(elements, rings.volumes())
                sums += np.broadcast_arrays(masses.sum(), fields @ masses)
            elif elements.shape[1] > dim:
                sums += integrals(np.ascontiguousarray(points), elements, fields)[:2]
            progress.update(done / len(sizes))
            if stop_requested():
                break
        if anywhere(comm, stop_requested()):  # together, so that the file can be closed
            raise stopped("after the macro solve")
    extremes, sums = largest(comm, extremes), summed(comm, sums)
    return Statistics(names, -extremes[0], extremes[1], sums[1] / (sums[0] + 1e-300))


def _fields(patch: Batch | _Plain, steps: Sequence[int], polisher: Polisher | None) -> Iterator[Array]:
    if polisher is None:
        return (np.array(patch.fields(step)) for step in steps)
    if isinstance(patch, _Plain):
        return (np.array([*patch.fields(step), patch.polished(step)]) for step in steps)
    return (np.array([*fields, polished]) for fields, polished in polisher.polish(patch, steps))


def _pieces(
    solution: PartSolution, cutout: Cutout | None, comm: MPI.Intracomm, tiled: bool
) -> Iterator[tuple[Batch | _Plain, Intersection | None]]:
    for patch in _patches(solution, cutout, comm, tiled):
        section = cutout.section(patch.mesh) if cutout else None
        if section is None or len(section.simplices):
            yield patch, section


def _patches(
    solution: PartSolution, cutout: Cutout | None, comm: MPI.Intracomm, tiled: bool
) -> Iterator[Batch | _Plain]:
    """The regions' batches are dealt as one list, so that the file's order does not depend on the ranks."""
    jobs: list[tuple[PlainRegion | Microstructure, Array]] = []
    low, high = (cutout.low, cutout.high) if cutout else (solution.low, solution.high)
    for plain in solution.plain_regions:
        near = plain.elements_near(low[None], high[None])
        jobs += [(plain, stretch) for stretch in np.array_split(near, len(near) // _PLAIN_ELEMENTS + 1) if len(stretch)]
    for region in solution.microstructures:
        cells = region.lattice.cells(cutout.bands(region) if cutout else ())
        jobs += [(region, batch) for batch in batches(region, cells, MPI.COMM_SELF, tiled=tiled)]
    for owner, group in groupby(jobs[share(len(jobs), comm)], key=lambda job: job[0]):
        mine = [items for _, items in group]
        yield from (
            filled(solution, owner, mine) if isinstance(owner, Microstructure) else (_Plain.of(owner, s) for s in mine)
        )
