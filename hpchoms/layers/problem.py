"""The boundary-layer problem on one sample, and the wall law that follows from it. Not collective.

The expansion u = L + rho of a linear T0 = L solves the equation everywhere but at the surface. There it takes in r,
where the homogenized material takes in r0. With A the stiffness and C the wall's conductance, the layer theta solves

    (A + C) theta = (r0 - r) - C (rho - R),

with R such that it vanishes far from the wall. By reciprocity the true surface lies above T0 by j . rho + V . (r0 - r),
for any mode of the expansion, where j is the true inflow and V = rho - R + theta under a unit flux. That is stationary,
so the sample need not be deep. A border is a wall with a second side. Where pores radiate, A has their exchange, and r
is also what the pores that the surface cuts no longer pass on.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.assembly import stiffness_matrix
from hpchoms.fem.geometry import energies
from hpchoms.fem.locate import Stencil, touching
from hpchoms.fine.numbering import UNUSED
from hpchoms.heat.linear import solve_symmetric
from hpchoms.heat.linearized import RadiatingMatrix
from hpchoms.heat.problem import HeatProblem
from hpchoms.layers.law import Law
from hpchoms.layers.radiation import SampleRadiation
from hpchoms.layers.sample import Face, Sample
from hpchoms.mesh.frame import Cylindrical
from hpchoms.mesh.measure import lumped
from hpchoms.mesh.simplex import PERFECT, centres
from hpchoms.offline.response import CellResponse

_BLOCKED = 1e-4  # of the best direction's k: pores cut every path
_FREE, _TIED = 1e-3, 1e4  # the conductance of the sample's rim, over that of the mesh behind it per cell
_FLOATING = 1e-9  # of the stiffness: it holds pieces that the rim has cut loose
_LONGEST_PATH = 2  # cells: from the surface through the poorest phase
_LEAST_AREA = 1e-6  # of a cell's face: the solid within the window
_ROUNDS = 4
_RTOL = 1e-5


@dataclass(frozen=True, eq=False)
class _Side:
    """The modes on one side: a unit flux across the surface, unit gradients along it, and each phase's unit sink."""

    face: Face
    response: CellResponse | None
    conductivity: Array  # homogenized, along the part's axes
    gradients: Array  # (dim, dim): of T0 in the first modes, as columns
    rises: Array  # the same along its lattice's axes
    ripples: Array  # (its nodes, modes)
    fields: Array  # (its nodes, dim): u of the first modes


