"""Cut copies of any cells, with what pores need besides. Not collective."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.cells.contacts import components
from hpchoms.cells.pores import pieces
from hpchoms.cutting.copies import Copies
from hpchoms.cutting.cutter import Cutter
from hpchoms.cutting.lattice import RegionLattice
from hpchoms.cutting.numbering import UNUSED, shared_numbers
from hpchoms.fem.geometry import areas, volumes
from hpchoms.mesh.structured import unit_grid

_SOLID_DIVISIONS = 4  # of the full cell by which the surface of a porous one is measured
_known: WeakKeyDictionary[RegionLattice, dict[tuple[int, ...], Array]] = WeakKeyDictionary()


def cut_copies(lattice: RegionLattice, cells: Array) -> Copies:
    """The cells, of which some may lie outside the region."""
    cutter = Cutter(lattice, cells)
    copies = cutter.finished()
    if not lattice.porous or not len(copies.mesh.facets):
        return copies
    if (loose := _fragments(copies)).any():
        cutter.keep(~loose)
        copies = cutter.finished()
    return _with_facet_weights(copies) if len(copies.mesh.facets) else copies


def _fragments(copies: Copies) -> Array:
    """A mask of the elements that the boundary cuts loose from a porous solid. They would take heat and lose none."""
    owners, labels = copies.element_cells, pieces(copies.mesh)[copies.mesh.elements[:, 0]]
    first = np.unique(labels, return_index=True)[1]
    suspect = (np.bincount(owners[first], minlength=len(copies.cells)) > 1) | copies.cut
    lattice, cells = copies.lattice.true_cells(copies.cells)
    known, result = _known.setdefault(lattice, {}), np.zeros(len(owners), bool)
    for position in np.flatnonzero(suspect & copies.at_surface):
        if (kind := lattice.surroundings(cells[position])) not in known:
            known[kind] = _loose_in(lattice, cells[position])
        result[slice(*np.searchsorted(owners, [position, position + 1]))] = known[kind]
    return result


def _loose_in(lattice: RegionLattice, cell: Array) -> Array:
    """For the elements of one cell, judged with its neighbours: those with no way further into the part."""
    cells = lattice.cells_in(cell - 1, cell + 2)
    copies = Cutter(lattice, cells).finished()
    numbers, count = shared_numbers(MPI.COMM_SELF, copies)
    own, used = pieces(copies.mesh), numbers != UNUSED
    bodies = components(len(own) + count, own[used], len(own) + numbers[used])[own]
    inner = ~copies.at_surface[copies.node_cells]
    anchored = inner if inner.any() else copies.facing(cells)
    anchored[copies.borders] = True
    of_elements = bodies[copies.mesh.elements[:, 0]]
    largest = np.bincount(of_elements, volumes(copies.mesh.points, copies.mesh.elements)).argmax()
    here = (cells == lattice.wrapped(cell)).all(axis=1)[copies.element_cells]
    return ~np.isin(of_elements[here], np.append(bodies[anchored], largest))


def _with_facet_weights(copies: Copies) -> Copies:
    """The solid between the pores takes the load of the whole surface."""
    lattice, cells, mesh = copies.lattice, copies.cells, copies.mesh
    full = Cutter(replace(lattice, cell=unit_grid([_SOLID_DIVISIONS] * mesh.dim)), cells).finished()
    tags = int(max(mesh.tags.max(), full.mesh.tags.max(initial=0))) + 1
    sides = [one.node_cells[one.mesh.facets[:, 0]].astype(np.int64) * tags + one.mesh.tags for one in (copies, full)]
    solid, whole = (
        np.bincount(side, areas(one.mesh.points, one.mesh.facets), len(cells) * tags)[sides[0]]
        for side, one in zip(sides, (copies, full), strict=True)
    )
    return replace(copies, mesh=replace(mesh, facet_weights=np.maximum(whole / solid, 1)))
