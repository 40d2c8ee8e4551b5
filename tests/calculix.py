"""A block of one exported material, solved by CalculiX."""

import subprocess
from itertools import product

import numpy as np

_CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def calculix_peak(card, divisions, source, time=None):
    """At the end, in the unit cube of the material EFFECTIVE, which starts at 300 and whose faces stay there.

    `time` is the step and the end, for a transient. The files go beside the `card`.
    """
    numbers = np.arange(1, (divisions + 1) ** 3 + 1).reshape([divisions + 1] * 3)
    lines = ["*NODE, NSET=NODES"]
    lines += [f"{n}, " + ", ".join(f"{i / divisions:.12f}" for i in at) for at, n in np.ndenumerate(numbers)]
    lines += ["*ELEMENT, TYPE=C3D8, ELSET=BLOCK"]
    for n, low in enumerate(product(range(divisions), repeat=3), 1):
        lines.append(", ".join(map(str, [n, *(numbers[tuple(np.add(low, corner))] for corner in _CORNERS)])))
    lines += ["*NSET, NSET=FACES", *map(str, np.setdiff1d(numbers, numbers[1:-1, 1:-1, 1:-1]))]
    lines += [f"*INCLUDE, INPUT={card.name}", "*SOLID SECTION, ELSET=BLOCK, MATERIAL=EFFECTIVE"]
    lines += ["*INITIAL CONDITIONS, TYPE=TEMPERATURE", "NODES, 300", "*STEP, INC=10000"]
    lines += ["*HEAT TRANSFER, DIRECT", f"{time[0]}, {time[1]}"] if time else ["*HEAT TRANSFER, STEADY STATE", "1, 1"]
    lines += ["*CONTROLS, PARAMETERS=FIELD", "1e-5, 1e-5", "*BOUNDARY", "FACES, 11, 11, 300"]
    lines += ["*DFLUX", f"BLOCK, BF, {source}", "*NODE PRINT, NSET=NODES, FREQUENCY=10000", "NT", "*END STEP"]
    card.with_name("block.inp").write_text("\n".join(lines) + "\n")
    done = subprocess.run(["ccx", "block"], cwd=card.parent, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "*ERROR" not in done.stdout and "*WARNING" not in done.stdout, done.stdout[-2000:]
    rows = card.with_name("block.dat").read_text().rpartition("temperatures")[2].splitlines()[1:]
    return max(float(row.split()[1]) for row in rows if row.strip())
