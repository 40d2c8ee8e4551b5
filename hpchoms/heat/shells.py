"""Shells: a few temperatures of the cell at each macro node, for phases that are out of step with each other.

The shells' temperatures tau obey the true local laws, and exchange heat by the cell's stiffness S:

    sum_p m_ip (dH_p/dt + e_p tau_i⁴ - q_p) + (S tau)_i = w_i P,        w . tau = T0

P is the power per volume that conduction brings. The tau are eliminated node by node, so the macro equation only gains
a local term: P, less what the phases would take at T0. Nothing here is collective.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.heat.law_table import PhaseTabulator
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.terms import phase_source, phase_source_slope, sinks
from hpchoms.parallel.compiled import Kernels
from hpchoms.parts.loads import Times

_kernels = Kernels(__file__)
MOST_SHELLS = 48  # as in shells.c
_SPACING = 1 / 128  # of the first temperatures: that of the knots of the stiffness, which stay as the range grows
_MOST_KNOTS = 4096
_FAINT = 0.02  # of the largest response of the phases' means to their sinks: a fainter one tells nothing of the sinks
_SOURCE_ROUNDS = 20


@dataclass(frozen=True, eq=False)
class ShellBasis:
    """A reduced model of one cell, per volume. With one shell it is the homogenized material."""

    weights: Array  # (shells,): w, the shares of the cell's conduction
    masses: Array  # (shells, phases): m
    stiffness: Callable[[Array], Array]  # (n,) temperatures to (n, shells, shells)

    @property
    def fractions(self) -> Array:
        return self.masses.sum(axis=0)

    @property
    def means(self) -> Array:
        """(phases, shells): from tau to the mean of each phase, less T0."""
        return (self.masses / np.maximum(self.fractions, 1e-300) - np.outer(self.weights, self.fractions > 0)).T

    def response(self, temperature: Array) -> Array:
        """(n, phases, phases): those means in a steady state, for a unit sink in each phase."""
        stiffness = self.stiffness(temperature)
        shift = np.abs(stiffness).max(axis=(1, 2), keepdims=True) + (len(self.weights) == 1)
        loads = np.outer(self.weights, self.fractions) - self.masses
        return self.means @ np.linalg.solve(stiffness + shift * np.outer(self.weights, self.weights), loads[None])

    def inverse_response(self, temperature: Array) -> Array:
        """(n, phases, phases): the sinks that would keep up given means (Tikhonov's inverse)."""
        roots = np.sqrt(np.where(self.fractions > 0, self.fractions, 1.0))
        values, vectors = np.linalg.eigh(self.response(temperature) * roots[:, None] / roots)
        inverses = values / (values**2 + (_FAINT * np.abs(values).max(axis=1, keepdims=True)) ** 2 + 1e-300)
        return (vectors * inverses[:, None]) @ vectors.swapaxes(1, 2) / roots[:, None] * roots


@dataclass(frozen=True, eq=False)
class CellNodes:
    """The owned macro nodes that hold some of one kind of cell."""

    basis: ShellBasis
    nodes: Array
    volumes: Array
    factors: Array  # (nodes, phases): each phase's amount over its usual one, which differs from 1 at walls


def excess_volumes(cells: Sequence[CellNodes], owned: int, phases: int) -> Array:
    """(owned, phases): what the cells at walls hold beyond their means."""
    result = np.zeros((owned, phases))
    for cell in cells:
        result[cell.nodes] += cell.volumes[:, None] * (cell.factors - 1) * cell.basis.fractions
    return result


class Shells:
    """Its `state` is a (shells, owned) array, with the rows of each kind of cell in turn."""

    def __init__(
        self, problem: HeatProblem, cells: Sequence[CellNodes], points: Array, low: float, high: float
    ) -> None:
        """`points` are those of the owned nodes. The laws hold from `low` to `high`."""
        self._problem, self._cells, self._points = problem, cells, points
        self._tabulator = PhaseTabulator(problem.phase_laws, low, high, strict=False)
        self._rows = np.cumsum([0, *(len(cell.basis.weights) for cell in cells)])
        self._spacing = _SPACING * (max(abs(low), abs(high)) or 1.0)
        self.are_several = self._rows[-1] > len(cells)
        self._tabulate()

    def uniform(self, temperature: Array) -> Array:
        """The state in which every shell has T0."""
        return np.tile(temperature[: len(self._points)], (self._rows[-1], 1))

    def widen(self, low: float, high: float) -> bool:
        """Make the laws cover a range, as far as they hold. All ranks must give the same."""
        table = self._tabulator.law_table
        if widened := (low < table.low or high > table.high) and self._tabulator.widen(low, high, 0.0):
            self._tabulate()
        return widened

    def pose(
        self,
        times: Times,
        rate: float,
        earlier: Sequence[tuple[float, Array, Array]],
        start: Array,
        sources: Array,
        frozen: Array | None,
    ) -> None:
        """`earlier` has weights with their T0 and states. `sources`, (owned, phases), are those that are prescribed.

        With a `frozen` field, the others keep their values there.
        """
        self._times, self._rate, self._frozen, self._sources = times, rate, frozen, sources
        self._tau = [self._of(number, start) for number in range(len(self._cells))]
        self._history: list[Any] = [None] * len(self._cells)
        self._known = np.zeros(len(self._points))
        for weight, temperature, state in earlier:
            for number, (heat, excess) in enumerate(self._enthalpies(temperature, state)):
                self._history[number] = weight * heat + (0 if self._history[number] is None else self._history[number])
                self._known[self._cells[number].nodes] += weight * excess

    def settle(self, temperature: Array, tolerance: float, *, lagged: bool) -> tuple[Array, Array, Array, Array]:
        """At the owned nodes, beyond the homogenized material: the power stored, emitted and supplied, and a slope."""
        result = np.zeros((4, len(self._points)))
        for number, cell in enumerate(self._cells):
            result[:, cell.nodes] += cell.volumes * self._settled(number, temperature[cell.nodes], tolerance, lagged)
        return self._rate * (result[0] - self._known), result[1], result[2], result[3]

    def state(self, temperature: Array) -> Array:
        """That of the last `settle`."""
        result = self.uniform(temperature)
        for cell, tau, row in zip(self._cells, self._tau, self._rows, strict=False):
            result[row : row + tau.shape[1], cell.nodes] = tau.T
        return result

    def excess_heat(self, temperature: Array, state: Array) -> Array:
        """What the owned nodes hold beyond the homogenized material at T0."""
        result = np.zeros(len(self._points))
        for cell, (_, excess) in zip(self._cells, self._enthalpies(temperature, state), strict=True):
            result[cell.nodes] += excess
        return result

    def offsets(self, state: Array, nodes: Array) -> Array:
        """(nodes, phases): the mean of each phase less T0, at some owned nodes."""
        rows = zip(self._cells, self._rows, self._rows[1:], strict=False)
        return self._mixed([(cell.basis.means @ state[first:end, nodes]).T for cell, first, end in rows], nodes)

    def sinks(self, times: Times, temperature: Array, rate: Array, state: Array, regional: Array | float) -> Array:
        """(phases, owned): the sinks s_p with which the second-order field gives each phase its shells' mean.

        `regional`, (owned, phases), are the sources of regions.
        """
        table, every = self._tabulator.law_table, np.arange(len(self._points))
        plain = sinks(table, self._problem, self._points, times, temperature, rate).T
        whole = plain - self._problem.loads.mean(self._problem.case.source, self._points, times)[..., None] - regional
        place = np.clip((temperature - self._knots[0]) / self._spacing, 0, len(self._knots) - 1 - 1e-9)
        below, s, changes = place.astype(int), (place % 1)[:, None, None], []

        def applied(matrices: Array, vectors: Array) -> Array:
            between = (1 - s) * matrices.take(below, axis=0) + s * matrices.take(below + 1, axis=0)
            return np.einsum("npq,nq->np", between, vectors)

        for cell, (_, response, inverse), first in zip(self._cells, self._tables, self._rows, strict=False):
            means = (cell.basis.means @ state[first : first + len(cell.basis.weights)]).T
            changes.append(applied(inverse, means - applied(response, whole)))
        return (plain + self._mixed(changes, every)).T

    def _mixed(self, by_cell: list[Array], nodes: Array) -> Array:
        """A node that has several kinds of cell takes from each by its volume of the phase."""
        return np.einsum("cnp,cnp->np", np.array(by_cell), self._shares[:, nodes])

    def _of(self, number: int, state: Array) -> Array:
        return np.ascontiguousarray(state[self._rows[number] : self._rows[number + 1], self._cells[number].nodes].T)

    def _tabulate(self) -> None:
        table, self._tables, self._arguments = self._tabulator.law_table, [], []
        while table.high - table.low > _MOST_KNOTS * self._spacing:
            self._spacing *= 2
        self._knots = self._spacing * np.arange(table.low // self._spacing, table.high // self._spacing + 2)
        at, shares = np.clip(self._knots, table.low, table.high), []
        for cell in self._cells:
            basis = cell.basis
            self._tables.append(
                (np.ascontiguousarray(basis.stiffness(at)), basis.response(at), basis.inverse_response(at))
            )
            shell, phase = (index.astype(np.int32) for index in np.nonzero(basis.masses))
            self._arguments.append({
                "packed": table.packed, "n": len(basis.weights), "entries": len(shell), "shell": shell, "phase": phase,
                "mass": basis.masses[shell, phase], "phases": len(basis.fractions), "fractions": basis.fractions,
                "count": len(cell.nodes), "factors": cell.factors,
            })  # fmt: skip
            shares.append(np.outer(np.bincount(cell.nodes, cell.volumes, len(self._points)), basis.fractions))
        self._shares = np.array(shares) / np.maximum(np.sum(shares, axis=0), 1e-300)

    def _enthalpies(self, temperature: Array, state: Array) -> list[tuple[Array, Array]]:
        """For each kind of cell: that of each shell per volume, and the nodes' excess."""
        result = []
        for number, cell in enumerate(self._cells):
            tau, excess = self._of(number, state), np.empty(len(cell.nodes))
            heat = np.empty_like(tau)
            _kernels.enthalpies(**self._arguments[number], T0=temperature[cell.nodes], tau=tau, out=heat, excess=excess)
            result.append((heat, cell.volumes * excess))
        return result

    def _settled(self, number: int, macro: Array, tolerance: float, lagged: bool) -> Array:
        """(4, nodes), per volume. Sources in T are formulas, so their tangents are taken here and not in the kernel."""
        cell, tau, problem = self._cells[number], self._tau[number], self._problem
        arguments, out = self._arguments[number], np.empty((4, len(macro)))
        heated = [p for p, law in enumerate(problem.phase_sources) if law is not None and "T" in law.variables]
        gains, points = np.zeros((len(macro), arguments["entries"], 2)) if heated else None, self._points[cell.nodes]

        def tangent(phase: int, at: Array) -> Array:
            """The intercept and the slope."""
            at = at if self._frozen is None else self._frozen[cell.nodes]
            slope = phase_source_slope(problem, phase, points, self._times, at)
            slope = slope if self._frozen is None else np.minimum(slope, 0)
            return np.column_stack([phase_source(problem, phase, points, self._times, at) - slope * at, slope])

        for _ in range(_SOURCE_ROUNDS):
            if gains is not None:
                tau[:] = np.nan_to_num(tau - (tau @ cell.basis.weights)[:, None]) + macro[:, None]
                before = tau.copy()
                for entry in np.flatnonzero(np.isin(arguments["phase"], heated)):
                    gains[:, entry] = tangent(arguments["phase"][entry], tau[:, arguments["shell"][entry]])
            _kernels.settle(
                **arguments, w=cell.basis.weights, knots=len(self._knots), low=self._knots[0], high=self._knots[-1],
                T0=macro, gains=gains,
                stiffness=self._tables[number][0], sources=self._sources[cell.nodes], history=self._history[number],
                rate=self._rate, lagged=lagged, tolerance=tolerance, tau=tau, out=out,
            )  # fmt: skip
            if gains is None or not np.abs(tau - before).max(initial=0) > tolerance:
                break
        for phase in (phase for phase in heated if cell.basis.fractions[phase]):
            intercept, slope = cell.basis.fractions[phase] * tangent(phase, macro).T
            out[2:] += [-intercept - slope * macro, slope]
        return out
