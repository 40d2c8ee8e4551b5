"""The case with a finer or coarser macro mesh, time step or cell mesh, and what a change in the answer then means."""

from dataclasses import dataclass

import numpy as np

from hpchoms.case import Case, Cell

# Linear elements converge with order 2, but at the corners of an inclusion of high contrast with order 1 or less.
_ORDER_AT_CORNERS, _ORDER_OF_ROUND_SHAPES = 0.8, 0.9
_ORDER_OF_MACRO_MESH = 1.0  # at worst, as where a held wall meets an insulated one in a straight line
_ORDER_OF_STEPS = 0.75  # a little under that of backward Euler, and of BDF2 after a kink in the load
_GMSH_RATIO = {2: 2.0, 3: 1.6}  # four times the nodes in either


@dataclass(frozen=True)
class Variant:
    case: Case
    factor: float  # the error of the original, at most, over the change that this makes
    growth: float  # its nodes or steps over those of the original


def _factor(ratio: float, order: float) -> float:
    """Richardson's, for a size that is divided by `ratio`."""
    return 1 / abs(1 - ratio**-order)


def finer_steps(case: Case, scheme: str | None = None) -> Variant:
    """Half the step, by the case's own scheme unless another is given."""
    assert case.time is not None
    time, every = case.time, case.output.every
    keys = {"scheme": scheme or time.scheme, "step": time.step / 2}
    if time.adaptive:
        keys |= {
            "tolerance": time.tolerance / (8 if time.scheme == "bdf2" else 4),
            "max_step": time.max_step and time.max_step / 2,
        }
    output = {"every": every and min(2 * every, 2**62)}
    return Variant(case.changed(time=keys, output=output), _factor(2, _ORDER_OF_STEPS), 2.0)


def finer_macro_mesh(case: Case, dim: int) -> Variant:
    return Variant(_macro_mesh(case, 2.0), _factor(2, _ORDER_OF_MACRO_MESH), 2.0**dim)


def coarser_macro_mesh(case: Case, dim: int) -> Variant | None:
    """None for a mesh that is the coarsest there is."""
    domain = case.domain
    assert domain is not None
    if not (domain.refine or domain.divisions or (domain.mesh_size and _is_geometry(case))):
        return None
    # On the way down the order is that of smooth fields, or the bar would be three times too long.
    return Variant(_macro_mesh(case, 0.5), _factor(0.5, 1.25), 0.5**dim)


def _macro_mesh(case: Case, ratio: float) -> Case:
    domain = case.domain
    assert domain is not None
    if ratio < 1 and domain.refine:
        return case.changed(domain={"refine": domain.refine - 1})
    if domain.divisions is not None:
        divisions = np.ceil(np.multiply(domain.divisions, ratio)).astype(int).tolist()
        return case.changed(domain={"divisions": divisions if isinstance(divisions, int) else tuple(divisions)})
    if domain.mesh_size and _is_geometry(case):
        return case.changed(domain={"mesh_size": domain.mesh_size / ratio})
    return case.changed(domain={"refine": domain.refine + 1})


def _is_geometry(case: Case) -> bool:
    """Whether we mesh the part, so that a finer mesh follows its curves better too."""
    from hpchoms.readers.cad import CAD

    assert case.domain is not None
    return case.domain.mesh is None or case.domain.mesh.suffix.lower() in CAD


def finer_cells(case: Case, dim: int) -> Variant:
    used = [_finer_cell(cell, dim) for cell in case.used_cells().values()]
    finer = {name: _finer_cell(cell, dim)[0] for name, cell in case.named_cells().items()}
    changed = case.model_copy(update={"cell": finer.pop("", None), "cells": finer})
    return Variant(changed, max(_factor(*pair) for _, *pair in used), max(ratio for _, ratio, _ in used) ** dim)


def _finer_cell(cell: Cell, dim: int) -> tuple[Cell, float, float]:
    """Also the ratio of the elements' sizes, and the order of convergence to count on."""
    ratio, order = 2.0, _ORDER_AT_CORNERS
    keys: dict[str, object]
    if cell.mesh is not None:
        keys = {"refine": cell.refine + 1}
    elif cell.image is not None and cell.coarsen > 1:
        keys, ratio = {"coarsen": cell.coarsen // 2}, cell.coarsen / (cell.coarsen // 2)
    elif cell.image is not None:
        keys = {"split": 2 * cell.split}
    elif cell.mesh_size is not None:
        ratio = _GMSH_RATIO[dim]
        keys = {"mesh_size": cell.mesh_size / ratio, "elements_round": round(cell.elements_round * ratio)}
        if all(shape.shape != "box" for shape in cell.inclusions):
            order = _ORDER_OF_ROUND_SHAPES
    elif isinstance(cell.divisions, tuple):
        keys = {"divisions": tuple(2 * count for count in cell.divisions)}
    else:
        keys = {"divisions": 2 * (cell.divisions or 1)}
    return cell.model_copy(update=keys), ratio, order
