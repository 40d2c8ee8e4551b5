"""`export`: what the table and the cards hold, read as their solvers read them."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from calculix import calculix_peak
from designs import rows_of
from scipy.spatial.transform import Rotation
from support import changed, cli

import hpchoms

FULL = np.array([[5, 1.5, -0.5], [1.5, 3, 0.8], [-0.5, 0.8, 2]])
RANGE = {"temperatures": {"min": 300, "max": 600, "count": 4}}
LAYERS = {
    "phases": {
        "a": {"conductivity": "T / 300", "density": 1000, "specific_heat": "T"},
        "b": {"conductivity": "T / 100", "density": 3000, "specific_heat": 100},
    },
    "cell": {
        "matrix": "a",
        "divisions": 2,
        "inclusions": [{"phase": "b", "shape": "box", "min": [0, 0], "max": [0.5, 1]}],
    },
    "offline": RANGE,
}


def plain(conductivity, **keys):
    return {"phases": {"solid": {"conductivity": conductivity, **keys}}, "offline": RANGE}


@pytest.fixture
def exported(solve):
    def call(case, format, **options):
        written = hpchoms.export(solve(case, "run_offline")["folder"], format=format, **options)
        return Path(written["file"]), written["warnings"]

    return call


def keywords(path):
    """The rows of numbers below each keyword line."""
    blocks = [block.splitlines() for block in re.split(r"^\*", path.read_text(), flags=re.MULTILINE)[1:]]
    return {
        line: np.array([row.split(",") for row in rows], float) for line, *rows in blocks if line and line[0] != "*"
    }


def test_a_laminate_as_a_table_and_a_card(solve, tmp_path):
    folder, at = solve(LAYERS, "run_offline", effective_only=True)["folder"], np.array([300, 400, 500, 600])
    across, along, capacity = at / 200, at / 150, 500 * at + 1.5e5
    cli("export", folder, "--format", "csv", "-o", tmp_path / "new" / "table.txt")
    rows = rows_of(tmp_path / "new" / "table.txt")
    found = [[float(row[name]) for row in rows] for name in ("temperature", "k_xx", "k_yy", "heat_capacity")]
    assert np.allclose(found, [at, across, along, capacity])
    assert hpchoms.export(folder, tmp_path / "card.inp")["warnings"] == []
    card = keywords(tmp_path / "card.inp")
    assert np.allclose(card["CONDUCTIVITY, TYPE=ORTHO"].T, [across, along, along, at])
    assert card["DENSITY"] == 2000 and np.allclose(card["SPECIFIC HEAT"].T, [capacity / 2000, at])


def test_abaqus_and_calculix_each_get_a_full_tensor_in_their_own_order(exported):
    path, warnings = exported(plain(FULL.tolist()), "abaqus")
    assert keywords(path)["CONDUCTIVITY, TYPE=ANISO"][0].tolist() == [5, 1.5, 3, -0.5, 0.8, 2, 300]
    assert "CalculiX" in warnings[0] and "DENSITY" not in keywords(path)
    path, warnings = exported(plain(FULL.tolist()), "calculix")
    assert keywords(path)["CONDUCTIVITY, TYPE=ANISO"][0].tolist() == [5, 3, 2, 1.5, -0.5, 0.8, 300] and not warnings


@pytest.mark.parametrize("tensor", [FULL, FULL[:2, :2], np.diag([1.0, 3, 2]), [[2, 0, 0], [0, 3, 1], [0, 1, 3]]])
def test_the_axes_and_conductivities_for_ansys_make_up_the_tensor(exported, tensor):
    path, _ = exported(plain(np.asarray(tensor).tolist(), heat_capacity=7), "ansys")
    commands = [line.split(",") for line in path.read_text().splitlines()]
    last = {words[1]: float(words[4]) for words in commands if words[0] == "MPDATA"}
    angles = next((list(map(float, words[6:])) for words in commands if words[0] == "LOCAL"), [0, 0, 0])
    axes, dim = Rotation.from_euler("ZXY", angles, degrees=True).as_matrix(), len(tensor)
    assert np.allclose((axes * [last["KXX"], last["KYY"], last["KZZ"]] @ axes.T)[:dim, :dim], tensor, atol=1e-6)
    assert last["DENS"] * last["C"] == 7 and (dim == 3 or axes[2, 2] == pytest.approx(1))


def test_each_region_is_a_material_and_its_name_stays_text(exported):
    names = ["=ply, 1\n*STEP $ /SYS", "é PLY 1 STEP SYS"]
    turned = [{"name": name, "orientation": {"angle": 90 * n}} for n, name in enumerate(names)]
    case = changed(LAYERS, title="a\r\n*END STEP\u2028/EXIT $ FINISH", region=turned)
    assert {row["material"] for row in rows_of(exported(case, "csv")[0])} == {"rest", f"'{names[0]}", names[1]}
    lines = exported(case, "abaqus")[0].read_text(encoding="ascii").splitlines()
    assert [line[16:] for line in lines if line.startswith("*MAT")] == ["REST", "PLY_1_STEP_SYS", "PLY_1_STEP_SYS__3"]
    assert all(re.match(r"\*\* |\*(MATERIAL|CONDUCTIVITY|DENSITY|SPECIFIC)|[\d., ]+$", line) for line in lines)
    text = exported(case, "ansys")[0].read_text(encoding="ascii")
    assert "$" not in text and all(re.match("! |/PREP7|MPTEMP|MPDATA", line) for line in text.splitlines())
    card = keywords(exported(case, "abaqus", region=names[1])[0])
    assert card["CONDUCTIVITY, TYPE=ORTHO"][0] == pytest.approx([2, 1.5, 2, 300])


def test_what_a_card_lacks_is_told(exported):
    spike = {"table": [[0, 1], [440, 1], [450, 9], [460, 1], [900, 1]]}
    _, warnings = exported(plain([2, 2], heat_capacity=spike, emission=1e-8), "abaqus")
    assert "miss the heat capacity of solid by 89% at T = 450" in warnings[0] and "lacks the emission" in warnings[1]
    _, warnings = exported(plain([["T / 100", 1], [1, 4]]), "ansys")
    assert "turn with the temperature" in warnings[1]


def test_refusals(solve, tmp_path):
    folder = solve(plain(1.0), "run_offline")["folder"]
    for options, message in [
        ({"format": "abacus"}, 'Did you mean "abaqus"'),
        ({"region": "ply"}, "ply"),
        ({"output": folder / "summary.json"}, "one of the folder's results"),
        ({"output": tmp_path}, "cannot write"),
    ]:
        with pytest.raises(hpchoms.InputError, match=message):
            hpchoms.export(folder, **options)


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX; tools/calculix-check has more cases")
def test_calculix_finds_our_homogenized_peak(solve):
    case = changed(LAYERS, source=5e3, domain={"box": [1, 1, 1], "divisions": 24}, cell__period=0.01, offline=None)
    case["cell"]["inclusions"][0] |= {"min": [0, 0, 0], "max": [0.5, 1, 1]}
    case |= {"boundary": [{"on": "all", "temperature": 300}], "accuracy": {"estimate": False}}
    summary = solve(case)
    card = Path(hpchoms.export(summary["folder"], format="abaqus")["file"])
    assert calculix_peak(card, 16, 5e3) == pytest.approx(summary["fields"]["homogenized"]["max"], rel=0.005)
