"""Parts of several regions, and turned and rolled lattices, against closed forms."""

import numpy as np
import pytest
from layered import ACROSS, ACROSS_BORDERS, ALONG, EXACT, PHASES, in_layers, integral, layers, wall, wall_solution
from support import changed, frames

import hpchoms
from hpchoms.micro.reconstruct import Sampler
from hpchoms.model.submesh import BORDER
from hpchoms.workflows.zoom import stored_solution


def turn(axis, degrees):
    from scipy.spatial.transform import Rotation

    return Rotation.from_rotvec(np.radians(degrees) * np.array(axis) / np.linalg.norm(axis)).as_matrix()


@pytest.mark.parametrize(("dim", "contact"), [(2, None), (2, 7.0), (3, 7.0)])
def test_a_wall_of_four_regions_is_exact(solve, dim, contact):
    summary = solve(wall(dim, contact))
    result = hpchoms.open_result(summary["folder"])
    points = np.random.default_rng(0).random((60, dim)) * ([1] + [0.4] * (dim - 1))
    expected, flux = wall_solution(points[:, 0], contact)
    assert result.temperature(points) == pytest.approx(expected, abs=1e-6)
    assert result.temperature(points, polish=True) == pytest.approx(expected, abs=ACROSS_BORDERS)
    for field in ("homogenized", "second_order"):
        assert result.flux(points, field=field) == pytest.approx(np.tile(np.eye(dim)[0] * flux, (60, 1)), abs=2e-3)
    probes = wall_solution(np.array([0.13, 0.33, 0.71, 0.9]), contact)[0]
    assert summary["fields"]["second_order"]["probes"] == pytest.approx(probes, abs=1e-6)
    assert summary["fields"]["polished"]["probes"] == pytest.approx(probes, abs=ACROSS_BORDERS)
    assert (summary["hot_spot"]["phase"], summary["hot_spot"]["region"]) == ("brick", "outer")
    assert summary["regions"]["coarse"]["volume"] == pytest.approx(0.4**dim)
    assert np.diag(summary["effective"]["cells"]["fine"]["conductivity"][0])[:2] == pytest.approx([ALONG, ACROSS])
    assert np.diag(summary["effective"]["regions"]["fine"]["conductivity"][0])[:2] == pytest.approx([ACROSS, ALONG])
    [(_, micro)] = frames(summary["folder"] / "micro.xdmf")
    assert abs(micro.integrate_data()["Area" if dim == 2 else "Volume"][0]) == pytest.approx(0.4 ** (dim - 1))
    assert set(micro["phase"]) == {0, 1, 2, 3}
    assert micro["heat_flux"][:, 0] == pytest.approx(flux, rel=1e-5)


def test_a_region_has_its_own_mesh_whose_borders_are_facets(solve):
    solution = stored_solution(solve(wall(2))["folder"])
    assert [region.name for region in solution.regions] == ["outer", "coarse", "fine", "inner"]
    mesh, _ = solution.region(2).whole_mesh()
    assert np.unique(mesh.points[mesh.facets[mesh.tags == BORDER], 0].round(9)).tolist() == [0.2, 0.6]
    assert np.unique(mesh.points[mesh.facets[mesh.tags != BORDER], 1].round(9)).tolist() == [0, 0.4]
    # The gradient of T0 jumps at a border, and each side keeps its own.
    flux, border = wall_solution(0.0)[1], np.array([[0.2, 0.1]])
    for number, k in ((1, 0.5), (2, ACROSS)):
        derivatives = Sampler.at(solution.region(number), border).state(0).derivatives
        assert derivatives[0] == pytest.approx([-flux / k, 0, 0, 0, 0], abs=1e-4)
    found = solution.region_of(np.array([[0.1, 0.1], [0.2, 0.1], [0.7, 0.9], [-3, 0.2]]))
    assert found.numbers.tolist() == [1, 2, 3, 1]
    assert found.distances == pytest.approx([0, 0, 0.5, 3])


@pytest.mark.parametrize(("axis", "degrees"), [(None, 45), (None, -110), ([1, 2, 3], 37)])
def test_a_turned_ply_equals_the_turned_tensor(solve, axis, degrees):
    dim = 3 if axis else 2
    rotation = turn(axis or [0, 0, 1], degrees)[:dim, :dim]
    tensor = rotation @ np.diag([ACROSS, ALONG, ALONG][:dim]) @ rotation.T
    part = EXACT | {
        "source": "900*(1 + x)",
        "domain": {"box": [1.0] * dim, "divisions": 5},
        "boundary": [{"on": "xmin", "temperature": "300 + 20*y"}, {"on": "ymax", "flux": 100}],
        "output": {"micro": False},
    }
    region = {"name": "ply", "orientation": {"angle": degrees} | ({"axis": axis} if axis else {})}
    part["method"] = part["method"] | {"wall_samples": 0, "shells": 1}
    ply = solve(part | {"phases": PHASES, "cell": layers(dim, 0.2), "region": [region]})
    plain = solve(part | {"phases": {"solid": {"conductivity": ((tensor + tensor.T) / 2).tolist()}}})
    assert ply["effective"]["regions"]["ply"]["conductivity"][0] == pytest.approx(tensor, abs=1e-8)
    ours, theirs = (hpchoms.open_result(each["folder"]).macro_mesh()["temperature"] for each in (ply, plain))
    assert ours == pytest.approx(theirs, abs=1e-5)


