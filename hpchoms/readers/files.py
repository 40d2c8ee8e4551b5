"""Every file that a cell or a part reads, for fingerprints and restarts."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.case import Domain
from hpchoms.case.sections.cell import Cell
from hpchoms.readers.formats import EXODUS, mesh_sources, reads_anew
from hpchoms.readers.geo import script_sources
from hpchoms.readers.images.formats import open_image, open_stored
from hpchoms.readers.images.stored import Request
from hpchoms.readers.raw import reading

# In the digest of a file that an earlier release read otherwise, so that a library from that reading is not reused.
_AS_IN_FORMAT_1, _HEADERS_READ, _REVISED = 1, 2, 3


def cell_files(cell: Cell | None) -> list[Path]:
    """The mesh or the image first. A folder of slices gives its slices, and a cell of shapes nothing."""
    if cell is None:
        return []
    return list(dict.fromkeys(_geometry_files(cell) + _orientation_files(cell)))


def part_files(domain: Domain | None) -> list[Path]:
    """The file named first. A box or a ball gives nothing."""
    if domain is None or domain.mesh is None:
        return []
    return script_sources(domain.mesh) if domain.mesh.suffix.lower() == ".geo" else mesh_sources(domain.mesh)


def cell_identity(cell: Cell | None) -> dict[str, Any]:
    """Digests to stand for the paths among a cell's resolved keys."""
    if cell is None or not (files := _geometry_files(cell)):
        return {}
    digests = [_digest(path) for path in files]
    identity: dict[str, Any]
    if cell.mesh:
        identity, version = {"mesh": digests}, _HEADERS_READ if reads_anew(cell.mesh) else _AS_IN_FORMAT_1
        if isinstance(cell.orientation, Path) and cell.mesh.suffix.lower() in EXODUS:
            version = _REVISED
    else:
        identity, version = {"image": digests if len(digests) > 1 else digests[0]}, _image_reading(cell)
    if others := _orientation_files(cell):
        identity["orientation"] = [_digest(path) for path in others]
    return identity | {"reading": version} if version > _AS_IN_FORMAT_1 else identity


def image_request(cell: Cell) -> Request:
    return Request(cell.dataset or cell.tags, cell.axes, shape=cell.shape, dtype=cell.dtype)


def _geometry_files(cell: Cell) -> list[Path]:
    if cell.image:
        return _image_files(cell.image, image_request(cell))
    return mesh_sources(cell.mesh) if cell.mesh else []


def _orientation_files(cell: Cell) -> list[Path]:
    if not isinstance(cell.orientation, Path):
        return []
    return _image_files(cell.orientation, Request(vectors=True)) if cell.image else [cell.orientation]


def _image_files(path: Path, request: Request) -> list[Path]:
    files = list(open_stored(path, request).files)
    return files if path.is_dir() else [path, *files]


def _image_reading(cell: Cell) -> int:
    """Whatever a header states and is honoured is also told, so the notes show it."""
    assert cell.image is not None
    image = open_image(cell.image, image_request(cell), None)
    vectors = (
        open_stored(cell.orientation, Request(vectors=True)) if isinstance(cell.orientation, Path) else image.stored
    )
    if image.stored.revised or vectors.revised or vectors.frame is not None and (cell.orientation or vectors.vectors):
        return _REVISED
    told = image.notes or image.stored.doubt or image.stored.vectors or np.ptp(image.spacing)
    return _HEADERS_READ if told else _AS_IN_FORMAT_1


def _digest(path: Path) -> str:
    with reading(path, "a cell"), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
