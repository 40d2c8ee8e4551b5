"""The mesh of a ball or of a part from a file, made once for all points of a sweep that leave it alone."""

import hashlib
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, Value
from hpchoms.case.sections.fields import Section
from hpchoms.io.cache import Cache
from hpchoms.io.hdf5 import Reader, write_arrays
from hpchoms.mesh.simplex import Mesh, Note
from hpchoms.parts.domain import build_domain
from hpchoms.readers.files import part_files

_ARRAYS = ("points", "elements", "phases", "facets", "tags", "arcs")


def cached_part(case: Case) -> Mesh | None:
    """What `build_domain` gives; None for a box, and outside a sweep. Not collective."""
    if case.domain is None or case.domain.box:
        return None
    cache = Cache(_contents(case))
    if (folder := cache.folder) is None:
        return None
    # Reading a part looks at which conditions and laws there are, but not at their numbers.
    others = _outline((case.phases, case.named_cells(), case.interface, case.boundary, case.time is None))
    key = json.dumps([case.unrefined().resolved()["domain"], case.resolved().get("region"), case.dim, others])
    path = folder / f"part-{hashlib.sha256(key.encode()).hexdigest()[:24]}.h5"
    if path.exists():
        file = Reader(path, "part")
        names = {name: tuple(tags) for name, tags in file.notes["names"].items()}
        notes = tuple(Note(*note) for note in file.notes["notes"])
        return Mesh(**{name: np.array(file[name]) for name in file.notes["arrays"]}, names=names, notes=notes)
    mesh = build_domain(case)
    names = {name: tuple(map(int, tags)) for name, tags in mesh.names.items()}
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as own:  # another rank may be at it too
        described = {"names": names, "notes": [(note.text, note.warning) for note in mesh.notes]}
        arrays = {name: values for name in _ARRAYS if (values := getattr(mesh, name)) is not None}
        write_arrays(Path(own, path.name), "part", arrays, described | {"arrays": list(arrays)})
        cache.offer(Path(own, path.name))
    return mesh


def _contents(case: Case) -> Iterator[Array]:
    for file in part_files(case.domain):
        yield np.fromfile(file, np.uint8)


def _outline(item: Any) -> Any:
    """Its keys and names, and of each value only whether it is zero."""
    if isinstance(item, Section | dict):
        return {key: _outline(entry) for key, entry in dict(item).items()}
    if isinstance(item, tuple):
        return list(map(_outline, item))
    if isinstance(item, Value):
        return item.plain() == 0
    return item == 0 if isinstance(item, float) else str(item)