def test_heated_turned_layers_have_their_exact_second_order_field(solve):
    """Across the layers -(k T')' = source, of which the fast ones have more. That needs M_a, M_ab and W_p."""
    period, normal = 0.25, turn([0, 0, 1], 30)[:2, 0]
    s = f"({normal[0]:.17g}*x + {normal[1]:.17g}*y)"
    case = EXACT | {
        "source": 100,
        "phases": changed(PHASES, fast__source=600),
        "cell": layers(2, period, divisions=64),
        "region": [{"name": "ply", "orientation": {"angle": 30}}],
        "domain": {"box": [1, 1], "divisions": 12},
        "boundary": [{"on": "all", "temperature": f"700 - 400*{s}^2/(2*{ACROSS})"}],
        "output": {"micro": False},
    }
    result = hpchoms.open_result(solve(changed(case, method__wall_samples=0, method__shells=1))["folder"])
    points = np.random.default_rng(1).random((200, 2))

    def slope(s):
        return -integral(lambda s: np.where(in_layers(s, period) > 1, 700.0, 100.0), s, 2.0) / in_layers(s, period)

    # The cell functions have a zero mean over the faces, which sets the level.
    exact = integral(slope, points @ normal, 2.0)
    assert np.ptp(result.temperature(points) - exact) < 0.01
    assert np.ptp(result.temperature(points, field="first_order") - exact) > 0.5


def test_layers_rolled_into_a_heated_rod(solve):
    """The flux is source * r / 2, so T' = -source * r / (2 k(r))."""
    period, source, center = 0.125, 2000, [0.3, -0.2]
    case = EXACT | {
        "source": source,
        "phases": PHASES,
        "cell": layers(2, period, axis=1, divisions=16),
        "region": [{"name": "rod", "orientation": {"frame": "cylindrical", "center": center}}],
        "domain": {"ball": {"center": center, "radius": 1.0}, "mesh_size": 0.04},
        "boundary": [{"on": "all", "temperature": 300}],
        "output": {"micro": False},
    }
    summary = solve(case)
    result, random = hpchoms.open_result(summary["folder"]), np.random.default_rng(2)
    r, azimuth = random.uniform(0.25, 0.95, 300), np.append(random.uniform(-np.pi, np.pi, 299), np.pi)
    outwards = np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    points = center + r[:, None] * outwards

    def drop(r):
        return integral(lambda s: source * s / (2 * in_layers(s, period)), r, 1.0)

    exact, smooth = 300 + drop(1.0) - drop(r), 300 + source * (1 - r**2) / (4 * ACROSS)
    assert result.temperature(points, field="homogenized") == pytest.approx(smooth, abs=0.3)
    assert np.abs(smooth - exact).max() > 10
    assert result.temperature(points) == pytest.approx(exact, abs=0.8)
    assert result.flux(points) == pytest.approx(source * r[:, None] / 2 * outwards, abs=0.04 * source / 2)
    # Along the lattice's own axes, T0 bends outwards only.
    state = Sampler.at(stored_solution(summary["folder"]).regions[0], points).state(0)
    curvature = -source / (2 * ACROSS)
    assert state.derivatives[:, 2:].mean(axis=0) == pytest.approx([0, 0, curvature], abs=0.01 * -curvature)


def test_a_porous_region_beside_a_plain_one_takes_the_source_in_its_solid_only(solve):
    channel = layers(2, 0.25, axis=1)
    case = EXACT | {
        "source": 80,
        "phases": {"slow": {"conductivity": 2.0}, "fast": {"void": True}},
        "cells": {"channels": channel},
        "region": [
            {"name": "solid", "phase": "slow"},
            {"name": "open", "cell": "channels", "box": {"min": [0.5, 0], "max": [1, 1]}},
        ],
        "domain": {"box": [1, 0.5], "divisions": [40, 2]},
        "boundary": [{"on": "xmin", "temperature": 300}],
    }
    result = hpchoms.open_result(solve(changed(case, method__wall_samples=0))["folder"])
    border = 300 + (60 * 0.5 - 40 * 0.5**2) / 2
    values = result.temperature([[0.5, 0.25], [1.0, 0.25], [0.75, 0.125]])
    assert values[:2] == pytest.approx([border, border + 80 * 0.5**2 / 4], abs=0.05)
    assert np.isnan(values[2])
