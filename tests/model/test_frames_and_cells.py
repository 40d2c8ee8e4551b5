"""Which cells meet a box or a plane, and derivatives along a frame's axes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpchoms.case.regions import Region
from hpchoms.case.sections.region import Orientation
from hpchoms.fem.geometry import pairs
from hpchoms.fine.lattice import Band, Lattice, TooManyCells
from hpchoms.fine.surface import Surface
from hpchoms.mesh.frame import frame_of
from hpchoms.mesh.hulls import hulls_of
from hpchoms.mesh.structured import unit_grid
from hpchoms.model.turning import LocalAxes

dims, seeds, kinds = st.sampled_from([2, 3]), st.integers(0, 10**6), st.sampled_from(["cartesian", "cylindrical"])


def any_frame(dim, kind, random, period=None):
    keys = {"angle": random.uniform(-180, 180), "frame": kind}
    keys |= {"axis": random.normal(size=3).tolist()} if dim == 3 else {}
    return frame_of(Region(1, "any", None, 0, Orientation(**keys)), dim, radius=2.0, period=period)


def lattice_in(low, high, frame, period):
    grid = unit_grid([1] * len(low))
    return Lattice(0, grid, period, frame, Surface(hulls_of(replace(grid, points=low + grid.points * (high - low))), 0))


@given(dims, kinds, seeds)
def test_no_cell_with_a_point_of_a_slice_is_missed_and_few_others_are_listed(dim, kind, seed):
    random = np.random.default_rng(seed)
    period, low = random.uniform(0.1, 0.3, dim), random.uniform(-3, 2, dim)
    frame, high = any_frame(dim, kind, random, period), low + 1
    points = random.uniform(low, high, (4000, dim))
    points[:, 0] = offset = low[0] + 0.37
    lattice = lattice_in(low, high, frame, period)
    found = lattice.cells([Band(np.eye(dim)[0], offset, offset)])
    needed = lattice.cells_at(points)
    assert set(map(tuple, needed.tolist())) <= set(map(tuple, found.tolist()))
    if kind == "cartesian":
        assert len(found) <= 2 * len(np.unique(needed, axis=0)) + 4
    lows, highs = lattice.boxes(needed)
    assert ((lows <= points + 1e-12) & (points <= highs + 1e-12)).all()


def test_a_line_through_a_billion_cells_lists_its_own_only():
    ends = np.zeros(3), np.full(3, 1000.0)
    lattice = lattice_in(*ends, frame_of(Region(0, "rest", None, 0), 3), np.ones(3))
    cells = lattice.cells([Band(axis, 7.5, 7.5) for axis in np.eye(3)[1:]])
    assert cells.tolist() == [[x, 7, 7] for x in range(1000)]
    with pytest.raises(TooManyCells) as caught:
        lattice.cells(most=1e4)
    assert caught.value.count == 1e9


@given(dims, kinds, seeds)
def test_local_derivatives_and_the_divergence_of_a_turned_tensor_match_differences(dim, kind, seed):
    random = np.random.default_rng(seed)
    frame, x, step = any_frame(dim, kind, random), random.uniform(-3, 3, (1, dim)), 1e-6
    slope, root, local = random.normal(size=dim), random.normal(size=(dim, dim)), random.normal(size=(dim, dim))
    hessian, local, axes = root + root.T, local + local.T, frame.axes(x)[0]

    def along(function, direction):
        return (function(x + step * direction) - function(x - step * direction)) / (2 * step)

    def components(at):
        return (slope + (at - x)[0] @ hessian) @ frame.axes(at)[0]

    def turned(at):
        return frame.axes(at)[0] @ local @ frame.axes(at)[0].T

    second, turning = np.array([along(components, axis) for axis in axes.T]), LocalAxes(frame, x, 1e-9)
    found = turning.derivatives(np.array([[*slope, *(hessian[pair] for pair in pairs(dim))]]))[0]
    expected = [*components(x), *((second + second.T)[pair] / 2 for pair in pairs(dim))]
    assert found == pytest.approx(expected, abs=1e-6)
    tensors, divergences = turning.tensors(local[None])
    assert tensors[0, 0] == pytest.approx(turned(x))
    assert divergences[0, 0] == pytest.approx(sum(along(turned, unit) @ unit for unit in np.eye(dim)), abs=1e-6)
