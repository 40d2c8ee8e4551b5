"""Finds the temperatures at which the laws of a phase or an interface are unphysical."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.expressions.value import Value
from hpchoms.case.sections.phase import Phase

POSITIVE = ("conductivity", "heat_capacity", "density", "specific_heat")
NOT_NEGATIVE = ("emission", "absorption")


@dataclass(frozen=True)
class Fault:
    key: str
    rule: str
    constant: bool
    T: Array
    values: Array
    where: Array  # true at the temperatures that break the rule

    def message(self, index: int) -> str:
        value = np.array2string(self.values[index], separator=", ", formatter={"all": "{:g}".format})
        start = f"{self.key}: must be {self.rule}, but is {' '.join(value.split())}"
        if self.constant:
            return f"{start}. Correct it."
        return f"{start} at T = {self.T[index]:g}. Correct the law there, or bound it with max(...) or a table."


def faults(name: str, phase: Phase, k: Array, T: Array) -> Iterator[Fault]:
    """`k` is the phase's conductivity tensor at T."""
    for key in POSITIVE + NOT_NEGATIVE:
        law = getattr(phase, key)
        if isinstance(law, Value):
            yield from sign_faults(law, T, positive=key in POSITIVE)
    if (law := phase.emissivity) is not None:
        values = np.broadcast_to(law(T=T), T.shape)
        if (wrong := ~((values >= 0) & (values <= 1))).any():
            yield Fault(law.key, "between 0 and 1", not law.variables, T, values, wrong)
    if entries := phase.conductivity_entries():
        constant = not any(law.variables for _, _, law in entries)
        for rule, wrong in _tensor_rules(k):
            if wrong.any():
                yield Fault(f"phases.{name}.conductivity", rule, constant, T, k, wrong)


def sign_faults(law: Value, T: Array, *, positive: bool) -> Iterator[Fault]:
    """A scalar law must be finite, and greater than 0 if `positive`, else 0 or more."""
    values = np.broadcast_to(law(T=T), T.shape)
    rule, fine = ("greater than 0", values > 0) if positive else ("0 or more", values >= 0)
    if (wrong := ~(fine & np.isfinite(values))).any():
        yield Fault(law.key, f"finite and {rule}", not law.variables, T, values, wrong)


def _tensor_rules(k: Array) -> Iterator[tuple[str, Array]]:
    finite = np.isfinite(k).all(axis=(1, 2))
    yield "finite", ~finite
    k = np.where(finite[:, None, None], k, np.eye(k.shape[1]))
    size = np.abs(k).max(axis=(1, 2))
    skew = np.abs(k - k.transpose(0, 2, 1)).max(axis=(1, 2))
    yield "symmetric (the same in row i, column j as in row j, column i)", skew > 1e-9 * size
    yield (
        "positive definite (a positive diagonal that outweighs the other entries)",
        np.linalg.eigvalsh(k)[:, 0] <= 1e-15 * size,
    )
