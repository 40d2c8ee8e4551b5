"""The first-order problems of a meshed cell of mirror images, solved on its sample (see cells/mirror.py)."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.cells.mirror import without_coupling
from hpchoms.cells.pores import pieces
from hpchoms.mesh.periodic import MATCH
from hpchoms.mesh.simplex import Mesh
from hpchoms.offline.correctors import Name
from hpchoms.offline.elements import ElementSpace
from hpchoms.offline.problems import MOMENTS, Solved
from hpchoms.offline.stretch import Stretch
from hpchoms.offline.system import CellSystem, ties_of_free


class SampleProblems:
    """Collective over a team. `cell` is as `scaled` gives it, with these `edges`."""

    def __init__(self, team: MPI.Intracomm, cell: Mesh, edges: Array) -> None:
        inside = (cell.points <= edges * (0.5 + MATCH)).all(axis=1)
        mesh, _ = cell.part(inside[cell.elements].all(axis=1), np.zeros(len(cell.facets), bool))
        mirrors = mesh.points >= edges * (0.5 - MATCH)
        if (contacts := mesh.contacts) is not None:  # a point in a mirror has the area on both sides of that
            shares = 0.5 ** mirrors[contacts.nodes[:, 0]].sum(axis=1)
            mesh = replace(mesh, contacts=replace(contacts, areas=contacts.areas * shares))
        self._team, self._mesh, self._volume = team, mesh, float((edges / 2).prod())
        self._on_faces, self._pieces = mirrors | (mesh.points == 0), pieces(mesh)
        self.stretch = Stretch(team, mesh)  # as each of its systems has it

    def solve(self, name: Name, k: Array, known: Solved) -> Array:
        """One task's result, as `CellProblems` gives it. M_a is 0 on the two faces across its axis."""
        free = np.zeros(len(self._pieces), bool)
        if name != MOMENTS:
            free = ~self._on_faces[:, name[1]]
            # A piece that touches neither face has a free constant.
            floating = np.setdiff1d(self._pieces, self._pieces[~free])
            free[np.unique(self._pieces, return_index=True)[1][floating]] = False
        system = CellSystem(self._team, self._mesh, ties_of_free(free))
        space = ElementSpace(system, self._volume, self._pieces, periodic=False)
        space.set_up(k)
        if name == MOMENTS:
            result = without_coupling(space.moments([known["M", a] for a in range(self._mesh.dim)]))
        else:
            result = space.solution(space.flux(k, name[1]))
        space.close()
        system.ties.destroy()
        return result
