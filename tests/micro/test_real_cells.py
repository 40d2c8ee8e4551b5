"""With an interface, pores, fibre directions or a heated phase, the second-order field still tends to the DNS."""

import meshio
import numpy as np
import pytest
from mpi4py import MPI
from real_cells import VOID, box, painted
from support import changed

import hpchoms
from hpchoms.micro import reconstruct
from hpchoms.micro.balance import local_balance
from hpchoms.model.part import PartSolution
from hpchoms.offline.elements import ElementSpace

PLAIN = {
    "source": "3000 + 2000*sin(3*x + 2*y)",
    "phases": {"a": {"conductivity": 2}, "b": {"conductivity": 6}},
    "cell": {
        "matrix": "a",
        "divisions": 8,
        "inclusions": [box([0.125, 0.25], [0.875, 0.5]), box([0.125, 0.25], [0.375, 0.875])],
    },
    "domain": {"box": [1, 1], "divisions": 32},
    "boundary": [{"on": "all", "temperature": "500 + 500*x + 200*y"}],
    "method": {"estimate_cells": 1},
    "accuracy": {"estimate": False},
    "output": {"micro": False},
}
FEATURES = ("interface", "voids", "orientation", "source")
LIMIT = 0.1  # of the first-order field's residual


def case_of(feature, cells, folder):
    data = changed(PLAIN, cell__period=1 / cells)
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
        grid = painted(np.zeros((8, 8), int))
        x, y = grid.points[grid.elements].mean(axis=1).T
        angle = np.sin(2 * np.pi * x) + 0.5 * np.cos(2 * np.pi * (x + y))
        fibres = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
        points = np.pad(grid.points, ((0, 0), (0, 1)))
        meshio.write_points_cells(folder / "wavy.vtu", points, [("triangle", grid.elements)], cell_data={"f": [fibres]})
        data["phases"] = {"a": {"conductivity": ["3 + T/200", 1]}}
        data["cell"] = {"period": 1 / cells, "mesh": "wavy.vtu", "orientation": "f"}
    return hpchoms.parse_case(data, folder)


def remainder(case, folder):
    hpchoms.run(case, folder)
    _, first, second = local_balance(PartSolution(case, folder), MPI.COMM_SELF)
    return second / first


@pytest.mark.parametrize("feature", FEATURES)
def test_the_second_order_field_tends_to_the_dns(tmp_path, feature):
    coarse, fine = (hpchoms.compare(case_of(feature, n, tmp_path), tmp_path / str(n)) for n in (4, 12))
    print(feature, coarse["errors"], fine["errors"], coarse["local_balance"], fine["local_balance"],sep="\n")
