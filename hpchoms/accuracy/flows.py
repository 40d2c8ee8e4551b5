"""The error bars of the boundaries' heat flows, from the solves that give those of the temperatures."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from hpchoms.accuracy.extrapolation import Error
from hpchoms.case.walls import DIRICHLET, ROBIN
from hpchoms.io.series import Series
from hpchoms.model.part import PartSolution
from hpchoms.stages.folder import Summary


def final_flows(folder: Path, stem: str) -> list[float]:
    """Those of a stored solve; none if an earlier release made it."""
    return [row[0] for row in Series(folder, stem).records[-1].totals.get("boundaries", {}).values()]


def with_bars(solution: PartSolution, boundaries: Summary, errors: Iterable[Error], model_share: float) -> Summary:
    """The summary's `boundaries`, with converged flows. The model errs by that share of the largest flow."""
    flows, walls = np.array([entry["heat_flow"] for entry in boundaries.values()]), solution.problem.loads.walls
    error = sum(errors, Error.within(np.full(len(flows), model_share * np.abs(flows).max(initial=0))))
    result = {}
    for number, (name, entry) in enumerate(boundaries.items()):
        # A flow that the case prescribes takes nothing from the temperatures.
        given = walls.tags(*DIRICHLET, *ROBIN).isdisjoint(solution.mesh.names[name])
        correction = float(error.correction[number])
        doubt = abs(correction) if given else float(error.doubt[number])
        converged = {"heat_flow": entry["heat_flow"] + correction, "uncertainty": doubt}
        result[name] = {**entry, "uncertainty": abs(correction) + doubt, "converged": converged}
    return result
