"""The libraries of all cells of a part, and the laws of its regions. Everything here is collective."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.case.keys import cell_key
from hpchoms.case.regions import regions
from hpchoms.errors import InputError
from hpchoms.heat.law_table import Laws, LawTable, PhaseTabulator, refuse_range, starting_range, tabulate
from hpchoms.heat.peak import expected_peak
from hpchoms.mesh.simplex import Mesh, Note
from hpchoms.offline.build import Builder, build_together
from hpchoms.offline.library import EffectiveLaws, Library, library_name
from hpchoms.parallel.progress import say

_CELL = re.compile(r"^cell(?=:|\.(?:period|inclusions|mesh_size|divisions|refine)\b)")  # as messages on a cell begin


class Libraries:
    """The offline stage of a case in a folder: one `Builder` for each cell that a region uses.

    `used` has the numbers of the regions that have elements; by default all count. `meshes` has ready-made cells,
    by the names of their libraries' files, and they and `first_order` are as `Builder` takes them.
    """

    def __init__(
        self,
        case: Case,
        folder: Path,
        comm: MPI.Intracomm,
        *,
        used: Collection[int] | None = None,
        meshes: Mapping[str, tuple[Mesh, Array]] | None = None,
        first_order: bool = False,
    ) -> None:
        self.case, self.comm = case, comm
        self.builders: dict[str, Builder] = {}  # by the name of the library's file
        self._keys: dict[str, str] = {}  # of each cell in the case file
        self.of_region: list[Builder | None] = []
        for region in regions(case):
            if region.cell is None or (used is not None and region.number not in used):
                self.of_region.append(None)
                continue
            name = library_name(case, region.cell)
            if name not in self.builders:
                mesh = (meshes or {}).get(name)
                self._keys[name] = cell_key(region.cell_name)
                self.builders[name] = _named_builder(
                    self._keys[name],
                    case.with_cell(region.cell),
                    folder,
                    comm,
                    name=name,
                    mesh=mesh,
                    first_order=first_order,
                )
            self.of_region.append(self.builders[name])

    @property
    def seconds(self) -> float:
        return sum(builder.seconds for builder in self.builders.values())

    @property
    def notes(self) -> list[Note]:
        """What making the cells' meshes had to tell, also when their libraries are reused."""
        notes = (
            replace(note, text=_CELL.sub(self._keys[name], note.text))
            for name, builder in self.builders.items()
            for note in builder.cell.remarks
        )
        return list(dict.fromkeys(notes))

    def current(self) -> bool:
        """Whether all of the folder's libraries were made for this case."""
        return all(builder.current() for builder in self.builders.values())

    def ensure(self, tell: Callable[[str], None] = lambda text: None, temperatures: Array | None = None) -> None:
        """Reuse each library that will do, and make the others in one farm, at `temperatures` if given."""
        wanted = {}
        for builder in self.builders.values():
            size = f"a cell of {builder.cell.nodes:,} nodes and {builder.cell.elements:,} elements"
            if library := builder.reusable():
                knots = library.temperatures
                tell(f"offline: reusing the library of {size}, from {knots[0]:.6g} to {knots[-1]:.6g}")
                continue
            if temperatures is None:
                knots = builder.first_temperatures(expected_peak(self.case, builder.phase_laws, builder.cell.fractions))
            else:
                knots = temperatures
            tell(f"offline: {size}, at {len(knots)} temperatures from {knots[0]:.6g} to {knots[-1]:.6g}")
            wanted[builder] = knots
        build_together(wanted, self.comm)

    def libraries(self) -> list[Library | None]:
        """Each region's, after `ensure`."""
        return [builder.library if builder else None for builder in self.of_region]

    def mixtures(self) -> Array:
        """(regions, phases): the share of a region's volume that each phase fills. It is 0 for a void phase."""
        result = np.zeros((len(self.of_region), len(self.case.phases)))
        for row, region, builder in zip(result, regions(self.case), self.of_region, strict=True):
            if builder:
                row[:] = builder.cell.fractions
            elif region.phase is not None:
                row[region.phase] = 1.0
        return result


