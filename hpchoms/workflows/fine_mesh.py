"""Which mesh a direct simulation uses."""

import math

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import InputError
from hpchoms.mesh.cells.build import build_cell, cell_period
from hpchoms.mesh.fine.tiling import Tiling
from hpchoms.mesh.partition import Piece, scatter
from hpchoms.mesh.periodic import faces_match
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.collective import kept_on_root, on_root
from hpchoms.workflows.meshes import Plan, macro_plan, tiled_plan


def fine_plan(case: Case, comm: MPI.Intracomm, built: tuple[Mesh, Array] | None = None) -> Plan:
    """The mesh of the DNS, from the cell that `build_cell` makes. Collective."""
    if case.cell is None:
        return macro_plan(case, comm)[0]
    assert case.domain is not None
    cell, proportions = built or on_root(comm, lambda: build_cell(case))
    period = cell_period(case, proportions)
    counts = np.array(case.domain.box) / period if case.domain.box else np.zeros(1)
    if (counts > 0.5).all() and (np.abs(counts - np.round(counts)) < 1e-4).all():
        if not faces_match(cell):
            raise InputError(
                f"the opposite faces of {case.cell.mesh} do not match, so copies of it cannot be joined into the "
                "conforming mesh that a DNS needs. Mesh the cell periodically; `hpchoms run` takes it as it is."
            )
        if counts.prod() > 1e15:
            raise InputError(
                f"the fine mesh would have {counts.prod() * len(cell.points):.3g} nodes. Use `hpchoms run`."
            )
        return tiled_plan("fine mesh", Tiling(cell, np.round(counts)), case, comm)
    from hpchoms.mesh.fine.conforming import conforming_mesh, conforming_nodes

    def piece() -> Piece:
        return scatter(comm, kept_on_root(comm, lambda: conforming_mesh(case, period)), period)

    nodes = on_root(comm, lambda: conforming_nodes(case, period))
    return Plan("fine mesh", cell.dim, nodes, nodes * math.factorial(cell.dim), piece)
