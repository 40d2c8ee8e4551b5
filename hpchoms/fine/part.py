"""The lattices of a case's regions, from its cell meshes and the geometry of its macro mesh. Not collective."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.case.regions import Region, region_interfaces, regions
from hpchoms.cells.contacts import contact_faces, contacts_at
from hpchoms.fine.joining import CellularPart
from hpchoms.fine.lattice import Lattice
from hpchoms.fine.surface import Sphere, surface_of
from hpchoms.heat.law_table import starting_range
from hpchoms.mesh.frame import frame_of
from hpchoms.mesh.hulls import Hulls
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.structured import unit_grid

Cells = Mapping[int, tuple[Mesh, Array]]  # by region: the mesh of the unit cell, and the period


def cellular_part(case: Case, geometry: Hulls, radii: Mapping[int, float], cells: Cells) -> CellularPart:
    """`geometry` is that of a macro mesh, however coarse, and `radii` are those of its cylindrical frames.

    A plain region becomes a uniform cell as fine as the finest microstructure, of which there is at least one.
    """
    assert case.domain is not None
    ball = case.domain.ball
    sphere = Sphere(np.array(ball.center, float), ball.radius) if ball else None
    present, lattices = np.bincount(geometry.regions, minlength=len(case.region) + 1), {}
    for region in (region for region in regions(case) if present[region.number]):
        cell, period = cells[region.number] if region.cell else _uniform_cell(region, cells)
        faces = contact_faces(cell)
        if cell.contacts is not None:
            cell = replace(cell, contacts=contacts_at(cell, period))
        frame = frame_of(region, geometry.dim, radius=radii.get(region.number), period=period)
        surface = surface_of(geometry, region.number, sphere)
        lattices[region.number] = Lattice(region.number, cell, period, frame, surface, faces)
    phase_laws = PhaseLaws(case, geometry.dim)
    tensors = phase_laws.conductivity(np.array([np.mean(starting_range(case, phase_laws))]))[:, 0]
    return CellularPart(lattices, region_interfaces(case), *np.linalg.eigvalsh(tensors).T[[-1, 0]])


def _uniform_cell(region: Region, cells: Cells) -> tuple[Mesh, Array]:
    assert region.phase is not None
    finest, period = min(cells.values(), key=lambda pair: pair[1].prod() / len(pair[0].points))
    divisions = max(round(len(finest.points) ** (1 / finest.dim)) - 1, 2)
    grid = unit_grid([divisions] * finest.dim)
    return replace(grid, phases=grid.phases + np.int32(region.phase)), period
