"""Does the hot spot match the DNS, and does its error bar cover the exact value? Prints Markdown tables.

    python tools/accuracy_study.py [GROUP ...] [--seeds FIRST END] [--keep FOLDER]

The groups are hard, examples, random, features, wide and sampled; by default all.

The exact value is the DNS's, plus what finer cell meshes and shorter steps add to it, each extrapolated.
It runs on one rank; start several with different seeds to use more cores. References are kept in FOLDER.
"""

import argparse
import tempfile
import time
import tomllib
from dataclasses import dataclass
from pathlib import Path

import hpchoms  # isort: skip
import numpy as np
from random_cases import featured_case, random_case
from references import Data, cell_mesh_error, direct, readings, step_error

HERE = Path(__file__).parent
SEEDS = {"random": 48, "features": 18, "wide": 24}
READINGS = ("at the end", "over the run", "probe")


@dataclass
class Result:
    name: str
    route: str
    seconds: float
    rise: float
    values: np.ndarray  # READINGS
    bars: np.ndarray
    dns: np.ndarray
    exact: np.ndarray
    true_sum: np.ndarray  # of the sizes of the errors against the DNS, of the cell mesh and of the step

    @property
    def off(self) -> np.ndarray:
        return 100 * (self.values - self.dns) / self.rise

    @property
    def covered(self) -> np.ndarray:
        return np.abs(self.values - self.exact) <= self.bars

    @property
    def tight(self) -> np.ndarray:
        return self.bars <= 3 * self.true_sum + 0.015 * self.rise


def study(name: str, case: Data, keep: Path, *, ends_steady: bool = False) -> Result:
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        summary = hpchoms.run(hpchoms.parse_case(case), folder)
    seconds, found = (
        time.perf_counter() - began,
        [summary["hot_spot"], summary["hot_spot"]["over_run"], *summary["probes"]],
    )
    values, bars = (np.array([reading[key] for reading in found]) for key in ("temperature", "uncertainty"))
    dns = readings(case, keep)
    if ends_steady:
        errors = [cell_mesh_error({key: value for key, value in case.items() if key != "time"}, keep)]
    else:
        errors = [cell_mesh_error(case, keep), step_error(case, keep)]
    rise = dns[1] - min(hpchoms.parse_case(case).data_temperatures())
    true_sum = np.abs([values - dns, *errors]).sum(axis=0)
    result = Result(name, summary["accuracy"]["route"], seconds, rise, values, bars, dns, dns + sum(errors), true_sum)
    flags = ["".join(" !"[int(bad)] for bad in ~good) for good in (result.covered, result.tight)]
    print(
        f"| {name} | {result.route} | {values[1]:.1f} ± {bars[1]:.1f} | {dns[1]:.1f} | {result.exact[1]:.1f} | "
        f"{result.off[1]:+.2f} | {result.off[0]:+.2f} | {seconds:.1f} | {flags[0]} | {flags[1]} |",
        flush=True,
    )
    return result


def conclude(results: list[Result]) -> None:
    for index, label in enumerate(READINGS):
        own = [result for result in results if len(result.values) > index]
        if not own:
            continue
        off = max(own, key=lambda result: abs(result.off[index]))
        ratios = [abs(one.values[index] - one.exact[index]) / (one.bars[index] or 1e-300) for one in own]
        miss = own[int(np.argmax(ratios))]
        print(
            f"{label}: {sum(one.covered[index] for one in own)} of {len(own)} covered, "
            f"{sum(one.tight[index] for one in own)} tight; "
            f"furthest from the DNS {off.off[index]:+.2f} % ({off.name}); largest error over bar {max(ratios):.2f}, "
            f"{abs(miss.values[index] - miss.exact[index]):.2f} K ({miss.name})"
        )
    routes = [result.route for result in results]
    print("routes:", {route: routes.count(route) for route in sorted(set(routes))}, end="\n\n")


