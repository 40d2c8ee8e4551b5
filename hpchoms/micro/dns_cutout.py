"""Write a box, slice or line of a stored DNS, batch by batch."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.io.fields import FLUX, field_file
from hpchoms.mesh.simplex import Mesh
from hpchoms.micro.cutout import Cutout, Intersection
from hpchoms.model.dns_result import DirectResult
from hpchoms.parallel.collective import anywhere, span
from hpchoms.parallel.signals import stop_requested, stopped

_KEPT_BATCHES = 8  # on a rank; past this, they are cut again for writing
_LINE_BOXES = 256  # that follow a line, whose own bounding box may be the whole part


def export_dns(
    result: DirectResult, path: Path, frame: int, cutout: Cutout, comm: MPI.Intracomm
) -> tuple[float, float]:
    """The temperature and the heat flux at a saved time. Returns the range of the temperature. Collective."""
    sizes, kept, dim = [], [], len(result.low)
    for batch in _batches(result, cutout, comm):
        sizes.append((len(batch[2].stencil.nodes), len(batch[2].simplices)))
        kept += [batch] if len(sizes) <= _KEPT_BATCHES else []
    extremes: list[float] = []
    with field_file(
        path, comm, sizes, dim=dim, corners=dim + 1 - len(cutout.planes), times=[float(result.times[frame])],
        names=["temperature", FLUX], notes={"case": result.series.notes["case"]},
    ) as file:  # fmt: skip
        for mesh, numbers, section in kept if len(kept) == len(sizes) else _batches(result, cutout, comm):
            temperature, flux = result.on_mesh(mesh, numbers, frame)
            temperature = section.stencil(temperature)
            file.begin(section.stencil(mesh.points), section.simplices, mesh.phases[section.parents])
            file.put(0, {"temperature": temperature, FLUX: flux[section.parents]})
            extremes += [temperature.min(), temperature.max()]
            if stop_requested():
                break
        if anywhere(comm, stop_requested()):  # together, so that the file can be closed
            raise stopped("while the DNS was being cut")
    return span(comm, np.array(extremes))


def _batches(result: DirectResult, cutout: Cutout, comm: MPI.Intracomm) -> Iterator[tuple[Mesh, Array, Intersection]]:
    """Stored elements, the stored numbers of their nodes, and what the cutout has of them."""
    stored, low, high = result.series.stored_mesh, cutout.low[None], cutout.high[None]
    if len(cutout.between) == 1:
        direction, start, end = cutout.between[0]
        stops = sum(normal * offset for normal, offset in cutout.planes)
        stops = stops + np.linspace(start, end, _LINE_BOXES + 1)[:, None] * direction
        low, high = np.minimum(stops[:-1], stops[1:]), np.maximum(stops[:-1], stops[1:])
    for elements in stored.batches_near(low - 3 * cutout.hair, high + 3 * cutout.hair, comm):
        if len(elements):
            mesh, numbers = stored.part(elements)
            if len((section := cutout.section(mesh)).simplices):
                yield mesh, numbers, section
