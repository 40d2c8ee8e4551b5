"""Draw the scenes in FOLDER/scenes.pickle to FOLDER/NAME.png.

A program of its own, because VTK crashes where there is no GL library. It imports nothing of hpchoms, nor MPI.
"""

import pickle
import resource
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

Scene = dict[str, Any]
_PIXELS = 720
_INK, _BORDER = "#56616e", "#7fd8c8"
_TOWARDS_EYE = ((1, 0.55, 0.45), (0.55, -1, 0.45), (0.55, 0.45, 1))  # by the axis that faces it
_CROWDED = 40  # the length of borders in a square picture, in sides, that would veil its colours
_MOST_EDGED = 40_000  # elements of a cell; the edges of more would hide it


def main(folder: Path) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    for name, scene in pickle.loads((folder / "scenes.pickle").read_bytes()).items():
        plotter: Any = pyvista.Plotter(off_screen=True, window_size=[_PIXELS, _PIXELS])
        plotter.set_background("white")
        {"slice": _slice, "regions": _regions, "cell": _cell, "part": _part}[scene["kind"]](plotter, scene)
        plotter.screenshot(folder / f"{name}.png")
        plotter.close()


def _slice(plotter: Any, scene: Scene) -> None:
    _field(plotter, scene)
    borders = scene["phase_borders"]
    crowded = np.linalg.norm(borders[:, 1] - borders[:, 0], axis=1).sum() > _CROWDED * scene["size"].prod()
    _segments(plotter, borders, color="white", opacity=0.2 if crowded else 0.45, line_width=1 if crowded else 1.5)
    _segments(plotter, scene["region_borders"], color=_BORDER, line_width=2.5)
    _face_on(plotter, scene["size"])


def _regions(plotter: Any, scene: Scene) -> None:
    for number, colour in scene["colours"].items():
        piece = _surface(scene["points"], scene["triangles"][scene["regions"] == number])
        plotter.add_mesh(piece, color=colour, lighting=False)
    _segments(plotter, scene["region_borders"], color=_INK, line_width=2)
    _face_on(plotter, scene["size"])


def _segments(plotter: Any, ends: Any, **style: Any) -> None:
    """(n, 2, 2), just in front of a slice."""
    if len(ends):
        lines = pyvista.line_segments_from_points(_spatial(ends.reshape(-1, 2)) + [0, 0, 0.01])
        plotter.add_mesh(lines, lighting=False, **style)


def _part(plotter: Any, scene: Scene) -> None:
    skin = _surface(*scene["skin"]).compute_normals()  # turns the facets one way, or each edge would seem sharp
    _field(plotter, scene)
    plotter.add_mesh(skin, color="#9fb0c3", opacity=0.16)
    edges = skin.extract_feature_edges(40, boundary_edges=False, non_manifold_edges=False, manifold_edges=False)
    if edges.n_points:
        plotter.add_mesh(edges, color=_INK, line_width=2)
    plotter.add_mesh(pyvista.Sphere(0.016, scene["spot"]), color="#00b7d8", ambient=0.4)
    _obliquely(plotter, scene["normal"])


def _cell(plotter: Any, scene: Scene) -> None:
    """In 3D one sees through the matrix, unless it has pores: then the nearest corner is cut away to show them."""
    (grid, phases), size = _cell_grid(scene), scene["size"]
    flat, shown = len(size) == 2, phases >= 0
    if not flat and scene["porous"]:
        shown &= ((grid.cell_centers().points - size / 2) * _TOWARDS_EYE[1] < 0).any(axis=1)
    elif not flat and (phases != scene["matrix"]).any():
        shown &= phases != scene["matrix"]
    edged = "voxels" not in scene and len(phases) < _MOST_EDGED
    for phase in np.unique(phases[shown]):
        piece = grid.extract_cells(np.flatnonzero(shown & (phases == phase)))
        light = {"lighting": False} if flat else {"ambient": 0.25}
        colour = scene["colours"][phase]
        plotter.add_mesh(piece, color=colour, show_edges=edged, edge_color=_INK, edge_opacity=0.4, **light)
    if flat:
        return _face_on(plotter, size)
    box = pyvista.Box(np.column_stack([np.zeros(3), size]).ravel())
    if not scene["porous"]:
        plotter.add_mesh(box, color=scene["colours"][scene["matrix"]], opacity=0.18, culling="front")
    plotter.add_mesh(box.outline(), color=_INK, line_width=2)
    _obliquely(plotter, 1)


def _cell_grid(scene: Scene) -> tuple[Any, Any]:
    """The cell's mesh or image, and the phase of each of its elements: -1 in a pore."""
    size = scene["size"]
    if (voxels := scene.get("voxels")) is not None:
        nodes, spacing = [*np.add(voxels.shape, 1), 1][:3], [*(size / voxels.shape), 1][:3]
        return pyvista.ImageData(dimensions=nodes, spacing=spacing), voxels.ravel("F")
    kind = pyvista.CellType.TRIANGLE if len(size) == 2 else pyvista.CellType.TETRA
    cells = {kind: scene["elements"].astype(np.int64)}
    return pyvista.UnstructuredGrid(cells, _spatial(scene["points"] * size)), scene["phases"]


def _field(plotter: Any, scene: Scene) -> None:
    surface = _surface(scene["points"], scene["triangles"])
    colours = {"scalars": np.array(scene["values"]), "clim": scene["scale"], "cmap": scene["map"]}
    plotter.add_mesh(surface, lighting=False, show_scalar_bar=False, **colours)


def _face_on(plotter: Any, size: Any) -> None:
    """Fill the picture with the rectangle from the origin to `size`, whose longer side is 1."""
    plotter.window_size = [max(round(_PIXELS * side), 8) for side in size]
    plotter.enable_parallel_projection()
    plotter.camera_position = [(*size / 2, 2), (*size / 2, 0), (0, 1, 0)]
    plotter.camera.parallel_scale = size[1] / 2
    plotter.camera.clipping_range = (1, 3)


def _obliquely(plotter: Any, facing: int) -> None:
    plotter.view_vector(_TOWARDS_EYE[facing], (0, 1, 0) if facing == 2 else (0, 0, 1))
    plotter.camera.zoom(1.05)
    plotter.add_axes(color=_INK, viewport=(0, 0, 0.2, 0.2))


def _surface(points: Any, triangles: Any) -> Any:
    return pyvista.PolyData.from_regular_faces(_spatial(points), triangles.astype(np.int64))


def _spatial(points: Any) -> Any:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
