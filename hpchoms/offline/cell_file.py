"""A cell's mesh as it is stored: first in a file of its own, then with its library."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.cells.build import cell_period
from hpchoms.cells.contacts import contacts_at, stretched_normals
from hpchoms.cells.packing import packed, remarks, unpacked
from hpchoms.cells.unit import solid_fractions
from hpchoms.io.hdf5 import Reader, write_arrays
from hpchoms.mesh.periodic import CellMesh, Ties, faces_match
from hpchoms.mesh.simplex import Mesh
from hpchoms.offline.cell_laws import CellLaws
from hpchoms.offline.system import face_ties
from hpchoms.offline.voxels.cell import stored_mesh

# What a cell has whose notes do not list its arrays.
_FIRST_ARRAYS = ("points", "elements", "phase", "facets", "tags", "tie_rows", "tie_columns", "tie_weights")
_LARGE = 100_000  # nodes, past which a radiating cell is solved at fewer temperatures


class StoredCell:
    """A file's cell mesh, on the unit square or cube. Its arrays are mapped: a node's ranks share one copy."""

    def __init__(self, file: Reader) -> None:
        self.file, self.notes = file, file.notes
        self.fractions = np.array(self.notes["fractions"])  # of the whole cell; 0 for a void phase
        self.interfaces: list[int] = self.notes.get("interfaces", [])  # those of the case that lie in the cell
        self.radiation: dict[str, Any] | None = self.notes.get("radiation")  # what its rays tell, if its pores radiate
        self.remarks = remarks(self.notes)  # what making the mesh had to tell
        self.arrays: list[str] = self.notes.get("cell_arrays", list(_FIRST_ARRAYS))
        self.dim = len(self.notes["proportions"])
        self.nodes: int = self.notes.get("nodes") or len(file["points"])
        self.elements: int = self.notes.get("elements") or len(file["elements"])

    @cached_property
    def mesh(self) -> Mesh:
        return stored_mesh(self.file) if "grid" in self.notes else unpacked(self.file.__getitem__, self.notes)

    @property
    def ties(self) -> Ties:
        """Nodal values from the unknowns of the cell problems."""
        file, notes = self.file, self.notes
        return Ties(file["tie_rows"], file["tie_columns"], file["tie_weights"], notes["unknowns"], notes["matching"])

    def period(self, case: Case) -> Array:
        return cell_period(case, np.array(self.notes["proportions"]))

    def laws(self, phase_laws: PhaseLaws, eps: float) -> CellLaws:
        radiating, large = self.radiation is not None, self.nodes > _LARGE
        return CellLaws(phase_laws, self.fractions > 0, self.interfaces, eps, radiating=radiating, large=large)

    def reported_fractions(self, case: Case) -> dict[str, float]:
        """Each phase's share of the cell, void ones too, and as "pores" what no phase fills."""
        shares = self.fractions + self.notes.get("voids", 0.0)
        result = dict(zip(case.phases, shares.tolist(), strict=True))
        if (rest := 1 - float(shares.sum())) > 1e-6:
            name = "pores"
            while name in result:
                name += "_"
            result[name] = rest
        return result


def scaled(mesh: Mesh, period: Array) -> Mesh:
    """The cell in units of eps, its longest edge, as the cell problems see it."""
    edges = period / period.max()
    plain = mesh.plain() if isinstance(mesh, CellMesh) else mesh
    points = mesh.points if np.ptp(period) == 0 else mesh.points * edges
    return replace(plain, points=points, contacts=contacts_at(mesh, edges))


def write_cell(path: Path, case: Case, mesh: Mesh, proportions: Array, notes: Mapping[str, Any]) -> None:
    """`notes` have the "cell_key", and the condition on the "faces". Not collective."""
    ties, period = face_ties(mesh, notes["faces"]), cell_period(case, proportions)
    arrays, own = packed(mesh)
    arrays |= {
        "tie_rows": ties.indptr.astype(np.int32),
        "tie_columns": ties.indices.astype(np.int32),
        "tie_weights": ties.weights,
    }
    own |= {
        "cell_arrays": list(arrays),
        "matching": faces_match(mesh),
        "unknowns": ties.unknowns,
        "proportions": proportions.tolist(),
        "fractions": solid_fractions(mesh, len(case.phases)).tolist(),
    }
    if mesh.axes is not None:
        own["turning"] = _frame_moments(mesh, mesh.axes, len(case.phases)).tolist()
    if isinstance(mesh, CellMesh) and mesh.contacts is not None:
        own["normals"] = _normal_moments(mesh, mesh.contacts.interfaces, period / period.max()).tolist()
    write_arrays(path, "cell", arrays, {**notes, **own})


def _frame_moments(mesh: Mesh, axes: Array, phases: int) -> Array:
    """[p, a, i, b, j] = <1_p R_ai R_bj>, which gives the mean of any tensors that turn with the axes R."""
    sizes, flat = mesh.volumes(), axes.reshape(len(axes), -1)
    moments = [(flat.T * (sizes * (mesh.phases == phase))) @ flat for phase in range(phases)]
    return np.reshape(moments, (phases, *[mesh.dim] * 4))


def _normal_moments(cell: CellMesh, interfaces: Array, edges: Array) -> Array:
    """∮ n n over each interface, per volume of a cell with these edges."""
    normals = stretched_normals(cell, edges)
    weights = 1 / (np.linalg.norm(normals, axis=1) * edges.prod())
    return np.array([(normals.T * (weights * (interfaces == number))) @ normals for number in np.unique(interfaces)])
