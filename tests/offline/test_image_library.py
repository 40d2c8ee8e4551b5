"""An image solved on its grid gives the library that its mesh gives."""

import numpy as np
import pytest
from imaging import KNOTS, VOID, assert_same_library, grains, image_case, library_of
from mpi4py import MPI

from hpchoms.errors import InputError
from hpchoms.mesh.measure import signed_volumes, volumes
from hpchoms.mesh.periodic import images
from hpchoms.offline import build
from hpchoms.offline.build import Builder
from hpchoms.offline.library import wiener_bounds
from hpchoms.offline.voxels import cell, effort
from hpchoms.offline.voxels.bounds import _read_grid, library_lower
from hpchoms.offline.voxels.elements import GridSpace

FULL = [["3 + 0.01*T", 1, 0.5], [1, 4, -0.7], [0.5, -0.7, 2]]


def directions(shape):
    vectors = np.random.default_rng(1).standard_normal((*shape, len(shape)))
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def rods_and_islands():
    labels = np.zeros((8, 6, 7), np.uint8)
    labels[:, 0, 0] = labels[:3, 1, 0] = labels[4, 3, :] = labels[5, 3, 2:4] = 1
    labels[2:5, 0, 0] = labels[4, 3, 1] = labels[1, 4, 4] = 2
    labels[[0, -1], 3, 3] = 1
    return labels


CELLS = {
    "2D": (grains((13, 9), 3), ["1 + 0.002*T", 20, "3e3/T"], {}),
    "3D with levels": (grains((15, 13, 11)), ["1 + 0.002*T", 30], {"period": [1.0, 2.0, 0.7]}),
    "2D with levels": (grains((51, 45)), [1, 1000], {}),
    "full tensors": (grains((6, 5, 4)), [FULL, [1, 2, 9]], {"period": [0.3, 0.2, 0.1]}),
    "2D tensors": (grains((7, 6)), [[[2, -1], [-1, "T/100"]], 7], {"period": [1.0, 3.0]}),
    "fibres": (grains((5, 6, 4)), [1, ["T/10", 2, 3]], {"directions": directions((5, 6, 4))}),
    "2D fibres": (grains((8, 7)), [1, [30, 2]], {"directions": directions((8, 7))}),
    "pores": (grains((8, 7, 6), 3), ["1 + 0.002*T", VOID, 9], {}),
    "2D pores": (np.pad(grains((9, 8), 3), 1), [1, "T/50", VOID], {}),
    "rods and islands": (rods_and_islands(), [VOID, 1, "T/50"], {}),
    "one layer": (grains((6, 1, 5)), [1, 10], {}),
    "two layers": (grains((2, 5, 2), size=0.1), [FULL, 10], {}),
    "split": (grains((4, 3, 3), size=0.1), [1, 10], {"split": 2}),
}


