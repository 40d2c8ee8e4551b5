"""The share of a cell that a phase gets from a file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PhaseShare:
    """What one phase got of a cell."""

    fraction: float
    tags: str  # in words
    found: frozenset[int | str]  # those of its ids that the file has
