"""MetaImage and NRRD: a header of text, with the voxels after it or in a file of their own."""

import re
import zlib
from collections.abc import Callable
from functools import cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.text import decoded
from hpchoms.mesh.simplex import Note
from hpchoms.readers.images.stored import COMPONENTS, Read, Request, StoredImage, check_size, in_space, mapped, placed
from hpchoms.readers.images.units import unit_factors
from hpchoms.readers.raw import beside, numbers_in

# MetaIO's LONG has four bytes on every machine.
_META_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_META_TYPES |= {f"U{name}": code.replace("i", "u") for name, code in _META_TYPES.items()}
_META_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
_HEADER_BYTES = 2**20
_AT_THE_END = -1  # as a header's size: the voxels are the file's last bytes


def open_metaimage(path: Path, request: Request) -> StoredImage:
    """VTK's reader of this format takes a file that is cut short, and holds all of it at once."""
    header, end = _meta_header(path)

    def entry(*keys: str) -> str:
        return next((header[key] for key in keys if key in header), "")

    def flag(*keys: str) -> bool:
        return entry(*keys)[:1].upper() in ("T", "1")

    counts = tuple(map(int, entry("DimSize").split()))[::-1]
    check_size(path, counts)
    dim, channels = len(counts), int(entry("ElementNumberOfChannels") or 1)
    code = _META_TYPES.get(entry("ElementType").upper().removeprefix("MET_").removesuffix("_ARRAY"))
    if code is None or dim not in (2, 3):
        raise ValueError("it needs an ElementType of numbers, and a DimSize of two or three")
    dtype = np.dtype((">" if flag("BinaryDataByteOrderMSB", "ElementByteOrderMSB") else "<") + code)
    shape = (*counts, channels) if channels > 1 else counts
    name = entry("ElementDataFile")
    local = name.upper() == "LOCAL"
    data = path if local else _data_file(path, name)
    offset = int(entry("HeaderSize") or 0) or (end if local else 0)
    text = "BinaryData" in header and not flag("BinaryData")

    def whole() -> Array:
        stored = data.read_bytes()[max(offset, 0) :]
        if text:
            return _shaped(numbers_in(stored).astype(dtype), shape)
        unpack = zlib.decompressobj(zlib.MAX_WBITS | 32)  # which takes zlib's and gzip's headers
        unpacked = unpack.decompress(stored, prod(shape) * dtype.itemsize + 1)
        return _shaped(np.frombuffer(unpacked, dtype, len(unpacked) // dtype.itemsize), shape)

    read = _held(whole) if text or flag("CompressedData") else _uncompressed(data, shape, dtype, offset)
    spacing = numbers_in(entry("ElementSpacing", "ElementSize") or "1 " * dim)[:dim]
    cosines = numbers_in(entry("TransformMatrix", "Rotation", "Orientation"))
    steps = (cosines.reshape(dim, dim) if cosines.any() else np.eye(dim)) * spacing[:, None]
    fields = placed(path, steps[::-1], channels > 1)
    unused = {"ElementToIntensityFunctionSlope": r"1(\.0*)?", "ElementToIntensityFunctionOffset": r"0(\.0*)?"}
    unused |= {} if cosines.any() else {"AnatomicalOrientation": r"RAI?|\?+"}
    for key in (key for key, usual in unused.items() if key in header and not re.fullmatch(usual, header[key])):
        said = f"{path.name} states {key} = {header[key]}, which is not applied: the voxels are taken as stored."
        fields["notes"] = (*fields.get("notes", ()), Note(said, warning=True))
    return StoredImage(shape, dtype, read, files=() if local else (data,), **fields)


def _meta_header(path: Path) -> tuple[dict[str, str], int]:
    """Its entries, and where it ends."""
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    last = re.search(rb"ElementDataFile\s*=\s*(?i:LOCAL)[^\n]*\n", head)  # always the last entry
    end = last.end() if last else len(head)
    pairs = [line.partition("=") for line in decoded(path, head[:end])[0].splitlines()]
    header = {key.strip(): value.strip() for key, _, value in pairs}
    if "ElementDataFile" not in header:
        raise ValueError("its header is cut short, or lacks ElementDataFile")
    return header, end


def open_nrrd(path: Path, request: Request) -> StoredImage:
    import nrrd

    try:
        with path.open("rb") as file:
            header, end = nrrd.read_header(file), file.tell()
        dtype = nrrd.reader._determine_datatype(header)
    except nrrd.NRRDError as error:
        raise ValueError(str(error)) from None
    entries = {key.replace(" ", ""): value for key, value in header.items()}
    shape = tuple(entries["sizes"][::-1].tolist())
    geometry = _nrrd_geometry(path, entries, len(shape))
    check_size(path, [n for n, axis in zip(shape, geometry["axes"], strict=True) if axis != COMPONENTS])
    data = _data_file(path, entries["datafile"]) if "datafile" in entries else path

    def whole() -> Array:
        try:
            return nrrd.read(str(path), index_order="C")[0]
        except nrrd.NRRDError:
            raise ValueError("its voxels are cut short, or not as its header says") from None

    read: Read
    if entries["encoding"] == "raw" and not entries.get("lineskip"):
        skip = entries.get("byteskip", 0)
        read = _uncompressed(data, shape, dtype, skip + end if data == path and skip != _AT_THE_END else skip)
    else:
        read = _held(whole)
    return StoredImage(shape, dtype, read, files=() if data == path else (data,), **geometry)


def _nrrd_geometry(path: Path, entries: dict[str, Any], count: int) -> dict[str, Any]:
    """An axis with no direction, or of a kind other than space, holds components; it may be anywhere."""
    kinds = entries.get("kinds", ["domain"] * count)[::-1]
    if any("symmetric-matrix" in kind for kind in kinds):
        raise ValueError("it holds tensors; save their principal directions")
    spatial = np.isin(kinds, ("domain", "space", "???", "none"))
    named = False  # its labels name the axes
    if "spacedirections" in entries:
        rows = entries["spacedirections"][::-1]
        spatial = np.array([row is not None and np.isfinite(row).all() for row in rows])
        steps = np.array([row for row, used in zip(rows, spatial, strict=True) if used])
        factors, doubt = unit_factors(entries.get("spaceunits") or [""])
        steps = steps * factors
    else:
        if spatial.sum() == 4:  # vectors saved from an array, with nothing said
            spatial[-1 if entries["sizes"][0] <= entries["sizes"][-1] else 0] = False
        extents = np.subtract(entries.get("axismaxs", np.nan), entries.get("axismins", np.nan))
        nodes = np.isin(entries.get("centers", entries.get("centerings", [""] * count)), "node")
        spacing = entries.get("spacings", extents / (entries["sizes"] - nodes))[::-1][spatial]
        factors, doubt = unit_factors(np.array(entries.get("units", [""] * count))[::-1][spatial].tolist())
        if not np.isfinite(spacing).all():
            if np.isfinite(spacing).any() or "thicknesses" in entries:
                doubt = "does not state the spacing along every axis, so its voxels are taken as cubes"
            spacing = factors = np.ones(len(spacing))
        labels = "".join(np.array(entries.get("labels", [""] * count))[::-1][spatial]).lower()
        named = sorted(labels) == list("xyz"[: len(spacing)])
        steps = (
            np.eye(len(spacing))[[*map("xyz".index, labels)] if named else np.s_[::-1]] * (spacing * factors)[:, None]
        )
    if len(steps) not in (2, 3):
        raise ValueError(f"it has {len(steps)} axes in space, and an image has two or three")
    fields = placed(path, steps)
    places = np.flatnonzero(spatial)
    axes, spacing = np.full(count, COMPONENTS), np.ones(count)
    axes[places], spacing[places] = list(fields["axes"]), fields["spacing"]
    backwards = tuple(places[list(fields.get("reversed", ()))].tolist())
    if "measurementframe" in entries:  # its rows are the directions in space of a vector's components
        fields["frame"] = fields.get("frame", np.eye(3)) @ in_space(np.transpose(entries["measurementframe"]))
    fields |= {"doubt": doubt, "space": _initials(entries.get("space")), "revised": bool((factors != 1).any() or named)}
    return fields | {"axes": "".join(axes), "spacing": tuple(spacing.tolist()), "reversed": backwards}


def _initials(space: str | None) -> str | None:
    """RAS and right-anterior-superior are one space."""
    return space and ("".join(word[0] for word in space.split("-")) if space.count("-") > 1 else space).upper()


def _data_file(path: Path, name: str) -> Path:
    if name.upper().split()[:1] == ["LIST"] or "%" in name:
        raise ValueError("its voxels are spread over a list of files; save them in one")
    return beside(path, name)


def _uncompressed(data: Path, shape: tuple[int, ...], dtype: Any, offset: int) -> Read:
    spare = data.stat().st_size - prod(shape) * dtype.itemsize
    if offset != _AT_THE_END and spare - offset > len(b"\r\n"):  # a wrong type or size would read as noise
        raise ValueError(f"{data.name} has {spare - offset:,} bytes more than the header accounts for")
    return mapped(data, shape, dtype, spare if offset == _AT_THE_END else offset)


def _held(load: Callable[[], Array]) -> Read:
    """One compressed stream, which is unpacked whole when first needed."""
    whole = cache(load)
    return lambda box: whole()[box]


def _shaped(values: Array, shape: tuple[int, ...]) -> Array:
    if len(values) != prod(shape):
        raise ValueError("its voxels are cut short, or not as its header says")
    return values.reshape(shape)
