"""What the micro field does to the macro field: the shift of T0 that polishing puts on a cell's faces.

A phase that is hotter than T0 stores and emits more than the homogenized equation knows. Solving that
equation once more, with this heat taken from its source, gives the level that the faces really have.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpchoms.heat.conditions import Conditions, StepLoads
from hpchoms.heat.law_table import FixedTabulator
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.solver import SolverOptions
from hpchoms.heat.stepper import NoConvergence, Stepper
from hpchoms.io.hdf5 import new_file
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.micro.screening import Screening
from hpchoms.offline.modes import CellScales
from hpchoms.parallel.collective import anywhere
from hpchoms.parallel.compiled import Kernels
from hpchoms.parallel.progress import Progress, say
from hpchoms.parallel.signals import stop_requested, stopped

_kernels = Kernels(__file__)


def write_feedback(path: Path, screening: Screening, part: DistributedMesh, scales: CellScales) -> None:
    """Store the shift at every macro node and step. Collective."""
    solution, layout, order = screening.window.solution, part.layout, part.node_order
    assert solution.library is not None
    case, comm, times, fractions = solution.case, layout.comm, solution.times, solution.library.fractions
    problem = HeatProblem.of(case, part.mesh.dim)
    conditions = Conditions(problem, part.mesh, layout)
    stepper = Stepper(
        problem, part.mesh, layout, FixedTabulator(solution.effective), conditions, SolverOptions.of(case, "feedback")
    )
    count, damping = order.rows.stop - order.rows.start, scales.radiation / (abs(solution.range[1]) ** 3 + 1e-300)
    offsets, held = np.zeros((len(fractions), count)), np.zeros(count)
    shift, trend, sink = np.zeros((3, layout.owned))

    def loads(time: float) -> StepLoads:
        load = conditions.at(time)
        return replace(load, source=load.source - sink)

    shapes = {"shift": ((len(times), order.total), np.float32)}
    with new_file(path, comm, "feedback", shapes, {}) as file, Progress(comm, "feedback") as progress:
        for step, means in enumerate(screening.sweep()):
            macro, gap = solution.series.field(step)[order.rows], times[step] - times[step - 1] if step else np.inf
            stored, emitted = np.zeros((2, count))
            _kernels.excess(
                solution.tabulator.law_table.packed, len(fractions), fractions, count, macro, means,
                scales.time / (scales.time + gap), damping, offsets, stored, emitted,
            )  # fmt: skip
            sink, held = order.from_file(emitted + (stored - held) / gap), stored
            macro = order.from_file(macro)
            try:
                if step:
                    *_, state = stepper.advance(times[step], macro + shift + trend * gap)
                else:
                    state = stepper.begin(times[0], layout.extended(macro), loads)
                    state = state if case.time else stepper.steady()
            except NoConvergence:
                say(comm, f"feedback: no convergence at t = {times[step]:.6g}; polishing does without it there")
                state = stepper.begin(times[step], layout.extended(macro), loads)
            moved = state.temperature[: layout.owned] - macro - shift
            shift, trend = shift + moved, moved / gap
            file.put("shift", order.to_file(shift)[None], (step, order.rows.start))
            progress.update(step / len(times))
            if anywhere(comm, stop_requested()):
                raise stopped("after the macro solve")
    stepper.solver.close()
