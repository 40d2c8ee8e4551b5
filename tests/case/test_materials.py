import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpchoms.case import PhaseLaws, parse_case
from hpchoms.errors import InputError

TABLE = {"table": [[200, 1], [400, 3], [800, 1]]}


def single(dim=2, **laws):
    return PhaseLaws(parse_case({"phases": {"a": {"conductivity": 1, **laws}}}), dim)


def test_laws_of_every_kind():
    phases = {
        "scalar": {"conductivity": "1 + T^2", "density": 2, "specific_heat": "3*T", "absorption": 4},
        "diagonal": {"conductivity": [2, "T"], "heat_capacity": 7, "emission": "T/10"},
        "full": {"conductivity": [[5, "T/10"], ["0.1*T", 6]]},
    }
    case = parse_case({"stefan_boltzmann": 0.5, "phases": phases, "cell": {"image": "scan.tif"}})
    phase_laws, T = PhaseLaws(case, 2), np.array([10.0])
    assert phase_laws.names == ("scalar", "diagonal", "full")
    assert phase_laws.conductivity(T)[:, 0].tolist() == [
        [[101, 0], [0, 101]],
        [[2, 0], [0, 10]],
        [[5, 1], [1, 6]],
    ]
    slopes = [[[20, 0], [0, 20]], [[0, 0], [0, 1]], [[0, 0.1], [0.1, 0]]]
    assert phase_laws.conductivity_slope(T)[:, 0].tolist() == slopes
    assert phase_laws.heat_capacity(T).tolist() == [[60], [7], [0]]
    assert phase_laws.emission(T).tolist() == [[2], [1], [0]]
    with pytest.raises(InputError, match="phases.diagonal.conductivity: is 2D, but the mesh is 3D"):
        PhaseLaws(case, 3)


def test_table_slopes():
    phase_laws = single(conductivity=TABLE)
    slopes = phase_laws.conductivity_slope(np.array([100.0, 200, 300, 400, 800, 900]))[0, :, 0, 0]
    assert slopes == pytest.approx([0, 0.01, 0.01, 0.0025, -0.005, 0])
    assert phase_laws.kinks.tolist() == [200, 400, 800]


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        ({"conductivity": "600 - T"}, "conductivity: .* greater than 0, but is 0 at T = 600"),
        ({"conductivity": [[1, "T/600"], ["T/600", 1]]}, "conductivity: .* positive definite.* T = 600"),
        ({"conductivity": [1, "sqrt(600 - T)"]}, "conductivity: must be finite"),
        ({"conductivity": TABLE}, "conductivity: .* covers T = 200 to 800, but T = 900"),
        (
            {"heat_capacity": {"table": [[0, 1], [500.1, 1], [500.2, 0], [500.3, 1], [1e3, 1]]}},
            "heat.* 500.2",
        ),
        ({"absorption": "500 - T"}, "absorption: .* 0 or more"),
    ],
)
def test_check(laws, message):
    phase_laws = single(**laws)
    phase_laws.check(300, 400)
    with pytest.raises(InputError, match=f"^phases.a.{message}"):
        phase_laws.check(300, 900)


def test_a_table_bounds_the_range_unless_it_is_held():
    assert single(conductivity=TABLE).valid_range(300, 0, 1000) == (200, 800)
    with pytest.raises(InputError, match="T = 100 is needed"):
        single(conductivity=TABLE).valid_range(100, 0, 1000)
    held = single(conductivity={**TABLE, "outside": "hold"})
    assert held.valid_range(300, 0, 1000) == (0, 1000)
    assert held.held(200, 800) == []
    assert "phases.a.conductivity" in held.held(200, 801)[0]


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(st.floats(10, 290), st.floats(310, 2900))
def test_valid_range_ends_just_inside_the_roots(low, high):
    phase_laws = single(conductivity=f"T - {low!r}", heat_capacity=f"{high!r} - T")
    found = phase_laws.valid_range(300, 0, 3000)
    phase_laws.check(*found)
    assert found == pytest.approx((low, high), abs=0.02)


def test_fingerprint_follows_the_laws_only(tmp_path):
    (tmp_path / "k.csv").write_text("200,1\n400,3\n800,1\n")
    inline = single(conductivity=TABLE).fingerprint()
    assert inline == single(conductivity={"table": str(tmp_path / "k.csv")}, id=3).fingerprint()
    assert inline != single(conductivity=TABLE, emission=1).fingerprint()
    assert inline != single(conductivity={"table": [[200, 1], [400, 3], [800, 2]]}).fingerprint()
