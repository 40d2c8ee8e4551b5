"""Checks that the values of a case make physical sense, as far as that shows before a solve."""

import numpy as np

from hpchoms.case.expressions.value import Value
from hpchoms.case.messages import Refusal
from hpchoms.case.model import Case
from hpchoms.case.phase_laws import PhaseLaws
from hpchoms.case.tables.table import Table
from hpchoms.case.validation.sampling import sample

CELSIUS = "Radiation needs absolute temperatures: if this is in Celsius, add 273.15."
_HOTTEST = 1e30  # above any physical use, and its fourth power cannot overflow


def check_physics(case: Case) -> None:
    _loads(case)
    _temperatures(case)
    _latent_heats(case)
    _radiating_pores(case)
    phase_laws = PhaseLaws(case, case.dim or 3)
    phase_laws.check_constants()
    # The body need not come near an ambient temperature, so the laws need not hold there.
    if reached := case.data_temperatures(ambient=False):
        phase_laws.check(*reached)
    if grid := case.offline.temperatures:
        phase_laws.check(grid.min, grid.max)


def _latent_heats(case: Case) -> None:
    for name in (name for name, phase in case.phases.items() if phase.latent_heat and case.method.preset == "paper"):
        raise Refusal(
            'cannot be combined with method.preset = "paper", whose steps could jump over it. Leave the preset out.',
            f"phases.{name}.latent_heat",
        )


def _radiating_pores(case: Case) -> None:
    names = [name for name, phase in case.phases.items() if phase.emissivity is not None]
    gases = [entry for entry in case.region if entry.phase and case.phases[entry.phase].transparent]
    if names and case.used_cells() and case.preset.cell_faces != "periodic":
        raise Refusal(
            'needs periodic cell functions, since rays wrap round the cell. Set method.cell_boundary = "periodic".',
            f"phases.{names[0]}.emissivity",
        )
    if gases and case.casts_rays and case.used_cells():
        raise Refusal(
            f'fills the region "{gases[0].name}", and radiation cannot cross a whole region of a part that has '
            "cells. Leave the gas out of the mesh, and make its walls an enclosure.",
            f"phases.{gases[0].phase}.transparent",
        )
    if gases and names and case.enclosures:
        raise Refusal(
            "cannot be combined with an enclosure in a part with a region of gas, where both would count the same "
            "rays. Give all radiating surfaces in one of the two ways.",
            f"phases.{names[0]}.emissivity",
        )


def _loads(case: Case) -> None:
    for load in (load for load in case.loads() if isinstance(load, Table) and load.variable == "t"):
        if case.time and not load.hold and not load.covers(0, case.time.end):
            raise Refusal(
                f"{load.extent()}, but the run needs 0 to {case.time.end:g}. "
                'Extend it, or add outside = "hold" to keep its end values.',
                load.key,
            )
    _within(case, case.initial_temperature)
    for source in (case.source, *case.powers()):
        _within(case, source)
    for entry in case.boundary:
        _within(case, entry.temperature or entry.flux, entry.on)
        if convection := entry.convection:
            _within(case, convection.coefficient, entry.on, (0, np.inf), "0 or more")
            _within(case, convection.ambient, entry.on)
        if radiation := entry.radiation:
            _within(case, radiation.emissivity, entry.on, (0, 1), "between 0 and 1")
            _within(case, radiation.ambient, entry.on)


def _within(
    case: Case,
    value: Value | None,
    on: tuple[str, ...] = (),
    bounds: tuple[float, float] = (-np.inf, np.inf),
    wanted: str = "",
) -> None:
    if value is None or "T" in value.variables or (case.time is None and "t" in value.variables):
        return
    samples = sample(value, case.domain, case.time, on)
    finite = samples[np.isfinite(samples)]
    # A singular point or face, as in 1/r, may never be met by the solver.
    if len(finite) < 0.75 * len(samples):
        raise Refusal("is not finite over much of the part or the run. Check its roots and divisions.", value.key)
    for wrong in finite[(finite < bounds[0] - 1e-12) | (finite > bounds[1] + 1e-12)][:1]:
        raise Refusal(f"must be {wanted}, but {'reaches' if value.variables else 'is'} {wrong:g}.", value.key)


def _temperatures(case: Case) -> None:
    for value, samples in case.temperature_samples():
        if (most := np.abs(samples).max()) > _HOTTEST:
            raise Refusal(f"reaches {most:g}, and temperatures are limited to {_HOTTEST:g}.", value.key)
        if case.radiates and (lowest := samples.min()) <= 0:
            space = " For deep space, use 3." * value.key.endswith("radiation.ambient")
            raise Refusal(f"{'reaches' if value.variables else 'is'} {lowest:g}. {CELSIUS}{space}", value.key)
    if case.radiates and (grid := case.offline.temperatures) and grid.min <= 0:
        raise Refusal(f"is {grid.min:g}. {CELSIUS}", "offline.temperatures.min")
