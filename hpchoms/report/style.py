"""The names, colours and rounding that the page, the charts and the pictures share."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpchoms.arrays import Array

NOISE = 1e-3  # of the geometric mean of its two diagonal entries: an unsymmetric mesh leaves a term below this
_ROUND_OFF = 1e-9  # of a tensor's largest entry
FIELD_NAMES = {
    "homogenized": "Homogenized",
    "first_order": "First order",
    "second_order": "Second order",
    "polished": "Polished",
    "dns": "DNS",
}
FIELD_COLOURS = dict(zip(FIELD_NAMES, ("#8a94a0", "#3b9ab2", "#e1a100", "#c8401e", "#1c2430"), strict=True))
COLOUR_MAP = "inferno"
_PHASE_COLOURS = ("#c3ccd6", "#e08a2e", "#2f7fb5", "#4d9e6a", "#b5507f", "#7a66b8", "#c9b337", "#8a5a3c")
SERIES_COLOURS = ("#c8401e", *_PHASE_COLOURS[2:], "#56616e")
_REGION_COLOURS = (
    "#d9dde2", "#8fb8de", "#f2c57c", "#9ccc9c", "#e59a9a", "#b9a5d8", "#7fcdc4", "#c9a98a", "#e8b4d8", "#c5cc7a",
)  # fmt: skip


def field_name(field: str, composite: bool) -> str:
    """Nothing is homogenized in a body of one material."""
    return FIELD_NAMES[field] if composite or field == "dns" else "Temperature"


def region_colour(number: int) -> str:
    return _REGION_COLOURS[number % len(_REGION_COLOURS)]


def phase_colour(number: int, matrix: int) -> str:
    """The matrix is grey."""
    others, place = _PHASE_COLOURS[1:], number - 1 if number > matrix else number
    return _PHASE_COLOURS[0] if number == matrix else others[place % len(others)]


def fields_shown(composite: bool) -> list[str]:
    """Without a cell, the multi-scale fields are all the same."""
    return list(FIELD_NAMES) if composite else ["homogenized", "dns"]


def conductivity_rows(laws: Mapping[str, Any], n: int, shown: Callable[[float], str]) -> list[tuple[str, list[str]]]:
    """What a table has below a cell's conductivity at its temperature `n`: labels, and entries of the diagonal."""

    def bars(key: str) -> list[str]:
        least = _ROUND_OFF * np.max(laws["conductivity"][n])
        return [f"{bar:.2g}" if bar > least else "0" for bar in laws[key][n]]

    rows = [("at least", list(map(shown, laws["conductivity_lower"][n])))] if "conductivity_lower" in laws else []
    if "conductivity_converged" not in laws:
        return rows
    converged = list(map(shown, np.diag(without_noise(laws["conductivity_converged"][n]))))
    own, doubt = bars("conductivity_uncertainty"), bars("conductivity_converged_uncertainty")
    return [("±", own), *rows, ("converged", converged), ("±", doubt)]


def without_noise(tensors: ArrayLike) -> Array:
    """(..., dim, dim) conductivities to show, with zeros for what is only the noise of the cell's mesh."""
    k = np.asarray(tensors, float)
    roots = np.sqrt(np.abs(np.diagonal(k, axis1=-2, axis2=-1)))
    least = np.maximum(NOISE * roots[..., None] * roots[..., None, :], _ROUND_OFF * k.max(axis=(-2, -1), keepdims=True))
    return np.where(np.abs(k) > least, k, 0.0)
