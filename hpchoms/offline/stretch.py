"""One rank's share of a cell that a team solves: a stretch of its nodes, with the elements round them."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.locate import touching
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.collective import share
from hpchoms.parallel.router import FileOrder


class Stretch:
    """Making it, and its methods, are collective over the team. A function is given at the nodes of its `mesh`.

    `nodes` are their numbers in the cell. The rank's own are `rows` among them, and `own` in the cell.
    """

    def __init__(self, team: MPI.Intracomm, cell: Mesh) -> None:
        self._team, self.total = team, len(cell.points)
        self.own = self.rows = share(self.total, team)
        self.mesh = cell
        self.nodes: Array | slice = slice(None)
        if team.size == 1:
            return
        mine = np.zeros(self.total, bool)
        mine[self.own] = True
        near, walls, contacts = touching(cell.elements, mine), touching(cell.facets, mine), cell.contacts
        elements, contacts = cell.elements[near], contacts and contacts[mine[contacts.nodes].any(axis=1)]
        for simplices in (elements, *([contacts.nodes] if contacts else [])):
            mine[simplices] = True
        self.nodes = nodes = np.flatnonzero(mine)
        self.rows = slice(*np.searchsorted(nodes, [self.own.start, self.own.stop]).tolist())
        self._halo = FileOrder(team, nodes, self.total)

        def local(simplices: Array) -> Array:
            return np.searchsorted(nodes, simplices).astype(np.int32)

        self.mesh = Mesh(
            cell.points[nodes], local(elements), cell.phases[near], local(cell.facets[walls]), cell.tags[walls],
            axes=None if cell.axes is None else cell.axes[near],
            contacts=contacts and replace(contacts, nodes=local(contacts.nodes)),
        )  # fmt: skip

    def counts(self, simplices: Array) -> Array | slice:
        """Those of its elements or contact points that this rank counts in a sum over the cell. Not collective."""
        first = simplices[:, 0]
        return slice(None) if self._team.size == 1 else (first >= self.rows.start) & (first < self.rows.stop)

    def in_cell(self, nodes: Array) -> Array:
        """The cell's numbers of some of its nodes. Not collective."""
        return nodes if isinstance(self.nodes, slice) else self.nodes[nodes]

    def extended(self, own: Array) -> Array:
        """A function, from its values on each rank's `rows`."""
        return own if self._team.size == 1 else self._halo.from_file(own)

    def gathered(self, function: Array) -> Array | None:
        """On the whole cell, for the team's first rank alone."""
        whole = None if self._team.rank else np.empty(self.total)
        self._team.Gatherv(np.ascontiguousarray(function[self.rows]), None if whole is None else [whole, self._sizes])
        return whole

    def scattered(self, whole: Array | None) -> Array:
        """The reverse."""
        own = np.empty(self.own.stop - self.own.start)
        self._team.Scatterv(None if whole is None else [whole, self._sizes], own)
        return self.extended(own)

    @property
    def _sizes(self) -> Array:
        return np.diff(self.total * np.arange(self._team.size + 1) // self._team.size)
