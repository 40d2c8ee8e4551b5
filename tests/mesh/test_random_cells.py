"""cell.random and cell.fraction."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import changed

import hpchoms
from hpchoms.case import load_case, parse_case
from hpchoms.case.random_packing import GAP, packed_centres, radius_for
from hpchoms.cells.build import build_cell
from hpchoms.errors import InputError
from hpchoms.mesh.topology import signed_volumes


def packing(dim=2, **keys):
    random = {"phase": "fibre", "shape": "ball", "count": 20, "fraction": 0.6, "seed": 1} | keys
    return {
        "phases": {"matrix": {"conductivity": 1.0}, "fibre": {"conductivity": 10.0}},
        "cell": {"matrix": "matrix", "dimension": dim, "mesh_size": 0.05 if dim == 2 else 0.15, "random": random},
    }


@settings(max_examples=10)
@given(st.sampled_from([(2, 0.65), (2, 0.2), (3, 0.45)]), st.integers(8, 80), st.integers(0, 10**6))
def test_balls_keep_clear_of_each_other_and_graze_no_face(kind, count, seed):
    dim, fraction = kind
    centres, radius = packed_centres(count, fraction, dim, seed), radius_for(count, fraction, dim)
    images = (centres + np.array(list(product((-1, 0, 1), repeat=dim)))[:, None]).reshape(-1, dim)
    distances = np.sort(np.linalg.norm(centres[:, None] - images, axis=2), axis=1)
    assert distances[:, 1].min() >= (2 + GAP) * radius * (1 - 1e-9)
    assert np.abs(np.abs([centres, 1 - centres]) / radius - 1).min() > 0.1


def test_one_seed_gives_one_cell_for_good():
    first, again, other = (parse_case(packing(seed=seed)) for seed in (1, 1, 2))
    assert first == again != other
    assert first.cell.inclusions[0].center == pytest.approx((0.91491684, 0.79524083), abs=1e-7)
    assert parse_case(first.resolved()) == first


def test_fibres_at_60_per_cent_lie_between_the_hashin_shtrikman_bounds(solve):
    effective = solve(packing(), "run_offline", effective_only=True)["effective"]
    assert effective["fractions"]["fibre"] == pytest.approx(0.6, rel=0.003)
    lower, upper = 1 + 0.6 / (1 / 9 + 0.4 / 2), 10 + 0.4 / (-1 / 9 + 0.6 / 20)
    assert lower < np.trace(effective["conductivity"][0]) / 2 < upper


@pytest.mark.parametrize(
    ("dim", "shape", "fraction", "least"),
    [(2, "ball", 0.65, 0.25), (3, "ball", 0.45, 0.05), (3, "cylinder", 0.65, 0.05)],
)
def test_the_densest_packings_have_their_fraction_and_no_slivers(dim, shape, fraction, least):
    mesh, _ = build_cell(parse_case(packing(dim, shape=shape, fraction=fraction, count=9)))
    volumes, corners = np.abs(signed_volumes(mesh.points, mesh.elements)), mesh.points[mesh.elements]
    assert volumes[mesh.phases == 1].sum() == pytest.approx(fraction, rel=0.003)
    squares = [((corners[:, a] - corners[:, b]) ** 2).sum(axis=1) for a, b in combinations(range(dim + 1), 2)]
    regular = (3**0.5 / 4 if dim == 2 else 2**0.5 / 12) * np.mean(squares, axis=0) ** (dim / 2)
    assert (volumes / regular).min() > least


def test_a_fraction_scales_given_shapes_on_a_grid_too():
    disc = {"phase": "fibre", "shape": "ball", "center": [0.43, 0.52], "radius": 0.1}
    keys = {"cell__random": None, "cell__mesh_size": None, "cell__divisions": 40}
    mesh, _ = build_cell(parse_case(changed(packing(), **keys, cell__inclusions=[disc], cell__fraction=0.4)))
    assert mesh.phases.mean() == pytest.approx(0.4, rel=0.003)


def test_a_packing_replaces_the_inclusions_of_a_case():
    random = 'cell.random={phase="inclusion", shape="cylinder", axis="x", count=4, fraction=0.3}'
    shapes = load_case(f"{hpchoms.__path__[0]}/examples/example3.toml", [random]).cell.inclusions
    assert [(shape.axis, shape.center[0]) for shape in shapes] == [((1, 0, 0), 0.5)] * 4


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (packing(fraction=0.9), "cell.random.fraction: 20 balls cannot be packed to 90 %.*Up to 65 %"),
        (packing(3, fraction=0.6), "Up to 45 %"),
        (packing(count=3), "3 balls cannot be packed"),
        (packing(fraction=60), "For 60 %, write 0.6"),
        (packing(phase="fiber"), 'cell.random.phase: .*Did you mean "fibre"'),
        (packing(phase="matrix"), "is the matrix too"),
        (packing(count=10**6), "cell.random.count: is at most"),
        (changed(packing(), cell__dimension=None), "cell.dimension: is missing"),
        (changed(packing(), cell__period=[1, 2]), "would be stretched"),
    ],
)
def test_refusals(case, message):
    with pytest.raises(InputError, match=message):
        parse_case(case)
