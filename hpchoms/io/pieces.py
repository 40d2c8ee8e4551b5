"""Large meshes in pieces, which the servers of a parallel ParaView share out.

A piece is a stretch of the stored elements, with nodes that it numbers by itself. Its arrays, `pieces/NAME/K`, are
copies: hyperslabs fail in some of ParaView's readers, and virtual datasets in those that read through MPI-IO.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hpchoms.arrays import Array
from hpchoms.io.hdf5 import Shapes
from hpchoms.io.writers import Writer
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
class Split:
    """The nodes or the elements of all pieces, listed in turn."""

    starts: list[int]  # of each piece, and the end of the last

    def shapes(self, arrays: Shapes) -> dict[str, tuple[tuple[int, ...], DTypeLike]]:
        """For the pieces of arrays whose rows are like those of these."""
        return {
            piece_name(name, number): ((end - start, *shape[1:]), dtype)
            for name, (shape, dtype) in arrays.items()
            for number, (start, end) in enumerate(pairwise(self.starts))
        }

    def put(self, file: Writer, name: str, rows: Array, first: int) -> None:
        """Write rows of that list into their pieces."""
        for number in range(self.piece_of(first), bisect_left(self.starts, first + len(rows))):
            start, end = self.starts[number : number + 2]
            file.put(piece_name(name, number), rows[max(start - first, 0) : end - first], max(first - start, 0))

    def piece_of(self, row: int) -> int:
        return bisect_right(self.starts, row) - 1


@dataclass(frozen=True)
class Pieces:
    nodes: Split
    elements: Split

    @classmethod
    def of(cls, nodes: list[int], elements: list[int]) -> "Pieces":
        return cls(Split(nodes), Split(elements))

    def notes(self) -> dict[str, list[int]]:
        """The arguments of `of`."""
        return {"nodes": self.nodes.starts, "elements": self.elements.starts}


def piece_name(array: str, piece: int) -> str:
    return f"pieces/{array}/{piece}"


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
        self.pieces = Pieces.of(starts.tolist(), self._starts.tolist())

    def corners(self, elements: Array) -> Array:
        """The nodes of some of this rank's elements, as their pieces number them."""
        return self._numbers[np.searchsorted(self._known, self._keys(elements))]

    def _keys(self, elements: Array) -> Array:
        pieces = np.searchsorted(self._starts, self._part.element_numbers(elements), side="right") - 1
        return pieces[:, None] * len(self._part.numbers) + self._part.mesh.elements[elements]
