"""What each picture shows, as plain data for `render.py`."""

from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from hpchoms.arrays import Array
from hpchoms.mesh.simplex import Mesh, centres
from hpchoms.offline.library import Library
from hpchoms.report.closeup import Place
from hpchoms.report.slices import Slice
from hpchoms.report.style import COLOUR_MAP, phase_colour, region_colour
from hpchoms.report.views import View

Scene = dict[str, Any]
MOST_ELEMENTS = 400_000  # elements or voxels of a cell, or facets of a part
_PORE = -1


def phase_colours(library: Library) -> list[str]:
    return [phase_colour(number, _matrix(library)) for number in range(len(library.fractions))]


def is_porous(library: Library) -> bool:
    return bool(library.fractions.sum() < 1 - 1e-6)


def is_coarsened(library: Library) -> bool:
    """Whether its picture has less than the cell."""
    return bool(np.prod(library.notes.get("grid", library.elements)) > MOST_ELEMENTS)


def cell_scene(library: Library) -> Scene:
    period = library.notes["case"]["cell"].get("period")
    size = np.array(period if np.size(period) > 1 else library.notes["proportions"], float)
    scene = {
        "kind": "cell",
        "size": size / size.max(),
        "matrix": _matrix(library),
        "colours": phase_colours(library),
        "porous": is_porous(library),
    }
    # The mesh of an image is built on demand, and may not fit in memory.
    if "grid" in library.notes:
        return scene | {"voxels": _thinned_image(library)}
    mesh = library.mesh
    if is_coarsened(library):
        return scene | {"voxels": _sampled_image(mesh, porous=is_porous(library))}
    return scene | {"points": mesh.points, "elements": mesh.elements, "phases": mesh.phases}


def slice_scene(view: View, name: str, axes: list[int]) -> Scene:
    cut = view.slices[name]
    of_macro_mesh = cut is view.regions
    borders = np.empty((0, 2, 2)) if of_macro_mesh else _borders(view, cut, axes)
    return _coloured(view, cut) | _flat(view, cut, axes) | {"kind": "slice", "phase_borders": borders}


def regions_scene(view: View, axes: list[int]) -> Scene | None:
    if (cut := view.regions) is None:
        return None
    colours = {number: region_colour(number) for number in np.unique(cut.phases).tolist()}
    regions = {"kind": "regions", "triangles": cut.triangles, "regions": cut.phases, "colours": colours}
    return _flat(view, cut, axes) | regions


def part_scene(view: View, place: Place) -> Scene | None:
    """The best field of the slice, where it lies within a 3D part."""
    mesh, cut = place.series.mesh, view.slices.get("polished") or [*view.slices.values()][-1]
    if mesh.dim == 2 or len(mesh.facets) > MOST_ELEMENTS:
        return None
    nodes, facets = np.unique(mesh.facets[~mesh.inner_facets()], return_inverse=True)
    length = (place.high - place.low).max()
    return _coloured(view, cut) | {
        "kind": "part",
        "points": (cut.points - place.low) / length,
        "skin": ((mesh.points[nodes] - place.low) / length, facets.reshape(-1, 3)),
        "spot": (place.point - place.low) / length,
        "normal": place.normal,
    }


def _matrix(library: Library) -> int:
    """The phase that is drawn grey."""
    case = library.notes["case"]
    name = case["cell"].get("matrix")
    return list(case["phases"]).index(name) if name else int(library.fractions.argmax())


def _coloured(view: View, cut: Slice) -> Scene:
    return {"triangles": cut.triangles, "values": cut.values, "scale": view.scale, "map": COLOUR_MAP}


def _flat(view: View, cut: Slice, axes: list[int]) -> Scene:
    size = (view.high - view.low)[axes]
    borders = _borders(view, view.regions, axes) if view.regions else np.empty((0, 2, 2))
    return {"points": _in_picture(view, cut, axes), "size": size / size.max(), "region_borders": borders}


def _in_picture(view: View, cut: Slice, axes: list[int]) -> Array:
    """The points, with the view's longer side from 0 to 1."""
    return (cut.points - view.low)[:, axes] / (view.high - view.low).max()


def _borders(view: View, cut: Slice, axes: list[int]) -> Array:
    """(n, 2, 2): the edges between phases. They are matched by their middles, since cells do not share nodes."""
    ends = _in_picture(view, cut, axes)[cut.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)]
    # The odd offset keeps the middles of a regular mesh off the steps of the rounding.
    x, y = np.floor(ends.mean(axis=1) * 1e6 + np.pi).astype(np.int64).T
    keys, phases = x * 2**32 + y, np.repeat(cut.phases, 3)
    order = np.argsort(keys)
    return ends[order[1:][(np.diff(keys[order]) == 0) & (np.diff(phases[order]) != 0)]]


def _thinned_image(library: Library) -> Array:
    """The phases of evenly spread voxels, along x, y and z. The others are never read."""
    grid = np.array(library.notes["grid"])
    counts = np.ceil(grid * min((MOST_ELEMENTS / grid.prod()) ** (1 / len(grid)), 1)).astype(int)
    chosen = [((np.arange(count) + 0.5) * side / count).astype(int) for side, count in zip(grid, counts, strict=True)]
    phases = library.file["voxel_phases"].reshape(grid[::-1])[np.ix_(*chosen[::-1])].T.astype(int)
    return np.where(library.fractions[phases] > 0, phases, _PORE)


def _sampled_image(mesh: Mesh, *, porous: bool) -> Array:
    """A coarse image of the phases, with about three of the elements in a voxel."""
    chosen = np.sort(np.random.default_rng(0).integers(len(mesh.elements), size=MOST_ELEMENTS))
    side = int((MOST_ELEMENTS / 3) ** (1 / mesh.dim))
    image = np.full((side,) * mesh.dim, _PORE)
    image[tuple((centres(mesh.points, mesh.elements[chosen]) * side).astype(int).T)] = mesh.phases[chosen]
    distances, nearest = distance_transform_edt(image == _PORE, return_indices=True)
    filled = image[tuple(nearest)]
    return np.where(distances > 1, _PORE, filled) if porous else filled