def wide(seeds: range, keep: Path) -> None:
    """Parts on which `run` does not solve every cell. The model's part of the bar must cover the gap to the DNS."""
    print("| Case | Route | Off at the end, over the run, at the probe, % | Model's error, % | s |")
    print("| --- " * 5 + "|")
    for seed in seeds:
        case = featured_case(seed, wide=True) if seed % 24 < 18 else random_case(seed, flat=True, wide=True)
        began = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            summary = hpchoms.run(hpchoms.parse_case(case | {"accuracy": {"estimate": False}}), folder)
        seconds, dns = time.perf_counter() - began, readings(case, keep)
        found = [summary["hot_spot"], summary["hot_spot"]["over_run"], *summary["probes"]]
        rise = dns[1] - min(hpchoms.parse_case(case).data_temperatures())
        off = 100 * (np.array([reading["temperature"] for reading in found]) - dns) / rise
        model = [100 * reading["budget"]["model"] / rise for reading in found]
        columns = [", ".join(f"{value:.2f}" for value in values) for values in (off, model)]
        row = [f"{seed}: {case['title']}", summary["accuracy"]["route"], *columns, f"{seconds:.1f}"]
        print("|", " | ".join(row), "|", flush=True)


def sampled(keep: Path) -> None:
    """On parts of about 4,000 cells."""
    print("| Case | Cells | Nodes, % | Peak, % of the rise | Mean, % |\n| --- | --- | --- | --- | --- |")
    hard = {name: tomllib.loads((HERE / "cases" / f"{name}.toml").read_text()) for name in ("vias", "laser", "foam")}
    cube = example("example4")
    cases = {
        "vias": hard["vias"] | {"domain": {"box": [0.036, 0.028, 0.004], "divisions": 8}},
        "laser": hard["laser"] | {"domain": {"box": [0.01, 0.004], "divisions": 8}},
        "foam": hard["foam"] | {"domain": {"box": [0.32, 0.2], "divisions": 8}},
        "example4, steady": {key: value for key, value in cube.items() if key != "time"},
    }
    cases["vias"]["boundary"][0]["flux"] = "1e5*exp(-((x-16e-3)^2+(y-12e-3)^2)/1e-2^2)"
    cases["laser"]["cell"]["mesh_size"] = 0.1
    cases["example4, steady"]["cell"]["period"] = 1 / 16
    for name, case in cases.items():
        whole, some = direct(case, keep), direct(case, keep, sampled=True)
        rise = whole["max_over_run"] - min(hpchoms.parse_case(case).data_temperatures())
        peak, mean = (100 * (some[key] - whole[key]) / rise for key in ("max_over_run", "mean"))
        cells = np.prod(np.divide(case["domain"]["box"], case["cell"]["period"]))
        print(f"| {name} | {cells:,.0f} | {100 * some['nodes'] / whole['nodes']:.1f} | {peak:+.2f} | {mean:+.2f} |")


def example(name: str) -> Data:
    with tempfile.TemporaryDirectory() as folder:
        return tomllib.loads(hpchoms.write_example(name, folder).read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="*", default=["hard", "examples", *SEEDS, "sampled"])
    parser.add_argument("--seeds", nargs=2, type=int)
    parser.add_argument("--keep", type=Path, default=Path("results/accuracy"))
    arguments = parser.parse_args()
    arguments.keep.mkdir(parents=True, exist_ok=True)
    groups = {
        "hard": lambda: {
            path.stem: tomllib.loads(path.read_text()) for path in sorted((HERE / "cases").glob("*.toml"))
        },
        "examples": lambda: {f"example{n}": example(f"example{n}") for n in range(1, 5)},
        "random": lambda: {f"{n}: {(case := random_case(n))['title']}": case for n in seeds},
        "features": lambda: {f"{n}: {(case := featured_case(n))['title']}": case for n in seeds},
    }
    for group in arguments.groups:
        seeds = range(*arguments.seeds or [SEEDS.get(group, 0)])
        if group == "sampled":
            sampled(arguments.keep)
            continue
        if group == "wide":
            wide(seeds, arguments.keep)
            continue
        print("| Case | Route | Peak | DNS | Exact | Off, % | At the end, % | s | Not covered | Not tight |")
        print("| --- " * 10 + "|")
        steady = ("example2", "example3", "example4")
        conclude(
            [study(name, case, arguments.keep, ends_steady=name in steady) for name, case in groups[group]().items()]
        )


if __name__ == "__main__":
    main()
