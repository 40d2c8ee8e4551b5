"""Which cells of the lattice lie whole inside a part and which its boundary cuts."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.cad.session import Entity, nodes, set_size, simplices
from hpchoms.mesh.cad.solids import in_space

OUTSIDE, CUT, WHOLE = 0, 1, 2
SLACK = 1e-6  # of a cell
MAX_CELLS = 10**8


@dataclass(frozen=True, eq=False)
class Lattice:
    """The state of each cell of a block that covers the part, with a layer of outside cells round it."""

    first: Array  # the index of the block's lowest cell
    states: Array

    def cells(self, state: int) -> Array:
        return np.argwhere(self.states == state) + self.first

    def state(self, cells: Array) -> Array:
        return self.states[tuple((cells - self.first).T)]

    def all_cut(self) -> "Lattice":
        return Lattice(self.first, np.minimum(self.states, CUT))


def box_lattice(lengths: Array) -> Lattice:
    """For a box from the origin, its edges measured in cells."""
    lattice = _block(0 * lengths, lengths)
    lattice.states[tuple(slice(1, 1 + int(np.ceil(n - SLACK))) for n in lengths)] = CUT
    lattice.states[tuple(slice(1, 1 + int(n + SLACK)) for n in lengths)] = WHOLE
    return lattice


def ball_lattice(center: Array, radii: Array) -> Lattice:
    """For a ball, its centre and its radius along each axis measured in cells."""
    lattice = _block(center - radii, center + radii)
    middles = np.ix_(*(np.arange(n) + 0.5 for n in lattice.states.shape))
    gaps = [np.abs(middle - at) for middle, at in zip(middles, center - lattice.first, strict=True)]
    for state, reach, limit in ((CUT, -0.5, 1 - 1e-9), (WHOLE, 0.5, 1 + 1e-9)):
        distance = sum((np.maximum(gap + reach, 0) / r) ** 2 for gap, r in zip(gaps, radii, strict=True))
        lattice.states[distance < limit] = state
    return lattice


def cad_lattice(gmsh: Any, regions: list[Entity], edges: Array) -> Lattice:
    """For any regions of the model. A cell that only comes close to their boundary counts as cut."""
    from scipy import ndimage

    dim = len(edges)
    set_size(gmsh, edges.min() / 3, edges.min() / 10)
    gmsh.model.mesh.generate(dim - 1)
    faces = gmsh.model.getBoundary(regions, combined=False, oriented=False)
    corners = nodes(gmsh, dim)[np.concatenate([simplices(gmsh, *face) for face in faces])] / edges
    gmsh.model.mesh.clear()
    margin = 0.05  # more than a curved surface strays from these facets
    low, high = corners.min(axis=1) - margin, corners.max(axis=1) + margin
    lattice = _block(low.min(axis=0), high.max(axis=0))
    low, high = (np.floor(ends).astype(int) - lattice.first for ends in (low, high))
    for step in product(*(range(n + 1) for n in (high - low).max(axis=0))):
        lattice.states[tuple(np.minimum(low + step, high).T)] = CUT
    pockets, _ = ndimage.label(lattice.states == OUTSIDE)
    labels, starts = np.unique(pockets, return_index=True)
    for label, start in zip(labels[1:], starts[1:], strict=True):
        middle = (np.array(np.unravel_index(start, pockets.shape)) + lattice.first + 0.5) * edges
        if any(gmsh.model.isInside(*region, in_space(middle)) for region in regions):
            lattice.states[pockets == label] = WHOLE
    return lattice


def _block(low: Array, high: Array) -> Lattice:
    first = np.floor(low) - 1
    shape = np.ceil(high) + 1 - first
    if shape.prod() > MAX_CELLS:
        raise InputError(f"The part spans {shape.prod():.2g} cells, too many to mesh. Check cell.period.")
    return Lattice(first.astype(int), np.zeros(shape.astype(int), np.int8))
