"""How much work a run may take on by itself. The limits do not depend on the machine, so neither do results."""

import math

from hpchoms.case import Case

# Times accuracy.effort. One solve at either limit takes a minute or two on a laptop's core, and up to 4 GB.
MOST_NODES = 3e6
MOST_WORK = 3e8  # nodes times steps
MOST_VOXELS = 3e7  # of an image whose two bounds are found
_MOST_BYTES = 4e9
_STEADY_STEPS = 20  # what a steady solve costs
_ADAPTIVE_STEPS = 100


def steps_of(case: Case, taken: int | None = None) -> float:
    """What a solve costs, in time steps. `taken` are those of a run, where one is known."""
    if case.time is None:
        return _STEADY_STEPS
    if taken or case.time.adaptive:
        return taken or _ADAPTIVE_STEPS
    return math.ceil(case.time.end / case.time.step - 1e-6) * 2**case.time.refine


def effort_for(nodes: float, steps: float) -> float:
    """The accuracy.effort that such a solve needs."""
    return max(nodes / MOST_NODES, nodes * steps / MOST_WORK)


def with_affordable_effort(warnings: list[str], memory: float) -> list[str]:
    """The last that names accuracy.effort also tells what a job with that many bytes of `memory` could afford."""
    asking = [number for number, text in enumerate(warnings) if "accuracy.effort" in text]
    if not asking:
        return warnings
    effort = math.floor(memory / _MOST_BYTES) or float(f"{memory / _MOST_BYTES:.1g}")
    told = f" This job's {memory / 1e9:,.0f} GB of memory would allow accuracy.effort = {effort}."
    return [text + told * (number == asking[-1]) for number, text in enumerate(warnings)]
