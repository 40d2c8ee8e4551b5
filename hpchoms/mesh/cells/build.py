"""The periodic cell of a case, from shapes, a mesh file or a voxel image."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import InputError
from hpchoms.mesh.cells.shaped import shaped_cell
from hpchoms.mesh.cells.shapes import cell_pattern
from hpchoms.mesh.cells.tagged import tagged_cell
from hpchoms.mesh.cells.voxels import voxel_cell
from hpchoms.mesh.limits import check_nodes, estimate_nodes
from hpchoms.mesh.parts.domain import check_dimension
from hpchoms.mesh.readers.formats import mesh_sources
from hpchoms.mesh.readers.raw import reading
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.structured import unit_grid


def build_cell(case: Case) -> tuple[Mesh, Array]:
    """The cell mapped onto the unit square or cube, and its own edge lengths over its x edge."""
    cell = case.cell
    path = (cell.mesh or cell.image) if cell else None
    if cell is None or path is None:
        mesh = _from_shapes(case)
        return mesh, np.ones(mesh.dim)
    mesh, edges = tagged_cell(case, path) if cell.mesh else voxel_cell(case, path)
    check_dimension(case, mesh.dim, path)
    return mesh, edges / edges[0]


def cell_period(case: Case, proportions: Array) -> Array:
    """The cell's edge along each axis. A single period is the x edge, and the others keep the proportions."""
    period = np.asarray(case.cell.period if case.cell and case.cell.period else 1.0, float)
    if period.ndim == 0:
        return period * np.asarray(proportions, float)
    if len(period) != len(proportions):
        raise InputError(f"cell.period has {len(period)} numbers, but the cell is {len(proportions)}D.")
    return period


def cell_fingerprint(case: Case) -> str:
    """A digest of all that `build_cell` depends on. Files count by their contents, not their paths."""
    cell = dict(case.resolved().get("cell", {}))
    cell.pop("period", None)
    if case.cell and case.cell.mesh:
        cell["mesh"] = [_digest(path) for path in mesh_sources(case.cell.mesh)]
    if case.cell and case.cell.image:
        cell["image"] = _digest(case.cell.image)
    phases = [(name, phase.id, phase.range) for name, phase in case.phases.items()]
    return hashlib.sha256(json.dumps([cell, phases, case.dim], sort_keys=True).encode()).hexdigest()


def mesh_fingerprint(mesh: Mesh, proportions: Array) -> str:
    """A digest of a ready-made cell."""
    contacts = () if mesh.contacts is None else vars(mesh.contacts).values()
    digest = hashlib.sha256()
    for values in (proportions, mesh.points, mesh.elements, mesh.phases, mesh.axes, *contacts):
        if values is not None:
            digest.update(np.ascontiguousarray(values).tobytes())
    return digest.hexdigest()


def _digest(path: Path) -> str:
    with reading(path, "a cell"), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _from_shapes(case: Case) -> Mesh:
    cell, dim = case.cell, case.dim
    if dim is None:
        raise InputError("Nothing tells whether the cell is 2D or 3D. Set cell.dimension.")
    if cell is None:
        return unit_grid([2] * dim)
    pattern = cell_pattern(case, dim)
    if cell.mesh_size is not None:
        check_nodes(estimate_nodes(1.0, cell.mesh_size, dim), "cell.mesh_size")
        mesh, _ = shaped_cell(pattern, cell.mesh_size)
    else:
        divisions = np.broadcast_to(cell.divisions or 1, dim).tolist()
        check_nodes(np.prod(np.add(divisions, 1.0)), "cell.divisions")
        mesh = unit_grid(divisions)
        centers = np.stack([values[mesh.elements].mean(axis=1) for values in mesh.points.T], axis=1)
        mesh = replace(mesh, phases=pattern.phases_at(centers))
    check_inclusions(case, mesh)
    return mesh


def check_inclusions(case: Case, mesh: Mesh) -> None:
    assert case.cell is not None
    counts = dict(zip(case.phases, np.bincount(mesh.phases, minlength=len(case.phases)), strict=True))
    for number, shape in enumerate(case.cell.inclusions):
        if not counts[shape.phase]:
            advice = "" if case.cell.mesh_size else ", or it is too small for cell.divisions: raise that"
            raise InputError(
                f"cell.inclusions[{number}]: no element is in phase '{shape.phase}'. A later shape covers it{advice}."
            )
