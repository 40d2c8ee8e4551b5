"""With an interface, pores, fibre directions or a heated phase, the second-order field still tends to the DNS."""

import meshio
import numpy as np
import pytest
from mpi4py import MPI
from real_cells import VOID, box, painted
from support import changed

import hpchoms
from hpchoms.accuracy.balance import local_balance
from hpchoms.micro import reconstruct
from hpchoms.model.part import PartSolution
from hpchoms.offline.elements import ElementSpace

PLAIN = {
    "source": "3000 + 2000*sin(3*x + 2*y)",
    "phases": {"a": {"conductivity": 2}, "b": {"conductivity": 6}},
    "cell": {
        "matrix": "a",
        "inclusions": [box([0.125, 0.25], [0.875, 0.5]), box([0.125, 0.25], [0.375, 0.875])],
    },
    "domain": {"box": [1, 1]},
    "boundary": [{"on": "all", "temperature": "500 + 500*x + 200*y"}],
    "method": {"estimate_cells": 1},
    "accuracy": {"estimate": False},
    "output": {"micro": False},
}
FEATURES = ("interface", "voids", "orientation", "source")
LIMIT = 0.1  # of the first-order field's residual


def case_of(feature, cells, folder, fine=False):
    """The balance is no better than the macro mesh and the cell's, so it needs `fine` ones."""
    across = 24 if fine else 8
    data = changed(PLAIN, cell__period=1 / cells, cell__divisions=across, domain__divisions=64 if fine else 48)
    if feature == "interface":
        # The conductance grows as the cells shrink, which keeps the cell problems the same.
        data["interface"] = [{"between": ["a", "b"], "conductance": f"{cells} * 8 * (T/800)**3"}]
    elif feature == "voids":
        data["phases"] = {"pore": VOID} | data["phases"]
        data["phases"]["b"]["source"] = 4000
        data["cell"]["inclusions"].append(box([0.5, 0.625], [0.875, 0.875], "pore"))
    elif feature == "source":
        data["phases"]["b"]["source"] = "20*T*(1 + x)"
    else:
        grid = painted(np.zeros((across, across), int))
        x, y = grid.points[grid.elements].mean(axis=1).T
        angle = np.sin(2 * np.pi * x) + 0.5 * np.cos(2 * np.pi * (x + y))
        fibres = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
        points = np.pad(grid.points, ((0, 0), (0, 1)))
        meshio.write_points_cells(folder / "wavy.vtu", points, [("triangle", grid.elements)], cell_data={"f": [fibres]})
        data["phases"] = {"a": {"conductivity": ["3 + T/200", 1]}}
        data["cell"] = {"period": 1 / cells, "mesh": "wavy.vtu", "orientation": "f"}
    return hpchoms.parse_case(data, folder)


def remainder(case, folder):
    case = case.changed(method={"shells": 1, "wall_samples": 0}, accuracy={"direct": False})
    hpchoms.run(case, folder)
    _, first, second = local_balance(PartSolution(case, folder), MPI.COMM_SELF)
    return second / first


@pytest.mark.parametrize("feature", FEATURES)
def test_the_second_order_field_tends_to_the_dns(tmp_path, feature):
    """At the rates that the boundary layer allows: eps in L2, and its root in H1."""
    coarse, fine = (hpchoms.compare(case_of(feature, n, tmp_path), tmp_path / str(n))["errors"] for n in (3, 12))
    assert fine["second_order"]["l2"] < coarse["second_order"]["l2"] / 3
    assert fine["second_order"]["h1"] < min(coarse["second_order"]["h1"] / 1.8, fine["homogenized"]["h1"] / 3)


@pytest.mark.parametrize("feature", FEATURES)
def test_it_keeps_the_local_heat_balance(tmp_path, feature):
    assert remainder(case_of(feature, 16, tmp_path, fine=True), tmp_path / "run") < LIMIT


def without(patch, term):
    jump_flux, source, heating, sinks = (
        ElementSpace.jump_flux,
        ElementSpace.source,
        ElementSpace.heating,
        reconstruct.sinks,
    )
    if term in ("H' in M'", "H' in Q"):
        weighted = term == "H' in Q"
        patch.setattr(ElementSpace, "jump_flux", lambda s, k, f, w: jump_flux(s, k, f, w) * ((w is None) == weighted))
    elif term == "W":
        patch.setattr(ElementSpace, "heating", lambda space, phase: 0 * heating(space, phase))
    elif term == "sources of M and Q":
        patch.setattr(ElementSpace, "source", lambda *arguments: 0 * source(*arguments))
    else:
        patch.setattr(reconstruct, "sinks", lambda *arguments: 0 * sinks(*arguments))


@pytest.mark.parametrize(
    ("feature", "term"),
    [
        ("interface", "H' in M'"),
        ("interface", "H' in Q"),
        ("voids", "W"),
        ("orientation", "sources of M and Q"),
        ("source", "the source in the sinks"),
    ],
)
def test_a_dropped_term_shows(tmp_path, monkeypatch, feature, term):
    without(monkeypatch, term)
    assert remainder(case_of(feature, 16, tmp_path, fine=True), tmp_path / "run") > 1.5 * LIMIT
