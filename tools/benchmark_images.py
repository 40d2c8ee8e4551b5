"""The tables of docs/images.md: `offline` on two ranks beside peers/fft_cell.py. Keep the machine idle.

python tools/benchmark_images.py [PART ...]     the rows of 128³ voxels (--help lists them)
python tools/benchmark_images.py --full         the row of 512³, which takes about 8 GB
FANS=PREFIX python tools/benchmark_images.py fans     after `micromamba create -p PREFIX -c conda-forge fans`
"""

import json
import os
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from measuring import TOP, Measured, Tables, measure, summary_of, table, typical, update_page, words_for

RANKS, SMALL, MEDIUM, FULL = 2, 128, 256, 512
GRAIN, FRACTION = 3.0, 0.35  # the image is noise smoothed over this many voxels, and cut at this volume fraction
ONLY = "--effective-only"
HEADER = ("Work", "hpchoms", "fft_cell.py", "Result")
_peers: dict[float, Measured] = {}


def write_image(path: Path, size: int) -> None:
    import numpy as np
    from scipy import ndimage

    noise = np.random.default_rng(0).standard_normal((size,) * 3, np.float32)
    smooth = ndimage.gaussian_filter(noise, GRAIN, mode="wrap", output=noise)
    np.save(path, (smooth > np.quantile(smooth[::2, ::2, ::2], 1 - FRACTION)).astype(np.uint8))


def image(work: Path, size: int) -> Path:
    path = work / f"{size}.npy"
    if not path.exists():
        # In a process of its own, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_image, path, size).result()
    return path


def ours(work: Path, size: int, contrast: float, *flags: str, repeats: int = 3) -> tuple[Measured, dict[str, Any]]:
    """The run of median length, each from an empty folder, and its summary."""
    case, runs = work / "case.toml", []
    phases = f"[phases.a]\nid = 0\nconductivity = 1\n[phases.b]\nid = 1\nconductivity = {contrast}\n"
    case.write_text(f'{phases}[cell]\nimage = "{image(work, size).name}"\n')
    for _ in range(repeats):
        shutil.rmtree(work / "out", ignore_errors=True)
        runs.append(measure([*words_for("offline", case, work / "out", ()), *flags], RANKS))
    return typical(runs), summary_of(work / "out")


def beside_peer(work: Path, contrast: float, *flags: str, repeats: int = 3) -> tuple[Measured, Measured]:
    """Ours and the peer's, whose k must be our lower bound."""
    own, summary = ours(work, SMALL, contrast, *flags, repeats=repeats)
    if contrast not in _peers:
        command = [sys.executable, TOP / "tools" / "peers" / "fft_cell.py", image(work, SMALL), 1, contrast]
        _peers[contrast] = measure(command)
    theirs, lower = json.loads(_peers[contrast].output)["k"], summary["effective"]["conductivity_lower"][0]
    if any(abs(one / other - 1) > 1e-4 for one, other in zip(lower, theirs, strict=True)):
        sys.exit(f"the lower bound is {lower}, but fft_cell.py gives {theirs}")
    return own, _peers[contrast]


def cost(run: Measured) -> str:
    return f"{run.seconds:.3g} s, {run.megabytes:,.0f} MB"


def effective(work: Path) -> Tables:
    own, peer = beside_peer(work, 10, ONLY)
    result = f"{peer.seconds / own.seconds:.2f} times faster"
    return {"effective": table(HEADER, [["Both bounds, 128³", cost(own), cost(peer), result]])}


def library(work: Path) -> Tables:
    own, peer = beside_peer(work, 10)
    result = f"{own.seconds / peer.seconds:.2f} of its time"
    return {"library": table(HEADER, [["The whole library, 128³", cost(own), cost(peer), result]])}


def contrast(work: Path) -> Tables:
    own, peer = beside_peer(work, 1000, ONLY, repeats=1)
    row = [
        "Both bounds at a contrast of 1,000",
        cost(own),
        cost(peer),
        f"{peer.seconds / own.seconds:.2f} times faster",
    ]
    return {"contrast": table(HEADER, [row])}


def fans(work: Path) -> Tables:
    """In turns, both on two ranks. Its k must lie between our bounds."""
    programs, peer = Path(os.environ["FANS"]) / "bin", [sys.executable, TOP / "tools" / "peers" / "fans_cell.py"]
    measure([*peer, "write", work, image(work, MEDIUM), 1, 10])
    command = ["env", "-C", work, programs / "mpiexec", "-n", RANKS, programs / "FANS", "input.json", "output.h5"]
    pairs = [(ours(work, MEDIUM, 10, ONLY, repeats=1), measure(command)) for _ in range(3)]
    k, found = json.loads(measure([*peer, "read", work]).output), pairs[0][0][1]["effective"]
    if not min(found["conductivity_lower"][0]) < min(k) <= max(k) < max(map(max, found["conductivity"][0])):
        sys.exit(f"FANS gives {k}, outside our bounds")
    own, theirs = typical([run for (run, _), _ in pairs]), typical([run for _, run in pairs])
    result = f"{theirs.seconds / own.seconds:.2f} times faster, in {own.megabytes / theirs.megabytes:.2f} of its memory"
    header = ["Work", "hpchoms", "FANS, one value", "Result"]
    return {"fans": table(header, [["Both bounds, 256³", cost(own), cost(theirs), result]])}


def full(work: Path) -> Tables:
    small, _ = ours(work, SMALL, 10, ONLY)
    large, summary = ours(work, FULL, 10, ONLY, repeats=1)
    each = summary["stages"]["offline"]["memory_mb"] * 1e6 / FULL**3
    ratio = (large.seconds / FULL**3) / (small.seconds / SMALL**3)
    header = ["Work", "hpchoms", "Bytes a voxel", "Time a voxel, over that of 128³"]
    return {"full": table(header, [["Both bounds, 512³", cost(large), f"{each:.0f}", f"{ratio:.2f}"]])}


if __name__ == "__main__":
    parts = {part.__name__: part for part in (effective, library, contrast)}
    parts |= {"fans": fans} if "FANS" in os.environ else {}
    if "--full" in sys.argv:
        sys.argv[sys.argv.index("--full")], parts["full"] = "full", full
    update_page(TOP / "docs" / "images.md", parts)
