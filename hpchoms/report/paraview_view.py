"""The standard ParaView view of an hpchoms result folder: the best stored temperature, cut open at the hot spot.

    paraview --script=DIR/paraview_view.py
    pvpython DIR/paraview_view.py [FOLDER or FILE.xdmf] [--field NAME] [--time T] [--screenshot FILE.png]

It runs in ParaView's Python, and needs nothing of hpchoms.
"""

import argparse
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from paraview import simple

FILES = ("micro.xdmf", "dns.xdmf", "macro.xdmf")
FIELDS = ("temperature", "second_order", "dns")
INK = [0.11, 0.14, 0.19]


def main() -> None:
    parser = argparse.ArgumentParser(description="The standard view of an hpchoms result folder.")
    parser.add_argument("source", nargs="?", type=Path, help="a result folder or an .xdmf file (default: this one)")
    parser.add_argument("--field", help="a nodal field (default: the best temperature)")
    parser.add_argument("--time", type=float, help="show the saved time nearest to this (default: the last)")
    parser.add_argument("--screenshot", type=Path, help="save a picture, and open no window")
    # In the application, the command line is ParaView's own.
    scripted = Path(sys.argv[0] if getattr(sys, "argv", None) else "").suffix == ".py"
    options = parser.parse_args(sys.argv[1:] if scripted else [])
    view = simple.GetActiveViewOrCreate("RenderView")
    if scripted:
        view.ViewSize = [1200, 900]
    try:
        show(view, find_file(options.source), options.field, options.time)
    except LookupError as error:
        if scripted:
            parser.error(str(error))
        print(error, file=sys.stderr)  # to exit would close the application
        return
    if options.screenshot:
        simple.SaveScreenshot(str(options.screenshot), view)
    elif scripted:
        simple.Interact(view)


def find_file(source: Path | None) -> Path:
    if source and source.is_file():
        return source.resolve()
    places = [source] if source else [own_folder(), Path.cwd()]
    for path in (place / name for place in places for name in best_first(place)):
        if path.is_file():
            return path.resolve()
    raise LookupError(f"{places[0]} holds none of {', '.join(FILES)}. Name a result folder, or start ParaView in one.")


def best_first(folder: Path) -> Sequence[str]:
    """A sampled DNS has gaps between its cells, so it comes last."""
    sampled = "blocks" in read_summary(folder).get("stages", {}).get("dns", {})
    return sorted(FILES, key=lambda name: name == "dns.xdmf") if sampled else FILES


def read_summary(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "summary.json").read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def own_folder() -> Path:
    """The application does not tell a script where it is, but Linux keeps the command line."""
    if "__file__" in globals():
        return Path(__file__).parent
    line = Path("/proc/self/cmdline")
    words = os.fsdecode(line.read_bytes()).split("\0") if line.exists() else []
    return next((Path(word.split("--script=")[-1]).parent for word in words if word.endswith(".py")), Path.cwd())


