"""`hpchoms export`: the effective properties of a result folder, as a table or as material cards."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import hpchoms
from hpchoms.case import Case, PhaseLaws, parse_case
from hpchoms.case.messages import shown, suggestion
from hpchoms.errors import InputError, option
from hpchoms.io.atomic import write_text
from hpchoms.io.tables import write_csv
from hpchoms.parallel.collective import on_root
from hpchoms.stages.startup import PathLike, communicator
from hpchoms.studies import cards
from hpchoms.studies.columns import property_row

Data = Mapping[str, Any]
_ENDINGS = {"csv": ".csv", "abaqus": ".inp", "calculix": ".inp", "ansys": ".mac"}
_OWN_FILES = ("summary.json", "resolved.toml", "probes.csv", "errors.csv")
_TOLERANCE = 0.01  # by which straight lines between the rows may miss a phase's law
_SAMPLES = 2001


def export(
    folder: PathLike,
    output: PathLike | None = None,
    *,
    format: str | None = None,
    cell: str | None = None,
    region: str | None = None,
    comm: MPI.Intracomm | None = None,
) -> dict[str, Any]:
    """Write the effective properties over temperature: of each region, or of the one cell. Collective.

    Args:
        folder: the folder of a run or an offline stage.
        output: the file; by default effective.csv, .inp or .mac in the folder.
        format: "csv", "abaqus", "calculix" or "ansys"; by default the one of the file's ending, or "csv".
        cell: the NAME of a [cells.NAME], to write only that, along its own axes.
        region: a region's name, to write only that.
        comm: the ranks that take part; by default all.

    Returns:
        The "file" and the "warnings".
    """
    ending = Path(output or "").suffix.lower()
    kind = format or next((name for name, own in _ENDINGS.items() if own == ending), "csv")
    if kind not in _ENDINGS:
        raise InputError(f"{option('format')} cannot be {shown(kind)}. {suggestion(str(kind), _ENDINGS)}")
    path = Path(output or Path(folder, f"effective{_ENDINGS[kind]}"))
    return on_root(communicator(comm), lambda: _write(Path(folder), path, kind, cell, region))


def _write(folder: Path, path: Path, kind: str, cell: str | None, region: str | None) -> dict[str, Any]:
    result = hpchoms.open_result(folder)
    if "sweep" in result.summary and "effective" not in result.summary:
        raise InputError(f"{folder} holds a sweep. Give the folder of one of its points, which sweep.csv lists.")
    result.effective(cell=cell, region=region)  # refuses what the folder lacks
    effective, case = result.summary["effective"], _stored_case(folder)
    chosen = effective.get("regions") or {"effective": effective}
    if cell is not None or region is not None:
        chosen = {cell: effective["cells"][cell]} if cell is not None else {region: chosen[region]}
    materials, warnings = [], []
    for name, own in chosen.items():
        source = _made_of(effective, own)
        shares = source.get("fractions", {} if "cell" in own else {own.get("phase", next(iter(case.phases))): 1.0})
        material = _material(name, own, source, case, shares, kind)
        warnings += [
            f"{name}: {text}" if len(chosen) > 1 else text for text in _losses(material, own, case, shares, kind)
        ]
        materials.append(material)
    if path.resolve() in [(folder / name).resolve() for name in _OWN_FILES]:
        raise InputError(f"{path} is one of the folder's results. Choose another file with {option('output')}.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if kind == "csv":
            _write_table(path, chosen)
        else:
            lines = cards.ansys_cards(materials) if kind == "ansys" else cards.keyword_cards(materials, kind)
            write_text(path, "\n".join(lines) + "\n")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another with {option('output')}.") from None
    return {"file": str(path), "warnings": warnings}


def _made_of(effective: Data, own: Data) -> Data:
    """The entry of a region's cell, with its fractions and bounds; else its own. The top level is the first cell."""
    if own.get("cell"):
        return effective["cells"][own["cell"]]
    cells = [region["cell"] for region in effective.get("regions", {}).values() if "cell" in region]
    return effective if "cell" in own and cells[0] == "" else own


def _stored_case(folder: Path) -> Case:
    try:
        return parse_case(tomllib.loads((folder / "resolved.toml").read_text(encoding="utf-8")))
    except (OSError, ValueError) as error:
        raise InputError(f"{folder / 'resolved.toml'} cannot be read: {error}") from None