@pytest.mark.parametrize("name", CELLS)
def test_grid_gives_what_the_mesh_gives(tmp_path, name):
    labels, conductivities, settings = CELLS[name]
    case = image_case(tmp_path, labels, conductivities, **settings)
    grid, meshed = library_of(case, tmp_path / "grid"), library_of(case, tmp_path / "mesh", meshed=True)
    assert "grid" in grid.notes and "grid" not in meshed.notes
    assert_same_library(grid, meshed, tolerance=2e-5)
    laws = Builder(case, tmp_path / "grid", MPI.COMM_SELF).phase_laws
    np.testing.assert_allclose(wiener_bounds(grid, laws, KNOTS), wiener_bounds(meshed, laws, KNOTS), atol=1e-5)

    mesh, other = grid.mesh, meshed.mesh
    assert (signed_volumes(mesh.points, mesh.elements) > 0).all()
    assert (mesh.points[mesh.facets, mesh.tags[:, None] // 2] == mesh.tags[:, None] % 2).all()
    assert np.bincount(mesh.tags).tolist() == np.bincount(other.tags).tolist()
    assert images(mesh)[0].max() == images(other)[0].max()
    orders = [np.lexsort(each.points[each.elements].mean(axis=1).round(9).T) for each in (mesh, other)]
    np.testing.assert_array_equal(mesh.phases[orders[0]], other.phases[orders[1]])
    np.testing.assert_allclose(volumes(mesh.points, mesh.elements).sum(), grid.fractions.sum())
    if other.axes is not None:
        np.testing.assert_allclose(mesh.axes[orders[0]], other.axes[orders[1]], atol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_any_small_image_gives_what_the_mesh_gives(tmp_path, seed):
    random = np.random.default_rng(seed)
    labels = random.choice(3, random.integers(3, 7, 2 + seed % 2), p=[0.6, 0.2, 0.2]).astype(np.uint8)
    labels.flat[:3] = 0, 1, 2
    labels[-1] = 0
    conductivities = [f"{10 ** random.uniform(-2, 2)} * (1 + T/{random.uniform(200, 900)})" for _ in range(3)]
    conductivities[2] = VOID if seed > 3 else conductivities[2]
    case = image_case(tmp_path, labels, conductivities, period=random.uniform(0.5, 2, labels.ndim).tolist())
    grid, meshed = library_of(case, tmp_path / "grid"), library_of(case, tmp_path / "mesh", meshed=True)
    assert_same_library(grid, meshed, tolerance=2e-5)


def test_the_tolerance_of_large_images_is_enough(tmp_path, monkeypatch):
    case = image_case(tmp_path, grains((20, 20, 20), size=2), [1, 1000])
    exact = library_of(case, tmp_path / "exact")
    monkeypatch.setattr(effort, "_SMALL", 0)
    assert_same_library(library_of(case, tmp_path / "usual"), exact, tolerance=1e-3)


@pytest.mark.parametrize("poor", [100, 1, 1e-6, VOID])
def test_contrast_costs_few_iterations(tmp_path, monkeypatch, poor):
    monkeypatch.setattr(effort, "_SMALL", 0)
    case = image_case(tmp_path, grains((32, 32, 32), size=2), [poor, 1000])
    grid = _read_grid(case, MPI.COMM_SELF, coarsen=1, split=1)
    space = GridSpace(grid, np.multiply.outer([poor or 1, 1000], np.eye(3)), functions=False)
    space.first_order(0)
    assert space.solver.iterations <= 16


def test_a_library_grows_and_one_with_a_mesh_is_still_used(tmp_path, monkeypatch):
    case = image_case(tmp_path, grains((6, 5)), ["T/100", 20])
    wider = np.array([*KNOTS, 500.0])
    library_of(case, tmp_path / "grid")
    with monkeypatch.context() as patch:
        patch.setattr(build, "is_grid", lambda case: False)
        library_of(case, tmp_path / "mesh")
    grown = []
    for name in ("grid", "mesh"):
        builder = Builder(case, tmp_path / name, MPI.COMM_SELF)
        assert builder.reusable()
        grown.append(builder.build(wider))
        assert builder.solved == 1 and ("grid" in grown[-1].notes) == (name == "grid")
    assert_same_library(*grown)
    np.testing.assert_allclose(*(library_lower(case, each, wider, MPI.COMM_SELF) for each in grown), rtol=1e-9)


def test_solid_that_leads_nowhere_is_refused(tmp_path):
    labels = np.pad(np.ones((2, 2, 2), np.uint8), 1)
    with pytest.raises(InputError, match="no solid runs"):
        library_of(image_case(tmp_path, labels, [VOID, 1]), tmp_path)


def test_what_does_not_fit_is_refused(tmp_path, monkeypatch):
    case = image_case(tmp_path, grains((6, 5)), [1, 20])
    library = library_of(case, tmp_path)
    monkeypatch.setattr(cell, "MAX_NODES", 40)
    with pytest.raises(InputError, match="6 x 5 voxels.*cell.coarsen"):
        assert library.mesh
    monkeypatch.setattr(effort, "available_bytes", lambda comm: 1000.0)
    with pytest.raises(InputError, match="6 x 5 voxels need about"):
        library_of(case, tmp_path / "other")
