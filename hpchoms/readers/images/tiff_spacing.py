"""What a TIFF file says of the size of its voxels: in OME's XML, in ImageJ's description, or in its tags."""

import html
import re
from typing import Any, NamedTuple

from hpchoms.readers.images.units import SPACING_WORDS, unit_factors

NO_DEPTH = "states the size of a pixel but not the distance between slices, which is taken as"
_VENDORS = {"lsm", "stk", "fluoview", "scanimage", "sis", "nih", "fei", "sem", "tvips"}  # tifffile's flags


class VoxelSize(NamedTuple):
    sizes: dict[str, float]  # by the letters X, Y and Z, in any one unit; nothing if the file does not say
    doubt: str = ""
    revised: bool = False


def voxel_size(file: Any, stack: bool) -> VoxelSize:
    """`stack` says that the distance between slices matters."""
    page, imagej = file.pages[0], file.imagej_metadata or {}
    ome = _ome_sizes(page.description) if page.is_ome else {}
    stated, doubt = _tag_sizes(page, imagej), ""
    if "X" in ome:
        stated = {"Y": ome["X"]} | ome
    elif ome or "BinaryOnly" in page.description:
        doubt = "states its voxel size in part, or in another file, and that is not used"
    elif not page.is_ome and not imagej and (SPACING_WORDS.search(page.description) or _VENDORS & file.flags):
        doubt = "may state a voxel size in its program's own way, which is not read"
    if not {"X", "Y"} <= stated.keys():
        return VoxelSize({}, doubt)
    # ImageJ's inches are a resolution for printing, which it takes over from any picture.
    calibrated = "X" in ome or imagej.get("unit", "inch") not in ("inch", "pixel", "pixels")
    omitted = stack and calibrated and "Z" not in stated and imagej.get("images", 1) > 1
    if omitted:
        stated["Z"] = 1.0, imagej.get("zunit", imagej["unit"])
    factors, mixed = unit_factors([unit for _, unit in stated.values()])
    sizes = {axis: size * factor for (axis, (size, _)), factor in zip(stated.items(), factors, strict=True)}
    if omitted and sizes["Z"] != sizes["X"]:
        doubt = f"{NO_DEPTH} 1 {stated['Z'][1]}, as in ImageJ"
    elif stack and "Z" not in sizes and (calibrated or sizes["X"] != sizes["Y"]):
        doubt = f"{NO_DEPTH} a pixel's width"
    return VoxelSize({"Z": sizes["X"]} | sizes, mixed or doubt, omitted or bool((factors != 1).any()))


def _ome_sizes(xml: str) -> dict[str, tuple[float, str]]:
    def attribute(name: str) -> str:
        found = re.search(rf"""\bPhysicalSize{name}\s*=\s*["']([^"']+)""", xml)
        return html.unescape(found[1]) if found else ""

    sizes = {axis: (float(attribute(axis) or 0), attribute(f"{axis}Unit") or "um") for axis in "XYZ"}
    return {axis: size for axis, size in sizes.items() if size[0]}


def _tag_sizes(page: Any, imagej: dict[str, Any]) -> dict[str, tuple[float, str]]:
    sizes = {}
    for axis in "XY":
        pixels, length = page.tags.valueof(f"{axis}Resolution", (1, 1))
        sizes[axis] = length / pixels if pixels else 0.0
    sizes["Z"] = abs(float(imagej.get("spacing", 0)))
    units = {axis: imagej.get(f"{axis.lower()}unit", imagej.get("unit", "")) for axis in sizes}
    return {axis: (size, units[axis]) for axis, size in sizes.items() if size}