def _named_builder(key: str, *arguments: Any, **options: Any) -> Builder:
    """A builder whose errors say which of the case's cells they are about."""
    try:
        return Builder(*arguments, **options)
    except InputError as error:
        if key != "cell":
            text, count = _CELL.subn(key, str(error))
            error.args = (text if count else f"{key}: {text}",)
        raise


class RegionLaws:
    """One row for each region, in its own frame: its library's effective laws, or those of its plain phase.

    A region with neither has no elements, and gets the row of a solid phase. Not collective.
    """

    def __init__(self, case: Case, phase_laws: PhaseLaws, libraries: Sequence[Library | None]) -> None:
        linear, spare = case.preset.linear_tables, int(phase_laws.void.argmin())
        effective = {
            library: EffectiveLaws(library, phase_laws, linear=linear, floor=True) for library in libraries if library
        }
        self._rows: list[tuple[Laws, int]] = [
            (effective[library], 0) if library else (phase_laws, spare if region.phase is None else region.phase)
            for region, library in zip(regions(case), libraries, strict=True)
        ]
        self.conductance, self.conductance_slope = phase_laws.conductance, phase_laws.conductance_slope
        self.landmarks = phase_laws.landmarks
        kinks = [laws.kinks for laws, _ in self._rows]
        self.kinks = np.unique(np.concatenate([*kinks, phase_laws.kinks] if case.interface else kinks))

    def conductivity(self, temperature: Array) -> Array:
        return self._stacked(lambda laws: laws.conductivity(temperature))

    def heat_capacity(self, temperature: Array) -> Array:
        return self._stacked(lambda laws: laws.heat_capacity(temperature))

    def emission(self, temperature: Array) -> Array:
        return self._stacked(lambda laws: laws.emission(temperature))

    def _stacked(self, evaluate: Callable[[Laws], Array]) -> Array:
        values = {laws: evaluate(laws) for laws in dict.fromkeys(laws for laws, _ in self._rows)}
        return np.stack([values[laws][row] for laws, row in self._rows])


def shared_range(libraries: Sequence[Library | None]) -> tuple[float, float]:
    """The temperatures that all the libraries cover; there is at least one."""
    knots = [library.temperatures for library in libraries if library]
    return float(max(each[0] for each in knots)), float(min(each[-1] for each in knots))


class RegionTabulator:
    """The macro mesh's laws, one row a region. Each library grows when the field leaves its range."""

    def __init__(self, libraries: Libraries, dim: int) -> None:
        self._libraries, self._phase_laws = libraries, PhaseLaws(libraries.case, dim)
        start = starting_range(libraries.case, self._phase_laws)
        self._plain = None if libraries.builders else PhaseTabulator(self._phase_laws, *start)
        # Libraries made by different runs may have no temperature in common.
        while self._plain is None and np.diff(shared_range(libraries.libraries())) <= 0:
            ends = np.sort(shared_range(libraries.libraries()))
            self._extend(np.nextafter(ends[0], -np.inf), ends[1], 0.0)
        self._tabulate(None)

    def widen(self, low: float, high: float, slack: float) -> bool:
        widened = self._plain.widen(low, high, slack) if self._plain else self._extend(low, high, slack)
        if widened:
            self._tabulate(self.law_table)
        return widened

    def _extend(self, low: float, high: float, slack: float) -> bool:
        wanted = {}
        for builder in self._libraries.builders.values():
            assert builder.library is not None
            knots = builder.library.temperatures
            if knots[0] <= low + slack and high - slack <= knots[-1]:
                continue
            wider = builder.more_temperatures(low + slack, high - slack)
            if len(wider) == len(knots):
                raise refuse_range(self._phase_laws, low, high)
            say(self._libraries.comm, f"offline: extending the library to cover {wider[0]:.6g} to {wider[-1]:.6g}")
            wanted[builder] = wider
        build_together(wanted, self._libraries.comm)
        return bool(wanted)

    def _tabulate(self, previous: LawTable | None) -> None:
        libraries = self._libraries.libraries()
        ends = (self._plain.law_table.low, self._plain.law_table.high) if self._plain else shared_range(libraries)
        self.laws = RegionLaws(self._libraries.case, self._phase_laws, libraries)
        self.law_table: LawTable = tabulate(self.laws, *ends, previous)
