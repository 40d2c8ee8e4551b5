"""The offline stage gives the same cell in any units."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from imaging import grains
from readers.reading import inp_block, written

import hpchoms
from hpchoms.offline.library import Library

DECADES = st.integers(-24, 24).map(lambda power: 1.7 * 10.0**power)
KINDS = ("shapes", "interface", "mesh", "image", "porous image", "mirrored image")


def solved(folder, kind, watt, metre, kelvin):
    """The summary's properties and the library, with these numbers for one W/(m K), one metre and one kelvin."""
    laws = [f"{watt} * (1 + T / {300 * kelvin})", [f"{10 * watt} * (2 - T / {900 * kelvin})", 3 * watt]]
    data = {
        "phases": {name: {"conductivity": law, "id": n} for n, (name, law) in enumerate(zip("ab", laws, strict=True))}
    }
    data["initial_temperature"] = f"{300 * kelvin} * (1 + x / {metre})"
    data["offline"] = {"tolerance": 0.01}
    data["domain"] = {"box": [metre, metre]}
    if kind.endswith("image"):
        np.save(folder / "a.npy", grains((18, 14), 3, size=1.5).clip(max=1))
        cell = {"image": "a.npy", "mirror": kind.startswith("mirrored")}
        data["phases"]["a"] = {"void": True, "id": 0} if kind.startswith("porous") else data["phases"]["a"]
    elif kind == "mesh":
        halves = [inp_block((2, 4), (x * metre, 0), ((x + 1) * metre, 2 * metre), "ab"[x], 1 + 99 * x) for x in (0, 1)]
        cell = {"mesh": written(folder / "a.inp", "".join(halves)).name}
        for phase in data["phases"].values():
            del phase["id"]
    else:
        cell = {
            "matrix": "a",
            "divisions": 8,
            "inclusions": [{"phase": "b", "shape": "box", "min": [0.25, 0.25], "max": [0.75, 0.5]}],
        }
    if kind == "interface":
        data["interface"] = [{"between": ["a", "b"], "conductance": 40 * watt / metre}]
    summary = hpchoms.run_offline(hpchoms.parse_case(data | {"cell": cell | {"period": 0.1 * metre}}, folder), folder)
    return summary["effective"], Library(folder / "library.h5")


@pytest.fixture(scope="module", params=KINDS)
def reference(request, tmp_path_factory):
    return request.param, *solved(tmp_path_factory.mktemp("si"), request.param, 1.0, 1.0, 1.0)


@settings(derandomize=True, database=None, deadline=None, max_examples=3)
@example(1e-21, 1e6, 1e-9)
@example(1e24, 1e-24, 1e9)
@given(DECADES, DECADES, DECADES)
def test_a_change_of_units_changes_nothing(reference, tmp_path_factory, watt, metre, kelvin):
    kind, expected, usual = reference
    found, library = solved(tmp_path_factory.mktemp("other"), kind, watt, metre, kelvin)
    assert library.temperatures / kelvin == pytest.approx(usual.temperatures, rel=1e-9)
    for key in {"conductivity", "conductivity_lower"} & expected.keys():
        assert np.array(found[key]) / watt == pytest.approx(np.array(expected[key]), rel=1e-5, abs=1e-6)
    units = [{"M": 1, "Q": kelvin, "W": watt}[name[0]] for name in library.notes["functions"]]
    functions, others = (own.functions[own.states].astype(float) for own in (library, usual))
    assert (np.abs(functions * units - others).max(axis=(0, 1)) <= 1e-4 * np.abs(others).max(axis=(0, 1)) + 1e-9).all()
