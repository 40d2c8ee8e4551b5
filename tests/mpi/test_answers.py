"""The hot spot, its route and its error bar on all ranks are those of one rank."""

import h5py
import numpy as np
import pytest
from layered import slab
from mpi4py import MPI
from support import composite
from surfaces import pins, spot

import hpchoms

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD
TIGHT = {"method__tolerance": 1e-7}
UNSAMPLED = TIGHT | {"method__wall_samples": 0}  # so the model cannot be judged, and a direct solve decides
GAP = [{"between": ["felt", "pin"], "conductance": 30}]
CHIP = {"name": "chip", "phase": "grain", "box": {"min": [6.5, 9], "max": [12, 11]}}
CASES = {
    "patches": composite(cell__period=1 / 12, cell__divisions=4, time__end=0.02, accuracy=None, **TIGHT),
    "sampled": spot((23.5, 11), time__end=20, phases__grain__conductivity=0.01, accuracy=None, **TIGHT),
    "sampled regions": spot((31, 11), region=[CHIP], time=None, phases__resin__conductivity=0.1, **UNSAMPLED),
    "plies": pins((4, 2), region=[slab("front", 0.012, 0.02, 2, orientation={"angle": 45})], interface=GAP, **TIGHT),
    "one cut cell": pins((0.9, 0.8), interface=GAP, domain__divisions=2, **TIGHT),
}


@pytest.mark.parametrize("name", CASES)
def test_run_and_the_dns(tmp_path, name):
    case, shared = hpchoms.parse_case(CASES[name]), WORLD.bcast(tmp_path)
    summaries = []
    for comm, folder in ((WORLD, shared / "all"), (MPI.COMM_SELF, shared / f"rank{WORLD.rank}")):
        hpchoms.run(case, folder, comm=comm)
        summaries.append(hpchoms.run_dns(case, folder, sampled=name.startswith("sampled"), comm=comm))
    together, alone = summaries
    assert together["accuracy"] == pytest.approx(alone["accuracy"], abs=1e-4)
    for ours, theirs in zip(*([one["hot_spot"], *one["probes"]] for one in summaries), strict=True):
        for key in ("temperature", "position", "budget"):
            assert ours[key] == pytest.approx(theirs[key], abs=1e-4)
    for key in ("max", "mean", "probes"):
        assert together["fields"]["dns"][key] == pytest.approx(alone["fields"]["dns"][key], abs=1e-5)
    with h5py.File(shared / "all" / "dns.h5") as ours, h5py.File(folder / "dns.h5") as theirs:
        assert np.array_equal(ours["elements"], theirs["elements"])
        assert np.allclose(ours["points"], theirs["points"], 1e-12, 1e-15)
