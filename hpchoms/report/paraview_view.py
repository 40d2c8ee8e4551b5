"""The standard ParaView view of an hpchoms result folder: the best stored temperature, cut open at the hot spot.

    paraview --script=DIR/paraview_view.py
    pvpython DIR/paraview_view.py [FOLDER or FILE.xdmf] [--field NAME] [--time T] [--screenshot FILE.png]

It runs in ParaView's Python, and needs nothing of hpchoms.
"""

import argparse
import inspect
import json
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
    view = show(find_file(options.source), options.field, options.time)
    if options.screenshot:
        simple.SaveScreenshot(str(options.screenshot), view, ImageResolution=[1400, 1000])
    elif scripted:
        simple.Interact(view)


def find_file(source: Path | None) -> Path:
    if source and source.is_file():
        return source.resolve()
    # The application does not always set __file__.
    places = [source] if source else [Path(inspect.getfile(find_file)).parent, Path.cwd()]
    for path in (place / name for place in places for name in FILES):
        if path.is_file():
            return path.resolve()
    raise SystemExit(f"{places[0]} holds none of {', '.join(FILES)}. Name a result folder, or start ParaView in one.")


def show(path: Path, field: str | None, time: float | None) -> Any:
    reader = simple.Xdmf3ReaderS(registrationName=path.name, FileName=[str(path)])
    reader.UpdatePipelineInformation()
    stored = reader.TimestepValues
    times = [stored] if isinstance(stored, float) else list(stored) or [0.0]
    now = times[-1] if time is None else min(times, key=lambda value: abs(value - time))
    view, scene = simple.GetActiveViewOrCreate("RenderView"), simple.GetAnimationScene()
    scene.UpdateAnimationUsingDataTimeSteps()
    scene.AnimationTime = view.ViewTime = now
    reader.UpdatePipeline(now)
    names = list(reader.PointData.keys())
    field = field or next(name for name in FIELDS if name in names)
    if field not in names:
        raise SystemExit(f"{path.name} has no field {field}. It has {', '.join(names)}.")

    bounds = reader.GetDataInformation().GetBounds()
    low, high = bounds[::2], bounds[1::2]
    sizes = [b - a for a, b in zip(low, high, strict=True)]
    solid = min(sizes) > 1e-6 * max(sizes)
    spot = hot_spot(path.parent, low, high)
    # Look from the nearer corner, so that the cut takes the smaller part away.
    sides = [1 if x >= (a + b) / 2 - 1e-6 * max(sizes) else -1 for x, a, b in zip(spot, low, high, strict=True)]
    shown = cut_open(reader, spot, sides, max(sizes)) if solid else reader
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
    return view


def hot_spot(folder: Path, low: list[float], high: list[float]) -> list[float]:
    """Where to cut: the hot spot if it is well inside what is shown, else the middle."""
    middle = [(a + b) / 2 for a, b in zip(low, high, strict=True)]
    try:
        spot = [*json.loads((folder / "summary.json").read_text(encoding="utf-8"))["hot_spot"]["position"], 0.0][:3]
    except (OSError, ValueError, KeyError):
        return middle
    inside = all(abs(x - m) <= 0.45 * (b - a) for x, m, a, b in zip(spot, middle, low, high, strict=True))
    return spot if inside else middle


def cut_open(source: Any, corner: list[float], sides: list[int], length: float) -> Any:
    cut = simple.Clip(registrationName="cut open", Input=source, ClipType="Box", Invert=0)
    cut.ClipType.Position = [x - 2 * length * (side < 0) for x, side in zip(corner, sides, strict=True)]
    cut.ClipType.Length = [2 * length] * 3
    return cut


def colour(source: Any, view: Any, field: str, scale: tuple[float, float]) -> None:
    display = simple.Show(source, view)
    simple.ColorBy(display, ("POINTS", field))
    display.Ambient, display.Diffuse = 0.45, 0.65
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


if __name__ in ("__main__", "__vtkconsole__"):
    main()
