"""Runs FANS, a parallel FFT solver with trilinear elements, on a periodic image of two phases.

python fans_cell.py write FOLDER image.npy 1 10     the input, for the conductivities of labels 0 and 1
mpiexec -n 2 FANS input.json output.h5              in that folder
python fans_cell.py read FOLDER                     prints the diagonal of k
"""

import json
import sys
from pathlib import Path

import h5py
import numpy as np


def write(folder: Path, image: str, *conductivities: str) -> None:
    with h5py.File(folder / "image.h5", "w") as file:
        file["scan/labels"] = np.load(image).astype(np.uint16)
    laws = {"conductivity": [float(k) for k in conductivities]}
    settings = {
        "problem_type": "thermal",
        "strain_type": "small",
        "FE_type": "HEX8",
        "microstructure": {"filepath": "image.h5", "datasetname": "/scan/labels", "L": [1.0] * 3},
        "materials": [{"phases": [0, 1], "matmodel": "LinearThermalIsotropic", "material_properties": laws}],
        "macroscale_loading": np.eye(3)[:, None].tolist(),
        "method": "cg",
        "n_it": 1000,
        "error_parameters": {"measure": "L2", "type": "relative", "tolerance": 1e-3},  # six digits of k
        "results": ["stress_average"],
    }
    (folder / "input.json").write_text(json.dumps(settings))


def read(folder: Path) -> None:
    names: list[str] = []
    with h5py.File(folder / "output.h5") as file:
        file.visit(names.append)
        fluxes = [np.ravel(file[name]) for name in sorted(names) if name.endswith("stress_average")]
    print(json.dumps(np.abs(np.diagonal(fluxes)).tolist()))


if __name__ == "__main__":
    {"write": write, "read": read}[sys.argv[1]](Path(sys.argv[2]), *sys.argv[3:])
