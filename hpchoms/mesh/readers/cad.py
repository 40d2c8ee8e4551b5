"""Loading and meshing .geo scripts and STEP files in Gmsh."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.readers.geo import STEP, check_cad, safe_copy
from hpchoms.mesh.readers.msh import element_type
from hpchoms.mesh.readers.raw import Group, RawMesh
from hpchoms.mesh.session import Entity, nodes, set_options

CAD = (".geo", *STEP)


def load_cad(gmsh: Any, path: Path, for_cutting: bool = False) -> list[Entity]:
    """Load the geometry and return the part's regions. Only OpenCASCADE's geometry can be cut."""
    if path.suffix.lower() in STEP:
        check_cad(path)
        with TemporaryDirectory() as folder:
            link = Path(folder, "part.step")
            link.symlink_to(path.resolve())
            _run(gmsh, link, path)
        if len(gmsh.model.getEntities(3)) > 1:  # solids that touch must share their faces
            gmsh.model.occ.removeAllDuplicates()
            gmsh.model.occ.synchronize()
    else:
        with TemporaryDirectory() as folder:
            _run(gmsh, safe_copy(path, Path(folder)), path)
            if for_cutting and gmsh.model.getEntities() and not gmsh.model.occ.getEntities(2):
                _change_kernel(gmsh, Path(folder), path)
    gmsh.model.mesh.clear()
    set_options(gmsh, {"Mesh.ElementOrder": 1} | {f"Mesh.MaxNumThreads{dim}D": 1 for dim in (1, 2, 3)})
    dim = 3 if gmsh.model.getEntities(3) else 2
    groups = gmsh.model.getPhysicalGroups(dim)
    chosen = {(dim, int(tag)) for group in groups for tag in gmsh.model.getEntitiesForPhysicalGroup(*group)}
    regions = sorted(chosen or gmsh.model.getEntities(dim))
    if not regions:
        raise InputError(f"{path} defines no volume and no surface.")
    return regions


def bounds(gmsh: Any, regions: list[Entity]) -> tuple[Array, Array]:
    boxes = np.array([gmsh.model.getBoundingBox(*region) for region in regions])
    return boxes[:, :3].min(axis=0), boxes[:, 3:].max(axis=0)


def measure(gmsh: Any, regions: list[Entity]) -> float:
    """The regions' volume or area. The built-in kernel knows only that of their bounding box."""
    if set(regions) <= set(gmsh.model.occ.getEntities()):
        return sum(abs(gmsh.model.occ.getMass(*region)) for region in regions)
    low, high = bounds(gmsh, regions)
    return float(np.prod((high - low)[: regions[0][0]]))


def boundary_groups(gmsh: Any, dim: int) -> list[tuple[int, str | None, list[int]]]:
    """Id, name and faces of each physical group; where there is none, each face is a group."""
    model = gmsh.model
    groups = [
        (group[1], model.getPhysicalName(*group) or None, model.getEntitiesForPhysicalGroup(*group).tolist())
        for group in model.getPhysicalGroups(dim - 1)
    ]
    return groups or [(tag, None, [tag]) for _, tag in model.getEntities(dim - 1)]


def meshed_part(gmsh: Any, regions: list[Entity]) -> RawMesh:
    """Mesh the model, and return the regions and the groups on their boundary, in elements of any kind."""
    dim = regions[0][0]
    gmsh.model.mesh.generate(dim)
    mesh = RawMesh(nodes(gmsh, 3))

    def add(entity: Entity) -> list[Array]:
        codes, _, blocks = gmsh.model.mesh.getElements(*entity)
        types = map(element_type, codes)
        return [mesh.add(kind, rows.reshape(-1, n)) for (kind, n), rows in zip(types, blocks, strict=True)]

    for region in regions:
        if not add(region):
            raise Exception(f"region {region[1]} has no elements")  # reported like Gmsh's own errors
    for number, name, faces in boundary_groups(gmsh, dim):
        if blocks := [block for face in faces for block in add((dim - 1, face))]:
            mesh.groups.append(Group(number, name, np.concatenate(blocks)))
    return mesh


def _run(gmsh: Any, copy: Path, path: Path) -> None:
    set_options(gmsh, {"General.NoPopup": 1})  # or GetValue waits for the keyboard
    try:
        gmsh.merge(str(copy))
    except Exception as error:
        reason = re.sub(rf"'{re.escape(str(copy))}',? ?", "", str(error))
        raise InputError(f"{path} cannot be read (Gmsh: {reason.strip()}).") from None


def _change_kernel(gmsh: Any, folder: Path, path: Path) -> None:
    """Rebuild built-in geometry in OpenCASCADE, from a script in which every entity keeps its number."""
    model = gmsh.model
    groups = [
        (dim, model.getEntitiesForPhysicalGroup(dim, tag), tag, model.getPhysicalName(dim, tag))
        for dim, tag in model.getPhysicalGroups()
    ]
    model.removePhysicalGroups()  # the script would number them anew
    script = folder / "flat.geo_unrolled"
    gmsh.write(str(script))
    gmsh.clear()
    script = script.rename(folder / "flat.geo")
    script.write_text('SetFactory("OpenCASCADE");\n' + script.read_text())
    (folder / "flat").mkdir()
    _run(gmsh, safe_copy(script, folder / "flat"), path)
    for group in groups:
        model.addPhysicalGroup(*group)
