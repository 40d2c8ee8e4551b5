"""The stored macro mesh does not depend on the ranks, with regions, interfaces and refinement too."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from hpchoms.case import parse_case
from hpchoms.io.hdf5 import Reader
from hpchoms.io.stored_mesh import write_mesh
from hpchoms.parts.macro import MacroMesh
from hpchoms.stages.meshes import macro_part

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD
TWO_TRIANGLES = """\
*Node
1, 0, 0
2, 1, 0
3, 1, 1
4, 0, 1
*Element, type=CPS3
1, 1, 2, 4
2, 2, 3, 4
"""
DOMAINS = {
    "box": (3, {"box": [1, 1, 1], "divisions": [3, 4, 2], "refine": 1}),
    "disc": (2, {"ball": {"center": [0.5, 0.5], "radius": 0.6}, "mesh_size": 0.3, "refine": 2}),
    "ball": (3, {"ball": {"center": [0.5, 0.5, 0.5], "radius": 0.6}, "mesh_size": 0.5, "refine": 2}),
    "idle ranks": (2, {"mesh": "two.inp", "refine": 2}),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_the_file_is_that_of_one_rank(name, tmp_path):
    (dim, domain), folder = DOMAINS[name], WORLD.bcast(tmp_path)
    if "mesh" in domain:
        (tmp_path / "two.inp").write_text(TWO_TRIANGLES)
        domain = domain | {"mesh": str(tmp_path / "two.inp")}
    tube = {"frame": "cylindrical", "axis": "z", "angle": 20}
    regions = [
        {"name": "wool", "phase": "wool"},
        {"name": "board", "phase": "metal", "box": {"min": [-1] * dim, "max": [0.5, 2, 2][:dim]}, "orientation": tube},
        {"name": "chip", "phase": "metal", "box": {"min": [0.5] + [0.3] * (dim - 1), "max": [0.8] * dim}},
    ]
    case = parse_case(
        {
            "phases": {
                "wool": {"conductivity": 0.1, "heat_capacity": 1},
                "metal": {"conductivity": 9, "heat_capacity": 1},
            },
            "domain": domain,
            "time": {"end": 1, "step": 1},
            "initial_temperature": 300,
            "region": regions[1:] if "mesh" in domain else regions,
            "interface": [{"between": ["board", "chip"], "conductance": 3}],
        }
    )
    files = []
    for comm, path in ((WORLD, folder / "all.h5"), (MPI.COMM_SELF, folder / f"{WORLD.rank}.h5")):
        write_mesh(path, macro_part(MacroMesh(case, comm), comm), {}, indexed=True)
        files.append(Reader(path, "mesh"))
    assert len(files[0]["contact_areas"])
    for array in set(h5py.File(files[1].path)) - {"notes"}:
        assert np.allclose(files[0][array], files[1][array], rtol=1e-13, atol=1e-15), array
