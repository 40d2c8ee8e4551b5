"""The phases of a cell of curved shapes have their true volumes."""

from math import pi

import numpy as np
import pytest
from mesh.meshing import ball, box, check_cell, facets_match, volume
from mesh.test_shapes import cylinder, ellipsoid, shaped

from hpchoms.cells.build import build_cell, cell_fingerprint
from hpchoms.mesh.topology import outer_facets

BALL, MIDDLE = 4 / 3 * pi, [0.5, 0.5, 0.5]
LENS = pi * (4 * 0.25 + 0.3) * (2 * 0.25 - 0.3) ** 2 / 12  # of two balls of radius 0.25 that are 0.3 apart
SHAPES = {
    "disc": ([ball([0.5, 0.5], 0.3)], [pi * 0.09]),
    "disc on a corner": ([ball([0.1, 0.05], 0.3)], [pi * 0.09]),
    "ellipse": ([ellipsoid([0.1, 0.9], [0.1, 0.4])], [pi * 0.04]),
    "ball across faces": ([ball([0.1, 0.9, 0.2], 0.35)], [BALL * 0.35**3]),
    "ball that grazes faces": ([ball(MIDDLE, 0.497)], [BALL * 0.497**3]),
    "shallow cap": ([ball([0.29, 0.5, 0.5], 0.3)], [BALL * 0.027]),
    "ellipsoid": ([ellipsoid([0.9, 0.5, 0.5], [0.2, 0.4, 0.3])], [BALL * 0.024]),
    "fibre": ([cylinder([0.1, 0.5, 0.5], 0.3, axis=[0, 0, 1])], [pi * 0.09]),
    "slanted fibre": ([cylinder(MIDDLE, 0.2, axis=[1, 1, 0])], [pi * 0.04 * 2**0.5]),
    "short fibre": ([cylinder(MIDDLE, 0.2, axis=[1, 2, 2], length=0.5)], [pi * 0.02]),
    "thin shell": ([ball(MIDDLE, 0.33), ball(MIDDLE, 0.31, "c")], [BALL * (0.33**3 - 0.31**3), BALL * 0.31**3]),
    "overlap": (
        [ball([0.35, 0.5, 0.5], 0.25), ball([0.65, 0.5, 0.5], 0.25, "c")],
        [BALL * 0.25**3 - LENS, BALL * 0.25**3],
    ),
    "half under a box": ([ball(MIDDLE, 0.3), box([0, 0, 0.5], [1, 1, 0.9], "c")], [BALL * 0.027 / 2, 0.4]),
}


@pytest.mark.parametrize("name", SHAPES)
def test_each_phase_has_its_volume(name):
    shapes, exact = SHAPES[name]
    mesh, _ = build_cell(shaped(*shapes, mesh_size=0.2))
    check_cell(mesh)
    assert facets_match(mesh)
    assert [volume(mesh, 1 + number) for number in range(len(exact))] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("center", [[0.1, 0.5], [0.1, 0.5, 0.5]])
def test_refinement_closes_in_on_the_true_surface(center):
    misses = []
    for refine in range(3):
        mesh, _ = build_cell(shaped(ball(center, 0.3), mesh_size=0.4, elements_round=10, refine=refine))
        check_cell(mesh)
        assert facets_match(mesh)
        assert volume(mesh, 1) == pytest.approx([pi * 0.09, BALL * 0.027][mesh.dim - 2], rel=1e-3)
        nodes = mesh.points[np.unique(outer_facets(mesh.elements[mesh.phases == 1]))]
        misses.append(np.linalg.norm((nodes - center + 0.5) % 1 - 0.5, axis=1).max() - 0.3)
    assert misses[0] > 3 * misses[1] > 9 * misses[2] > 0


def test_the_papers_preset_keeps_nodes_on_the_surface_and_has_another_fingerprint():
    case = shaped(ball([0.5, 0.5], 0.3), mesh_size=0.2)
    paper, faceted = case.changed(method={"preset": "paper"}), case.changed(cell={"true_geometry": False})
    assert volume(build_cell(paper)[0], 1) == pytest.approx(8 * 0.09 * np.sin(pi / 8))
    assert cell_fingerprint(case) != cell_fingerprint(paper) == cell_fingerprint(faceted)


def test_the_converged_peak_of_a_coated_kernel(solve):
    """Its matrix conducts so well that the closed form of a lone fibre holds."""
    shapes = [ball([0.5, 0.5], 0.24, "coat"), ball([0.5, 0.5], 0.16, "kernel")]
    laws = {
        "matrix": {"conductivity": 1e6},
        "coat": {"conductivity": 0.5},
        "kernel": {"conductivity": 3, "source": 1e4},
    }
    case = {
        "phases": laws,
        "cell": {"period": 1.0, "matrix": "matrix", "mesh_size": 0.1, "inclusions": shapes},
        "domain": {"box": [1, 1], "divisions": 2},
        "boundary": [{"on": "all", "temperature": 300}],
    }
    rise, spot = 1e4 * 0.16**2 * (np.log(1.5) / (2 * 0.5) + 1 / (4 * 3)), solve(case)["hot_spot"]
    converged = spot["converged"]
    assert 5 * abs(converged["temperature"] - 300 - rise) < abs(spot["temperature"] - 300 - rise) < spot["uncertainty"]
    assert abs(converged["temperature"] - 300 - rise) < converged["uncertainty"] < 0.01 * rise
