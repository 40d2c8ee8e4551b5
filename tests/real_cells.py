"""Cells with interfaces, pores and fibre directions, and their libraries."""

import tempfile
from dataclasses import replace

import numpy as np
from mpi4py import MPI

import hpchoms
from hpchoms.fine.part import cellular_part
from hpchoms.mesh.structured import unit_grid
from hpchoms.offline.build import Builder
from hpchoms.offline.library import EffectiveLaws, wiener_bounds
from hpchoms.parts.macro import box_geometry

VOID = {"void": True}


def box(low, high, phase="b"):
    return {"phase": phase, "shape": "box", "min": list(low), "max": list(high)}


def disc(fraction, centre=(0.5, 0.5)):
    return {"phase": "b", "shape": "ball", "center": list(centre), "radius": (fraction / np.pi) ** 0.5}


def two_phases(*shapes, a=1, b=10, h=None, **cell):
    """Shapes of phase b in a matrix a. Each is a conductivity or a phase's keys; h is the conductance between them."""
    phases = {name: keys if isinstance(keys, dict) else {"conductivity": keys} for name, keys in (("a", a), ("b", b))}
    case = {"phases": phases, "cell": {"period": 1.0, "matrix": "a", "inclusions": list(shapes), **cell}}
    return case if h is None else case | {"interface": [{"between": ["a", "b"], "conductance": h}]}


def painted(image, **fields):
    """A ready-made cell whose voxels, in x, y, z order, have these phases."""
    grid = unit_grid(image.shape)
    phases = np.repeat(image.ravel(), len(grid.elements) // image.size).astype(np.int32)
    return replace(grid, phases=phases, **fields)


class Solved:
    """A case's library, from its own cell or from a ready-made `mesh`."""

    def __init__(self, data, folder, mesh=None, temperatures=(300.0, 400.0), comm=MPI.COMM_SELF):
        self.case = hpchoms.parse_case(data, folder)
        own = folder / comm.bcast(tempfile.mkdtemp(dir=folder) if comm.rank == 0 else None)
        builder = Builder(self.case, own, comm, mesh=mesh and (mesh, np.ones(mesh.dim)))
        knots = builder.first_temperatures(None) if temperatures is None else np.array(temperatures)
        self.library, self.laws = builder.build(knots), builder.phase_laws
        self.effective = EffectiveLaws(self.library, self.laws, linear=False)
        self.k = self.effective.conductivity(knots[:1])[0, 0]
        self.bounds = [bound[0] for bound in wiener_bounds(self.library, self.laws, knots[:1])]
        self.notes = " ".join(note.text for note in self.library.mesh.notes)


def cells_in_a_box(cell, counts, lengths):
    """The part that so many copies of a cell's mesh fill."""
    dim, counts = len(counts), np.array(counts)
    case = hpchoms.parse_case(two_phases(box([0] * dim, [0.5] * dim), divisions=2) | {"domain": {"box": list(lengths)}})
    return cellular_part(case, box_geometry(case), {}, {0: (cell, np.divide(lengths, counts))})


def tiled(cell, counts, lengths):
    part = cells_in_a_box(cell, counts, np.array(lengths).tolist())
    return part.whole(MPI.COMM_SELF)
