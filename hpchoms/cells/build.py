"""The periodic cell of a case, from shapes, a mesh file or a voxel image."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.case.phase_laws import phase_interfaces
from hpchoms.cells.fraction import mesh_with_fraction
from hpchoms.cells.packing import broadcast, packed
from hpchoms.cells.radiant import radiates, require_emissivities
from hpchoms.cells.refinement import refined
from hpchoms.cells.shaped import shaped_cell
from hpchoms.cells.surfaces import ShapeSurfaces, has_true_geometry, with_true_volumes
from hpchoms.cells.tagged import tagged_cell
from hpchoms.cells.volumes import shape_fractions, volume_notes
from hpchoms.cells.voxels import voxel_cell
from hpchoms.errors import InputError
from hpchoms.mesh.limits import check_nodes, estimate_nodes
from hpchoms.mesh.periodic import CellMesh
from hpchoms.mesh.shapes import cell_pattern
from hpchoms.mesh.simplex import Mesh, Note
from hpchoms.mesh.structured import unit_grid
from hpchoms.parallel.collective import kept_on_root
from hpchoms.readers.files import cell_identity

_LAYERS = 10  # about how many layers of small elements Gmsh puts beside a finely meshed surface


def build_cell(case: Case) -> tuple[Mesh, Array]:
    """The cell mapped onto the unit square or cube, and its own edge lengths over its x edge. Not collective.

    It has no void elements, and its nodes are doubled along interfaces.
    """
    cell = case.cell
    path = (cell.mesh or cell.image) if cell else None
    if cell is None or path is None:
        mesh = _from_shapes(case)
        edges = np.ones(mesh.dim)
    else:
        mesh, edges = tagged_cell(case, path) if cell.mesh else voxel_cell(case, path)
        case.require_dimension(mesh.dim, path)
        mesh = _refined(case, mesh)
    return finished(case, mesh), edges / edges[0]


def _refined(case: Case, mesh: Mesh, surfaces: ShapeSurfaces | None = None) -> Mesh:
    assert case.cell is not None
    if times := case.cell.refine:
        check_nodes(len(mesh.points) * 2.0 ** min(mesh.dim * times, 300), "cell.refine")
    if surfaces and has_true_geometry(case):
        return with_true_volumes(mesh, surfaces, times)
    for _ in range(times):
        mesh = refined(mesh)
    return replace(mesh, arcs=None)


def shared_cell(case: Case, comm: MPI.Intracomm) -> tuple[Mesh, Array]:
    """What `build_cell` makes on rank 0, on every rank. Collective."""
    built = kept_on_root(comm, lambda: build_cell(case))
    return broadcast(comm, built[0] if built else None), comm.bcast(built[1] if built else None)


def finished(case: Case, mesh: Mesh) -> Mesh:
    """A mesh of the unit cell with the case's voids and interfaces put in. One that has neither stays as it is."""
    if isinstance(mesh, CellMesh):
        return mesh
    names, void = list(case.phases), np.array([phase.void for phase in case.phases.values()])
    present = np.bincount(mesh.phases, minlength=len(names)) > 0
    between = {n: pair for n, pair in phase_interfaces(case).items() if (present & ~void)[list(pair)].all()}
    if not between and not (present & void).any() and not (case.cell and case.cell.pores):
        return mesh
    from hpchoms.cells.solid import solid_cell

    radiant = radiates(case, present, porous=bool(case.cell and case.cell.pores))
    solid = solid_cell(
        mesh, names, void, between, radiant=radiant, separate=partial(require_emissivities, case, present)
    )
    return replace(solid, notes=(*solid.notes, *_staircase_notes(case, solid)))


def _staircase_notes(case: Case, mesh: CellMesh) -> list[Note]:
    """No refinement mends the area of a staircase, and a conductance counts by area."""
    cell, along = case.cell, np.abs(mesh.normals) > 1 - 1e-9
    if cell is None or mesh.contacts is None:
        return []
    if cell.divisions and any(shape.shape != "box" for shape in cell.inclusions):
        text = (
            "cell.divisions: on a grid a curved interface is a staircase with up to 1.5 times its true area, and "
            "passes too much heat, however fine the grid. Give mesh_size in its place."
        )
    elif (cell.mesh or cell.image) and along.any(axis=1).all() and along.any(axis=0).sum() > 1:
        text = (
            "cell: its interfaces follow the faces of voxels. Where they stand for a curved surface they have too "
            "much area, 1.27 times for a cylinder and 1.5 for a sphere: divide the conductance by that factor."
        )
    else:
        return []
    return [Note(text, warning=True)]


