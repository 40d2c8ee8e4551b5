"""`hpchoms sweep`: one case for many values of its keys, up to a limit, or for the spread of its data."""

import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from mpi4py import MPI

import hpchoms
from hpchoms.case import Case
from hpchoms.errors import HpchomsError, InputError, option
from hpchoms.io.cache import sharing
from hpchoms.io.hdf5 import FORMAT, versions
from hpchoms.parallel.collective import on_root
from hpchoms.report.sweep import setting
from hpchoms.stages.folder import Folder, Summary, open_folder, read_summary, write_summary
from hpchoms.stages.startup import PathLike, start_up
from hpchoms.studies.limit import LimitSearch
from hpchoms.studies.points import Point, PointFarm, planned
from hpchoms.studies.spread import spread_entry, with_meshes_of
from hpchoms.studies.table import point_warnings, sweep_entry, write_table
from hpchoms.studies.variations import MOST_POINTS, Variations

_CACHE = "shared.parts"
_Study = Callable[[Folder, PointFarm], tuple[Summary, list[str]]]  # gives its entries of the summary, and warnings


def sweep(
    case: Case | PathLike,
    output: PathLike,
    *,
    vary: Mapping[str, Any] | None = None,
    until: float | None = None,
    spread: Mapping[str, str | float] | None = None,
    overwrite: bool = False,
    ranks_per_point: int | None = None,
    comm: MPI.Intracomm | None = None,
) -> Summary:
    """Solve a case at many points, into sweep.csv and report.html. Collective over `comm`.

    A point that the folder holds is not solved again. One that fails is recorded, and the rest go on.

    Args:
        case: a `Case`, or the path of a case file. With no [domain], its effective properties are swept.
        output: the result folder, which is made if need be.
        vary: a list of values for each key, of which every combination is solved. With `until`, one key's range.
        until: the temperature that the peak over the run may reach.
        spread: for each uncertain key, a share such as "5%" or an amount.
        overwrite: solve stored points again.
        ranks_per_point: how many ranks solve a point together. By default as few as keep all busy.
        comm: the ranks that take part; by default all.

    Returns:
        The summary, with the points in "sweep", and "limit" or "spread".
    """
    case, comm = start_up(case, comm, part=False)
    _check_question(case, vary, until, spread)
    if ranks_per_point is not None and not (isinstance(ranks_per_point, Integral) and ranks_per_point > 0):
        raise InputError(f"{option('ranks_per_point')} must be a whole number from 1 up.")
    keys = list(vary or spread or ())
    variations = on_root(comm, lambda: Variations(case, keys, "vary" if vary else "spread"))
    if spread:
        study = _spread(variations, spread, comm)
    elif vary and until is not None:
        study = _limit(variations, keys[0], variations.ends(keys[0], vary[keys[0]]), float(until), comm)
    else:
        study = _grid(variations, {key: variations.values(key, given) for key, given in (vary or {}).items()}, comm)
    if "stages" in on_root(comm, lambda: read_summary(Path(output))):
        raise InputError(f"{output} holds the results of another command. Choose another folder.")
    with open_folder(Path(output), comm) as folder, sharing(folder.path / _CACHE):
        farm = PointFarm(folder, overwrite=overwrite, ranks_per_point=ranks_per_point)
        record = partial(_record, folder, case, keys, farm)
        try:
            entries, warnings = study(folder, farm)
        except HpchomsError as error:
            if farm.points:
                record({}, [f"The sweep has no answer: {error}"])
            raise
        return record(entries, warnings)


def _check_question(case: Case, vary: Any, until: Any, spread: Any) -> None:
    for name, given in (("vary", vary), ("spread", spread)):
        if given is not None and not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
            raise InputError(f"{option(name)} must be a dictionary by the keys of the case.")
    if bool(vary) == bool(spread):
        raise InputError(f"give either {option('vary')} or {option('spread')}.")
    if until is not None and len(vary or ()) != 1:
        raise InputError(f"{option('until')} needs one {option('vary')}, with a range LOW:HIGH.")
    if until is not None and not (isinstance(until, Real) and math.isfinite(until)):
        raise InputError(f"{option('until')} must be a temperature.")
    if case.domain is None and (spread or until is not None):
        raise InputError(f"domain: is missing, and {option('spread' if spread else 'until')} needs the peak of a part.")


def _plan(variations: Variations, settings: Sequence[Mapping[str, Any]], comm: MPI.Intracomm) -> list[Point]:
    """Refuses them if none is a valid case, as with a misspelt key."""
    points = on_root(comm, lambda: [planned(values, variations.case) for values in settings])
    if all(point.error for point in points):
        raise InputError(f"with {setting(points[0].values)}: {points[0].error}")
    return points


def _grid(variations: Variations, values: Mapping[str, list[Any]], comm: MPI.Intracomm) -> _Study:
    if (count := math.prod(map(len, values.values()))) > MOST_POINTS:
        raise InputError(f"{option('vary')} makes {count:,} points, over the limit of {MOST_POINTS:,}.")
    points = _plan(variations, [dict(zip(values, each, strict=True)) for each in product(*values.values())], comm)

    def study(folder: Folder, farm: PointFarm) -> tuple[Summary, list[str]]:
        if all(point.error for point in farm.solve(points)):
            raise HpchomsError(f"every point failed. With {setting(points[0].values)}: {farm.points[0].error}")
        return {}, []

    return study


def _limit(variations: Variations, key: str, ends: list[float], temperature: float, comm: MPI.Intracomm) -> _Study:
    _plan(variations, [{key: end} for end in ends], comm)

    def study(folder: Folder, farm: PointFarm) -> tuple[Summary, list[str]]:
        def solve(values: Sequence[float]) -> list[Point]:
            return farm.solve(on_root(comm, lambda: [planned({key: value}, variations.case) for value in values]))

        search = LimitSearch(key, temperature, solve)
        limit = search.find(ends)
        farm.points.sort(key=lambda point: point.values[key])
        return {"limit": limit}, search.warnings

    return study


def _spread(variations: Variations, sizes: Mapping[str, Any], comm: MPI.Intracomm) -> _Study:
    settings = on_root(comm, lambda: [{key: x} for key in sizes for x in variations.either_side(key, sizes[key])])

    def study(folder: Folder, farm: PointFarm) -> tuple[Summary, list[str]]:
        [nominal] = farm.solve(_plan(variations, [{}], comm))

        def make(values: Mapping[str, Any]) -> Case:
            return with_meshes_of(variations.case(values), folder.path / str(nominal.folder))

        sides = [] if nominal.error else farm.solve(on_root(comm, lambda: [planned(one, make) for one in settings]))
        entry, warnings = spread_entry(nominal, sides, sizes)
        return {"spread": entry}, warnings

    return study


def _record(
    folder: Folder, case: Case, keys: Sequence[str], farm: PointFarm, entries: Summary, warnings: list[str]
) -> Summary:
    def write() -> Summary:
        stopped = not all(point.results or point.error for point in farm.points)
        write_table(folder.path / "sweep.csv", keys, farm.points, part=case.domain is not None)
        header = {"format": FORMAT, "title": case.title, "ranks": folder.comm.size, "versions": versions()}
        notes = {"notes": {"sweep": [*warnings, *point_warnings(farm.points)]}}
        if not stopped:
            shutil.rmtree(folder.path / _CACHE, ignore_errors=True)
        return write_summary(
            folder.path, header | entries | {"sweep": sweep_entry(keys, farm.points, farm.solved)} | notes
        )

    summary = on_root(folder.comm, write)
    hpchoms.write_report(folder.path, comm=folder.comm)
    return summary
