"""An error bar as the sum of its parts, and how it is put into words."""

import math
from collections.abc import Mapping
from typing import Any

from hpchoms.accuracy.extrapolation import Error
from hpchoms.arrays import Array

PARTS = {"model": "model", "macro_mesh": "macro mesh", "time_step": "time step", "cell_mesh": "cell mesh"}
MACRO, PATCHES, SAMPLED, DIRECT = "macro", "patches", "sampled_dns", "dns"  # where the answer comes from
ROUTES = {
    MACRO: "the macro solution, since the part has no cells",
    PATCHES: "patches: the true equation on blocks of cells, with the multi-scale field on their faces",
    SAMPLED: "the sampled DNS, since the multi-scale expansion is in doubt here",
    DIRECT: "a direct solve of every cell, which is cheaper or surer here than the multi-scale expansion",
}
Budget = Mapping[str, Error | None]  # by part, for all the readings' values; None if not measured
_DIGITS = 2  # of an error bar


def entry(budget: Budget, index: int, temperature: float, *, estimated: bool) -> dict[str, Any]:
    """The summary's keys for one reading. Errors add up, since they often have one sign."""

    def added(sizes: dict[str, Array]) -> dict[str, Any]:
        parts = {name: float(sizes[name][index]) if name in sizes else None for name in PARTS}
        return {"uncertainty": sum(filter(None, parts.values()), 0.0) if estimated else None, "budget": parts}

    known = {name: error for name, error in budget.items() if error is not None}
    converged = {"temperature": temperature + sum(float(error.correction[index]) for error in known.values())}
    converged |= added({name: error.doubt for name, error in known.items()})
    return added({name: error.bar for name, error in known.items()}) | {"converged": converged if estimated else None}


def reported(reading: Mapping[str, Any]) -> Any:
    """What to lead with: a summary's reading as converged, where it has that."""
    return reading.get("converged") or reading


def largest_part(reading: Mapping[str, Any]) -> str:
    """Of a summary's reading."""
    return max(PARTS, key=lambda name: reading["budget"][name] or 0.0)


def decimals(uncertainty: float | None, temperature: float) -> int:
    """How many a temperature deserves: those of two digits of its error bar, and six digits in all at most."""
    most = 5 - math.floor(math.log10(abs(temperature) or 1))
    return min(_DIGITS - 1 - math.floor(math.log10(uncertainty)), most) if uncertainty else most


def rounded(value: float, places: int, *, up: bool = False) -> str:
    value = math.ceil(value * 10.0**places - 1e-9) / 10.0**places if up else round(value, places)
    return f"{value:.{max(places, 0)}f}"


def in_kelvin(error: float, *, up: bool = True) -> str:
    """Two digits, as in "240 K"."""
    return f"{rounded(error, _DIGITS - 1 - math.floor(math.log10(error)), up=up) if error else 0} K"


def like(temperature: float, reading: Mapping[str, Any]) -> str:
    """With no more digits than the reading's error bar allows."""
    if (uncertainty := reading.get("uncertainty")) is None:
        return f"{temperature:.6g}"
    return rounded(temperature, decimals(uncertainty, reading["temperature"]))


def with_bar(reading: Mapping[str, Any]) -> str:
    """As in "1421 ± 19 K". A summary of format 1 has no bar."""
    temperature, uncertainty = reading["temperature"], reading.get("uncertainty")
    if uncertainty is None:
        return f"{like(temperature, reading)} K"
    return f"{like(temperature, reading)} ± {rounded(uncertainty, decimals(uncertainty, temperature), up=True)} K"


def origin(reading: Mapping[str, Any]) -> str:
    """As in "mostly from the cell mesh", with the parts that could not be measured."""
    if reading.get("uncertainty") is None:
        return "with no error bar"
    clauses = [f"mostly from the {PARTS[largest_part(reading)]}"] if reading["uncertainty"] else []
    if missing := [PARTS[name] for name, error in reading["budget"].items() if error is None]:
        clauses.append(f"plus the error of the {' and the '.join(missing)}, which could not be measured")
    return ", ".join(clauses) or "exact to the solver's tolerance"


def parts_in_words(reading: Mapping[str, Any]) -> dict[str, str]:
    """Each part of the bar to two digits, by its name in words."""

    def words(error: float | None) -> str:
        if error is None:
            return "not measured"
        return rounded(error, decimals(error, reading["temperature"]), up=True) if error else "none"

    return {PARTS[name]: words(error) for name, error in reading["budget"].items()}
