"""Loading and meshing .geo scripts and STEP files in Gmsh."""

import re
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.cad.imprint import imprint
from hpchoms.mesh.cad.session import Entity, gmsh_session, nodes, set_options, set_size
from hpchoms.mesh.cad.solids import fragment
from hpchoms.mesh.limits import ELEMENTS_ACROSS, check_nodes, estimate_nodes
from hpchoms.readers import deadline
from hpchoms.readers.geo import STEP, check_cad, safe_copy
from hpchoms.readers.imported import JOIN_SOLIDS, shown_point
from hpchoms.readers.middles import arcs_of
from hpchoms.readers.msh import element_type
from hpchoms.readers.raw import KINDS, Group, RawMesh

_STEP_DIGITS = 6  # OpenCASCADE widens bounding boxes by 1e-7


def mesh_cad(path: Path, size: float | None, boxes: Array | None = None) -> RawMesh:
    """Mesh a file at a size in its own units; with none, a script brings its own. The mesh follows the `boxes`."""
    along = "" if boxes is None else " along the regions' boxes. One may just touch a curved face: move it a little"
    with gmsh_session(f"{path} cannot be meshed{along}") as gmsh:
        regions = load_cad(gmsh, path, for_cutting=boxes is not None)
        factor = gmsh.option.getNumber("Mesh.ScalingFactor")  # which Gmsh applies when it saves a mesh
        if not factor > 0:
            raise InputError(f"{path} sets Mesh.ScalingFactor = {factor:g}. It must be greater than 0.")
        size, boxes = size and size / factor, None if boxes is None else boxes / factor
        if size or path.suffix.lower() in STEP:
            size = size or _extent(gmsh, regions).max() / ELEMENTS_ACROSS
            check_nodes(estimate_nodes(_measure(gmsh, regions), size, regions[0][0]), "domain.mesh_size")
            set_size(gmsh, size, size / 2)
        mesh = _meshed(gmsh, regions, boxes)
        return replace(
            mesh, points=mesh.points * factor, arcs=surface_arcs(gmsh, regions[0][0]) * factor, scaled=factor != 1
        )


def surface_arcs(gmsh: Any, dim: int) -> Array:
    """The curved edges on the surfaces of the model's mesh, as in `Mesh.arcs`, in 3D. It uses that mesh up."""
    model, found = gmsh.model, [np.empty((0, 3, 3))]
    if all(model.getType(*entity) in ("Line", "Plane") for own in range(1, dim) for entity in model.getEntities(own)):
        return found[0]
    model.mesh.clear(model.getEntities(dim))
    set_options(gmsh, {"Mesh.SecondOrderLinear": 0, "Mesh.HighOrderOptimize": 0})
    model.mesh.setOrder(2)
    points, (codes, _, blocks) = nodes(gmsh, 3), model.mesh.getElements(dim - 1)
    for (kind, nodes_each), block in zip(map(element_type, codes), blocks, strict=True):
        corners, others = np.hsplit(block.reshape(-1, nodes_each).astype(np.int64), [KINDS[kind][1]])
        found.append(arcs_of(kind, corners, others, points))
    return np.concatenate(found)


def load_cad(gmsh: Any, path: Path, for_cutting: bool = False) -> list[Entity]:
    """Load the geometry and return the part's regions. Only OpenCASCADE's geometry can be cut."""
    if path.suffix.lower() in STEP:
        check_cad(path)
        with TemporaryDirectory() as folder:
            link = Path(folder, "part.step")
            link.symlink_to(path.resolve())
            _run(gmsh, link, path)
        if len(gmsh.model.getEntities(3)) > 1:
            _join_solids(gmsh.model, path)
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
    groups = [] if gmsh.option.getNumber("Mesh.SaveAll") else gmsh.model.getPhysicalGroups(dim)
    chosen = {(dim, int(tag)) for group in groups for tag in gmsh.model.getEntitiesForPhysicalGroup(*group)}
    regions = sorted(chosen or gmsh.model.getEntities(dim))
    if not regions:
        raise InputError(f"{path} defines no volume and no surface.")
    return regions


