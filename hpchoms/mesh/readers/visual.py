"""VTK, VTU and XDMF files, through meshio."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.readers.raw import KINDS, RawMesh

# What the array of tags is called, in order of preference.
_TAG_NAMES = (
    "phase",
    "physical",
    "material",
    "mat_?id",
    "region",
    "domain",
    "entityid",
    "ref",
    "tag",
    "label",
)
# In version 5.1 meshio lacks these of VTK's type names, or takes them for another size.
_SIZED = {
    b"char": b"int8",
    b"signed_char": b"int8",
    b"unsigned_char": b"uint8",
    b"short": b"int16",
    b"unsigned_short": b"uint16",
    b"int": b"int32",
    b"vtkIdType": b"int32",
    b"unsigned_int": b"uint32",
    b"long": b"int64",
    b"unsigned_long": b"uint64",
}


def read_visual(path: Path) -> RawMesh:
    import meshio

    # meshio.read prints and exits on a bad file; the readers behind it raise.
    reader = {".vtk": _read_legacy, ".vtu": meshio.vtu.read}.get(path.suffix.lower(), meshio.xdmf.read)
    with redirect_stdout(io.StringIO()) as said, redirect_stderr(said):
        try:
            data = reader(str(path))
        except meshio.ReadError as error:
            raise ValueError(str(error)) from None
    if re.search(r"cannot\s+handle", said.getvalue()):
        raise ValueError("it has elements of a type that is not supported")
    mesh = RawMesh(np.asarray(data.points, float))
    for block in data.cells:
        kind = block.type.rstrip("0123456789")
        if kind == "pixel":
            mesh.add("quad", block.data[:, [0, 1, 3, 2]])
        elif kind in KINDS:
            mesh.add(kind, block.data)
        else:
            raise ValueError(f"elements of type {block.type} are not supported")
    tags = _tags(data.cell_data, mesh.count)
    if tags is not None:
        names = {(int(v[1]), int(v[0])): name for name, v in data.field_data.items() if np.shape(v) == (2,)}
        dims = np.repeat([KINDS[kind][0] for kind, _ in mesh.blocks], [len(rows) for _, rows in mesh.blocks])
        for dim in np.unique(dims):
            own = {tag: name for (of, tag), name in names.items() if of == dim}
            mesh.group_by(tags[dims == dim], np.flatnonzero(dims == dim), own)
    return mesh


def _read_legacy(name: str) -> Any:
    import meshio

    data = Path(name).read_bytes()
    if data.startswith(b"# vtk DataFile Version 5.1"):
        header = rb"(?m)^((?:SCALARS|GLOBAL_IDS) \S+|\S+ \d+ \d+) (%s)\b" % b"|".join(_SIZED)
        data = re.sub(header, lambda match: b"%s vtktype%s" % (match[1], _SIZED[match[2]]), data)
    with NamedTemporaryFile(suffix=".vtk") as copy:  # Gmsh leaves out the last newline, which meshio wants
        copy.write(data + b"\n")
        copy.flush()
        mesh = meshio.vtk.read(copy.name)
    declared = re.search(rb"(?m)^CELL_TYPES +(\d+)", data)
    if declared and int(declared[1]) != sum(map(len, mesh.cells)):
        raise ValueError("its list of cells is cut short, or has types that are not supported")
    return mesh


def _tags(cell_data: dict[str, list[Any]], count: int) -> Array | None:
    """The array of whole numbers whose name says that it holds tags, or else the only such array."""
    arrays = {name: np.concatenate([np.ravel(part) for part in parts]) for name, parts in cell_data.items()}
    whole = {
        name: values
        for name, values in arrays.items()
        if len(values) == count and not name.startswith("vtk") and (values == np.rint(values)).all()
    }
    for pattern in _TAG_NAMES:
        for name, values in whole.items():
            if re.search(pattern, name, re.IGNORECASE):
                return values
    if len(whole) > 1:
        raise ValueError(f"any of the cell arrays {', '.join(whole)} could hold the tags; call one 'phase'")
    return next(iter(whole.values()), None)
