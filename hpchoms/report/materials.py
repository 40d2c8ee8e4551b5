"""The sections on what the part is made of. Each is None where the folder has nothing for it."""

from collections.abc import Iterable

import numpy as np

from hpchoms.case import parse_case
from hpchoms.case.regions import Region
from hpchoms.report import charts
from hpchoms.report.gallery import spans
from hpchoms.report.markup import Html, figure, image, join, note, number, percent, position, swatch, table, tag
from hpchoms.report.pictures import MOST_CELLS, Pictures
from hpchoms.report.results import Results
from hpchoms.report.scenes import is_coarsened, is_porous, phase_colours
from hpchoms.report.style import NOISE, conductivity_rows, region_colour, without_noise
from hpchoms.stages.folder import Summary


def regions(results: Results, pictures: Pictures) -> Html | None:
    if not results.regions or results.case is None:
        return None
    stored = results.summary.get("regions", {})
    volumes = {name: entry["volume"] for name, entry in stored.items() if "volume" in entry}
    rows = []
    for region in results.regions:
        name = swatch(region_colour(region.number), region.name) if "regions" in pictures.images else region.name
        made_of = _cell_title(region.cell_name) if region.phase is None else list(results.case.phases)[region.phase]
        share = [percent(volumes[region.name] / sum(volumes.values()))] if volumes else []
        rows.append([name, made_of, _orientation(region), *share])
    listed = tag("div.words", table(["Region", "Made of", "Orientation", *(["Volume"] if volumes else [])], rows))
    if "regions" not in pictures.images:
        return listed
    picture = tag("figure", image(pictures.images["regions"], "The regions"), note(spans(pictures.views[0])))
    return tag("div.beside", listed, picture)


def interfaces(results: Results) -> Html | None:
    if results.case is None or not results.case.interface:
        return None
    rows = []
    for entry in results.case.resolved()["interface"]:
        given = entry["conductance"]
        value = given if isinstance(given, str) else number(given) if isinstance(given, int | float) else "a table"
        rows.append([" and ".join(entry["between"]), value])
    return tag("div.words.wide", table(["Between", "Conductance"], rows))


def cell_names(results: Results) -> list[str]:
    """Those with a library first. `offline --effective-only` stores none."""
    return list(dict.fromkeys([*results.libraries, *results.cell_properties]))


def cells(results: Results, pictures: Pictures) -> Html | None:
    names = cell_names(results)
    return (
        join(
            *(
                join(_heading(name, names), _cell(results, name, pictures.images.get(f"cell-{number}")))
                for number, name in enumerate(names)
            )
        )
        or None
    )


def properties(results: Results) -> Html | None:
    """Of each cell along its own axes, and then of each region as it lies in the part."""
    if not (effective := results.summary.get("effective")):
        return None
    own = results.cell_properties or ({} if results.regions else {"": effective})
    parts: list[Html | None] = []
    for index, (name, laws) in enumerate(own.items()):
        svgs = charts.property_charts(laws) if index < MOST_CELLS else {}
        drawn = tag("div.charts", *(figure(svg, caption) for caption, svg in svgs.items()))
        parts += [_heading(name, list(own), always=bool(results.regions)), drawn, _bounds_note(laws), _law_table(laws)]
    by_region = effective.get("regions", {})
    if listed := [region for region in results.regions if region.name in by_region]:
        rows = []
        for region in listed:
            laws = by_region[region.name]
            first, *others = (_law_row(laws, n) for n in _rows_of(laws, 2))
            rows += [[region.name, *first], *(["", *row] for row in others)]
        curved = [region.name for region in listed if by_region[region.name]["frame"] == "cylindrical"]
        frames = f"In a cylindrical frame ({', '.join(curved)}) they are along the lattice's." if curved else None
        parts += [
            tag("h3", "Each region"),
            table(["Region", *_law_header(by_region[listed[0].name])], rows),
            note("Conductivities are along the part's axes.", frames),
        ]
    noise = note(f"Terms off the diagonal that are under {percent(NOISE)} of it are shown as 0.")
    return join(*parts, noise) if parts else None


