"""Whatever PETSc's options choose, the answer is right, or it is refused, or a warning says otherwise."""

import numpy as np
import pytest
from petsc4py import PETSc

from hpchoms import HpchomsError, InputError

# A cube of 1 mm has so small a residual that steps along it look settled at once.
CUBE = {
    "source": 1e9,
    "phases": {"solid": {"conductivity": "T / 300", "emission": 1e-3}},
    "domain": {"box": [1e-3] * 3, "divisions": 6},
    "boundary": [{"on": "all", "temperature": 300}],
}


@pytest.fixture
def with_options(solve):
    def call(**options):
        database = PETSc.Options("macro_")
        for name, value in options.items():
            database.setValue(name, value)
        try:
            summary = solve(CUBE)
        finally:
            for name in options:
                database.delValue(name)
        return summary["fields"]["homogenized"]["max"], summary["stages"]["macro"]

    return call


@pytest.mark.parametrize(
    "options",
    [
        *({"snes_type": kind} for kind in ("newtontr", "ksponly", "nrichardson", "ngmres", "anderson", "qn", "ncg")),
        *({"snes_linesearch_type": kind} for kind in ("bt", "l2", "cp")),
        {"snes_mf_operator": None},
        {"snes_convergence_test": "skip", "snes_max_it": 1},
        {"ksp_type": "gmres", "pc_type": "jacobi"},
    ],
    ids=str,
)
def test_every_method_gives_the_same_answer(with_options, options):
    assert with_options(**options)[0] == pytest.approx(with_options()[0], abs=0.01)


def test_a_method_that_stops_short_is_named(with_options):
    assert "-macro_snes_type ksponly" in with_options(snes_type="ksponly")[1]["warnings"][0]
    assert "warnings" not in with_options(snes_type="newtontr")[1]


@pytest.mark.parametrize("kind", ["fas", "nasm", "vinewtonrsls", "nonsense"])
def test_a_method_that_cannot_serve_is_refused(with_options, kind):
    with pytest.raises(InputError, match=f"-macro_snes_type {kind} cannot"):
        with_options(snes_type=kind)


@pytest.mark.parametrize(
    ("name", "loose", "tight"), [("snes_rtol", 0.5, 1e-11), ("snes_atol", 1, 1e-13), ("snes_stol", 0.5, 1e-12)]
)
def test_tolerances_are_honoured_and_a_loose_one_warns(with_options, name, loose, tight):
    stages = [with_options(**{name: loose})[1], with_options()[1], with_options(**{name: tight})[1]]
    assert (np.diff([stage["iterations"] for stage in stages]) > 0).all()
    assert stages[2]["energy"]["imbalance"] < 1e-9
    assert f"-macro_{name}" in stages[0]["warnings"][0]
    assert "energy balance" in stages[0]["warnings"][1]
    assert "warnings" not in stages[2]


def test_a_weak_linear_solver_does_not_pass_for_convergence(with_options):
    with pytest.raises(HpchomsError, match=r"did not converge.*do without.*-macro_ksp_type preonly"):
        with_options(ksp_type="preonly", pc_type="none")
