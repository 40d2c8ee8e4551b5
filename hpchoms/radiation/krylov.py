"""Preconditioned conjugate gradients on plain arrays, for operators that are never assembled."""

from collections.abc import Callable

import numpy as np

from hpchoms.arrays import Array

Map = Callable[[Array], Array]
_MOST_ITERATIONS = 5000


def conjugate_gradients(
    apply: Map,
    precondition: Map,
    load: Array,
    dot: Callable[[Array, Array], float],
    settled: Callable[[float, float, int], bool],
) -> Array:
    """The solution, or NaN if there is none. It is collective if the arguments are, and `apply` may round its argument.

    It ends when `settled(the error's energy, the solution's energy, iterations)`.
    """
    solution, residual, gained = np.zeros(len(load)), load.copy(), 0.0
    direction, response, curvature = np.zeros(len(load)), np.zeros(len(load)), 1.0
    for iteration in range(_MOST_ITERATIONS):
        correction = precondition(residual)
        error = dot(correction, residual)
        if settled(abs(error), gained, iteration):
            return solution
        # Notay's flexible form, since a preconditioner in single precision differs a little from call to call.
        direction *= -dot(correction, response) / curvature
        direction += correction
        response = apply(direction)
        if not (curvature := dot(direction, response)) > 0:
            break
        solution += error / curvature * direction
        residual -= error / curvature * response
        gained += error * (error / curvature)
    return solution * np.nan
