"""The whole case, and the questions that later stages ask of it."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from hpchoms.arrays import Array
from hpchoms.case.expressions.value import Constant, Value
from hpchoms.case.plain import plain, values_in
from hpchoms.case.sections.boundary import Boundary
from hpchoms.case.sections.cell import Cell
from hpchoms.case.sections.domain import Domain
from hpchoms.case.sections.fields import Positive, Section, Text
from hpchoms.case.sections.phase import Phase
from hpchoms.case.sections.quantities import Initial, Load
from hpchoms.case.sections.region import Interface, RegionEntry
from hpchoms.case.sections.settings import Accuracy, Method, Offline, Output, Time
from hpchoms.case.validation.notes import notes
from hpchoms.case.validation.sampling import sample
from hpchoms.case.validation.structure import dimensions, require_part


class Case(Section):
    """Made by `load_case` or `parse_case`. Its attributes are the keys of the case file."""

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
    output: Output = Field(default={}, validate_default=True)
    LATER_KEYS = ("cells", "region", "interface", "accuracy")

    @model_validator(mode="after")
    def _name_values(self) -> Self:
        for key, value in values_in(self):
            value.key = key
        return self

    @property
    def dim(self) -> int | None:
        """None when only the content of a file can tell."""
        return next((dim for _, dim in dimensions(self)), None)

    @property
    def emits(self) -> bool:
        """Whether a phase radiates from its volume."""
        laws = (phase.emission or phase.absorption for phase in self.phases.values())
        return any(law not in (None, Constant(0.0)) for law in laws)

    @property
    def radiates(self) -> bool:
        return self.emits or any(entry.radiation for entry in self.boundary)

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
        return np.unique(np.concatenate([load.kinks for load in self.loads()]))

    def loads(self) -> list[Value]:
        """The source and all boundary data."""
        return [self.source, *(value for _, value in values_in(self.boundary))]

    def temperature_samples(self, *, ambient: bool = True) -> Iterator[tuple[Value, Array]]:
        """Each initial, boundary and perhaps ambient temperature, with its finite samples."""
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
        return self.model_copy(update={"cell": cell})

    def require_part(self) -> None:
        """Raises InputError unless the case has all that a macro or direct solve needs."""
        require_part(self)

    def resolved(self) -> dict[str, Any]:
        """Plain data with tables inlined and absolute paths, from which `parse_case` makes the same case."""
        return plain(self)

    def warnings(self) -> list[str]:
        """Notes on input that is valid but may not be what was meant."""
        return list(notes(self))
