import numpy as np
import pytest

from hpchoms.case.regions import Region
from hpchoms.case.sections.region import Orientation
from hpchoms.errors import InputError
from hpchoms.mesh.frame import frame_of


def frame(dim, radius=None, period=None, **orientation):
    return frame_of(Region(1, "ply", None, 0, Orientation(**orientation)), dim, radius=radius, period=period)


def test_turns_are_anticlockwise_and_quarters_exact():
    assert frame(2, angle=90).to_part(np.array([[1.0, 0]])).tolist() == [[0, 1]]
    assert frame(3, axis="x", angle=90).to_part(np.array([[0, 1.0, 0]])).tolist() == [[0, 0, 1]]
    assert np.allclose(frame(3, axis=[1, 1, 1], angle=120).rotation, np.roll(np.eye(3), 1, axis=0))
    assert frame(3, axis="y", angle=-360).identity


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_a_cylindrical_frame_has_the_axes_of_its_map(dim, seed):
    random = np.random.default_rng(seed)
    axis = {"axis": random.normal(size=3).tolist()} if dim == 3 else {}
    center, angle = random.normal(size=dim).tolist(), random.uniform(-90, 90)
    tube = frame(dim, 2.0, np.full(dim, 0.1), frame="cylindrical", center=center, angle=angle, **axis)
    points = random.normal(size=(20, dim))
    assert np.allclose(tube.to_part(tube.to_local(points)), points)
    unrolled = np.column_stack([random.uniform(-6, 6, (20, dim - 1)), np.full(20, tube.radius)])
    local = unrolled @ tube.helix
    slopes = [(tube.to_part(local + 1e-6 * step) - tube.to_part(local - 1e-6 * step)) / 2e-6 for step in np.eye(dim)]
    axes = tube.axes(tube.to_part(local))
    assert np.allclose(np.stack(slopes, axis=2), axes, atol=1e-7)
    assert np.allclose(np.linalg.det(axes), 1)


def test_whole_cells_go_round_and_a_helix_of_90_degrees_is_axial():
    ring = frame(2, 1.0, np.array([0.1, 0.03]), frame="cylindrical")
    assert 2 * np.pi * ring.radius == pytest.approx(6.3)
    axes = frame(3, frame="cylindrical", axis="z", angle=90).axes(np.array([[2.0, 0, 5]]))[0]
    assert np.allclose(axes.T, [[0, 0, 1], [0, -1, 0], [1, 0, 0]])


@pytest.mark.parametrize(
    ("dim", "orientation", "message"),
    [
        (3, {"angle": 45}, "needs an axis"),
        (3, {"angle": 45, "axis": [1, 0]}, "three numbers"),
        (2, {"angle": 45, "axis": "x"}, "only about"),
        (3, {"frame": "cylindrical", "axis": "z", "center": [1, 1]}, "2 coordinates"),
    ],
)
def test_an_orientation_that_means_nothing_is_refused(dim, orientation, message):
    with pytest.raises(InputError, match=message):
        frame(dim, **orientation)
