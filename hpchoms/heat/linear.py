"""Choose PETSc's linear solver. Whatever the user sets under the solver's prefix wins."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.errors import HpchomsError
from hpchoms.parallel.plex import has_package

_BOOMER = {
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": "4",
    "pc_hypre_boomeramg_agg_nl": "1",
    "pc_hypre_boomeramg_strong_threshold": "0.25",
    "pc_hypre_boomeramg_no_CF": "true",
    "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
    "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
}
# Chebyshev's bounds would go stale, since a preconditioner is kept while its matrix changes.
_GAMG = {"pc_type": "gamg", "mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor"}
_FACTORED = {2: 200_000, 3: 2000}  # unknowns up to which a factorization beats multigrid; CHOLMOD's to ten times that
_ITERATED = 40_000  # unknowns of a compact mesh up to which ICC does
_QUICK = {"ksp_max_it": "200"}
_NESTED_DISSECTION = {"pc_factor_mat_ordering_type": "nd"}


def preconditioner(kind: str, ranks: int, *, symmetric: bool = True) -> dict[str, str]:
    """PETSc options for a "direct" (one rank), "incomplete", "complete" or "multigrid" solve.

    "complete" is a factorization too, but as a preconditioner, so that it may be kept for later matrices.
    """
    options = {"ksp_type": "cg" if symmetric else "bcgs"}
    exact = {"pc_type": "cholesky" if symmetric else "lu"}
    if kind == "direct":
        return {"ksp_type": "preonly"} | exact | _NESTED_DISSECTION
    if kind == "complete" and has_package("mumps"):
        return options | exact | {"pc_factor_mat_solver_type": "mumps"}
    if kind == "complete" and ranks == 1:
        return options | exact | _NESTED_DISSECTION
    if kind in ("multigrid", "complete"):
        return options | (_BOOMER if has_package("hypre") else _GAMG)
    factor = "icc" if symmetric else "ilu"
    return options | ({"pc_type": factor} if ranks == 1 else {"pc_type": "bjacobi", "sub_pc_type": factor})


def user_sets(prefix: str, name: str) -> bool:
    return bool(PETSc.Options(prefix).hasName(name))


@contextmanager
def defaults(prefix: str, options: Mapping[str, str]) -> Iterator[None]:
    """Put options into PETSc's database for a while. With the user's own preconditioner, only the rest."""
    database = PETSc.Options(prefix)
    if user_sets(prefix, "pc_type"):
        options = {name: value for name, value in options.items() if "pc_" not in name and value != "preonly"}
        # PETSc's own settings for hypre are several times slower in 3D.
        options |= _BOOMER if database.getString("pc_type") == "hypre" else {}
    ours = [name for name in options if not database.hasName(name)]
    for name in ours:
        database.setValue(name, options[name])
    try:
        yield
    finally:
        for name in ours:
            database.delValue(name)


def configure(ksp: PETSc.KSP, options: Mapping[str, str]) -> None:
    """Apply the options and set the preconditioner up for the KSP's present matrix. Collective."""
    with defaults(ksp.getOptionsPrefix(), options):
        ksp.setFromOptions()
        ksp.setUp()


def serial_solver(unknowns: int, dim: int, most_factored: int) -> dict[str, str]:
    """For a definite matrix on one rank: a factorization, by CHOLMOD of ten times more unknowns, or else multigrid."""
    supernodal = has_package("suitesparse") and dim == 3
    if unknowns > most_factored * (1 + 10 * supernodal):
        return preconditioner("multigrid", 1)
    if supernodal:
        return {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"}
    return preconditioner("direct", 1)


def solve_symmetric(matrix: Any, loads: Array, dim: int, rtol: float = 1e-8, *, compact: bool = False) -> Array:
    """For a definite matrix of scipy's from a `dim`-dimensional mesh, and (rows, n) loads. Not collective.

    A `compact` mesh, such as one periodic cell, has costly factors and needs few iterations, which are tried first.
    """
    if not loads.size:
        return np.zeros(loads.shape)
    matrix, options = matrix.tocsr(), serial_solver(len(loads), dim, _FACTORED[dim])
    matrix.sort_indices()
    quick = compact and dim == 3 and _FACTORED[3] < len(loads) <= _ITERATED
    for own in [preconditioner("incomplete", 1) | _QUICK] * quick + [options]:
        if (result := _solved(matrix, loads, own, rtol)) is not None:
            return result
    raise HpchomsError("a linear solve on a sample of cells failed. Look for slivers in the cell's mesh.")


def _solved(matrix: Any, loads: Array, options: dict[str, str], rtol: float) -> Array | None:
    result, unit = np.full(loads.T.shape, np.nan), matrix.data.max()
    rows = (matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data / unit)
    operator, ksp = PETSc.Mat().createAIJWithArrays(matrix.shape, rows, comm=PETSc.COMM_SELF), PETSc.KSP()
    ksp.create(PETSc.COMM_SELF).setOptionsPrefix("wall_")
    ksp.setOperators(operator)
    ksp.setTolerances(rtol=rtol, atol=0, max_it=1000)
    configure(ksp, options | {"pc_factor_zeropivot": "0"})
    solution, load = operator.createVecs()
    for values, given in zip(result, loads.T, strict=True):
        load.array[:] = given / unit
        ksp.solve(load, solution)
        if ksp.getConvergedReason() <= 0:
            break
        values[:] = solution.array_r
    for item in (ksp, operator, solution, load):
        item.destroy()
    return result.T if np.isfinite(result).all() else None
