"""Small cases, and ways to run the command line and read what it wrote."""

import copy
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import tomli_w

# Taken before any test starts MPI, whose own variables would confuse a child's launcher.
ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "UCX_TLS": "self,sm",
}


def changed(case, **changes):
    """A copy with some keys set, as in time__end=1, or removed by None."""
    case = copy.deepcopy(case)
    for key, value in changes.items():
        *tables, last = key.split("__")
        table = case
        for name in tables:
            table = table.setdefault(name, {})
        if value is None:
            table.pop(last, None)
        else:
            table[last] = value
    return case


def composite(dim=2, **changes):
    """A quick radiating composite of 4 cells a side under a pulsed source, as plain data."""
    case = {
        "title": "A small composite",
        "initial_temperature": 300.0,
        "source": "2e5 * (1 + 0.5*sin(20*t))",
        "phases": {
            "matrix": {"heat_capacity": 4.5, "conductivity": "50 + 2e-2*T", "emission": 1e-6},
            "fibre": {"heat_capacity": 1.5, "conductivity": "2 + 4e-4*T", "emission": 1e-7},
        },
        "cell": {
            "period": 0.25,
            "matrix": "matrix",
            "divisions": 8 if dim == 2 else 4,
            "inclusions": [{"phase": "fibre", "shape": "box", "min": [0.25] * dim, "max": [0.75] * dim}],
        },
        "domain": {"box": [1.0] * dim, "divisions": 16 if dim == 2 else 8},
        "boundary": [{"on": "all", "temperature": 300.0}],
        "time": {"end": 0.1, "step": 0.01},
        "accuracy": {"estimate": False},
        "output": {"probes": [[0.375] * dim, [0.5, 0.3, 0.6][:dim]]},
    }
    return changed(case, **changes)


def write_case(path, case):
    path.write_text(tomli_w.dumps(case), encoding="utf-8")
    return path


def launcher(ranks):
    """MPI from a wheel has its mpiexec beside Python."""
    mpiexec = shutil.which("mpiexec", path=os.path.dirname(sys.executable)) or "mpiexec"
    return [mpiexec, "-n", str(ranks)] if ranks > 1 else []


def command(*words, ranks=1):
    return [*launcher(ranks), sys.executable, "-m", "hpchoms", *map(str, words)]


def cli(*words, ranks=1, status=0, env=None, **options):
    """Run a command, and assert its exit status."""
    done = subprocess.run(
        command(*words, ranks=ranks),
        env=ENVIRONMENT | (env or {}),
        capture_output=True,
        text=True,
        timeout=240,
        stdin=subprocess.DEVNULL,
        **options,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def one_message(output):
    """The single line in which hpchoms said why it ended. `output` is a text, or what `cli` returned."""
    text = output if isinstance(output, str) else output.stderr
    lines = [line for line in text.splitlines() if line.startswith("hpchoms: ")]
    assert len(lines) == 1 and "Traceback" not in text and "HDF5-DIAG" not in text, text
    return lines[0]


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def frames(path):
    """Each time of an XDMF file with its mesh, as pyvista reads them."""
    import pyvista

    reader = pyvista.get_reader(str(path))
    for time in reader.time_values:
        reader.set_active_time_value(time)
        mesh = reader.read()
        yield time, mesh[0] if isinstance(mesh, pyvista.MultiBlock) else mesh


def table_of(path):
    """A CSV file's columns by name."""
    return np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True, encoding="utf-8"))
