"""What an engineer reads off a temperature field: its peaks, its mean and its probes."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.collective import largest

TIE = 5e-5  # of the span: peaks this close are equal, as by symmetry, and the solver's noise must not choose


@dataclass(frozen=True)
class Peak:
    temperature: float
    position: tuple[float, ...]
    phase: int
    time: float
    tie: float  # the difference that counts as none


Peaks = dict[int, Peak]  # by phase
AnyPeak = TypeVar("AnyPeak", bound=Peak)


def hottest(peaks: Iterable[AnyPeak]) -> AnyPeak:
    """Of peaks that tie, the latest and then the first in space, with the highest temperature of them."""
    peaks = list(peaks)
    top = max(peak.temperature for peak in peaks)
    tied = (peak for peak in peaks if peak.temperature >= top - peak.tie)
    chosen = min(tied, key=lambda peak: (-peak.time, peak.position, peak.phase))
    return replace(chosen, temperature=top)


def by_phase(peaks: Iterable[AnyPeak]) -> dict[int, AnyPeak]:
    peaks = list(peaks)
    phases = sorted({peak.phase for peak in peaks})
    return {phase: hottest(peak for peak in peaks if peak.phase == phase) for phase in phases}


def resampled(times: Array, histories: Array, others: Array) -> Array:
    """(others, probes), from (times, probes)."""
    return np.array([np.interp(others, times, one) for one in histories.T]).reshape(histories.shape[1], len(others)).T


@dataclass(frozen=True, eq=False)
class Readings:
    final: Peaks
    overall: Peaks
    lowest: float  # over the run
    mean: float  # at the end
    times: Array
    probes: Array  # (times, probes)

    @property
    def values(self) -> Array:
        """Those that get an error bar: the hot spot at the end, that over the run, and each probe at the end."""
        return self.values_at(self.times[:0])

    def values_at(self, times: Array) -> Array:
        """The same, followed by all the probes at each of some times."""
        peaks = [hottest(found.values()).temperature for found in (self.final, self.overall)]
        return np.concatenate([peaks, self.probes[-1], resampled(self.times, self.probes, times).ravel()])

    @property
    def span(self) -> float:
        """Of the temperatures in the run: what `accuracy.tolerance` is a fraction of."""
        return hottest(self.overall.values()).temperature - self.lowest


class PeakFinder:
    """The highest temperature of each phase on a mesh, or on some elements of it. Collective."""

    def __init__(self, comm: MPI.Intracomm, mesh: Mesh, phases: int, elements: Array | None = None) -> None:
        self._comm, self._points, self._members = comm, mesh.points, []
        for phase in range(phases):
            chosen = mesh.phases == phase if elements is None else (mesh.phases == phase) & elements
            member = np.zeros(len(mesh.points), bool)
            member[mesh.elements[chosen]] = True
            self._members.append(np.flatnonzero(member))

    def __call__(self, time: float, temperature: Array, span: float) -> Peaks:
        return by_phase(self._comm.allreduce([peak for peak, _ in self.local(time, temperature, span)]))

    def local(self, time: float, temperature: Array, span: float) -> list[tuple[Peak, int]]:
        """This rank's first node in space among those that tie with a phase's peak, if it has any."""
        values = [temperature[nodes] for nodes in self._members]
        tops = largest(self._comm, [own.max(initial=-np.inf) for own in values]).tolist()
        found = []
        for phase, (top, own, nodes) in enumerate(zip(tops, values, self._members, strict=True)):
            if len(own) and len(tied := nodes[own >= top - TIE * span]):
                for column in self._points.T:
                    tied = tied[column[tied] == column[tied].min()]
                found.append(
                    (Peak(top, tuple(self._points[tied[0]].tolist()), phase, float(time), TIE * span), int(tied[0]))
                )
        return found


class PeakHistory:
    """Each phase's peak at the last time seen, and over all times."""

    def __init__(self) -> None:
        self.final: Peaks = {}
        self.overall: Peaks = {}

    def add(self, peaks: Peaks) -> None:
        self.final = peaks
        for phase, peak in peaks.items():
            self.overall[phase] = hottest([peak, self.overall.get(phase, peak)])

    def notes(self) -> dict[str, Any]:
        return {"overall": [asdict(peak) for peak in self.overall.values()]}

    def restore(self, notes: dict[str, Any]) -> None:
        self.overall = by_phase(
            Peak(**{"tie": 0.0} | entry | {"position": tuple(entry["position"])}) for entry in notes["overall"]
        )
