"""Draw the pictures of docs/images, except those of tools/verify.

    python tools/pictures.py [NAME ...] [--work DIR]

It solves the cases on one rank, and reads them through the public API alone.
"""

import argparse
import re
import tempfile
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path

import hpchoms  # isort: skip  (before numpy, whose defaults it sets)
import numpy as np
import pyvista
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from PIL import Image, ImageChops

DOCS = Path(__file__).parents[1] / "docs"
MM = 1e3  # in a metre
COLOUR_MAP, INK, MARK, BORDER = "inferno", "#30363d", "#00b7d8", "#8fa3b8"
CURVES = {  # the label and the style of each field
    "homogenized": ("homogenized", {"color": "#56616e", "linestyle": "--"}),
    "first_order": ("first order", {"color": "#2a7ab9"}),
    "second_order": ("second order", {"color": "#e8a013"}),
    "polished": ("polished", {"color": "#b5232f"}),
}
FINE_CELL = 0.025  # the mesh size of the tutorial's second run
# The pictures need neither an error bar nor a direct solve for the hot spot.
FIELDS_ONLY = ("accuracy.estimate=false", "accuracy.effort=1e-3", "output.micro=false")


def solved(case: hpchoms.Case, folder: Path) -> hpchoms.Result:
    if not (folder / "probes.h5").exists():  # the last file of a run
        hpchoms.run(case, folder, overwrite=True)
    return hpchoms.open_result(folder)


def example(work: Path, name: str) -> hpchoms.Result:
    return solved(hpchoms.load_case(hpchoms.write_example(name, work / "cases" / name), FIELDS_ONLY), work / name)


def plate(work: Path, mesh_size: float | None = None) -> hpchoms.Result:
    """The case that the tutorial's blocks of TOML add up to."""
    blocks = re.findall(r"```toml\n(.*?)```", (DOCS / "tutorial.md").read_text(encoding="utf-8"), re.DOTALL)
    data = tomllib.loads("\n".join(blocks)) | {"accuracy": {"estimate": False}}
    size = data["cell"]["mesh_size"] = mesh_size or data["cell"]["mesh_size"]
    return solved(hpchoms.parse_case(data), work / f"plate-{size}")


def triangles(grid: pyvista.UnstructuredGrid) -> Triangulation:
    """In millimetres."""
    return Triangulation(*(MM * grid.points[:, :2].T), grid.cells_dict[pyvista.CellType.TRIANGLE])


def tutorial_cell(work: Path, path: Path) -> None:
    figure = Figure(figsize=(6, 3.1), layout="constrained")
    for axes, size in zip(figure.subplots(1, 2), (None, FINE_CELL), strict=True):
        result = plate(work, size)
        grid = result.mesh(box=[1e-6, 1e-6, 999e-6, 999e-6])
        colours = ListedColormap(["#dde3ea", "#f0a35e"])
        axes.tripcolor(triangles(grid), facecolors=grid["phase"], cmap=colours, edgecolors=INK, linewidth=0.25)
        size = tomllib.loads((result.folder / "resolved.toml").read_text(encoding="utf-8"))["cell"]["mesh_size"]
        share = 100 * result.summary["effective"]["fractions"]["rod"]
        axes.set_title(f"mesh_size = {size}: {share:.2f} % rod", fontsize=10)
        axes.set_aspect("equal")
        axes.set_axis_off()
    figure.savefig(path, dpi=110)


def tutorial_part(work: Path, path: Path) -> None:
    result, figure = plate(work), Figure(figsize=(9, 2.6), layout="constrained")
    grid, panels = result.mesh(), figure.subplots(1, 2, sharey=True)
    scale = {"vmin": grid["homogenized"].min(), "vmax": grid["second_order"].max()}
    for axes, field in zip(panels, ("homogenized", "second_order"), strict=True):
        image = axes.tripcolor(triangles(grid), grid[field], shading="gouraud", cmap=COLOUR_MAP, **scale)
        axes.set(title=f"{CURVES[field][0]}: up to {grid[field].max():.0f} K", xlabel="x (mm)", aspect="equal")
        axes.margins(0)
    panels[0].set_ylabel("y (mm)")
    spot = MM * np.array(result.summary["hot_spot"]["position"])
    panels[1].plot(*spot, "o", markersize=13, markerfacecolor="none", color=MARK, markeredgewidth=2, clip_on=False)
    figure.colorbar(image, ax=panels, label="K", shrink=0.8)
    figure.savefig(path, dpi=100)