def _join_solids(model: Any, path: Path) -> None:
    """Make solids that touch share their faces. That numbers the faces anew, so groups keep the file's numbers."""
    occ, solids, faces = model.occ, model.getEntities(3), model.getEntities(2)
    names = {solid: model.getEntityName(*solid) for solid in solids}
    # Gmsh traces only copies of the faces reliably.
    pieces = dict(zip([*solids, *faces], fragment(occ, [*solids, *occ.copy(faces)]), strict=True))
    owners: dict[Entity, Entity] = {}
    for solid in solids:
        for piece in pieces[solid]:
            if (other := owners.setdefault(piece, solid)) != solid:
                pair = " and ".join(f"{one[1]} {_short(names[one]) or ''}".strip() for one in (other, solid))
                low, high = map(shown_point, np.reshape(occ.getBoundingBox(*piece), (2, 3)).round(_STEP_DIGITS))
                raise InputError(f"{path}: the solids {pair} overlap, from {low} to {high}. {JOIN_SOLIDS}")
    occ.synchronize()
    for (dim, number), own in pieces.items():
        model.addPhysicalGroup(dim, [tag for _, tag in own], number)
    for piece, solid in owners.items():
        model.setEntityName(*piece, names[solid])


def _short(name: str) -> str | None:
    """Gmsh names a solid of a STEP file by its path in the assembly."""
    return name.rpartition("/")[2].strip() or None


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
    return _physical_groups(gmsh, dim - 1) or [(tag, None, [tag]) for _, tag in gmsh.model.getEntities(dim - 1)]


def volume_groups(gmsh: Any, dim: int) -> list[tuple[int, str | None, list[int]]]:
    """The same for solids, which a STEP file may name."""
    groups = _physical_groups(gmsh, dim) or [(tag, None, [tag]) for _, tag in gmsh.model.getEntities(dim)]
    if any(name or len(tags) != 1 for _, name, tags in groups):
        return groups
    return [(number, _short(gmsh.model.getEntityName(dim, *tags)), tags) for number, _, tags in groups]


def _physical_groups(gmsh: Any, dim: int) -> list[tuple[int, str | None, list[int]]]:
    model = gmsh.model
    return [
        (group[1], model.getPhysicalName(*group) or None, model.getEntitiesForPhysicalGroup(*group).tolist())
        for group in model.getPhysicalGroups(dim)
    ]


def _meshed(gmsh: Any, regions: list[Entity], boxes: Array | None) -> RawMesh:
    """Mesh the model, and return the regions with their groups and those on their boundary, in elements of any kind."""
    dim = regions[0][0]
    solid_groups, face_groups = volume_groups(gmsh, dim), boundary_groups(gmsh, dim)
    pieces: dict[Entity, list[Entity]] = {}
    if boxes is not None and boxes.shape[2] == dim:
        pieces = imprint(gmsh, regions, sorted({(dim - 1, tag) for *_, tags in face_groups for tag in tags}), boxes)
    gmsh.model.mesh.generate(dim)
    mesh, present = RawMesh(nodes(gmsh, 3)), set(gmsh.model.getEntities())

    def add(entity: Entity) -> list[Array]:
        added = []
        for piece in filter(present.__contains__, pieces.get(entity, [entity])):
            codes, labels, blocks = gmsh.model.mesh.getElements(*piece)
            if not len(codes) and piece[0] == dim:
                raise Exception(f"region {entity[1]} has no elements")  # reported like Gmsh's own errors
            types = map(element_type, codes)
            for (kind, nodes_each), rows, own in zip(types, blocks, labels, strict=True):
                added.append(mesh.add(kind, rows.reshape(-1, nodes_each), own))
        return added

    solids = {region[1]: add(region) for region in regions}
    for number, name, tags in solid_groups:
        if blocks := [block for tag in tags for block in solids[tag]]:
            mesh.groups.append(Group(number, name, np.concatenate(blocks)))
    for number, name, tags in face_groups:
        if blocks := [block for tag in tags for block in add((dim - 1, tag))]:
            mesh.groups.append(Group(number, name, np.concatenate(blocks)))
    return mesh


def _run(gmsh: Any, copy: Path, path: Path) -> None:
    # GetValue must not wait for the keyboard, and an exception would leave text in the parser for next time.
    set_options(gmsh, {"General.NoPopup": 1, "General.AbortOnError": 0})
    gmsh.logger.start()
    try:
        with deadline.limited():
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
    set_options(gmsh, {"Geometry.ScalingFactor": 1})  # that script has it applied
    script = script.rename(folder / "flat.geo")
    script.write_text('SetFactory("OpenCASCADE");\n' + script.read_text())
    (folder / "flat").mkdir()
    _run(gmsh, safe_copy(script, folder / "flat"), path)
    model.removePhysicalGroups()  # that script has numbered them anew
    for *_, name in groups:
        model.removePhysicalName(name)
    for group in groups:
        model.addPhysicalGroup(*group)
