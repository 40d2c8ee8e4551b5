"""The case with a finer or coarser macro mesh, time step or cell mesh."""

from collections import defaultdict

import numpy as np

from hpchoms.accuracy.extrapolation import Order
from hpchoms.arrays import Array
from hpchoms.case import Case, Cell
from hpchoms.cells.surfaces import has_true_geometry
from hpchoms.stages.stored_cells import with_cells

# Linear elements converge with order 2, but at a corner or at a switch of conditions with order 1 or less.
MACRO_ORDER = Order(2.0, 1.0)
# Under a pulse, flat elements converge more slowly still at a wall's rim, until they are as narrow as the heat is deep.
LAYER_ORDER = Order(2.0, 0.5)
STEP_ORDERS = {"backward_euler": Order(1.0, 0.75), "bdf2": Order(2.0, 0.75)}
CELL_ORDER = Order(2.0, 0.8)
_GMSH_RATIO = {2: 2.0, 3: 1.6}  # four times the nodes in either
_CONFORMING_SIZES = {2: (0.02, 0.1), 3: (0.08, 0.15)}
_THIN = 2  # elements across a shell
_ON_GRID = 0.01  # of a division
_LEAST_ROUND = 8  # elements round a circle


def finer_steps(case: Case, scheme: str | None = None) -> Case:
    """Every step halved, by the case's own scheme unless another is given."""
    assert case.time is not None
    time = case.time
    keys: dict[str, object] = {"refine": time.refine + 1}
    if time.adaptive:
        tolerance = time.tolerance / (8 if time.scheme == "bdf2" else 4)
        keys = {"tolerance": tolerance, "max_step": time.max_step and time.max_step / 2, "step": time.step / 2}
    return case.changed(time=keys | {"scheme": scheme or time.scheme})


def finer_macro_mesh(case: Case) -> Case:
    """Every edge halved, so that it is finer everywhere, whatever made the mesh."""
    assert case.domain is not None
    return case.changed(domain={"refine": case.domain.refine + 1})


def coarser_macro_mesh(case: Case) -> Case | None:
    """About twice as coarse. None for a mesh that is the coarsest there is."""
    domain = case.domain
    assert domain is not None
    if domain.refine:
        return case.changed(domain={"refine": domain.refine - 1})
    if domain.divisions is not None:
        divisions = np.ceil(np.divide(domain.divisions, 2)).astype(int).tolist()
        return case.changed(domain={"divisions": divisions if isinstance(divisions, int) else tuple(divisions)})
    if domain.mesh_size and domain.is_geometry:
        return case.changed(domain={"mesh_size": 2 * domain.mesh_size})
    return None


def cell_ratio(case: Case, dim: int) -> float:
    """By how much `finer_cells` divides the elements' size, at least."""
    return min(size_ratio(case, cell, dim) for cell in case.used_cells().values())


def cell_order(case: Case) -> Order:
    """Round shells have no corners, and meshes that are cut from each other do not scatter as new ones do."""
    cells = case.used_cells().values()
    smooth = all(_has_thin_shells(case, cell) and all(one.shape != "box" for one in cell.inclusions) for cell in cells)
    return MACRO_ORDER if smooth else CELL_ORDER


def finer_cells(case: Case, dim: int) -> Case:
    return with_cells(case, {name: finer_cell(case, cell, dim) for name, cell in case.named_cells().items()})


def coarser_cells(case: Case, dim: int) -> Case | None:
    """None unless every cell has a mesh that is coarser by the same ratio, and holds the same shapes."""
    cells = {name: coarser_cell(case, cell, dim) for name, cell in case.used_cells().items()}
    found = {name: cell for name, cell in cells.items() if cell}
    return with_cells(case, case.named_cells() | found) if len(found) == len(cells) else None


def size_ratio(case: Case, cell: Cell, dim: int) -> float:
    if cell.image is not None and cell.coarsen > 1:
        return cell.coarsen / (cell.coarsen // 2)
    return _GMSH_RATIO[dim] if cell.mesh_size and not _has_thin_shells(case, cell) else 2.0


def _has_thin_shells(case: Case, cell: Cell) -> bool:
    """Whether its finer meshes are made by cutting each element: a new mesh may have no more across a thin coating."""
    if cell.mesh_size is None or not has_true_geometry(case.with_cell(cell)):
        return False
    sizes = defaultdict(list)
    for shape in cell.inclusions:
        if shape.shape != "box":
            sizes[shape.center].append(min(shape.radii) if shape.shape == "ellipsoid" else shape.radius)
    return any((np.diff(np.unique(own)) < _THIN * cell.mesh_size).any() for own in sizes.values())


def conforming_cell(cell: Cell, dim: int) -> Cell | None:
    """For a grid that does not follow its shapes, about as fine a mesh that does."""
    if cell.divisions is None or _follows_shapes(cell, np.array(cell.divisions)):
        return None
    size = float(np.clip(cell.boxes(dim) ** (-1 / dim), *_CONFORMING_SIZES[dim]))
    return cell.model_copy(update={"divisions": None, "mesh_size": size, "refine": 0})


def _follows_shapes(cell: Cell, divisions: Array) -> bool:
    if any(shape.shape != "box" for shape in cell.inclusions):
        return False
    planes = [np.multiply(end, divisions) for shape in cell.inclusions for end in (shape.min, shape.max)]  # type: ignore[union-attr]
    return bool(np.abs(planes - np.round(planes)).max(initial=0) <= _ON_GRID)


def finer_cell(case: Case, cell: Cell, dim: int) -> Cell:
    keys: dict[str, object]
    if cell.mesh is not None or _has_thin_shells(case, cell):
        keys = {"refine": cell.refine + 1}
    elif cell.image is not None:
        keys = {"coarsen": cell.coarsen // 2} if cell.coarsen > 1 else {"split": 2 * cell.split}
    elif cell.mesh_size is not None:
        ratio = _GMSH_RATIO[dim]
        keys = {"mesh_size": cell.mesh_size / ratio, "elements_round": round(cell.elements_round * ratio)}
    elif isinstance(cell.divisions, tuple):
        keys = {"divisions": tuple(2 * count for count in cell.divisions)}
    else:
        keys = {"divisions": 2 * (cell.divisions or 1)}
    return cell.model_copy(update=keys)


def coarser_cell(case: Case, cell: Cell, dim: int) -> Cell | None:
    if cell.refine and (not cell.mesh_size or _has_thin_shells(case, cell)):
        return cell.model_copy(update={"refine": cell.refine - 1})
    if cell.image is not None and cell.split % 2 == 0:
        return cell.model_copy(update={"split": cell.split // 2})
    if cell.mesh_size is not None:
        size, count = cell.mesh_size * _GMSH_RATIO[dim], round(cell.elements_round / _GMSH_RATIO[dim])
        usable = count >= _LEAST_ROUND and size < 0.3 and not _has_thin_shells(case, cell)
        return cell.model_copy(update={"mesh_size": size, "elements_round": count}) if usable else None
    if cell.divisions is None:
        return None
    half = np.ceil(np.divide(cell.divisions, 2))
    if (half < 2).all() or not _follows_shapes(cell, half):
        return None
    divisions = half.astype(int).tolist()
    return cell.model_copy(update={"divisions": divisions if isinstance(divisions, int) else tuple(divisions)})