def profile(result: hpchoms.Result, line: np.ndarray, along: np.ndarray, fields: Sequence[str], label: str) -> Figure:
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    axes = figure.subplots()
    for field in fields:
        name, style = CURVES[field]
        axes.plot(along, result.temperature(line, field=field), label=name, **style)
    axes.set(xlabel=label, ylabel="temperature (K)", xlim=along[[0, -1]])
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=len(fields), frameon=False)
    return figure


def tutorial_line(work: Path, path: Path) -> None:
    line = np.linspace([0.0195, 0], [0.0195, 0.01], 800)
    figure = profile(plate(work, FINE_CELL), line, MM * line[:, 1], ("homogenized", "polished"), "y (mm)")
    figure.savefig(path, dpi=100)


def fields(work: Path, path: Path) -> None:
    line = np.linspace([0, 0.4375], [0.5, 0.4375], 600)
    profile(example(work, "example2"), line, line[:, 0], list(CURVES), "x (cm)").savefig(path, dpi=100)


def draw(path: Path, slices: Sequence[pyvista.DataSet], *, borders: bool = False) -> None:
    """Outlined slices, seen from the high end of each axis, beside their colour scale."""
    values = np.concatenate([piece["temperature"] for piece in slices])
    scale = Normalize(values.min(), values.max())
    plotter = pyvista.Plotter(off_screen=True, window_size=[1800, 1800])
    plotter.set_background("white")
    for piece in slices:
        colours = {"scalars": "temperature", "clim": (scale.vmin, scale.vmax), "cmap": COLOUR_MAP}
        plotter.add_mesh(piece, show_scalar_bar=False, lighting=False, **colours)
        plotter.add_mesh(rim(piece), color="white", line_width=4)
        for edges in phase_borders(piece) if borders else ():
            plotter.add_mesh(edges, color=BORDER, line_width=2.5)
    plotter.view_vector((1, 0.75, 0.6), (0, 0, 1))
    picture = Image.fromarray(plotter.screenshot(return_img=True))
    plotter.close()
    picture = picture.crop(ImageChops.invert(picture).getbbox())
    figure = Figure(figsize=(7.1, 6 * picture.height / picture.width + 0.1), layout="constrained")
    axes = figure.subplots()
    axes.imshow(picture)
    axes.set_axis_off()
    figure.colorbar(ScalarMappable(scale, COLOUR_MAP), ax=axes, shrink=0.7, format="%.0f K")
    figure.savefig(path, dpi=110)


def rim(piece: pyvista.DataSet) -> pyvista.PolyData:
    """The edges round a slice. Its cells have nodes of their own, which are merged first."""
    whole = piece.clean(tolerance=1e-6 * piece.length)
    return whole.extract_feature_edges(feature_edges=False, non_manifold_edges=False, manifold_edges=False)


def phase_borders(piece: pyvista.DataSet) -> list[pyvista.PolyData]:
    return [rim(piece.extract_cells(piece["phase"] == phase)) for phase in np.unique(piece["phase"])]


def sides(low: Sequence[float], high: Sequence[float], at: Sequence[float]) -> list[list[float]]:
    """The three flat boxes that cut a box at the point `at`."""
    boxes = np.tile([*low, *high], (3, 1)).astype(float)
    for axis in range(3):
        boxes[axis, [axis, 3 + axis]] = at[axis]
    return boxes.tolist()


def trimmed(piece: pyvista.DataSet, box: Sequence[float]) -> pyvista.DataSet:
    """A slice, less what its elements have beyond the flat box."""
    for axis, normal in enumerate(np.eye(3)):
        if box[axis] < box[3 + axis]:
            piece = piece.clip(-normal, origin=box[:3]).clip(normal, origin=box[3:])
    return piece


def cut(result: hpchoms.Result, box: Sequence[float], time: float | None = None) -> pyvista.DataSet:
    return trimmed(result.mesh(box=box, time=time), box)