def _write_table(path: Path, chosen: Mapping[str, Data]) -> None:
    rows = [
        ({"material": name} if len(chosen) > 1 else {}) | property_row(own, index)
        for name, own in chosen.items()
        for index in range(len(own["temperature"]))
    ]
    header = list(dict.fromkeys(column for row in rows for column in row))
    write_csv(path, header, ([row.get(column) for column in header] for row in rows))


def _material(name: str, own: Data, source: Data, case: Case, shares: Data, kind: str) -> cards.Material:
    remarks = [f"hpchoms: the material {name}{case.title and ' of '}{case.title}", "The units are those of the case."]
    given = np.array(own["conductivity"])
    k, dim = np.zeros((len(given), 3, 3)), given.shape[1]
    k[:, :dim, :dim] = given
    if dim == 2:
        parallel = source.get("conductivity_bounds", {}).get("upper", given)
        k[:, 2, 2] = np.trace(parallel, axis1=1, axis2=2) / 2
        remarks.append("The cell is 2D. Along z, its phases conduct side by side, each with its mean in the plane.")
    if own.get("frame") == "cylindrical":
        remarks.append("The axes are those of the region's cylindrical frame: give the elements such a system.")
    densities = [(case.phases[phase].density, share) for phase, share in shares.items() if _solid(case, phase, share)]
    if densities and all(law is not None and not law.variables for law, _ in densities):
        density = sum(share * float(law()) for law, share in densities if law)
    else:
        density = 1.0
        remarks.append("The density is 1, so the specific heat is the heat capacity per volume.")
    material = cards.Material(
        name, np.array(own["temperature"]), k, density, np.array(own["heat_capacity"]) / density, remarks
    )
    if kind != "ansys" or len(k) <= cards.MOST_ANSYS_TEMPERATURES:
        return material
    kept = np.linspace(0, len(k) - 1, cards.MOST_ANSYS_TEMPERATURES).round().astype(int)
    return replace(
        material, **{key: getattr(material, key)[kept] for key in ("temperature", "conductivity", "specific_heat")}
    )


def _solid(case: Case, phase: str, share: float) -> bool:
    return share > 0 and phase in case.phases and not case.phases[phase].void


def _losses(material: cards.Material, own: Data, case: Case, shares: Data, kind: str) -> Iterator[str]:
    """Warnings on what the file does not hold, or holds for one solver only."""
    at, k = material.temperature, material.conductivity
    names = [phase for phase, share in shares.items() if _solid(case, phase, share)]
    laws = PhaseLaws(case, len(own["conductivity"][0]))
    dense = np.union1d(np.linspace(at[0], at[-1], _SAMPLES), np.clip(laws.kinks, at[0], at[-1]))
    for what, law in (("conductivity", laws.conductivity), ("heat capacity", laws.heat_capacity)):
        for phase in names:
            rows, true = (law(x)[list(case.phases).index(phase)].reshape(len(x), -1) for x in (at, dense))
            lines = np.stack([np.interp(dense, at, column) for column in rows.T], axis=1)
            missed = np.abs(lines - true).max(axis=1) / np.maximum(np.abs(true).max(axis=1), 1e-300)
            if missed.max() > _TOLERANCE:
                yield (
                    f"straight lines between the {len(at)} rows miss the {what} of {phase} by {missed.max():.0%} at "
                    f"T = {dense[missed.argmax()]:.5g}. Solve with a higher count in offline.temperatures."
                )
    if any(getattr(case.phases[phase], "latent_heat", None) for phase in names):
        yield "check the latent heat, which the file holds only as far as the rows of the heat capacity do."
    if kind != "csv" and any(own["emission"]):
        yield "the card lacks the emission, which is a sink in the volume. Apply it as a load; the CSV table has it."
    if kind == "abaqus" and cards.coupling(k) > cards.NEGLIGIBLE:
        yield f"CalculiX reads a full tensor in another order than Abaqus. For it, use {option('format', 'calculix')}."
    if kind == "ansys" and cards.coupling(k) > cards.NEGLIGIBLE:
        yield "the conductivities lie along their principal axes. Give the elements the ESYS that the card names."
        if (left := cards.coupling(cards.principal(k)[1])) > _TOLERANCE:
            yield f"those axes turn with the temperature, so the card lacks up to {left:.0%} of the conductivity."
