"""The few steps of a run between which some smooth histories are linear in time."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.parallel.collective import largest

_RELATIVE = 0.02  # they only choose the steps to polish
_NEGLIGIBLE = 1e-4  # of the span of temperatures: a hundredth of the default accuracy.tolerance
_LONGEST = 16  # steps; it bounds what is kept in memory, and what a sample of nodes can overlook
_GROWTH = 2  # of one interval over the last, below which BDF2 stays stable


def choose_key_steps(
    times: Array, signals: Callable[[int], list[Array]], span: float, comm: MPI.Intracomm
) -> list[int]:
    """Ascending steps, with the first and the last. Collective.

    `signals(step)` gives this rank's temperatures, or differences of them, as the same list of arrays at each step.
    Between key steps each is linear to within a share of its own largest change so far, or of the run's `span`.
    """
    initial = signals(0)
    keys, kept, sizes, longest = [0], [initial], np.zeros(len(initial)), _GROWTH
    for step in range(1, len(times)):
        kept.append(signals(step))
        changes = [np.abs(now - then).max(initial=0) for now, then in zip(kept[-1], initial, strict=True)]
        changes, errors = largest(comm, [changes, _errors(times[keys[-1] : step + 1], kept)])
        sizes = np.maximum(sizes, changes)
        if step - keys[-1] > longest or (errors > np.maximum(_RELATIVE * sizes, _NEGLIGIBLE * span)).any():
            longest = min(_GROWTH * (step - 1 - keys[-1]), _LONGEST)
            keys.append(step - 1)
            kept = kept[-2:]
    return [*keys, len(times) - 1]


def _errors(times: Array, kept: list[list[Array]]) -> Array:
    """For each signal, how far it strays from the straight line between its first and its last value."""
    result = np.zeros(len(kept[0]))
    for time, signals in zip(times[1:-1], kept[1:-1], strict=True):
        s = (time - times[0]) / (times[-1] - times[0])
        for number, (start, now, end) in enumerate(zip(kept[0], signals, kept[-1], strict=True)):
            result[number] = max(result[number], np.abs(start + s * (end - start) - now).max(initial=0))
    return result
