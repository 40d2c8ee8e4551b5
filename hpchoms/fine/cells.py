"""Cut copies of any cells, with what pores need besides. Not collective."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.cells.pores import pieces
from hpchoms.fine.copies import Copies, one_after_another
from hpchoms.fine.cutter import Cutter
from hpchoms.fine.lattice import Lattice
from hpchoms.fine.numbering import UNUSED, shared_numbers
from hpchoms.mesh.measure import areas
from hpchoms.mesh.periodic import CellMesh
from hpchoms.mesh.structured import unit_grid
from hpchoms.mesh.topology import chunks, components, row_labels

_BATCH_NODES = 60_000  # that are cut at once, which takes several times the memory of the result
_SOLID_DIVISIONS = 4  # of the full cell by which the surface of a porous one is measured
_SPLINTER = 1.5  # cubes or squares of an element's size
_known: WeakKeyDictionary[Lattice, dict[tuple[int, ...], Array]] = WeakKeyDictionary()


def cut_copies(lattice: Lattice, cells: Array, *, traced: bool = True) -> Copies:
    """The cells, of which some may lie outside the region. Of cells that are alike, one is cut and the rest copied.

    `traced` is as for `Copies.repeated`.
    """
    stand_ins = lattice.stand_ins(cells)
    if np.array_equal(stand_ins, cells):
        copies = _cut_in_batches(lattice, cells)
        return (
            copies if traced else replace(copies, stencil=copies.stencil[cells[:0, 0]], parents=np.empty(0, np.int32))
        )
    kinds = row_labels(stand_ins)
    first = np.unique(kinds, return_index=True)[1]
    return _cut_in_batches(lattice, stand_ins[first]).repeated(cells, kinds, traced=traced)


def _cut_in_batches(lattice: Lattice, cells: Array) -> Copies:
    batches = chunks(max(len(cells), 1), max(_BATCH_NODES // len(lattice.cell.points), 1))
    return one_after_another([_cut(lattice, cells[batch]) for batch in batches])


def _cut(lattice: Lattice, cells: Array) -> Copies:
    cutter = Cutter(lattice, cells)
    copies = cutter.finished()
    if not (lattice.porous or lattice.cell.contacts) or not len(copies.mesh.facets) + len(copies.borders):
        return copies
    radiant = isinstance(lattice.cell, CellMesh) and lattice.cell.radiant
    if not radiant and (loose := _fragments(copies)).any():
        dropped = np.bincount(copies.element_cells, copies.mesh.volumes() * loose, len(cells))
        cutter.keep(~loose)
        copies = replace(cutter.finished(), dropped=dropped)
    return _with_facet_weights(copies) if lattice.porous and len(copies.mesh.facets) else copies


def _fragments(copies: Copies) -> Array:
    """A mask of the elements that the boundary cuts loose, at pores or interfaces. They would keep their heat."""
    owners, labels = copies.element_cells, pieces(copies.mesh)[copies.mesh.elements[:, 0]]
    first = np.unique(labels, return_index=True)[1]
    suspect = (np.bincount(owners[first], minlength=len(copies.cells)) > 1) | copies.cut
    if not copies.lattice.porous:  # a splinter that has lost all its contact points
        labels = np.unique(labels, return_inverse=True)[1]
        small = np.bincount(labels, copies.mesh.volumes()) < _SPLINTER * copies.lattice.element_size**copies.mesh.dim
        suspect = np.bincount(owners[first[small]], minlength=len(copies.cells)) > 0
    lattice, cells = copies.lattice.true_cells(copies.cells)
    cells = lattice.stand_ins(cells)
    known, result = _known.setdefault(lattice, {}), np.zeros(len(owners), bool)
    for position in np.intersect1d(np.flatnonzero(suspect & copies.at_surface), owners[first]):
        if (kind := tuple(cells[position].tolist())) not in known:
            known[kind] = _loose_in(lattice, cells[position])
        result[slice(*np.searchsorted(owners, [position, position + 1]))] = known[kind]
    return result


def _loose_in(lattice: Lattice, cell: Array) -> Array:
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
    largest = np.bincount(of_elements, copies.mesh.volumes()).argmax()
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
