"""Each field on the plane through the hot spot, at a cost that does not grow with the part."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.io.hdf5 import Reader
from hpchoms.io.series import Series
from hpchoms.mesh.simplex import Mesh
from hpchoms.micro.cutout import Cutout
from hpchoms.micro.reconstruct import FIELDS
from hpchoms.model.lattice import cell_range
from hpchoms.report.closeup import Focus, saved_step
from hpchoms.report.results import Results
from hpchoms.workflows.zoom import stored_solution, zoom

MOST_ELEMENTS = 1_500_000  # in the cells that one view cuts
_MOST_ACROSS = 32  # cells; more could not be told apart
_CLOSE_ACROSS = 3
_CHUNK = 250_000  # elements read at a time


@dataclass(frozen=True, eq=False)
class Slice:
    points: Array  # with all of the part's coordinates
    triangles: Array
    phases: Array
    values: Array


@dataclass(frozen=True, eq=False)
class View:
    """A flat box, and the fields in it by name."""

    low: Array
    high: Array
    slices: dict[str, Slice]
    close: bool

    @property
    def scale(self) -> tuple[float, float]:
        """One range for all fields. Elements reach out of the box, and their outer nodes do not count."""
        slack = 1e-6 * (self.high - self.low).max()
        seen = []
        for cut in self.slices.values():
            inside = ((cut.points >= self.low - slack) & (cut.points <= self.high + slack)).all(axis=1)
            seen.append(cut.values[inside] if inside.any() else cut.values)
        low, high = float(min(map(np.min, seen))), float(max(map(np.max, seen)))
        return (low, high) if high - low > 1e-9 * abs(high) else (low - 0.5, high + 0.5)


def make_views(results: Results, focus: Focus, scratch: Path) -> tuple[list[View], list[str]]:
    """The whole plane and a close-up, with remarks on what they leave out."""
    macro, dns = results.solves.get("macro"), results.solves.get("dns")
    step = saved_step(dns, focus.time) if dns else None
    remarks = ["The DNS has no saved field at this time."] * (dns is not None and step is None)

    def view(low: Array, high: Array, *, fine: bool, close: bool = False) -> View:
        low, high = low.copy(), high.copy()
        if focus.normal is not None:
            low[focus.normal] = high[focus.normal] = focus.point[focus.normal]
        slices: dict[str, Slice | None] = {}
        if macro and fine and results.composite:
            slices |= _micro_slices(results.folder, low, high, focus.time, scratch)
        elif macro:
            slices["homogenized"] = _mesh_slice(macro, focus.step, low, high, focus)
        if dns and fine and step is not None:
            slices["dns"] = _mesh_slice(dns, step, low, high, focus)
        return View(low, high, {name: cut for name, cut in slices.items() if cut}, close)

    if not results.composite:
        views = [view(focus.low, focus.high, fine=True)]
    else:
        period, elements = _cell_size(results, focus)
        first, end = cell_range(focus.low, focus.high, period)
        counts = (end - first)[focus.axes]
        whole = bool(counts.max() <= _MOST_ACROSS and counts.prod() * elements <= MOST_ELEMENTS)
        views = [view(focus.low, focus.high, fine=whole)]
        across = min(_CLOSE_ACROSS, int(np.sqrt(MOST_ELEMENTS / elements)))
        if not across:
            remarks.append("The cell is too large for its micro fields to be drawn here; `hpchoms zoom` gives them.")
        elif counts.max() > across:
            start = np.floor(focus.point / period) - across // 2
            start = np.clip(start, first, np.maximum(end - across, first))
            low, high = np.maximum(start * period, focus.low), np.minimum((start + across) * period, focus.high)
            views.append(view(low, high, fine=True, close=True))
            remarks += ["The plane cuts too many cells to draw, so the micro fields are in close-up only."] * (
                not whole
            )
    return [view for view in views if view.slices], remarks


def _cell_size(results: Results, focus: Focus) -> tuple[Array, float]:
    """The period, and about how many elements a cell has."""
    if "macro" in results.solves:
        solution = stored_solution(results.folder)
        here = solution.region_of(focus.point[None]).numbers[0]
        region = min(solution.microstructures, key=lambda region: region.number != here)
        return region.period, len(region.library.mesh.elements)
    period = np.broadcast_to(results.case["cell"]["period"], focus.point.shape)
    return period, len(focus.series.mesh.elements) / np.prod((focus.high - focus.low) / period)


def _micro_slices(folder: Path, low: Array, high: Array, time: float, scratch: Path) -> dict[str, Slice]:
    path = scratch / "slice.xdmf"
    zoom(folder, box=[*low, *high], time=time, polish=True, output=path, comm=MPI.COMM_SELF)
    file = Reader(path.with_suffix(".h5"), "fields")
    points, triangles, phases = (np.array(file[name]) for name in ("points", "elements", "phase"))
    return {name: Slice(points, triangles, phases, np.array(file[f"{name}_0"])) for name in (*FIELDS, "polished")}


def _mesh_slice(series: Series, step: int, low: Array, high: Array, focus: Focus) -> Slice | None:
    hair, units = 1e-9 * (high - low).max(), np.eye(len(low))
    planes = []
    if (normal := focus.normal) is not None:
        inwards = hair if low[normal] <= (focus.low + focus.high)[normal] / 2 else -hair
        planes.append((units[normal], low[normal] + inwards))
    between = tuple((units[axis], low[axis], high[axis]) for axis in focus.axes)
    region, mesh = Cutout(low, high, tuple(planes), between, hair), series.mesh
    chosen = np.concatenate([np.empty(0, int), *_elements_near(series, low - 2 * hair, high + 2 * hair)])
    if not len(chosen):
        return None
    nodes, elements = np.unique(mesh.elements[chosen], return_inverse=True)
    elements = elements.reshape(len(chosen), -1)
    near = Mesh(mesh.points[nodes], elements, mesh.phases[chosen], mesh.facets[:0], mesh.tags[:0])
    cut = region.section(near)
    if not len(cut.simplices):
        return None
    values = cut.stencil(series.field(step)[nodes])
    return Slice(cut.stencil(near.points), cut.simplices, near.phases[cut.parents], values)


def _elements_near(series: Series, low: Array, high: Array) -> Iterator[Array]:
    """Those whose bounding boxes meet a box. A tiled mesh is stored cell by cell, so far cells are never read."""
    mesh, size = series.mesh, series.mesh_file.notes["block_size"]
    count, stride = len(mesh.elements) // size, max(_CHUNK // size, 1)
    reach = np.ptp(mesh.points[mesh.elements[:size].ravel()], axis=0) * 1.001 if size > 1 else np.inf
    for first in range(0, count, stride):
        blocks = np.arange(first, min(first + stride, count))
        anchors = mesh.points[mesh.elements[blocks * size, 0]]
        blocks = blocks[((anchors >= low - reach) & (anchors <= high + reach)).all(axis=1)]
        numbers = (blocks[:, None] * size + np.arange(size)).ravel()
        corners = mesh.points[mesh.elements[numbers].T]
        yield numbers[((corners.max(axis=0) >= low) & (corners.min(axis=0) <= high)).all(axis=1)]
