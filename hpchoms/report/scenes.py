"""What each picture shows, as plain data for `render.py`."""

from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from hpchoms.arrays import Array
from hpchoms.mesh.simplex import Mesh, centres
from hpchoms.offline.library import Library
from hpchoms.report.closeup import Focus
from hpchoms.report.slices import Slice, View
from hpchoms.report.style import COLOUR_MAP, phase_colour

Scene = dict[str, Any]
MOST_ELEMENTS = 400_000  # of a cell, or facets of a part


def matrix_of(library: Library) -> int:
    case = library.notes["case"]
    name = case["cell"].get("matrix")
    return list(case["phases"]).index(name) if name else int(library.fractions.argmax())


def cell_scene(library: Library) -> Scene:
    mesh, matrix = library.mesh, matrix_of(library)
    period = library.notes["case"]["cell"]["period"]
    size = np.array(period if np.size(period) > 1 else library.notes["proportions"], float)
    scene = {
        "kind": "cell",
        "size": size / size.max(),
        "matrix": matrix,
        "colours": [phase_colour(number, matrix) for number in range(len(library.fractions))],
    }
    if len(mesh.elements) > MOST_ELEMENTS:
        return scene | {"voxels": _voxels(mesh)}
    return scene | {"points": mesh.points, "elements": mesh.elements, "phases": mesh.phases}


def slice_scene(view: View, name: str, axes: list[int]) -> Scene:
    cut, size = view.slices[name], (view.high - view.low)[axes]
    points = (cut.points - view.low)[:, axes] / size.max()
    return _coloured(view, cut) | {
        "kind": "slice",
        "points": points,
        "size": size / size.max(),
        "borders": _borders(points, cut),
    }


def part_scene(view: View, focus: Focus) -> Scene | None:
    """The best field of the slice, in its place within a 3D part."""
    mesh, cut = focus.series.mesh, view.slices.get("polished") or [*view.slices.values()][-1]
    if mesh.dim == 2 or len(mesh.facets) > MOST_ELEMENTS:
        return None
    nodes, facets = np.unique(mesh.facets, return_inverse=True)
    length = (focus.high - focus.low).max()
    return _coloured(view, cut) | {
        "kind": "part",
        "points": (cut.points - focus.low) / length,
        "skin": ((mesh.points[nodes] - focus.low) / length, facets.reshape(-1, 3)),
        "spot": (focus.point - focus.low) / length,
        "normal": focus.normal,
    }


def _coloured(view: View, cut: Slice) -> Scene:
    return {"triangles": cut.triangles, "values": cut.values, "scale": view.scale, "map": COLOUR_MAP}


def _borders(points: Array, cut: Slice) -> Array:
    """The edges between phases. They are matched by their middles, since cells do not share nodes."""
    edges, phases = cut.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), np.repeat(cut.phases, 3)
    x, y = np.floor(points[edges].mean(axis=1) * 1e6 + np.pi).astype(np.int64).T
    keys = x * 2**32 + y
    order = np.argsort(keys)
    return edges[order[1:][(np.diff(keys[order]) == 0) & (np.diff(phases[order]) != 0)]]


def _voxels(mesh: Mesh) -> Array:
    """A coarse image of the phases, from a sample of the elements."""
    chosen = np.sort(np.random.default_rng(0).integers(len(mesh.elements), size=MOST_ELEMENTS))
    side = int((MOST_ELEMENTS / 3) ** (1 / mesh.dim))
    image = np.full((side,) * mesh.dim, -1)
    image[tuple((centres(mesh.points, mesh.elements[chosen]) * side).astype(int).T)] = mesh.phases[chosen]
    return image[tuple(distance_transform_edt(image < 0, return_distances=False, return_indices=True))]