class LayerProblem:
    """`responses` are by region, and lack those of plain materials."""

    def __init__(self, sample: Sample, responses: Mapping[int, CellResponse], problem: HeatProblem) -> None:
        self._sample, mesh, first = sample, sample.mesh, responses[sample.site.region]
        self._tensors, self._count, self._phases = first.tensors, len(mesh.points), len(first.fractions)
        poorest = np.linalg.eigvalsh(first.tensors[first.fractions > 0]).min()
        self._most_resistance = _LONGEST_PATH * sample.pitches[0] / poorest + (1 / first.conductances).max(initial=0)
        self._normal, self._dim = sample.normal, mesh.dim
        self._along = np.linalg.svd(self._normal[None])[2][1:].T
        self._sides = [self._side(face, responses.get(face.copies.lattice.number)) for face in sample.faces]
        self._own = np.zeros(self._count)  # 1 on the site's side
        self._own[sample.nodes[0][sample.nodes[0] != UNUSED]] = 1
        crossing = np.zeros(0, bool) if mesh.contacts is None else np.ptp(self._own[mesh.contacts.nodes], axis=1) > 0
        inner = replace(mesh, contacts=mesh.contacts and mesh.contacts[~crossing])
        self._stiffness = stiffness_matrix(inner, self._tensors, first.conductances)
        self._merge, self._open, self._radiation = _merging(sample.unknown), sample.open, None
        if any(side.response and side.response.library.radiation for side in self._sides):
            self._radiation = SampleRadiation(problem, sample, first.temperature)
            self._open = sample.open | self._radiation.open
        self._window, areas, self._misfit, self._ripples = self._loads()
        self._below = self._window * self._depth_drops() * (self._radiation is not None)
        self._inflow, self._contact, self._resistance = areas, None, 0.0
        if mesh.contacts is not None and crossing.any():
            border = mesh.contacts[crossing]
            interface = border.interfaces.max()
            self._resistance = 0.0 if interface == PERFECT else 1 / first.conductances[interface]
            bare = replace(mesh, elements=mesh.elements[:0], phases=mesh.phases[:0], axes=None, contacts=border)
            self._contact = stiffness_matrix(bare, self._tensors, first.conductances)
            self._inflow = areas * (2 * self._own - 1)
            if any(lattice.porous for lattice in sample.lattices):  # it crosses only where solid faces solid
                flows = border.areas if self._resistance else areas[border.nodes[:, 0]]
                flows = border.weights * (flows * Stencil(border.nodes, border.weights)(self._own))[:, None]
                self._inflow = np.bincount(border.nodes.ravel(), flows.ravel(), self._count)
        self._filled = [sample.filled(face) for face in sample.faces]
        full = self._filled[0]
        self.area = float((full.window**2)[full.facets].mean(axis=1) @ full.areas)
        solid = (self._window**2 * self._own) @ self._inflow
        if solid < _LEAST_AREA * min(sample.pitches) ** (self._dim - 1):  # as in a corner: it tells nothing
            solid, self._window[:] = np.inf, 0
        crowding = self.area / solid  # by pores
        self._inflow, self._resistance = self._inflow * crowding, self._resistance * crowding
        self._balance(areas)

    def laws(self, transfer: float, *, varying: bool) -> list[Law]:
        """With the sample's rim free, and tied to the expansion. `transfer` is the wall's h, which may be `varying`."""
        amounts, volume_terms = zip(*map(self._excess, self._sides, self._filled, self._sample.pitches), strict=True)
        solved = [self._solved(0.0 if varying else transfer, rim) for rim in (_FREE, _TIED)]
        result, share, whole, (at_zero, _, variance, _) = [], 1.0, 0.0, solved[0]
        if varying and (drop := at_zero - self._solved(transfer, _FREE)[0]) > 0 and variance * transfer > drop:
            # Two parts of the surface whose R(h) has the right value and slope at 0, and value at `transfer`.
            whole = 1 / (1 / drop - 1 / (variance * transfer))
            # A fit to almost nothing can ask for a tiny part that resists more than any cell does.
            share = min(variance / (variance + whole**2), max(1 - whole / self._most_resistance, 0.5))
        for total, shifts, _, relaxed in solved:
            resistance, spread = total - whole, whole and whole / (1 - share)
            tangent = [self._tangent(side) for side in self._sides]
            excess = self._along @ _whitened(sum(tangent), sum(volume_terms) + relaxed) @ self._along.T
            both = np.pad(np.array(amounts), ((0, 2 - len(amounts)), (0, 0)))
            result.append(
                Law(resistance, share, spread, self._along @ shifts[1 : self._dim], excess, both, shifts[self._dim :])
            )
        return result

    def _side(self, face: Face, response: CellResponse | None) -> _Side:
        copies, sample = face.copies, self._sample
        points, axes, frame = copies.mesh.points, sample.axes(copies.lattice), copies.lattice.frame
        widening = frame.widening(sample.point[None])[0] if isinstance(frame, Cylindrical) else 1.0
        stretch = frame.stretch(widening) if isinstance(frame, Cylindrical) else np.eye(self._dim)
        response = response and response.stretched(stretch)
        k = axes @ (response.conductivity if response else self._tensors[copies.lattice.cell.phases[0]]) @ axes.T
        across = self._normal @ k @ self._normal
        unit_flux = self._normal / across * (across > _BLOCKED * np.trace(k))
        gradients = np.column_stack([unit_flux, self._along - np.outer(unit_flux, self._normal @ k @ self._along)])
        # T0 is linear in the lattice's own coordinates, so that the modes follow a rolled one.
        local = axes.T @ gradients
        places = copies.lattice.coordinates(points) - copies.lattice.coordinates(sample.point[None])
        if around := copies.lattice.around:
            places[:, 0] = (places[:, 0] + around / 2) % around - around / 2
        ripples = np.zeros((len(points), self._dim + self._phases))
        if response is not None:
            ripples[:, : self._dim] = copies.stencil(response.correctors) @ local
            if response.is_connected and face is sample.faces[0]:
                ripples[:, self._dim :] = copies.stencil(response.ripples)
        linear = places * copies.lattice.period @ stretch @ local
        return _Side(face, response, k, gradients, stretch @ local, ripples, linear + ripples[:, : self._dim])

    def _loads(self) -> tuple[Array, Array, Array, Array]:
        """At the nodes: the window, the surface's areas, r0 - r less the unit flux's r0, and rho."""
        sample, dim, count = self._sample, self._dim, self._count
        window, areas = np.zeros((2, count))
        fields, ripples, misfit = np.zeros((3, count, dim + self._phases))
        for side, nodes, sign in zip(self._sides, sample.nodes, (1, -1), strict=False):
            face, used, mesh = side.face, nodes != UNUSED, side.face.copies.mesh
            ripples[nodes[used]] = fields[nodes[used]] = side.ripples[used]
            fields[nodes[used], :dim] = side.fields[used]
            facets = nodes[face.facets]
            areas += lumped(facets, face.areas, count)
            # On a curved surface the homogenized inflow changes with the normal.
            uneven = (face.outwards - sign * np.outer(face.areas, self._normal)) @ side.conductivity @ side.gradients
            misfit[:, :dim] += np.column_stack([lumped(facets, one, count) for one in uneven.T])
            if side.response is not None and sign > 0:
                sizes = mesh.volumes()
                fed = lumped(nodes[mesh.elements], sizes * side.response.conduction[face.copies.parents], count)
                for phase in np.flatnonzero(side.response.fractions):
                    taken = lumped(nodes[mesh.elements], sizes * (mesh.phases == phase), count)
                    misfit[:, dim + phase] += (
                        side.response.fractions[phase] * fed - taken
                    ) * side.response.is_connected
            on_surface = np.zeros(len(nodes), bool)
            on_surface[face.facets] = True
            near = np.unique(mesh.elements[touching(mesh.elements, on_surface)])
            if self._radiation is not None and len(face.facets):
                near = np.union1d(near, np.flatnonzero(used & self._radiation.radiating[nodes]))
            window[nodes[near]] = face.window[near]
        window[self._open if self._radiation else self._open | sample.loose()] = 0
        return window, areas, misfit - self._leaving(fields, self._sides[0].rises), ripples

    def _depth_drops(self) -> Array:
        """L under the unit flux, at the nodes. V needs it where rays take r away from the surface."""
        result = np.zeros(self._count)
        for side, nodes, sign in zip(self._sides, self._sample.nodes, (-1, 1), strict=False):
            near = (nodes != UNUSED) & np.isfinite(side.face.depths)
            result[nodes[near]] = sign * side.face.depths[near] * (self._normal @ side.gradients[:, 0])
        return result

    def _leaving(self, fields: Array, rises: Array | None = None) -> Array:
        """A times some columns, of which the first are not periodic if they have `rises`."""
        return self._stiffness @ fields + (self._radiation.losses(fields, rises) if self._radiation else 0)

    def _balance(self, areas: Array) -> None:
        """Complete r0 - r, and take its mean off each side: through a finite window, that is not quite zero."""
        self._misfit[:, 0] += self._inflow * bool(self._sides[0].gradients[:, 0].any())
        self._misfit *= self._window[:, None]
        for side in (self._own, 1 - self._own):
            weights = self._window * areas * side
            self._misfit -= np.outer(weights / (weights.sum() or 1), side @ self._misfit)

    def _solved(self, transfer: float, rim: float) -> tuple[float, Array, float, Array]:
        """R, how far each mode lifts the surface, the variance of R over the surface, and the layer's energy."""
        from scipy import sparse

        window, own, dim, merge = self._window, self._window * self._own, self._dim, self._merge
        exchange = self._contact if self._contact is not None else sparse.diags(transfer * np.abs(self._inflow))
        diagonal = self._stiffness.diagonal()
        across = self._sample.lattices[0].element_size / self._sample.pitches[0]
        holding = diagonal * (rim * across * self._open + _FLOATING) + (diagonal == 0) * diagonal.max()
        matrix = merge.T @ (self._stiffness + exchange + sparse.diags(holding)) @ merge
        ripples = window[:, None] * self._ripples
        loads = np.column_stack([self._misfit[:, :dim] - exchange @ ripples[:, :dim], exchange @ own])
        if (radiation := self._radiation) is None:
            layers = merge @ solve_symmetric(matrix, merge.T @ loads, dim, _RTOL)
        else:
            coupled = RadiatingMatrix(matrix, merge, radiation.exchange, radiation.laws, dim)
            layers = merge @ coupled.solve_columns(merge.T @ loads)
        leaving = self._leaving(layers)
        shifts = np.zeros(ripples.shape[1])
        for _ in range(_ROUNDS):
            layer = layers[:, 0] + shifts[0] * layers[:, -1]
            deviation = layer + ripples[:, 0] - shifts[0] * own
            inflow = (
                window * self._inflow
                + leaving[:, 0]
                + shifts[0] * leaving[:, -1]
                + holding * layer
                - self._misfit[:, 0]
            )
            shifts = (inflow @ ripples + (deviation + self._below) @ self._misfit) / (inflow @ own or np.inf)
        shifts *= bool(self._sides[0].gradients[:, 0].any())
        along = layers[:, 1:dim] + np.outer(layers[:, -1], shifts[1:dim])
        jumps = along + ripples[:, 1:dim] - np.outer(own, shifts[1:dim])
        work = along.T @ self._misfit[:, 1:dim]
        energy = along.T @ (
            leaving[:, 1:dim] + np.outer(leaving[:, -1], shifts[1:dim]) + holding[:, None] * along
        ) + jumps.T @ (exchange @ jumps)
        surface = np.abs(self._inflow) * (window > 0)
        variance = surface @ (deviation - window * (surface * window) @ deviation / (self.area or 1)) ** 2
        area = self.area or np.inf
        return shifts[0] + self._resistance, shifts, float(variance / area), (energy - work - work.T) / area

    def _tangent(self, side: _Side) -> Array:
        """The homogenized energies of the modes along the surface."""
        return side.gradients[:, 1:].T @ side.conductivity @ side.gradients[:, 1:]

    def _excess(self, side: _Side, full: Face, pitch: float) -> tuple[Array, Array]:
        """What the outermost cells hold of each phase, and of the energy along the surface, beyond their means."""
        if side.response is None or not self.area:
            return np.zeros(self._phases), np.zeros((self._dim - 1,) * 2)

        def weights(face: Face) -> Array:
            mesh, nodal = face.copies.mesh, face.window**2 * np.maximum(1 - face.depths / pitch, 0)
            return mesh.volumes() * centres(nodal, mesh.elements) / self.area

        mesh, own = side.face.copies.mesh, weights(side.face)
        volume = (own if full is side.face else weights(full)).sum()
        axes = self._sample.axes(side.face.copies.lattice)
        outwards, local = axes.T @ self._normal * (1 if side is self._sides[0] else -1), axes.T @ side.gradients[:, 1:]
        phases, conduction = (moment @ outwards for moment in side.response.moments)
        amounts = np.bincount(mesh.phases, own, self._phases) - volume * side.response.fractions + phases
        energy = np.tensordot(own, energies(mesh, self._tensors, side.fields[:, 1:]), 1)
        return amounts, energy + local.T @ (conduction - volume * side.response.bulk_conductivity) @ local


def _merging(unknown: Array) -> Any:
    from scipy import sparse

    return sparse.csr_matrix((np.ones(len(unknown)), unknown, np.arange(len(unknown) + 1)))


def _whitened(metric: Array, tensor: Array) -> Array:
    """A tensor as multiples of the metric: a thickness along each direction. It is 0 along a blocked one."""
    values, vectors = np.linalg.eigh(metric)
    root = vectors * (values > _BLOCKED * values.max()) / np.sqrt(values) @ vectors.T
    return root @ tensor @ root
