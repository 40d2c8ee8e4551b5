"""`hpchoms.open_result`: a result folder as numpy arrays and pyvista meshes."""

import copy
import tempfile
from collections.abc import Sequence
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from hpchoms.accuracy.micro import stored_polisher
from hpchoms.arrays import Array
from hpchoms.case.messages import suggestion
from hpchoms.errors import InputError
from hpchoms.io.fields import FLUX
from hpchoms.io.hdf5 import Reader
from hpchoms.io.series import Series
from hpchoms.micro.cutout import Cutout
from hpchoms.micro.export import export
from hpchoms.micro.pointwise import Points
from hpchoms.micro.polish import Polisher
from hpchoms.micro.probes import sample_points
from hpchoms.micro.reconstruct import FIELDS
from hpchoms.model.dns_result import DirectResult
from hpchoms.model.part import PartSolution
from hpchoms.parallel.guest import undisturbed
from hpchoms.parallel.progress import log
from hpchoms.stages.folder import SUMMARY, Summary, read_summary
from hpchoms.stages.startup import PathLike
from hpchoms.workflows.zoom import check_size, step_at, stored_solution

if TYPE_CHECKING:
    import pyvista

_MULTISCALE = (*FIELDS, "polished")
_MOST_NODES = 2e7  # of a mesh in memory: about 5 GB
_SAME_TIME = 1e-9  # of the run's length
_VTK_SIMPLICES = {2: 3, 3: 5, 4: 10}  # by corners: VTK_LINE, VTK_TRIANGLE, VTK_TETRA


class EffectiveProperties(NamedTuple):
    temperature: Array  # (n,)
    conductivity: Array  # (n, dim, dim)
    heat_capacity: Array  # (n,), per volume
    emission: Array  # (n,): the coefficient of T⁴


class ProbeHistories(NamedTuple):
    points: Array  # (probes, dim)
    times: Array  # (steps,)
    temperatures: Array  # (steps, probes)


def open_result(folder: PathLike) -> "Result":
    """Open what `run`, `run_dns`, `compare` or `run_offline` stored. Not collective; it changes nothing there.

    Args:
        folder: the result folder.
    """
    return Result(folder)


