"""The tables of a case file, and what follows from them without any check."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from hpchoms.arrays import Array
from hpchoms.case.expressions.value import Constant, Value
from hpchoms.case.plain import values_in
from hpchoms.case.preset import Preset
from hpchoms.case.sections.boundary import Boundary
from hpchoms.case.sections.cell import Cell
from hpchoms.case.sections.domain import Domain
from hpchoms.case.sections.fields import Positive, Section, Text
from hpchoms.case.sections.phase import Phase
from hpchoms.case.sections.quantities import Initial, Load
from hpchoms.case.sections.rays import Rays
from hpchoms.case.sections.region import Interface, RegionEntry
from hpchoms.case.sections.settings import Accuracy, Method, Offline, Output, Time
from hpchoms.case.sections.shapes import Box, Cylinder
from hpchoms.case.validation.sampling import sample


class CaseKeys(Section):
    """What the checks of `validation` read. `Case` adds the methods that call them."""

    title: Text = ""
    initial_temperature: Initial | None = None
    source: Load = Field(default_factory=lambda: Constant(0.0))
    stefan_boltzmann: Positive = 5.670374419e-8
    phases: dict[str, Phase]
    cell: Cell | None = None
    cells: dict[str, Cell] = {}
    domain: Domain | None = None
    region: tuple[RegionEntry, ...] = ()
    interface: tuple[Interface, ...] = ()
    boundary: tuple[Boundary, ...] = ()
    time: Time | None = None
    offline: Offline = Field(default={}, validate_default=True)
    method: Method = Field(default={}, validate_default=True)
    accuracy: Accuracy = Accuracy()
    rays: Rays = Rays()
    output: Output = Field(default={}, validate_default=True)
    LATER_KEYS = ("cells", "region", "interface", "accuracy", "rays")
    _displaced: tuple[Cell, ...] = ()  # by `with_cell`

    @model_validator(mode="after")
    def _name_values(self) -> Self:
        for key, value in values_in(self):
            value.key = key
        return self

    @property
    def dim(self) -> int | None:
        """None when only the content of a file can tell."""
        return next((dim for _, dim in self.dimensions()), None)

    @property
    def preset(self) -> Preset:
        """What `method.preset` decides."""
        return Preset.of(self.method)

    @property
    def axisymmetric(self) -> bool:
        return self.domain is not None and self.domain.axisymmetric

    @property
    def emits(self) -> bool:
        """Whether a phase radiates from its volume."""
        laws = (phase.emission or phase.absorption for phase in self.phases.values())
        return any(law not in (None, Constant(0.0)) for law in laws)

    @property
    def pores_radiate(self) -> bool:
        """Whether a phase has an emissivity towards pores or a gas."""
        return any(phase.emissivity is not None for phase in self.phases.values())

    @property
    def enclosures(self) -> list[str]:
        """The names of those in which surfaces see each other."""
        names = (entry.radiation.enclosure for entry in self.boundary if entry.radiation)
        return list(dict.fromkeys(name for name in names if name is not None))

    @property
    def casts_rays(self) -> bool:
        return self.pores_radiate or bool(self.enclosures)

    @property
    def radiates(self) -> bool:
        return self.emits or self.pores_radiate or any(entry.radiation for entry in self.boundary)

    @property
    def leftover_phase(self) -> int:
        """The position of the phase that takes what no other claims in a mesh or image, or -1."""
        matrix = self.cell.matrix if self.cell else None
        if matrix is None or self.phases[matrix].id or self.phases[matrix].range:
            return -1
        return list(self.phases).index(matrix)

    @property
    def load_kinks(self) -> Array:
        """The times, in order, at which a load table changes slope."""
        return np.unique(np.concatenate([np.empty(0), *(load.kinks for load in self.loads() if "t" in load.variables)]))

    def loads(self) -> list[Value]:
        """The sources and all boundary data."""
        return [*self.sources(), *(value for _, value in values_in(self.boundary))]

    def sources(self) -> list[Value]:
        """The source, and the sources or powers of phases and regions. A phase's may depend on T too."""
        holders: list[Phase | RegionEntry] = [*self.phases.values(), *self.region]
        return [self.source, *filter(None, (holder.source or holder.power for holder in holders))]

    def initial_temperatures(self) -> list[Value]:
        """That at the top of the file, and those of regions."""
        return list(filter(None, [self.initial_temperature, *(region.initial_temperature for region in self.region)]))

    def powers(self) -> list[Value]:
        """The loads that are given as totals."""
        holders: list[Boundary | Phase | RegionEntry] = [*self.boundary, *self.phases.values(), *self.region]
        return [holder.power for holder in holders if holder.power is not None]

    def named_cells(self) -> dict[str, Cell]:
        """[cell] under the name "", then each of [cells.NAME]."""
        return ({"": self.cell} if self.cell else {}) | self.cells

    def used_cells(self) -> dict[str, Cell]:
        """Those of `named_cells` that the part may hold; all of them if there is no part."""
        used = {"", *(entry.cell for entry in self.region)}
        return {name: cell for name, cell in self.named_cells().items() if name in used or self.domain is None}

    def dimensions(self) -> Iterator[tuple[str, int]]:
        """Each key that tells the number of axes, the most telling first."""
        entries: dict[str, object] = {}
        if domain := self.domain:
            entries["domain.box"] = domain.box
            entries["domain.ball.center"] = domain.ball.center if domain.ball else None
            entries["domain.divisions"] = domain.divisions
            entries["domain.axisymmetric"] = ("r", "z") if domain.axisymmetric else None
        for name, cell in self.named_cells().items():
            entries |= {f"{cell_key(name)}.{key}": entry for key, entry in _per_axis(cell).items()}
        for i, region in enumerate(self.region):
            if region.box:
                entries |= {f"region.{i}.box.min": region.box.min, f"region.{i}.box.max": region.box.max}
            if region.orientation:
                entries[f"region.{i}.orientation.center"] = region.orientation.center
        entries |= {f"phases.{name}.conductivity": phase.conductivity for name, phase in self.phases.items()}
        entries |= {f"output.probes.{i}": probe for i, probe in enumerate(self.output.probes)}
        return ((key, len(entry)) for key, entry in entries.items() if isinstance(entry, tuple) and entry)

    def temperature_samples(self, *, ambient: bool = True) -> Iterator[tuple[Value, Array]]:
        """Each initial, boundary and perhaps ambient temperature, with its finite samples."""
        for region in self.region:
            if region.initial_temperature is not None:
                samples = sample(region.initial_temperature, self.domain, self.time, within=region.box)
                if len(finite := samples[np.isfinite(samples)]):
                    yield region.initial_temperature, finite
        given = [(self.initial_temperature, ())] + [(entry.temperature, entry.on) for entry in self.boundary]
        for entry in self.boundary if ambient else ():
            given += [(law.ambient, entry.on) for law in (entry.convection, entry.radiation) if law]
        for value, on in given:
            if value is not None:
                samples = sample(value, self.domain, self.time, on)
                if len(finite := samples[np.isfinite(samples)]):
                    yield value, finite

    def data_temperatures(self, *, ambient: bool = True) -> tuple[float, float] | None:
        """The lowest and highest of the initial, boundary and ambient temperatures, as far as known."""
        found = [samples for _, samples in self.temperature_samples(ambient=ambient)]
        return (float(min(map(np.min, found))), float(max(map(np.max, found)))) if found else None

    def with_cell(self, cell: Cell | None) -> Self:
        """The case with one microstructure as its [cell], which is all that meshing and the cell problems look at."""
        copy = self.model_copy(update={"cell": cell})
        if self.cell is not None and cell is not self.cell:
            copy._displaced = (*self._displaced, self.cell)
        return copy

    def all_cells(self) -> list[Cell]:
        """Every microstructure of the case, once, even the [cell] that `with_cell` has displaced."""
        return list({id(cell): cell for cell in (*self._displaced, *self.named_cells().values())}.values())


def cell_key(name: str) -> str:
    """The table of the case file that describes a cell."""
    return f"cells.{name}" if name else "cell"


def _per_axis(cell: Cell) -> dict[str, object]:
    entries: dict[str, object] = {"dimension": tuple(range(cell.dimension or 0))}
    for i, shape in enumerate(cell.inclusions):
        key = "min" if isinstance(shape, Box) else "axis" if isinstance(shape, Cylinder) else "center"
        entries[f"inclusions.{i}.{key}"] = getattr(shape, key)
    return entries | {"period": cell.period, "divisions": cell.divisions, "axes": tuple(cell.axes or "")}
