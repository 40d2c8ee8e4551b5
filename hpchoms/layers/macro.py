"""Wall laws put onto a macro mesh. Collective.

A resistance acts at the surface. What the outermost cells conduct and hold in excess is spread over a layer about two
cells deep, and so is a negative resistance: at the surface alone, either would make the problem ill-posed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import Stencil, touching
from hpchoms.fem.tensors import tensor_power
from hpchoms.fine.joining import CellularPart
from hpchoms.fine.lattice import Lattice
from hpchoms.fine.surface import NONE, Surface, Wall
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.shells import ShellBasis
from hpchoms.heat.wall_law import WallLaw
from hpchoms.layers.law import Law
from hpchoms.layers.sampling import SampledWall, nearest_wall
from hpchoms.layers.sites import sampled_walls
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.mesh.frame import Cylindrical
from hpchoms.mesh.simplex import LAYERED, PERFECT, Mesh, centres
from hpchoms.offline.response import CellResponse
from hpchoms.parallel.collective import anywhere, summed

_DEPTH = 2.0  # of the layer, in cells
_LEAST_LEFT = 0.1  # of a conductivity, a resistivity or an amount, whatever the layer takes off it
_NEGLIGIBLE = 1e-4  # of a cell: a thickness, or that which a resistance stands for
_MOST_IN_LAYER = 0.3  # of a cell's own resistance: a border that resists more has its nodes doubled
_MOST_NEGATIVE = {"constant": 0.5, "varying": 0.1, "held": 0.0}  # h R, at the surface
_WIDTHS = 6  # of a rolled cell, at which its conductivity is found
_ON_WALL = 1e-5  # of a cell


def layered_borders(walls: Sequence[SampledWall], responses: Mapping[int, CellResponse]) -> list[tuple[int, int]]:
    """The pairs of regions whose border resists too much for a layer to stand for it."""
    borders = [(wall, wall.sites[0]) for wall in walls if wall.sites[0].neighbour != NONE]
    return [
        (site.region, site.neighbour)
        for wall, site in borders
        if wall.rows[:, 0].mean() > _MOST_IN_LAYER * _cell_resistance(responses[site.region])
    ]


def _cell_resistance(response: CellResponse) -> float:
    return float(response.period.max() / np.linalg.eigvalsh(response.conductivity)[-1])


@dataclass(frozen=True, eq=False)
class _Layer:
    """The local nodes of one region that are near a wall."""

    nodes: Array
    areas: Array  # their shares of the wall
    density: Array  # per length: a quantity per area times this is one per volume
    normals: Array
    law: Law


class WallLayers:
    """`mesh` is the part's with the layers' conduction and the borders' resistances, for the solver."""

    def __init__(
        self,
        problem: HeatProblem,
        part: DistributedMesh,
        cellular: CellularPart,
        responses: Mapping[int, CellResponse],
        walls: Sequence[SampledWall],
    ) -> None:
        part = replace(part, mesh=problem.body(part.mesh))
        self._problem, self._part, self._responses, self._layout = problem, part, responses, part.layout
        self.mesh, size, phases = part.mesh, part.layout.size, len(problem.phase_sources)
        self._sizes, self._volumes = part.mesh.volumes(), dict[int, Array]()
        self._conductivities: dict[int, Array] = {}  # by region: of its elements, where a layer has changed any
        self.amounts = {number: np.zeros((size, phases)) for number in responses}  # per volume of the region
        self._surface = np.zeros((size, 4 + phases))  # sums by area: the area, R, a, R_2 and the offsets
        self._scaled: list[tuple[SampledWall, Array]] = []  # walls with factors in T, and their nodes
        for number in responses:
            if isinstance(frame := cellular.lattices[number].frame, Cylindrical):
                self._widen_cells(number, frame, cellular.lattices[number].surface)
        for lattice, wall in sampled_walls(cellular, responses):
            if sampled := nearest_wall(walls, lattice, wall):
                self._add(lattice, wall, sampled)
        self._turn_axes()
        if (contacts := self.mesh.contacts) is not None:
            kinds = np.where(contacts.interfaces == LAYERED, PERFECT, contacts.interfaces).astype(np.int32)
            self.mesh = replace(self.mesh, contacts=replace(contacts, interfaces=kinds))

    def volumes(self, region: int) -> Array:
        """What each local node has of a region."""
        if region not in self._volumes:
            mesh = self._part.mesh
            self._volumes[region] = mesh.lumped(mesh.elements, self._sizes * (mesh.phases == region))
            self._layout.update(self._volumes[region])
        return self._volumes[region]

    def wall_law(self, bases: Mapping[int, ShellBasis]) -> WallLaw | None:
        """With the shells of each region."""
        area = self._surface[:, :1]
        rows = np.where(area > 0, self._surface / np.maximum(area, 1e-300), np.eye(self._surface.shape[1])[2])
        if not anywhere(self._layout.comm, bool(area.any())):
            return None
        offsets = np.zeros_like(rows[:, 4:])
        for number, response in self._responses.items():
            own = (self.volumes(number) > 0) & (area[:, 0] > 0)
            offsets[own] = rows[own, 4:] @ bases[number].inverse_response(np.array([response.temperature]))[0]
        owners, walls = np.full(len(area), -1), [wall for wall, _ in self._scaled]
        for number, (_, nodes) in enumerate(self._scaled):
            owners[nodes] = number

        def scale(nodes: Array, macro: Array, surface: Array) -> Array:
            result = np.ones(len(nodes))
            for number, wall in enumerate(walls):
                own = owners[nodes] == number
                within = macro[own] + np.multiply.outer(wall.reaches, (surface - macro)[own])
                result[own] = np.interp(within, *wall.scales).max(axis=0)  # type: ignore[misc]
            return result

        return WallLaw(rows[:, 1].copy(), rows[:, 2].copy(), rows[:, 3].copy(), offsets, scale if walls else None)

    def _widen_cells(self, region: int, frame: Cylindrical, surface: Surface) -> None:
        """Give each element the conductivity of the rolled cell at its radius."""
        mesh, response = self._part.mesh, self._responses[region]
        # The surface comes nearest to the axis, unless the axis runs through the region.
        ends = np.log(frame.widening(np.vstack([surface.corners, surface.nearest(frame.on_axis(surface.corners))])))
        knots = np.linspace(ends.min() - _NEGLIGIBLE, ends.max(), _WIDTHS)
        tensors = np.array([response.stretched(frame.stretch(np.exp(knot))).conductivity for knot in knots])
        if np.abs(tensors - response.conductivity).max() < _NEGLIGIBLE * np.linalg.eigvalsh(tensors).min():
            return
        from scipy.interpolate import PchipInterpolator

        chosen = np.flatnonzero(mesh.phases == region)
        local = PchipInterpolator(knots, tensors)(np.log(frame.widening(centres(mesh.points, mesh.elements[chosen]))))
        self._conductivities[region] = np.zeros((len(mesh.elements), mesh.dim, mesh.dim))
        self._conductivities[region][chosen] = self._turned(local, chosen)

    def _add(self, lattice: Lattice, wall: Wall, sampled: SampledWall) -> None:
        depth, response = _DEPTH * lattice.period.max(), self._responses[lattice.number]
        layer = self._layer(lattice.number, wall, sampled, depth)
        law, negligible = layer.law, _NEGLIGIBLE * _cell_resistance(response)
        if wall.neighbour != NONE:
            left = self._resist_at_border(lattice, wall, sampled, law.resistance, negligible)
            beyond = self._layer(wall.neighbour, wall, sampled, depth)
            self._conduct(wall.neighbour, beyond, 0 * beyond.areas, 0 * beyond.normals, depth)
            if wall.neighbour in self._responses:
                self.amounts[wall.neighbour][beyond.nodes] += beyond.density[:, None] * beyond.law.amounts[:, 1]
        elif transfer := sampled.transfer.value:
            least = -_MOST_NEGATIVE[sampled.transfer.kind] / transfer
            kept = np.where(np.abs(law.resistance) < negligible, 0, np.maximum(law.resistance, least))
            rows = np.column_stack([np.ones(len(kept)), kept, law.share, law.spread, law.offsets])
            self._surface[layer.nodes] += layer.areas[:, None] * rows
            self._scaled += [(sampled, layer.nodes[layer.areas > 0])] * (sampled.scales is not None)
            left = law.resistance - kept
        else:
            left = 0 * law.resistance  # with no h, the surface's own temperature changes nothing
        self._conduct(lattice.number, layer, left, law.shift, depth)
        self.amounts[lattice.number][layer.nodes] += layer.density[:, None] * law.amounts[:, 0]

    def _layer(self, region: int, wall: Wall, sampled: SampledWall, depth: float) -> _Layer:
        mesh, layout, volumes = self._part.mesh, self._layout, self.volumes(region)
        nodes = np.flatnonzero(volumes)
        facets, weights, depths = wall.locator.nearest_facet(mesh.points[nodes], depth)
        nodes, facets, weights, depths = (values[depths < depth] for values in (nodes, facets, weights, depths))
        on_wall = np.zeros(layout.size, bool)
        on_wall[nodes[depths < _ON_WALL * depth]] = True
        own = mesh.elements[: self._part.own_elements]
        own = own[touching(own, on_wall, mesh.dim) & (mesh.phases[: len(own)] == region)]
        faces = np.concatenate([np.delete(own, corner, axis=1) for corner in range(mesh.dim + 1)])
        faces = faces[on_wall[faces].all(axis=1)]
        areas = mesh.lumped(faces, replace(mesh, facets=faces, facet_weights=None).areas())
        layout.accumulate(areas)
        # The density falls linearly with depth. An element that is deeper than the layer takes all of it.
        density = 2 * (1 - depths / depth) / depth
        density = np.where(areas[nodes] > 0, np.minimum(density, areas[nodes] / volumes[nodes]), density)
        owned = nodes < layout.owned
        area, spread = summed(layout.comm, [areas[: layout.owned].sum(), density[owned] @ volumes[nodes[owned]]])
        feet, normals = Stencil(wall.mesh.facets[facets], weights)(wall.mesh.points), wall.outwards[facets]
        return _Layer(nodes, areas[nodes], density * area / (spread or 1), normals, sampled.at(feet, normals))

    def _resist_at_border(
        self, lattice: Lattice, wall: Wall, sampled: SampledWall, resistance: Array, negligible: float
    ) -> Array:
        """Give the contact points of a border its resistance. Returns what is left of that for the layer."""
        contacts, regions = self.mesh.contacts, (lattice.number, wall.neighbour)
        sides = [self.volumes(number) > 0 for number in regions]
        if contacts is None:
            return resistance
        facets, _, gaps = wall.locator.nearest_facet(self.mesh.points[contacts.nodes[:, 0]], lattice.element_size)
        chosen = (gaps < _ON_WALL * lattice.period.max()) & (self._part.mesh.contacts.interfaces != PERFECT)  # type: ignore[union-attr]
        chosen &= np.all([side[contacts.nodes].any(axis=1) for side in sides], axis=0)
        kinds = contacts.interfaces[chosen]
        if not anywhere(self._layout.comm, len(kinds) > 0):
            return resistance
        interface = max(self._layout.comm.allgather(int(kinds.max(initial=LAYERED))))
        own = 0.0 if interface == LAYERED else 1 / self._responses[lattice.number].conductances[interface]
        least = max(own / 2, negligible * (not own))
        wanted = np.maximum(
            sampled.at(self.mesh.points[contacts.nodes[chosen, 0]], wall.outwards[facets[chosen]])[0], least
        )
        areas = contacts.areas.copy()
        areas[chosen] *= (own or 1.0) / wanted
        self.mesh = replace(self.mesh, contacts=replace(contacts, areas=areas))
        return resistance - np.maximum(resistance, least)

    def _conduct(self, region: int, layer: _Layer, resistance: Array, shift: Array, depth: float) -> None:
        """Change the conductivity as a thin ply would, by the flux across the wall and the gradient along it."""
        mesh, dim, count = self._part.mesh, self._part.mesh.dim, len(layer.nodes)
        local = self._local_conductivity(region)
        thicknesses = resistance * np.trace(local), shift, layer.law.thickness
        if max(np.abs(one).max(initial=0) for one in thicknesses) <= _NEGLIGIBLE * depth:
            return
        nodal = np.column_stack(
            [np.ones(count), resistance, shift, layer.normals, layer.law.thickness.reshape(count, dim**2)]
        )
        rows, place = (
            np.vstack([nodal * layer.density[:, None], np.zeros(nodal.shape[1])]),
            np.full(len(mesh.points), -1),
        )
        place[layer.nodes] = np.arange(count)
        chosen = np.flatnonzero(touching(mesh.elements, place >= 0) & (mesh.phases == region))
        density, resistance, shift, normals, thickness = np.split(
            centres(rows, place[mesh.elements[chosen]]), np.cumsum([1, 1, dim, dim]), axis=1
        )
        sizes = np.abs(np.column_stack([resistance * np.trace(local), shift, thickness])).max(axis=1, initial=0)
        kept = (sizes > _NEGLIGIBLE * depth * density[:, 0]) & (np.linalg.norm(normals, axis=1) > density[:, 0] / 2)
        if not kept.any():
            return
        if region not in self._conductivities:
            self._conductivities[region] = np.zeros((len(mesh.elements), dim, dim))
        chosen, normal = chosen[kept], normals[kept] / np.linalg.norm(normals[kept], axis=1, keepdims=True)
        k = self._conductivities[region][chosen]
        k = np.where(k.any(axis=(1, 2), keepdims=True), k, self._turned(local, chosen))
        along = np.eye(dim) - normal[:, :, None] * normal[:, None]
        across = np.einsum("ea,eab,eb->e", normal, k, normal)
        lean = np.einsum("eab,eb->ea", k, normal) / across[:, None]
        root = tensor_power(k - across[:, None, None] * lean[:, :, None] * lean[:, None], 0.5)
        gain = along @ thickness[kept].reshape(-1, dim, dim) @ along
        large, gain = np.einsum("eab,eab->e", gain, gain) > (1 - _LEAST_LEFT) ** 2, gain + np.eye(dim)
        gain[large] = tensor_power(gain[large], 1, _LEAST_LEFT)
        tangent = root @ gain @ root
        across /= np.maximum(1 + resistance[kept, 0] * across, _LEAST_LEFT)
        lean -= np.einsum("eab,eb->ea", along, shift[kept])
        self._conductivities[region][chosen] = tangent + across[:, None, None] * lean[:, :, None] * lean[:, None]

    def _turn_axes(self) -> None:
        """An element's tensor is given in its axes, so axes that stretch as well as turn give it any conductivity."""
        mesh = self.mesh
        if not self._conductivities:
            return
        axes = np.tile(np.eye(mesh.dim), (len(mesh.elements), 1, 1)) if mesh.axes is None else mesh.axes.copy()
        for region, k in self._conductivities.items():
            chosen = np.flatnonzero(k.any(axis=(1, 2)))
            local = self._local_conductivity(region)
            # The stretch that is symmetric in the material's own metric, which keeps its directions as T changes.
            root, inverse = (self._turned(tensor_power(local, exponent), chosen) for exponent in (0.5, -0.5))
            axes[chosen] = root @ tensor_power(inverse @ k[chosen] @ inverse, 0.5) @ inverse @ axes[chosen]
        self.mesh = replace(mesh, axes=axes)

    def _local_conductivity(self, region: int) -> Array:
        if region in self._responses:
            return self._responses[region].conductivity
        assert self._problem.mixtures is not None
        return next(iter(self._responses.values())).tensors[self._problem.mixtures[region].argmax()]

    def _turned(self, local: Array, elements: Array) -> Array:
        mesh: Mesh = self._part.mesh
        if mesh.axes is None:
            return np.broadcast_to(local, (len(elements), mesh.dim, mesh.dim))
        axes = mesh.axes[elements]
        return axes @ local @ axes.swapaxes(1, 2)