class Result:
    """Made by `open_result`. It works on the calling process alone.

    A `field` is "homogenized", "first_order", "second_order", "polished" or "dns". The default is the second-order
    field, or the polished one with `polish`, or the DNS in a folder that holds nothing else.

    Attributes:
        folder: its path.
        summary: the contents of summary.json.
    """

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).absolute()
        self._solves = [stem for stem in ("macro", "dns") if Series.exists(self.folder, stem)]
        if not self._solves and not (self.folder / SUMMARY).is_file():
            raise InputError(f"{folder} holds no result of hpchoms.")
        self.summary: Summary = read_summary(self.folder)

    def __repr__(self) -> str:
        return f"hpchoms.open_result({str(self.folder)!r})"

    @property
    @undisturbed()
    def times(self) -> Array:
        """(steps,): all times of the multi-scale run, or else the saved ones of the DNS. A steady state has only 0."""
        return np.array(self._direct.times if self._field(None, False) == "dns" else self._solution.times)

    def effective(self, *, cell: str | None = None, region: str | None = None) -> EffectiveProperties:
        """Effective properties over temperature; by default those of the first cell.

        Args:
            cell: the NAME of a [cells.NAME]. Its conductivity is along its own axes.
            region: a region's name. Its conductivity is along the part's axes, unless its frame is cylindrical.
        """
        if cell is not None and region is not None:
            raise InputError("give either cell or region.")
        if "effective" not in self.summary:
            raise InputError(f"{self.folder} holds no effective properties. `run` and `run_offline` make them.")
        data = self.summary["effective"]
        for kind, name in (("cell", cell), ("region", region)):
            if name is not None:
                data = _named(data.get(f"{kind}s", {}), kind, name)
        return EffectiveProperties(*(np.array(data[key]) for key in EffectiveProperties._fields))

    @undisturbed()
    def probes(self, field: str | None = None) -> ProbeHistories:
        """The temperatures at `output.probes`, at every step.

        Args:
            field: see the class; here the default is the polished one.
        """
        field = self._field(field, polish=field is None and "macro" in self._solves)
        if field == "dns":
            return ProbeHistories(*self._direct.probes())
        if not (self.folder / "probes.h5").exists():
            raise InputError(f"{self.folder} holds no multi-scale run that is finished.")
        file = Reader(self.folder / "probes.h5", "probes")
        values = file["values"][:, _MULTISCALE.index(field)]
        return ProbeHistories(*map(np.array, (file["points"], file["time"], values)))

    @undisturbed()
    def temperature(
        self, points: ArrayLike, time: ArrayLike | None = None, polish: bool = False, *, field: str | None = None
    ) -> Array:
        """Temperatures of the shape (*time.shape, *points.shape[:-1]). NaN outside the part and in pores.

        Args:
            points: coordinates in the part, (..., dim).
            time: one or several, by default the last. Between steps the field is linear in time.
            polish: solve the true equation round the points, which costs more.
            field: see the class.
        """
        field = self._field(field, polish)
        flat, shape = self._points(points, field)
        steps, weights = self._steps(time, field)
        return (weights @ self._temperatures(flat, steps, field)).reshape((*weights.shape[:-1], *shape))

    @undisturbed()
    def flux(
        self, points: ArrayLike, time: ArrayLike | None = None, polish: bool = False, *, field: str | None = None
    ) -> Array:
        """-k grad T along the part's axes, of the shape (*time.shape, *points.shape).

        The arguments are those of `temperature`. The homogenized flux is that of the effective conductivity.
        """
        field = self._field(field, polish)
        flat, shape = self._points(points, field)
        steps, weights = self._steps(time, field)
        if field == "dns":
            values = self._direct.flux(flat, steps)
        elif field == "homogenized":
            values = Points(self._solution, flat).homogenized_flux(steps)
        else:
            values = Points(self._solution, flat).flux(lambda at: self._temperatures(at, steps, field), len(steps))
        return np.tensordot(weights, values, 1).reshape((*weights.shape[:-1], *shape, flat.shape[1]))

    @undisturbed()
    def mesh(
        self,
        region: str | None = None,
        *,
        box: Sequence[float] | None = None,
        line: Sequence[float] | None = None,
        time: float | None = None,
        polish: bool = False,
    ) -> "pyvista.UnstructuredGrid":
        """The micro field on a mesh that resolves the cells; by default of the whole part.

        Its points have "temperature", the best of the fields, and each field by its name. Its cells have "phase", a
        position among the case's phases, and "heat_flux".

        Args:
            region: the name of a region to keep to.
            box: a low corner and then a high one, as one list. If flat, it is a slice or a line.
            line: two end points, as one list.
            time: that of any stored step; by default the last.
            polish: also solve the true equation there.
        """
        if box is not None and line is not None:
            raise InputError("give either box or line.")
        solution, comm = self._solution, MPI.COMM_SELF
        shown = solution if region is None else _only(solution, region)
        if line is not None:
            cutout = Cutout.line(solution, line)
        else:
            cutout = Cutout.box(solution, [*solution.low, *solution.high] if box is None else box)
        check_size(shown, cutout, _MOST_NODES)
        with tempfile.TemporaryDirectory() as scratch:
            path, polisher = Path(scratch, "zoom.xdmf"), self._polisher if polish else None
            export(shown, path, [step_at(solution, time)], comm, cutout=cutout, polisher=polisher)
            file = Reader(path.with_suffix(".h5"), "fields")
            grid = _grid(file["points"], file["elements"])
            grid.cell_data["phase"] = np.array(file["phase"])
            for name in file.notes["fields"]:
                (grid.cell_data if name == FLUX else grid.point_data)[name] = np.array(file[f"{name}_0"])
        if polish:
            self._warn()
        grid.set_active_scalars("temperature")
        return grid

    @undisturbed()
    def macro_mesh(self, time: float | None = None) -> "pyvista.UnstructuredGrid":
        """The macro mesh. Its points have T0 as "temperature", and its cells "region": 0, or 1 + an entry's position.

        Args:
            time: that of any stored step; by default the last.
        """
        solution = self._solution
        grid = _grid(solution.mesh.points, solution.mesh.elements)
        grid.point_data["temperature"] = np.array(solution.series.field(step_at(solution, time)))
        grid.cell_data["region"] = np.array(solution.mesh.phases)
        return grid

    @cached_property
    def _solution(self) -> PartSolution:
        return stored_solution(self.folder)

    @cached_property
    def _polisher(self) -> Polisher:
        return stored_polisher(self._solution, MPI.COMM_SELF)

    @cached_property
    def _direct(self) -> DirectResult:
        return DirectResult(self.folder)

    def _field(self, field: str | None, polish: bool) -> str:
        if polish and field not in (None, "polished"):
            raise InputError(f"polish=True asks for the polished field, and not for field={field!r}.")
        if field is None:
            return "polished" if polish else "dns" if self._solves == ["dns"] else "second_order"
        if field not in (*_MULTISCALE, "dns"):
            raise InputError(f"field={field!r} is unknown. {suggestion(str(field), (*_MULTISCALE, 'dns'))}")
        return field

    def _points(self, points: ArrayLike, field: str) -> tuple[Array, tuple[int, ...]]:
        dim = (self._direct.series if field == "dns" else self._solution).mesh.dim
        try:
            array = np.array(points, float)
        except (TypeError, ValueError):
            raise InputError(f"points must be an array of numbers, of the shape (..., {dim}).") from None
        if array.shape[-1:] != (dim,):
            raise InputError(f"points must have the shape (..., {dim}) for a {dim}D part, not {array.shape}.")
        if not np.isfinite(array).all():
            raise InputError("points must be finite.")
        return array.reshape(-1, dim), array.shape[:-1]

    def _steps(self, time: ArrayLike | None, field: str) -> tuple[list[int], Array]:
        """Positions among the stored times, and their (*time.shape, steps) weights."""
        times = self._direct.times if field == "dns" else self._solution.times
        wanted = np.asarray(times[-1] if time is None else time)
        if not wanted.size or not all(isinstance(value, Real) for value in wanted.ravel().tolist()):
            raise InputError(f"time must be a number or a list of numbers, not {time!r}.")
        slack = _SAME_TIME * times[-1]
        for value in wanted[~((wanted >= -slack) & (wanted <= times[-1] + slack))]:
            span = (
                f"the run, which goes from 0 to {times[-1]:.9g}" if len(times) > 1 else "a steady state: leave it out"
            )
            raise InputError(f"time={value:g} lies outside {span}.")
        place = np.interp(wanted.astype(float), times, np.arange(len(times)))
        nearest = np.round(place).astype(int)
        place = np.where(np.abs(times[nearest] - wanted) <= slack, nearest, place)
        if field == "dns" and (place != nearest).any():
            raise InputError(
                f"time={wanted[place != nearest][0]:g} is not among the times that the DNS saved. "
                f"The nearest is {times[nearest[place != nearest][0]]:.9g}."
            )
        steps = np.union1d(np.floor(place), np.ceil(place)).astype(int)
        return steps.tolist(), np.maximum(1 - np.abs(place[..., None] - steps), 0)

    def _temperatures(self, points: Array, steps: list[int], field: str) -> Array:
        """(steps, n)"""
        if field == "dns":
            return self._direct.temperature(points, steps)
        located = Points(self._solution, points)
        if field != "polished":
            return located.reconstructed(field, steps)
        result, solid = np.full((len(steps), len(points)), np.nan), located.solid()
        if len(solid):
            result[:, solid] = sample_points(self._polisher, points[solid], steps, MPI.COMM_SELF)[:, -1]
            self._warn()
        return result

    def _warn(self) -> None:
        for text in self._polisher.warnings(MPI.COMM_SELF):
            log.warning(f"warning: {text}")


def _named(entries: dict[str, Any], kind: str, name: str) -> Any:
    if name not in entries:
        fix = suggestion(str(name), entries) if entries else f"The case names no {kind}s."
        raise InputError(f"{kind}={name!r} is unknown. {fix}")
    return entries[name]


def _only(solution: PartSolution, name: str) -> PartSolution:
    """The solution with just one of its regions to export."""
    region, part = _named({region.name: region for region in solution.regions}, "region", name), copy.copy(solution)
    if solution.microstructures:
        part.cellular = solution.cellular  # cells are still cut by all the borders
    part.microstructures = [other for other in solution.microstructures if other is region]
    part.plain_regions = [other for other in solution.plain_regions if other is region]
    return part


def _grid(points: Array, elements: Array) -> "pyvista.UnstructuredGrid":
    try:
        import pyvista
    except ImportError:
        raise InputError("a mesh needs pyvista. Install it with `pip install pyvista`.") from None
    cells = {_VTK_SIMPLICES[elements.shape[1]]: np.array(elements, np.int64)}
    return pyvista.UnstructuredGrid(cells, np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))
