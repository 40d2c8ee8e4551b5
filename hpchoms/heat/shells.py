"""Shells: a few temperatures of the cell at each macro node, for phases that are out of step with each other.

The shells' temperatures tau obey the true local laws, and exchange heat by the cell's stiffness S:

    sum_p m_ip (dH_p/dt + e_p tau_i⁴ - q_p) + (S tau)_i = w_i P,        w . tau = T0

P is the power per volume that conduction brings. The tau are eliminated node by node, so the macro equation only gains
a local term: P, less what the phases would take at T0. Nothing here is collective.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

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
    nodes: Array  # ascending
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
        ends = np.cumsum([0, *(len(cell.basis.weights) for cell in cells)])
        self._rows = list(map(slice, ends, ends[1:]))
        self._spacing = _SPACING * (max(abs(low), abs(high)) or 1.0)
        self.are_several = ends[-1] > len(cells)
        self._present, self._sizes = np.zeros((ends[-1], len(points)), bool), []
        for cell, rows in zip(cells, self._rows, strict=True):
            self._present[rows, cell.nodes] = True
            sizes = {"n": len(cell.basis.weights), "phases": len(cell.basis.fractions), "count": len(cell.nodes)}
            self._sizes.append(sizes | {"nodes": cell.nodes.astype(np.int32), "owned": len(points)})
        # A node that has several kinds of cell takes from each by its volume of the phase.
        shares = [np.outer(np.bincount(one.nodes, one.volumes, len(points)), one.basis.fractions) for one in cells]
        self._shares = np.array(shares) / np.maximum(np.sum(shares, axis=0), 1e-300)
        self._excess: tuple[Array, Array]  # the last state that `excess_heat` had, and its result
        self._offsetting: tuple[Array, Array] | None = None
        self._tabulate()

    def uniform(self, temperature: Array) -> Array:
        """The state in which every shell has T0."""
        return np.tile(temperature[: len(self._points)], (len(self._present), 1))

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
        self._tau, self._history, self._known = start.copy(), np.zeros(start.shape), np.zeros(len(self._points))
        for weight, temperature, state in earlier:
            self._add_enthalpies(weight, temperature, state, self._history, self._known)

    def settle(self, temperature: Array, tolerance: float, *, lagged: bool) -> tuple[Array, Array, Array, Array]:
        """At the owned nodes, beyond the homogenized material: the power stored, emitted and supplied, and a slope."""
        result = np.zeros((4, len(self._points)))
        for number in range(len(self._cells)):
            result = self._settled(number, temperature, tolerance, lagged, result)
        return self._rate * (result[0] - self._known), result[1], result[2], result[3]

    def state(self, temperature: Array) -> Array:
        """That of the last `settle`."""
        return np.where(self._present, self._tau, temperature[: len(self._points)])

    def excess_heat(self, temperature: Array, state: Array) -> Array:
        """What the owned nodes hold beyond the homogenized material at T0."""
        if self._excess[0] is not state:  # a step's end is the next one's start
            self._excess = state, np.zeros(len(self._points))
            self._add_enthalpies(1.0, temperature, state, None, self._excess[1])
        return self._excess[1]

    def offsets(self, state: Array, factors: Array) -> Array:
        """At the owned nodes: the sum of some `factors`, (nodes, phases), times each phase's mean less T0."""
        if self._offsetting is None or self._offsetting[0] is not factors:
            own = factors[: len(self._points)] * self._shares
            rows = [cell.basis.means.T @ one.T for cell, one in zip(self._cells, own, strict=True)]
            self._offsetting = factors, np.vstack(rows)
        return np.einsum("sn,sn->n", self._offsetting[1], state)

    def sinks(self, times: Times, temperature: Array, rate: Array, state: Array, regional: Array | float) -> Array:
        """(phases, owned): the sinks s_p with which the second-order field gives each phase its shells' mean.

        `regional`, (owned, phases), are the sources of regions.
        """
        result = sinks(self._tabulator.law_table, self._problem, self._points, times, temperature, rate)
        whole = result - self._problem.loads.mean(self._problem.case.source, self._points, times)
        whole -= np.transpose(regional)
        for number, (cell, rows) in enumerate(zip(self._cells, self._rows, strict=True)):
            _kernels.add_sinks(
                **self._sizes[number], **self._knots, means=np.ascontiguousarray(cell.basis.means),
                responses=self._responses[number], T0=temperature, tau=state[rows], whole=whole,
                shares=self._shares[number], out=result,
            )  # fmt: skip
        return result

    def _tabulate(self) -> None:
        self._excess = np.empty(0), np.empty(0)
        table, self._couplings, self._responses, self._arguments = self._tabulator.law_table, [], [], []
        while table.high - table.low > _MOST_KNOTS * self._spacing:
            self._spacing *= 2
        knots = self._spacing * np.arange(table.low // self._spacing, table.high // self._spacing + 2)
        self._knots = {"knots": len(knots), "low": knots[0], "high": knots[-1]}
        at = np.clip(knots, table.low, table.high)
        for cell, sizes in zip(self._cells, self._sizes, strict=True):
            basis, (above, beside) = cell.basis, np.triu_indices(len(cell.basis.weights), 1)
            self._couplings.append(np.ascontiguousarray(basis.stiffness(at)[:, above, beside]))
            self._responses.append(np.ascontiguousarray(np.stack([basis.response(at), basis.inverse_response(at)], 1)))
            shell, phase = (index.astype(np.int32) for index in np.nonzero(basis.masses))
            self._arguments.append(sizes | {
                "packed": table.packed, "entries": len(shell), "shell": shell, "phase": phase,
                "mass": basis.masses[shell, phase], "fractions": basis.fractions, "volumes": cell.volumes,
                "factors": cell.factors,
            })  # fmt: skip

    def _add_enthalpies(self, weight: float, macro: Array, state: Array, heats: Array | None, excess: Array) -> None:
        """`heats` are those of each shell per volume, and the `excess` is the nodes'."""
        for arguments, rows in zip(self._arguments, self._rows, strict=True):
            own = None if heats is None else heats[rows]
            _kernels.enthalpies(**arguments, T0=macro, tau=state[rows], weight=weight, out=own, excess=excess)

    def _settled(self, number: int, temperature: Array, tolerance: float, lagged: bool, others: Array) -> Array:
        """The `others`, (4, owned), with one more kind of cell. Sources in T are formulas, and enter as tangents."""
        cell, rows, arguments, problem = self._cells[number], self._rows[number], self._arguments[number], self._problem
        settle = partial(
            _kernels.settle, **arguments, **self._knots, w=cell.basis.weights, couplings=self._couplings[number],
            T0=temperature, sources=self._sources, history=self._history[rows], rate=self._rate, lagged=lagged,
            tolerance=tolerance, tau=self._tau[rows],
        )  # fmt: skip
        heated = [p for p, law in enumerate(problem.phase_sources) if law is not None and "T" in law.variables]
        if not heated:
            settle(gains=None, out=others)
            return others
        gains, points = np.zeros((len(cell.nodes), arguments["entries"], 2)), self._points[cell.nodes]
        macro = temperature[cell.nodes]

        def tangent(phase: int, at: Array) -> Array:
            """The intercept and the slope."""
            at = at if self._frozen is None else self._frozen[cell.nodes]
            slope = phase_source_slope(problem, phase, points, self._times, at)
            slope = slope if self._frozen is None else np.minimum(slope, 0)
            return np.column_stack([phase_source(problem, phase, points, self._times, at) - slope * at, slope])

        for _ in range(_SOURCE_ROUNDS):
            tau, result = self._tau[rows, cell.nodes], others.copy()
            self._tau[rows, cell.nodes] = tau = np.nan_to_num(tau - cell.basis.weights @ tau) + macro
            for entry, (shell, phase) in enumerate(np.argwhere(cell.basis.masses)):
                if phase in heated:
                    gains[:, entry] = tangent(phase, tau[shell])
            settle(gains=gains, out=result)
            if not np.abs(self._tau[rows, cell.nodes] - tau).max(initial=0) > tolerance:
                break
        for phase in (phase for phase in heated if cell.basis.fractions[phase]):
            intercept, slope = cell.basis.fractions[phase] * cell.volumes * tangent(phase, macro).T
            result[2:, cell.nodes] += [-intercept - slope * macro, slope]
        return result