def hot_spot(work: Path, path: Path) -> None:
    """The polished cube, less an outer half cell and the corner beyond its centre."""
    cube, centre, end = example(work, "example3").mesh(polish=True), [0.5] * 3, [0.9] * 3

    def slices(low: Sequence[float], at: Sequence[float]) -> list[pyvista.DataSet]:
        boxes = sides(low, end, at)
        return [trimmed(cube.slice(axis, origin=at), box) for axis, box in zip("xyz", boxes, strict=True)]

    notched = [piece.clip_box([0.5, 1] * 3) for piece in slices([0] * 3, end)]
    draw(path, [*notched, *slices(centre, centre)])


def laminate(work: Path, path: Path) -> None:
    """The quarter behind the heated spot, when that is hottest."""
    result, corner = example(work, "laminate"), [0.0044, 0.0044, 0.00175]
    time = result.summary["hot_spot"]["over_run"]["time"]
    draw(path, [cut(result, box, time=time) for box in sides([0, 0, 0], corner, corner)], borders=True)


def board(work: Path, path: Path) -> None:
    """Cut through a row of vias each way, and through the chip."""
    result, corner = example(work, "board"), [0.0055, 0.0055, 0.002]
    draw(path, [cut(result, box) for box in sides([0, 0, 0], corner, corner)], borders=True)


def compact(work: Path, path: Path) -> None:
    """Cut through the kernels' centres."""
    result, corner = example(work, "compact"), [3.15e-3, 3.15e-3, 3.17e-3]
    draw(path, [cut(result, box) for box in sides([0, 0, 0], corner, corner)])


def tile(work: Path, path: Path) -> None:
    result, figure = example(work, "tile"), Figure(figsize=(9, 2.8), layout="constrained")
    (left, right), laws = figure.subplots(1, 2, width_ratios=(1, 1.9)), result.summary["effective"]
    for name, k, style in (
        ("with", laws["conductivity"], "-"),
        ("without", laws["radiation"]["conductivity_without"], ":"),
    ):
        left.plot(
            laws["temperature"],
            np.array(k)[:, 0, 0],
            style,
            color=CURVES["polished"][1]["color"],
            label=f"{name} radiation",
        )
    left.set(xlabel="temperature (K)", ylabel="k (W/(m K))", ylim=(0, None))
    left.spines[["top", "right"]].set_visible(False)
    left.legend(frameon=False)
    grid = result.mesh()
    image = right.tripcolor(triangles(grid), grid["temperature"], shading="gouraud", cmap=COLOUR_MAP)
    right.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
    right.margins(0)
    figure.colorbar(image, ax=right, label="K", shrink=0.8)
    figure.savefig(path, dpi=100)


def shield(work: Path, path: Path) -> None:
    """The half section, and its mirror image."""
    grid, figure = example(work, "shield").mesh(), Figure(figsize=(5, 4.4), layout="constrained")
    axes, half = figure.subplots(), triangles(grid)
    for side in (-1, 1):
        mesh = Triangulation(side * half.x, half.y, half.triangles)
        image = axes.tripcolor(mesh, grid["temperature"], shading="gouraud", cmap=COLOUR_MAP)
    axes.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal", facecolor="#dde3ea")
    figure.colorbar(image, ax=axes, label="K", shrink=0.8)
    figure.savefig(path, dpi=100)


PICTURES: dict[str, Callable[[Path, Path], None]] = {
    "tutorial-cell": tutorial_cell,
    "tutorial-part": tutorial_part,
    "tutorial-line": tutorial_line,
    "fields": fields,
    "hot-spot": hot_spot,
    "laminate": laminate,
    "board": board,
    "compact": compact,
    "tile": tile,
    "shield": shield,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of {', '.join(PICTURES)}; by default all")
    parser.add_argument("--work", type=Path, metavar="DIR", help="keep the results here, and reuse those that are")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(PICTURES):
        parser.error(f"no picture is called {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names or PICTURES:
            PICTURES[name](arguments.work or Path(scratch), path := DOCS / "images" / f"{name}.png")
            print(path)


if __name__ == "__main__":
    main()