def show(view: Any, path: Path, field: str | None, time: float | None) -> None:
    # Of the two Xdmf3 readers, only this one shares the pieces of a large result among parallel servers.
    reader = simple.Xdmf3ReaderT(registrationName=path.name, FileName=[str(path)])
    reader.UpdatePipelineInformation()
    stored = reader.TimestepValues
    times = [stored] if isinstance(stored, float) else list(stored) or [0.0]
    now = times[-1] if time is None else min(times, key=lambda value: abs(value - time))
    scene = simple.GetAnimationScene()
    scene.UpdateAnimationUsingDataTimeSteps()
    scene.AnimationTime = view.ViewTime = now
    reader.UpdatePipeline(now)
    names = list(reader.PointData.keys())
    field = field or next(name for name in FIELDS if name in names)
    if field not in names:
        raise LookupError(f"{path.name} has no field {field}. It has {', '.join(names)}.")

    bounds = reader.GetDataInformation().GetBounds()
    low, high = bounds[::2], bounds[1::2]
    sizes = [b - a for a, b in zip(low, high, strict=True)]
    index = path.read_text(encoding="utf-8")
    solid, in_pieces = 'TopologyType="Tetrahedron"' in index, 'CollectionType="Spatial"' in index
    spot = hot_spot(path.parent, low, high)
    # Look from the nearer corner, so that the cut takes the smaller part away.
    sides = [1 if x >= (a + b) / 2 - 1e-6 * max(sizes) else -1 for x, a, b in zip(spot, low, high, strict=True)]
    # The cut is put together by a filter that takes no blocks. Nodes that are doubled at interfaces stay apart.
    shown = simple.MergeBlocks(registrationName="all pieces", Input=reader, MergePoints=0) if in_pieces else reader
    shown = cut_open(shown, spot, sides) if solid else shown
    colour(shown, view, field, reader.PointData[field].GetRange())
    if len(times) > 1:
        clock = simple.AnnotateTimeFilter(registrationName="time", Input=reader, Format="t = {time:g}")
        simple.Show(clock, view).Color = INK
    if solid:
        aim(view, [sides[0], 1.3 * sides[1], 0.8 * sides[2]], [0, 0, 1])
    else:
        flat = min((2, 1, 0), key=lambda axis: sizes[axis] > 1e-6 * max(sizes))
        view.InteractionMode = "2D"
        aim(view, [[1, 0, 0], [0, -1, 0], [0, 0, 1]][flat], [0, 1, 0] if flat == 2 else [0, 0, 1])
    simple.SetActiveSource(shown)


def hot_spot(folder: Path, low: list[float], high: list[float]) -> list[float]:
    """Where to cut: the hot spot if it is well inside what is shown, else the middle."""
    middle = [(a + b) / 2 for a, b in zip(low, high, strict=True)]
    spot = [*read_summary(folder).get("hot_spot", {}).get("position", middle), 0.0][:3]
    inside = all(abs(x - m) <= 0.45 * (b - a) for x, m, a, b in zip(spot, middle, low, high, strict=True))
    return spot if inside else middle


def cut_open(source: Any, corner: list[float], sides: list[int]) -> Any:
    """All but one octant. Made with planes, since a box leaves ragged edges on a coarse mesh."""
    pieces = []
    for axis, name in enumerate("xyz"):
        plane = {"Origin": corner, "Normal": [sides[axis] if axis == other else 0 for other in range(3)]}
        pieces.append(clip(source, f"kept in {name}", plane, behind=True))
        if axis < 2:
            source = clip(source, f"rest in {name}", plane, behind=False)
    return simple.AppendDatasets(registrationName="cut open", Input=pieces)


def clip(source: Any, name: str, plane: dict[str, Any], *, behind: bool) -> Any:
    half = simple.Clip(registrationName=name, Input=source, ClipType="Plane", Invert=int(behind))
    simple.SetProperties(half.ClipType, **plane)
    return half


def colour(source: Any, view: Any, field: str, scale: tuple[float, float]) -> None:
    display = simple.Show(source, view)
    simple.ColorBy(display, ("POINTS", field))
    display.Ambient, display.Diffuse, display.LineWidth = 0.45, 0.65, 4
    table = simple.GetColorTransferFunction(field)
    if field.endswith("_error"):
        table.ApplyPreset("Cool to Warm", True)
        scale = (-max(map(abs, scale)), max(map(abs, scale)))
    else:
        presets = simple.GetLookupTableNames()
        table.ApplyPreset(next(name for name in presets if name.startswith("Inferno")), True)
    table.RescaleTransferFunction(*scale)
    display.SetScalarBarVisibility(view, True)
    bar = simple.GetScalarBar(table, view)
    bar.TitleColor = bar.LabelColor = INK
    bar.RangeLabelFormat = "%.5g"


def aim(view: Any, direction: Sequence[float], up: Sequence[float]) -> None:
    view.UseColorPaletteForBackground = 0
    view.Background, view.OrientationAxesLabelColor = [1, 1, 1], INK
    simple.Render(view)  # the first render places the camera by itself
    view.CameraFocalPoint, view.CameraPosition, view.CameraViewUp = [0, 0, 0], direction, up
    simple.ResetCamera(view)
    simple.Render(view)


if __name__ == "__main__":
    main()
