"""The pyvista pictures of a result folder, drawn by a child process that may crash."""

import os
import pickle
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from hpchoms.errors import InputError
from hpchoms.report.closeup import Focus
from hpchoms.report.results import Results
from hpchoms.report.scenes import Scene, cell_scene, part_scene, slice_scene
from hpchoms.report.slices import View, make_views

_PATIENCE = 600  # seconds
_NO_GL = (
    "pyvista found no working OpenGL library. Install one that needs no display (libosmesa6 on Debian, "
    "mesalib in conda), or run `hpchoms report` on another machine."
)


@dataclass
class Pictures:
    views: list[View] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # on the views
    images: dict[str, bytes] = field(default_factory=dict)  # PNG, as "cell", "part" or "VIEW-FIELD"
    failures: list[str] = field(default_factory=list)


def make_pictures(results: Results, focus: Focus | None) -> Pictures:
    pictures, scenes = Pictures(), {}
    with tempfile.TemporaryDirectory(prefix="hpchoms-report-") as scratch:
        if results.library:
            scenes["cell"] = cell_scene(results.library)
        if focus:
            try:
                pictures.views, pictures.remarks = make_views(results, focus, Path(scratch))
            except InputError as error:
                pictures.failures.append(f"The slices are left out: {error}")
            for number, view in enumerate(pictures.views):
                scenes |= {f"{number}-{name}": slice_scene(view, name, focus.axes) for name in view.slices}
            if pictures.views and (part := part_scene(pictures.views[0], focus)):
                scenes["part"] = part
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
    for environment in [headless, *[dict(os.environ)] * ("DISPLAY" in os.environ)]:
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
    if status == -9:
        return "pyvista was killed, perhaps for lack of memory."
    return _NO_GL if status < 0 or "libGL" in last else f"pyvista failed with {last}"
