"""`hpchoms report`: one self-contained HTML page of a result folder."""

import os
import time
from pathlib import Path

from mpi4py import MPI

from hpchoms.errors import InputError
from hpchoms.io.atomic import write_text
from hpchoms.parallel.collective import together
from hpchoms.parallel.progress import log
from hpchoms.report import sweep
from hpchoms.report.markup import Html, join, tag
from hpchoms.report.results import Results
from hpchoms.stages.folder import read_summary
from hpchoms.stages.startup import PathLike, communicator

_HERE = Path(__file__).parent
_PAGE, _VIEW = "report.html", "paraview_view.py"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(folder: PathLike, *, comm: MPI.Intracomm | None = None) -> Path:
    """Write `folder`/report.html and return its path; put the ParaView script beside it. Collective.

    The work is bounded and rank 0 does it all. It takes no lock, so it can look at a job that is still running.
    """
    comm = communicator(comm)

    def work() -> None:
        try:
            if comm.rank == 0:
                _write(Path(folder))
        finally:
            _sleep_until_all_arrive(comm)

    together(comm, work)
    return Path(folder, _PAGE)


def _sleep_until_all_arrive(comm: MPI.Intracomm) -> None:
    """A plain barrier would spin on the cores that the drawing needs."""
    arrived = comm.Ibarrier()
    while not arrived.Test():
        time.sleep(0.02)


def _write(folder: Path) -> None:
    summary = read_summary(folder) if folder.is_dir() else {}
    swept = "sweep" in summary and "stages" not in summary
    results = Results(folder, summary, {}) if swept else Results.of(folder)
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write to the folder {folder}. Copy it to a place where you can.")
    write_text(folder / _PAGE, _page(results, sweep.sections(summary) if swept else _sections(results)))
    # The user may have adapted an earlier copy.
    if results.solves and not (folder / _VIEW).exists():
        write_text(folder / _VIEW, (_HERE / _VIEW).read_text(encoding="utf-8"))


def _sections(results: Results) -> dict[str, Html]:
    # Imported here, to spare the other ranks and a refusal the wait for matplotlib.
    from hpchoms.report import answer, materials, sections
    from hpchoms.report.closeup import hot_spot_place
    from hpchoms.report.gallery import gallery
    from hpchoms.report.pictures import make_pictures

    place = hot_spot_place(results)
    pictures = make_pictures(results, place)
    for text in (*results.gaps(), *pictures.failures):
        log.warning(f"Warning: {text}")
    found = {
        "Hot spot": answer.hot_spot(results, place, pictures),
        "Probes": answer.probes(results),
        "Warnings": sections.warnings(results, pictures),
        "Accuracy": sections.accuracy(results),
        "Heat flows": sections.heat_flows(results),
        "Fields": gallery(results, place, pictures),
        "Histories": sections.histories(results),
        "Regions": materials.regions(results, pictures),
        "Interfaces": materials.interfaces(results),
        "Cells" if len(materials.cell_names(results)) > 1 else "Cell": materials.cells(results, pictures),
        "Effective properties" if results.cell_properties else "Properties": materials.properties(results),
        "Energy balance": sections.energy(results),
        "Timings and sizes": sections.timings(results),
    }
    if case := results.resolved():
        found["Case"] = tag("details", tag("summary", "As it was solved"), tag("pre", case))
    return {heading: body for heading, body in found.items() if body}


def _page(results: Results, sections: dict[str, Html]) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        tag("title", results.title),
        tag("style", Html((_HERE / "page.css").read_text(encoding="utf-8"))),
    )
    anchors = {heading: heading.lower().replace(" ", "-") for heading in sections}
    links = tag("nav", *(tag("a", heading, href=f"#{anchor}") for heading, anchor in anchors.items()))
    header = tag("header", tag("div.label", "hpchoms report"), tag("h1", results.title), links)
    main = tag("main", *(tag("section", tag("h2", name), body, id=anchors[name]) for name, body in sections.items()))
    versions = " · ".join(f"{name} {version}" for name, version in results.summary.get("versions", {}).items())
    footer = tag("footer", f"Computed with {versions}") if versions else None
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', join(header, main, footer)), lang='en')}\n"
