"""Small images as cells, solved on their grid and on their mesh."""

import numpy as np
from mpi4py import MPI
from scipy import ndimage

from hpchoms import parse_case
from hpchoms.cells.build import build_cell
from hpchoms.offline.build import Builder
from hpchoms.offline.library import EffectiveLaws
from hpchoms.offline.voxels.bounds import library_lower

KNOTS = np.array([300.0, 400.0])
VOID = None


def grains(shape, phases=2, seed=0, size=1.0):
    """Smooth noise cut into equal parts, indexed by x, y and z."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), size, mode="wrap")
    return np.searchsorted(np.quantile(noise, np.arange(1, phases) / phases), noise).astype(np.uint8)


def image_data(folder, labels, conductivities, directions=None, **cell):
    """A case as plain data, whose files are written into the folder."""
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / "image.npy", labels.T)
    cell = {"image": str(folder / "image.npy"), "axes": "zyx"[-labels.ndim :], **cell}
    if directions is not None:
        np.save(folder / "fibres.npy", directions.swapaxes(0, labels.ndim - 1))
        cell["orientation"] = str(folder / "fibres.npy")
    phases = {
        f"p{n}": {"id": n} | ({"void": True} if k is VOID else {"conductivity": k, "heat_capacity": 1.0 + n})
        for n, k in enumerate(conductivities)
    }
    return {"phases": phases, "cell": cell}


def image_case(folder, *arguments, **cell):
    return parse_case(image_data(folder, *arguments, **cell), folder)


def library_of(case, folder, comm=MPI.COMM_SELF, *, meshed=False, knots=KNOTS, **options):
    folder.mkdir(exist_ok=True)
    return Builder(case, folder, comm, mesh=build_cell(case) if meshed else None, **options).build(knots)


def bounds_of(case, folder, at=KNOTS[:1], **options):
    """The diagonals of the lower and upper bounds, (temperatures, dim) each."""
    builder = Builder(case, folder, MPI.COMM_SELF, first_order=True)
    library = builder.build(options.get("knots", KNOTS))
    upper = EffectiveLaws(library, builder.phase_laws, linear=False).conductivity(at)[0]
    return library_lower(case, library, at, MPI.COMM_SELF), np.diagonal(upper, axis1=1, axis2=2)


def assert_same_library(one, other, tolerance=2e-6):
    """Nodes may be in another order."""
    assert (one.nodes, one.elements) == (other.nodes, other.elements) == (len(one.mesh.points), len(one.mesh.elements))
    assert one.remarks == other.remarks
    np.testing.assert_allclose(one.fractions, other.fractions, atol=1e-12)
    np.testing.assert_allclose(one.moments, other.moments, atol=tolerance * np.abs(other.moments).max())
    orders = [np.lexsort(each.mesh.points.round(9).T) for each in (one, other)]
    np.testing.assert_allclose(one.mesh.points[orders[0]], other.mesh.points[orders[1]], atol=1e-12)
    sizes = np.abs(other.functions).max(axis=(0, 1))
    sizes = np.maximum(sizes, 1e-6 * sizes.max())
    assert (np.abs(one.functions[:, orders[0]] - other.functions[:, orders[1]]) / sizes).max() < tolerance
    assert (np.abs(one.means - other.means) / sizes).max() < tolerance
    np.testing.assert_array_equal(one.landmarks < 0, other.landmarks < 0)
    present, columns = one.fractions > 0, np.arange(len(sizes)).repeat(2)
    extremes = [each.functions[0][each.landmarks[0][present], columns] / sizes[columns] for each in (one, other)]
    np.testing.assert_allclose(*extremes, atol=3 * tolerance)
