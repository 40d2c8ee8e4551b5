"""The pyvista pictures of a result folder, drawn by a child process that may crash."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from hpchoms.errors import InputError
from hpchoms.report.closeup import Place
from hpchoms.report.results import Results
from hpchoms.report.scenes import Scene, cell_scene, part_scene, regions_scene, slice_scene
from hpchoms.report.views import View, make_views

MOST_CELLS = 12  # that are drawn and charted
_PATIENCE = 600  # seconds
_NO_GL = (
    "pyvista found no working OpenGL library. Install one that needs no display (libosmesa6 on Debian, "
    "mesalib in conda), or run `hpchoms report` on another machine."
)


@dataclass
class Pictures:
    views: list[View] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # on the views
    images: dict[str, bytes] = field(default_factory=dict)  # PNG, as "cell-N", "regions", "part" or "VIEW-FIELD"
    failures: list[str] = field(default_factory=list)


def make_pictures(results: Results, place: Place | None) -> Pictures:
    pictures, scenes = Pictures(), {}
    with tempfile.TemporaryDirectory(prefix="hpchoms-report-") as scratch:
        for number, library in enumerate(list(results.libraries.values())[:MOST_CELLS]):
            scenes[f"cell-{number}"] = cell_scene(library)
        if place:
            try:
                pictures.views, pictures.remarks = make_views(results, place, Path(scratch))
            except InputError as error:
                pictures.failures.append(f"The slices are left out: {error}")
            for number, view in enumerate(pictures.views):
                scenes |= {f"{number}-{name}": slice_scene(view, name, place.axes) for name in view.slices}
            if pictures.views and (part := part_scene(pictures.views[0], place)):
                scenes["part"] = part
            if pictures.views and (plan := regions_scene(pictures.views[0], place.axes)):
                scenes["regions"] = plan
        if scenes and (reason := _render(scenes, Path(scratch))):
            pictures.views = []
            pictures.failures.append(f"The 3D pictures and slices are left out: {reason}")
        else:
            pictures.images = {name: Path(scratch, f"{name}.png").read_bytes() for name in scenes}
    return pictures


def _render(scenes: dict[str, Scene], scratch: Path) -> str | None:
    """Returns why it failed, if it did."""
    (scratch / "scenes.pickle").write_bytes(pickle.dumps(scenes))
    command = [sys.executable, "-P", str(Path(__file__).with_name("render.py")), str(scratch)]
    reason = None
    # A display may be stale, or forwarded without GL; but an older VTK draws on nothing else.
    headless = {name: value for name, value in os.environ.items() if name != "DISPLAY"}
    for environment in [headless, dict(os.environ)] if "DISPLAY" in os.environ else [headless]:
        try:
            done = subprocess.run(
                command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, timeout=_PATIENCE
            )
        except subprocess.TimeoutExpired:
            return f"pyvista did not finish within {_PATIENCE} seconds."
        if done.returncode == 0:
            return None
        reason = _reason(done.returncode, done.stderr.decode(errors="replace"))
    return reason


def _reason(status: int, complaints: str) -> str:
    last = complaints.strip().rpartition("\n")[2]
    if status == -signal.SIGKILL:
        return "pyvista was killed, perhaps for lack of memory."
    return _NO_GL if status < 0 or "libGL" in last else f"pyvista failed with {last}"
