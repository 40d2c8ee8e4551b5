"""Large meshes in pieces, which the servers of a parallel ParaView share out.

A piece is a stretch of the stored elements, with nodes that it numbers by itself. Its arrays are HDF5 virtual
datasets, `pieces/NAME/K`: views of a stretch of `piece_NAME` where the file has that, and else of `NAME`.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.io.hdf5 import VIEWS, View
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.mesh.topology import chunks
from hpchoms.parallel.collective import largest, summed
from hpchoms.parallel.router import Router, first_of

_WHOLE_ELEMENTS = 1 << 25  # a mesh of up to so many stays in one piece
_PIECE_ELEMENTS = 1 << 24
_MOST_PIECES = 1024  # past this, they grow
_MOST_ELEMENTS = 1 << 28  # of a piece: the XDMF readers count its corners in 32 bits


def piece_count(elements: int, case: Mapping[str, Any]) -> int:
    """For a mesh of that many elements, and the resolved `case`."""
    own = 1 if elements <= _WHOLE_ELEMENTS else min(-(-elements // _PIECE_ELEMENTS), _MOST_PIECES)
    wanted = case.get("output", {}).get("pieces") or own
    return min(max(wanted, -(-elements // _MOST_ELEMENTS)), elements)


@dataclass(frozen=True)
class Pieces:
    """Where each starts, and the last one ends."""

    nodes: list[int]
    elements: list[int]

    def views(self, stored: Collection[str], at_nodes: Iterable[str], at_elements: Iterable[str]) -> dict[str, View]:
        """Of some arrays, in a file with the `stored` ones."""
        return {
            view_name(name, number): View(f"piece_{name}" if f"piece_{name}" in stored else name, *rows)
            for names, starts in ((at_nodes, self.nodes), (at_elements, self.elements))
            for name in names
            for number, rows in enumerate(pairwise(starts))
        }


def view_name(array: str, piece: int) -> str:
    return f"{VIEWS}/{array}/{piece}"


class MeshPieces:
    """The pieces of a distributed mesh, the same for any number of ranks. Making them is collective.

    `nodes` is this rank's stretch of the list of each piece's nodes by their file numbers.
    """

    def __init__(self, part: DistributedMesh, count: int) -> None:
        comm, total = part.layout.comm, part.node_order.total
        self._part, self._starts = part, part.total_elements * np.arange(count + 1) // count
        found = [np.unique(self._keys(np.arange(own.start, own.stop))) for own in chunks(part.own_elements)]
        self._known = np.unique(np.concatenate([np.empty(0, np.int64), *found]))
        pieces, local = np.divmod(self._known, max(len(part.numbers), 1))
        numbers, ends = part.numbers[local], np.full((2, count), -np.inf)
        for piece in np.unique(pieces):
            own = numbers[slice(*np.searchsorted(pieces, [piece, piece + 1]))]
            ends[:, piece] = -own.min(), own.max()
        below, above = largest(comm, ends)
        places = (pieces + (numbers + below[pieces]) / (above + below + 1)[pieces]) / count
        router = Router(comm, np.minimum(places * comm.size, comm.size - 1).astype(np.int32))
        held, positions = np.unique(router.send(pieces * total + numbers), return_inverse=True)
        start, self.nodes = first_of(comm, len(held)), held % total
        starts = np.append(0, np.cumsum(summed(comm, np.bincount(held // total, minlength=count)))).astype(np.int64)
        self._numbers = (router.reply(start + positions) - starts[pieces]).astype(np.int32)
        self.pieces = Pieces(starts.tolist(), self._starts.tolist())

    def corners(self, elements: Array) -> Array:
        """The nodes of some of this rank's elements, as their pieces number them."""
        return self._numbers[np.searchsorted(self._known, self._keys(elements))]

    def _keys(self, elements: Array) -> Array:
        pieces = np.searchsorted(self._starts, self._part.element_numbers(elements), side="right") - 1
        return pieces[:, None] * len(self._part.numbers) + self._part.mesh.elements[elements]
