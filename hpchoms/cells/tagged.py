"""A unit cell from a mesh file whose groups are the phases."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.cells.matching import (
    IDLE_ORIENTATION,
    account,
    directed_phases,
    orientation_notes,
    unused_directions,
)
from hpchoms.cells.mirror import mirrored_mesh
from hpchoms.cells.periodicity import mesh_seams, seam_notes
from hpchoms.cells.surfaces import has_true_geometry
from hpchoms.cells.tags import tagged_phases
from hpchoms.cells.unit import unit_cell
from hpchoms.mesh.arcs import with_arcs
from hpchoms.mesh.measure import signed_volumes
from hpchoms.mesh.simplex import Mesh, Note
from hpchoms.readers.formats import read_mesh
from hpchoms.readers.groups import doubts, listed
from hpchoms.readers.imported import Imported, to_simplices
from hpchoms.readers.joins import check_touching, find_bodies
from hpchoms.readers.listed_directions import read_directions
from hpchoms.readers.orientation import axes_of
from hpchoms.readers.raw import RawMesh, Wanted


def tagged_cell(case: Case, path: Path) -> tuple[Mesh, Array]:
    """The cell, and the edges of the file's bounding box."""
    assert case.cell is not None
    raw = _read(case, path, directed=bool(directed_phases(case)) and case.cell.orientation is not False)
    source = to_simplices(raw, path)
    notes = list(source.notes)
    notes += [Note(f"{path.name}: {tie.name} ignored: its surfaces share no nodes.", True) for tie in source.open_ties]
    if case.cell.pores:  # without, any crack is found as a face with no neighbour
        notes += check_touching(source, find_bodies(source, path), path)
    used = source.points[np.unique(source.elements)]
    low, edges = used.min(axis=0), np.ptp(used, axis=0)
    # Finishing reorders the elements, so their numbers go through in place of the phases.
    numbers = np.arange(len(source.elements))
    mesh = unit_cell((source.points - low) / edges, source.elements, numbers, str(path), pores=case.cell.pores)
    if source.arcs is not None and has_true_geometry(case):
        mesh = with_arcs(mesh, (source.arcs - low) / edges)
    volumes = np.abs(signed_volumes(source.points, source.elements)) / edges.prod()
    tags = f"the tags {listed(source.regions)} {raw.tags_from}".strip() if source.regions else "no tags"
    phases, shares, mixed = tagged_phases(case, source.regions, volumes, path, tags)
    notes += account(case, path, shares, tags, mixed)
    notes += doubts(
        [label for name, phase in case.phases.items() for label in phase.id or (name,)], source.regions, path
    )
    axes, told = _axes(case, raw, source, phases, volumes, path)
    order = mesh.phases
    axes = None if axes is None else axes[order]
    mesh = replace(mesh, phases=phases[order], axes=axes, notes=(*notes, *told, *mesh.notes))
    if case.cell.mirror:
        return mirrored_mesh(case, mesh), edges
    return replace(mesh, notes=(*mesh.notes, *seam_notes(mesh_seams(mesh)))), edges


def _read(case: Case, path: Path, directed: bool) -> RawMesh:
    assert case.cell is not None
    asked = case.cell.orientation
    from_file = directed and isinstance(asked, Path)
    own = asked if directed and not from_file else False
    wanted = Wanted(case.cell.tags, "cell.tags", own, directed=directed and not from_file, periodic=True)
    raw = read_mesh(path, wanted=wanted)
    if from_file:
        read_directions(asked, raw, path)
    return raw


def _axes(
    case: Case, raw: RawMesh, source: Imported, phases: Array, volumes: Array, path: Path
) -> tuple[Array | None, list[Note]]:
    assert case.cell is not None
    directed = directed_phases(case)
    if raw.directions is None:
        if case.cell.orientation and not directed:
            return None, [IDLE_ORIENTATION]
        unused = raw.vectors and directed and case.cell.orientation is None
        return None, [unused_directions(path, raw.vectors)] if unused else []
    pairs = raw.directions[source.parents] * np.isin(phases, directed)[:, None, None]
    first, second = pairs.any(axis=2).T
    count = len(case.phases)
    lacking = np.bincount(phases, volumes * ~first, count) / np.maximum(np.bincount(phases, volumes, count), 1e-300)
    unrolled = np.bincount(phases, first & ~second, count) > 0
    notes = orientation_notes(case, raw.directions_from, lacking, unrolled)
    return axes_of(pairs, source.points.shape[1], raw.directions_from), notes