def cell_period(case: Case, proportions: Array) -> Array:
    """The cell's edge along each axis. A single period is the x edge, and the others keep the proportions.

    `cell.period` is that of the sample, so mirror images double it.
    """
    period: Array = np.asarray(case.cell.period if case.cell and case.cell.period else 1.0, float)
    period = 2 * period if case.cell and case.cell.mirror else period
    if period.ndim == 0:
        return period * np.asarray(proportions, float)
    if len(period) != len(proportions):
        raise InputError(f"cell.period has {len(period)} numbers, but the cell is {len(proportions)}D.")
    return period


def cell_fingerprint(case: Case) -> str:
    """A digest of all that `build_cell` depends on. Files count by their contents, not their paths."""
    cell = marked(case, case.resolved().get("cell", {}))
    cell.pop("period", None)
    cell.update(cell_identity(case.cell))
    phases = [(name, phase.id, phase.range) for name, phase in case.phases.items()]
    return hashlib.sha256(json.dumps([cell, phases, case.dim, *_cuts(case)], sort_keys=True).encode()).hexdigest()


def marked(case: Case, resolved: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of `case.cell`, with `true_geometry` where it acts. Without it they are those that releases stored."""
    keys = {key: value for key, value in resolved.items() if key != "true_geometry"}
    return keys | {"true_geometry": True} if has_true_geometry(case) else keys


def mesh_fingerprint(case: Case, mesh: Mesh, proportions: Array) -> str:
    """A digest of a ready-made cell."""
    digest = hashlib.sha256(json.dumps([list(case.phases), *_cuts(case)]).encode())
    for values in (proportions, *packed(mesh)[0].values()):
        digest.update(np.ascontiguousarray(values).tobytes())
    return digest.hexdigest()


def _cuts(case: Case) -> list[object]:
    """Voids, interfaces and what radiates; nothing for a case with none, whose stored digests must still match."""
    cuts: list[object] = [*(name for name, phase in case.phases.items() if phase.void), *phase_interfaces(case).items()]
    optics = [(phase.emissivity is not None, phase.transparent) for phase in case.phases.values()]
    return [*cuts, optics] if case.pores_radiate else cuts


def _from_shapes(case: Case, *, dense: bool = False) -> Mesh:
    cell, dim = case.cell, case.dim
    if dim is None:
        raise InputError("Nothing tells whether the cell is 2D or 3D. Set cell.dimension.")
    if cell is None:
        return unit_grid([2] * dim)
    if cell.fraction is not None:
        return mesh_with_fraction(case, lambda scaled: _from_shapes(scaled, dense=True))
    pattern, surfaces = cell_pattern(case, dim), None
    if cell.mesh_size is not None:
        check_nodes(estimate_nodes(1.0, cell.mesh_size, dim), "cell.mesh_size")
        check_nodes(_LAYERS * float(cell.elements_round) ** (dim - 1), "cell.elements_round")
        mesh, surfaces = shaped_cell(pattern, cell.mesh_size, dense=dense)
    else:
        divisions = np.broadcast_to(cell.divisions or 1, dim).tolist()
        check_nodes(np.prod(np.add(divisions, 1.0)), "cell.divisions")
        mesh = unit_grid(divisions)
        centers = np.stack([values[mesh.elements].mean(axis=1) for values in mesh.points.T], axis=1)
        mesh = replace(mesh, phases=pattern.phases_at(centers))
        held = np.bincount(mesh.phases, minlength=len(case.phases)) / len(mesh.phases)
        advice = "Choose divisions that follow the shapes, or give mesh_size in their place."
        changes = volume_notes(case, shape_fractions(pattern, len(held)), held, "cell.divisions", advice)
        mesh = replace(mesh, notes=changes)
    check_inclusions(case, mesh)
    return _refined(case, mesh, surfaces)


def check_inclusions(case: Case, mesh: Mesh) -> None:
    assert case.cell is not None
    counts = dict(zip(case.phases, np.bincount(mesh.phases, minlength=len(case.phases)), strict=True))
    for number, shape in enumerate(case.cell.inclusions):
        if not counts[shape.phase]:
            advice = "" if case.cell.mesh_size else ", or it is too small for cell.divisions: raise that"
            raise InputError(
                f"cell.inclusions[{number}]: no element is in phase '{shape.phase}'. A later shape covers it{advice}."
            )
