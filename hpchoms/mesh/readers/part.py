"""A part from a mesh, a .geo script or a STEP file."""

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.mesh.readers.cad import CAD, mesh_cad
from hpchoms.mesh.readers.formats import read_mesh
from hpchoms.mesh.readers.imported import Imported, to_simplices
from hpchoms.mesh.readers.isolation import isolated


def read_part(case: Case, boxes: Array | None = None) -> Imported:
    """The part of `case.domain.mesh` in the file's own units; (n, 2, dim) `boxes` cut geometry. Not collective."""
    domain = case.domain
    assert domain is not None and domain.mesh is not None
    path = domain.mesh
    if path.suffix.lower() in CAD:
        raw = isolated(mesh_cad, path, domain.mesh_size and domain.mesh_size / domain.scale, boxes)
    else:
        raw = read_mesh(path, also=CAD)
    return to_simplices(raw, path)