def _cell(results: Results, name: str, picture: bytes | None) -> Html:
    library, facts, notes = results.libraries.get(name), [], []
    if library is None:
        shares = [
            [phase, percent(share)] for phase, share in results.cell_properties[name]["fractions"].items() if share
        ]
        notes.append("The folder has no library of this cell, and so no picture.")
    else:
        case = parse_case(library.notes["case"])
        solid = (phase for phase, share in zip(case.phases, library.fractions, strict=True) if share)
        colours = dict(zip(case.phases, phase_colours(library), strict=True))
        labels = {phase: swatch(colours[phase], phase) for phase in solid}
        shares = [
            [labels.get(phase) or f"{phase} (void)", percent(share)]
            for phase, share in library.reported_fractions(case).items()
            if share
        ]
        grid = library.notes.get("grid")
        facts.append(["Voxels", " × ".join(map(str, grid))] if grid else ["Elements", f"{library.elements:,}"])
        if picture and is_coarsened(library):
            notes.append("The picture is coarser than the cell.")
        if picture and is_porous(library):
            notes.append(
                "Pores are blank." if library.dim == 2 else "The nearest corner is cut away, to show the pores."
            )
    facts += _scales(results, name)
    text = tag("div", table(["Phase", "Volume"], shares), table(["Cell", ""], facts) if facts else None, note(*notes))
    return tag("div.beside", text, image(picture, "The unit cell") if picture else None)


def _scales(results: Results, name: str) -> list[list[str]]:
    """Rows of a table. Regions that share a cell differ only in their counts."""
    if results.regions:
        stored = results.summary.get("regions", {})
        found = {r.name: stored.get(r.name, {}).get("cell") for r in results.regions if r.cell and r.cell_name == name}
    else:
        found = {"the part": results.summary.get("cell")}
    entries = {where: entry for where, entry in found.items() if entry}
    if not entries:
        return []
    first = next(iter(entries.values()))
    rows = [["Period", " × ".join(map(number, first["period"]))]]
    rows += [[f"Cells in the bounding box of {where}", f"{entry['count']:,.0f}"] for where, entry in entries.items()]
    if results.transient:
        rows.append(["Slowest cell time", f"{first['time']:.3g}"])
    return [*rows, ["Radiation to conduction", f"{first['radiation_to_conduction']:.3g}"]]


def _cell_title(name: str) -> str:
    return f"[cells.{name}]" if name else "[cell]"


def _heading(name: str, names: list[str], *, always: bool = False) -> Html | None:
    return tag("h3", _cell_title(name)) if name or always or len(names) > 1 else None


def _orientation(region: Region) -> str:
    if (orientation := region.orientation) is None:
        return "–"
    axis = orientation.axis
    about = "" if axis is None else f" about {axis if isinstance(axis, str) else position(axis)}"
    if orientation.frame == "cartesian":
        return f"turned {orientation.angle:g}°{about}"
    centre = f", centred on {position(orientation.center)}" if orientation.center else ""
    return f"cylindrical{about}{centre}" + (f", at {orientation.angle:g}° to the hoop" if orientation.angle else "")


def _bounds_note(laws: Summary) -> Html | None:
    wiener = "A shaded band lies between the Wiener bounds: the phases in series, and in parallel."
    voxels = (
        "For an image the conductivity is an upper bound, and is the one used. "
        "The dashed lines in colour and the rows “at least” give a lower bound."
    )
    bars = (
        "The first row of each temperature is that of your cell mesh, and “converged” estimates the exact tensor. "
        "The exact diagonal lies within the “±” below each."
    )
    if rays := laws.get("radiation"):
        wiener = (
            "The dotted lines are the same cell with no radiation across its pores. "
            f"Its rays are {number(rays['mean_ray_length'])} long on average."
        )
    notes = {"conductivity_bounds": wiener, "conductivity_lower": voxels, "conductivity_converged": bars}
    return note(*(text if key in laws else None for key, text in notes.items()))


def _law_table(laws: Summary) -> Html:
    header, rows = _law_header(laws), []
    for n in _rows_of(laws, 5):
        rows.append(_law_row(laws, n))
        for label, values in conductivity_rows(laws, n, number):
            rows.append([f"\N{EM SPACE}{label}", *values] + [""] * (len(header) - 1 - len(values)))
    return table(header, rows)


def _rows_of(laws: Summary, count: int) -> Iterable[int]:
    """Positions of evenly spread temperatures."""
    return sorted({round(share * (len(laws["temperature"]) - 1)) for share in np.linspace(0, 1, count)})


def _pairs(laws: Summary) -> list[tuple[int, int]]:
    """The entries of the conductivity, the diagonal first."""
    dim = len(laws["conductivity"][0])
    return sorted(((a, b) for a in range(dim) for b in range(a, dim)), key=lambda pair: pair[0] != pair[1])


def _law_header(laws: Summary) -> list[str]:
    entries = (join("k", tag("sub", "xyz"[a] + "xyz"[b])) for a, b in _pairs(laws))
    return ["Temperature, K", *entries, "Capacity", "Emission"]


def _law_row(laws: Summary, n: int) -> list[str]:
    k = without_noise(laws["conductivity"][n])
    values = (
        laws["temperature"][n],
        *(k[pair] for pair in _pairs(laws)),
        laws["heat_capacity"][n],
        laws["emission"][n],
    )
    return [number(value) for value in values]
