"""The fine mesh of a whole composite whose boundary cuts cells.

Whole cells are copies of the cell's own mesh. Gmsh meshes only the cut cells, and fits them to the copies.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, Cell, Domain
from hpchoms.cells.build import check_inclusions
from hpchoms.cells.shaped import shaped_cell
from hpchoms.errors import InputError
from hpchoms.fine.lattice import CUT, SLACK, WHOLE, Lattice, ball_lattice, box_lattice, cad_lattice
from hpchoms.fine.rim import Part, cut_cells
from hpchoms.fine.seam import Seam, SeamError, check_closed, joined, tiled
from hpchoms.mesh.boundary import part_mesh, side_tags
from hpchoms.mesh.cad.session import gmsh_session, nodes, phased_simplices, set_size, simplices
from hpchoms.mesh.cad.solids import add_box, add_ellipsoid, ball_volume
from hpchoms.mesh.limits import MAX_CUT_CELLS, check_nodes, estimate_nodes
from hpchoms.mesh.shapes import cell_pattern
from hpchoms.mesh.simplex import Mesh, side_names
from hpchoms.readers.cad import CAD, boundary_groups, load_cad, measure_cad
from hpchoms.readers.isolation import isolated

FAILURE = (
    "The fine mesh cannot be made. An inclusion that only just touches the part's boundary is the usual "
    "cause: change cell.period or the part's size a little"
)


def conforming_mesh(case: Case, period: Array) -> Mesh:
    """The composite with its cells at x = period * (i + y), and the boundary names of the part."""
    cell, domain = _supported(case)
    period = np.asarray(period, float)
    check_nodes(conforming_nodes(case, period), "The fine mesh: cell.period with the cell's element size")
    own, turn = shaped_cell(cell_pattern(case, len(period)), _cell_size(cell))
    check_inclusions(case, own)
    try:
        mesh = _composite(case, period, own, turn, tile=True)
    except SeamError:
        mesh = _composite(case, period, own, turn, tile=False)
    if domain.box:
        return replace(mesh, tags=side_tags(mesh.points, mesh.facets), names=side_names(mesh.dim))
    return mesh


def conforming_nodes(case: Case, period: Array) -> float:
    """About how many nodes `conforming_mesh` makes."""
    cell, domain = _supported(case)
    dim, size = len(period), _cell_size(cell)
    if domain.mesh:
        own_dim, volume = isolated(measure_cad, domain.mesh, time_limit=domain.time_limit)
        case.require_dimension(own_dim, domain.mesh)
        volume *= domain.scale**dim
    else:
        volume = ball_volume(domain.ball.radius, dim) if domain.ball else float(np.prod(domain.box or ()))
    cells = volume / float(np.prod(period))
    solids = [solid for solid in cell_pattern(case, dim).solids if (solid.center // 1 == 0).all()]
    radii = np.array([solid.half.min() for solid in solids if solid.kind != "box"])
    grading = np.log(cell.elements_round * size / (2 * np.pi * radii)).clip(min=0).sum()  # round small inclusions
    return float(1.07 * estimate_nodes(cells, size, dim) + cells * grading * (60 if dim == 2 else 500))


def _supported(case: Case) -> tuple[Cell, Domain]:
    cell, domain = case.cell, case.domain
    if cell is None or domain is None:
        raise InputError("A fine mesh needs both [cell] and [domain].")
    if cell.mesh or cell.image:
        raise InputError(
            f"A cell from a file ({cell.mesh or cell.image}) has no geometry to cut at the part's boundary. "
            "Its direct simulation needs a domain.box whose edges are whole numbers of cell.period."
        )
    if domain.mesh and domain.mesh.suffix.lower() not in CAD:
        raise InputError(
            f"domain.mesh: {domain.mesh} is only a mesh, so the cells cannot be cut to its shape. "
            "A direct simulation needs a box, a ball, or a .geo or STEP file."
        )
    return cell, domain


def _cell_size(cell: Cell) -> float:
    return cell.mesh_size or 1 / float(np.max(cell.divisions or 1))


def _composite(case: Case, period: Array, own: Mesh, turn: float, tile: bool) -> Mesh:
    cell, domain = _supported(case)
    # Scaling would turn a file's exact surfaces into splines, so the cells take the file's units.
    edges = period / (domain.scale if domain.mesh else period[0])
    pattern, unit = cell_pattern(case, own.dim), float(np.prod(edges) ** (1 / own.dim))
    with gmsh_session(FAILURE) as gmsh:
        part, lattice = _add_part(gmsh, domain, period, edges)
        lattice = lattice if tile else lattice.all_cut()
        if len(cut := lattice.cells(CUT)) > MAX_CUT_CELLS:
            raise InputError(
                f"The fine mesh needs {len(cut):,} cells cut to the part's shape, and the limit is "
                f"{MAX_CUT_CELLS:,}. Try a smaller part, or a box of whole cells."
            )
        points, numbers = tiled(own, lattice.cells(WHOLE))
        elements, phases = (
            numbers[:, own.elements].reshape(-1, own.dim + 1),
            np.tile(own.phases, len(numbers)),
        )
        groups = {}
        if len(cut):
            regions, faces = cut_cells(gmsh, part, pattern, cut, edges, turn)
            set_size(gmsh, _cell_size(cell) * unit, pattern.finest * edges.min(), pattern.elements_round)
            Seam(gmsh, own, edges, points, numbers).mesh(lattice, list(regions))
            fresh, fresh_phases = phased_simplices(gmsh, regions)
            points, places = joined(points, nodes(gmsh, own.dim) / edges)
            elements, phases = (
                np.concatenate([elements, places[fresh]]),
                np.concatenate([phases, fresh_phases]),
            )
            groups = {
                name: places[np.concatenate([simplices(gmsh, *face) for face in pieces])]
                for name, pieces in faces.items()
            }
    mesh = part_mesh(points * period, elements, phases, groups)
    check_closed(mesh.points[mesh.facets] / period, lattice)
    return mesh


def _add_part(gmsh: Any, domain: Domain, period: Array, edges: Array) -> tuple[Part, Lattice]:
    dim, occ = len(period), gmsh.model.occ
    if domain.mesh:
        regions = load_cad(gmsh, domain.mesh, for_cutting=True)
        faces: dict[str, list[int]] = {}
        for number, name, tags in boundary_groups(gmsh, dim):
            for label in filter(None, (name, str(number))):
                faces.setdefault(label, []).extend(tags)
        return Part(regions, faces), cad_lattice(gmsh, regions, edges)
    if domain.ball:
        center, radii = np.array(domain.ball.center) / period, domain.ball.radius / period
        return Part([add_ellipsoid(occ, center * edges, radii * edges)], {}), ball_lattice(center, radii)
    lengths = np.array(domain.box) / period
    lengths = np.where(np.abs(lengths - np.rint(lengths)) < SLACK, np.rint(lengths), lengths)
    return Part([add_box(occ, 0 * edges, lengths * edges)], {}), box_lattice(lengths)
