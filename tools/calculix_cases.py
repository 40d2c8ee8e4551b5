"""The cases of tools/calculix-check: example 3 without its emission, which no card holds, and with other cells."""

import sys
import tempfile
from pathlib import Path

from calculix import calculix_peak

import hpchoms

TOLERANCE = 0.005  # of the rise
DIVISIONS = 24  # of CalculiX's hexahedra
COMMON = ["phases.matrix.emission=0", "phases.inclusion.emission=0", "accuracy.estimate=false", "output.micro=false"]
COMMON += ["domain.divisions=48", "time.step=0.0002", "time.end=0.002"]
COMMON += ["method.wall_samples=0"]  # nor does a card hold wall laws
FIBRE = 'cell.inclusions=[{phase="inclusion", shape="cylinder", center=[0.5, 0.5, 0.5], radius=0.35}]'
TURNED = 'region=[{name="effective", orientation={axis=[1, 2, 0.5], angle=50}}]'
LAWS = ["phases.matrix.conductivity=200 * exp(-T / 600)", "phases.matrix.heat_capacity=3 + T / 200"]
CASES = {  # the overrides, the format, and whether the case is steady
    "Spheres, steady": ([], "abaqus", True),
    "Spheres, transient": ([], "abaqus", False),
    "Fibres with k(T), steady": ([FIBRE, *LAWS], "abaqus", True),
    "Fibres with k(T) and c(T), transient": ([FIBRE, *LAWS], "abaqus", False),
    "Fibres at an angle, steady": ([FIBRE, TURNED, "phases.inclusion.conductivity=1000"], "calculix", True),
}


def difference(folder: Path, overrides: list[str], format: str, steady: bool) -> float:
    data = hpchoms.load_case(hpchoms.write_example("example3", folder), [*COMMON, *overrides]).resolved()
    data["cell"]["period"], data["source"] = 0.01, 4e5
    time = data.pop("time") if steady else data["time"]
    ours = hpchoms.run(hpchoms.parse_case(data), folder)["fields"]["homogenized"]["max"]
    card = Path(hpchoms.export(folder, format=format)["file"])
    theirs = calculix_peak(card, DIVISIONS, data["source"], None if steady else (time["step"], time["end"]))
    print(f"{ours:8.2f} K, CalculiX {theirs:8.2f} K: {(theirs - ours) / (ours - 300):+.2%} of the rise", flush=True)
    return abs(theirs - ours) / (ours - 300)


if __name__ == "__main__":
    worst = 0.0
    for name, case in CASES.items():
        print(f"{name:<38}", end="")
        with tempfile.TemporaryDirectory() as scratch:
            worst = max(worst, difference(Path(scratch), *case))
    sys.exit(worst > TOLERANCE)
