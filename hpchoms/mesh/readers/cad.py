"""Loading and meshing .geo scripts and STEP files in Gmsh."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.cad.session import Entity, gmsh_session, nodes, set_options, set_size
from hpchoms.mesh.limits import ELEMENTS_ACROSS, check_nodes, estimate_nodes
from hpchoms.mesh.readers.geo import STEP, check_cad, safe_copy
from hpchoms.mesh.readers.msh import element_type
from hpchoms.mesh.readers.raw import Group, RawMesh

CAD = (".geo", *STEP)


def mesh_cad(path: Path, size: float | None) -> RawMesh:
    """Mesh a file at a size in its own units. With none, a script brings its own sizes."""
    with gmsh_session(f"{path} cannot be meshed") as gmsh:
        regions = load_cad(gmsh, path)
        if size or path.suffix.lower() in STEP:
            size = size or _extent(gmsh, regions).max() / ELEMENTS_ACROSS
            check_nodes(estimate_nodes(_measure(gmsh, regions), size, regions[0][0]), "domain.mesh_size")
            set_size(gmsh, size, size / 2)
        return _meshed(gmsh, regions)


def measure_cad(path: Path) -> tuple[int, float]:
    """The part's dimension, and its volume or area in the file's units."""
    with gmsh_session(f"{path} cannot be read") as gmsh:
        regions = load_cad(gmsh, path, for_cutting=True)
        return regions[0][0], _measure(gmsh, regions)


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
    if for_cutting:
        _forget_mesh_settings(gmsh)
    set_options(gmsh, {"Mesh.ElementOrder": 1} | {f"Mesh.MaxNumThreads{dim}D": 1 for dim in (1, 2, 3)})
    dim = 3 if gmsh.model.getEntities(3) else 2
    groups = gmsh.model.getPhysicalGroups(dim)
    chosen = {(dim, int(tag)) for group in groups for tag in gmsh.model.getEntitiesForPhysicalGroup(*group)}
    regions = sorted(chosen or gmsh.model.getEntities(dim))
    if not regions:
        raise InputError(f"{path} defines no volume and no surface.")
    return regions


def _extent(gmsh: Any, regions: list[Entity]) -> Array:
    boxes = np.array([gmsh.model.getBoundingBox(*region) for region in regions])
    return boxes[:, 3:].max(axis=0) - boxes[:, :3].min(axis=0)


def _measure(gmsh: Any, regions: list[Entity]) -> float:
    """The regions' volume or area. The built-in kernel knows only that of their bounding box."""
    if set(regions) <= set(gmsh.model.occ.getEntities()):
        return sum(abs(gmsh.model.occ.getMass(*region)) for region in regions)
    return float(np.prod(_extent(gmsh, regions)[: regions[0][0]]))


def boundary_groups(gmsh: Any, dim: int) -> list[tuple[int, str | None, list[int]]]:
    """Id, name and faces of each physical group; where there is none, each face is a group."""
    model = gmsh.model
    groups = [
        (group[1], model.getPhysicalName(*group) or None, model.getEntitiesForPhysicalGroup(*group).tolist())
        for group in model.getPhysicalGroups(dim - 1)
    ]
    return groups or [(tag, None, [tag]) for _, tag in model.getEntities(dim - 1)]


def _meshed(gmsh: Any, regions: list[Entity]) -> RawMesh:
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
    # GetValue must not wait for the keyboard, and an exception would leave text in the parser for next time.
    set_options(gmsh, {"General.NoPopup": 1, "General.AbortOnError": 0})
    gmsh.logger.start()
    try:
        gmsh.merge(str(copy))
    finally:
        errors = [line.removeprefix("Error:") for line in gmsh.logger.get() if line.startswith("Error")]
        gmsh.logger.stop()
        set_options(gmsh, {"General.AbortOnError": 2})
    if errors:
        reason = re.sub(rf"'{re.escape(str(copy))}',? ?", "", errors[0])
        raise InputError(f"{path} cannot be read (Gmsh: {reason.strip()}).")


def _forget_mesh_settings(gmsh: Any) -> None:
    """A script's size fields and structured meshes would not suit the inclusions."""
    for field in gmsh.model.mesh.field.list():
        gmsh.model.mesh.field.remove(field)
    gmsh.model.mesh.removeConstraints()
    set_options(gmsh, {"Mesh.RecombineAll": 0, "Mesh.SubdivisionAlgorithm": 0})


def _change_kernel(gmsh: Any, folder: Path, path: Path) -> None:
    """Rebuild built-in geometry in OpenCASCADE, from a script in which every entity keeps its number."""
    model = gmsh.model
    groups = [
        (dim, model.getEntitiesForPhysicalGroup(dim, tag), tag, model.getPhysicalName(dim, tag))
        for dim, tag in model.getPhysicalGroups()
    ]
    script = folder / "flat.geo_unrolled"
    gmsh.write(str(script))
    gmsh.clear()
    script = script.rename(folder / "flat.geo")
    script.write_text('SetFactory("OpenCASCADE");\n' + script.read_text())
    (folder / "flat").mkdir()
    _run(gmsh, safe_copy(script, folder / "flat"), path)
    model.removePhysicalGroups()  # that script has numbered them anew
    for *_, name in groups:
        model.removePhysicalName(name)
    for group in groups:
        model.addPhysicalGroup(*group)
