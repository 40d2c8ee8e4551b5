"""The part's surface where it cuts cells, with the mouths of their pores. Not collective."""

from dataclasses import replace

from hpchoms.arrays import Array
from hpchoms.fine.cells import cut_copies
from hpchoms.fine.lattice import Lattice
from hpchoms.mesh.structured import unit_grid

_DIVISIONS = 4  # of the full cell that is cut


def mirrors_of(lattice: Lattice, cells: Array) -> tuple[Array, Array]:
    """The corners of its facets in these cells, (facets, dim, dim), and the position of each one's cell among them."""
    full = cut_copies(replace(lattice, cell=unit_grid([_DIVISIONS] * lattice.cell.dim), contact_faces=None), cells)
    facets = full.mesh.facets[~full.mesh.inner_facets()]
    return full.mesh.points[facets], full.node_cells[facets[:, 0]]
