"""cell.fraction: scales the radii of a cell's inclusions until they fill that share of its mesh."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpchoms.case import Case
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import signed_volumes

_TOLERANCE = 2e-3  # relative
_TRIES = 8


def mesh_with_fraction(case: Case, build: Callable[[Case], Mesh]) -> Mesh:
    """`build` meshes a cell of shapes as they are given."""
    cell, dim = case.cell, case.dim
    assert cell is not None and cell.fraction is not None and cell.matrix is not None and dim is not None
    shapes: tuple[Any, ...] = cell.inclusions  # all have a radius
    power, growth = dim if shapes[0].shape == "ball" else 2, 1.0
    for attempt in range(_TRIES):
        scaled = tuple(one.model_copy(update={"radius": one.radius * growth ** (1 / power)}) for one in shapes)
        mesh = build(case.with_cell(cell.model_copy(update={"inclusions": scaled, "fraction": None})))
        inside = mesh.phases != list(case.phases).index(cell.matrix)
        share = float(np.abs(signed_volumes(mesh.points, mesh.elements[inside])).sum())
        if abs(share - cell.fraction) <= _TOLERANCE * cell.fraction:
            return mesh
        if not share:
            break
        # On a grid the share jumps, and full steps would go back and forth.
        growth *= (cell.fraction / share) ** (1 if attempt < _TRIES / 2 else 0.5)
    finer = "Lower cell.mesh_size" if cell.mesh_size else "Raise cell.divisions, or give cell.mesh_size"
    raise InputError(f"cell: its mesh has a fraction of {share:.4g}, and cannot meet {cell.fraction:g}. {finer}.")
