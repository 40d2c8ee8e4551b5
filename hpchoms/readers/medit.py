"""Medit's ASCII .mesh files."""

import re
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.readers.raw import RawMesh, Wanted, numbers_in, text_of

_SECTIONS = {
    "edges": ("line", 2),
    "edgesp2": ("line", 3),
    "triangles": ("triangle", 3),
    "trianglesp2": ("triangle", 6),
    "quadrilaterals": ("quad", 4),
    "quadrilateralsq2": ("quad", 9),
    "tetrahedra": ("tetra", 4),
    "tetrahedrap2": ("tetra", 10),
    "pyramids": ("pyramid", 5),
    "prisms": ("wedge", 6),
    "pentahedra": ("wedge", 6),
    "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8),
    "hexahedraq2": ("hexahedron", 27),
}


def read_medit(path: Path, wanted: Wanted) -> RawMesh:
    text = re.sub(r"#.*", "", text_of(path)).lower()
    _, *parts = re.split(r"\b([a-z]{3,}\w*)", text)
    sections = list(zip(parts[::2], parts[1::2], strict=True))
    bodies = dict(sections)
    if not {"meshversionformatted", "dimension", "vertices"} <= bodies.keys():
        raise ValueError("it lacks MeshVersionFormatted, Dimension or Vertices")
    vertices = _table("vertices", bodies["vertices"], int(bodies["dimension"]) + 1)
    mesh, references = RawMesh(vertices[:, :-1]), [np.empty(0)]
    for keyword, body in sections:
        if keyword in _SECTIONS:
            kind, nodes = _SECTIONS[keyword]
            table = _table(keyword, body, nodes + 1)
            mesh.add(kind, table[:, :-1] - 1)
            references.append(table[:, -1])
    mesh.group_by(np.concatenate(references), np.arange(mesh.count))
    return mesh


def _table(keyword: str, body: str, width: int) -> Array:
    values = numbers_in(body)
    if not len(values) or len(values) - 1 != values[0] * width:
        raise ValueError(f"its list of {keyword} is cut short, or not as long as it says")
    return values[1:].reshape(-1, width)
