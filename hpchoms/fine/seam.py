"""Making Gmsh take the whole cells' own mesh on the faces where cut cells meet them."""

from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fine.lattice import CUT, WHOLE, Lattice
from hpchoms.mesh.cad.session import SIMPLEX_TYPES, Entity, set_options
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import first_alike, point_labels

NEAR = 1e-5  # of a cell


class SeamError(Exception):
    """OpenCASCADE has cut a face of a cut cell otherwise than that of the whole cell beside it."""


def tiled(cell: Mesh, cells: Array) -> tuple[Array, Array]:
    """The points of copies of the cell, and for each copy the places of its nodes among them."""
    points = cells[:, None] + cell.points
    numbers = np.arange(len(cells) * len(cell.points)).reshape(points.shape[:2])
    border = numbers[:, np.unique(cell.facets)].ravel()
    points = points.reshape(-1, cell.dim)
    numbers.ravel()[border] = border[first_alike(point_labels(points[border], 1e-9))]
    return points, numbers


def joined(tiles: Array, fresh: Array) -> tuple[Array, Array]:
    """Both sets of points, and the places of the fresh ones, which on the seam are those of the tiles."""
    points = np.concatenate([tiles, fresh])
    places = np.arange(len(points))
    on_faces = np.flatnonzero((np.abs(points - np.rint(points)) < 1e-9).any(axis=1))
    places[on_faces] = on_faces[first_alike(point_labels(points[on_faces], 1e-9))]
    return points, places[len(tiles) :]


def check_closed(facets: Array, lattice: Lattice) -> None:
    """No outer facet, given by its corners, may lie between a whole and a cut cell."""
    centers = facets.mean(axis=1)
    normals = NEAR * (np.abs(facets - np.rint(centers)[:, None]) < 1e-9).all(axis=1)
    below, above = (lattice.state(np.floor(centers + sign * normals).astype(int)) for sign in (-1, 1))
    if (below + above == WHOLE + CUT).any():
        raise SeamError


class Seam:
    """`numbers` holds, for each whole cell in the lattice's order, the place in `points` of its nodes."""

    def __init__(self, gmsh: Any, cell: Mesh, edges: Array, points: Array, numbers: Array) -> None:
        set_options(gmsh, {"Mesh.MeshOnlyEmpty": 1, "Mesh.Renumber": 0})
        self._model, self._cell, self._edges, self._numbers = gmsh.model, cell, edges, numbers
        self._points = np.pad(points * edges, [(0, 0), (0, 3 - cell.dim)])
        self._near = NEAR * edges.min()
        self._tags = np.zeros(len(points), np.int64)  # Gmsh's, once a node is placed
        self._segments: dict[int, Array] = {}

    def mesh(self, lattice: Lattice, regions: list[Entity]) -> None:
        """Mesh the model, its curves and surfaces on the seam as the whole cells have them."""
        faces = self._faces(lattice, regions)
        for face, facets in faces.items():
            for _, curve in self._curves(face):
                if curve not in self._segments:
                    self._impose_curve(curve, np.unique(facets))
        self._model.mesh.generate(2)
        if self._cell.dim == 3 and faces:  # only now, as meshing the surfaces first empties them all
            self._model.mesh.clear(list(faces))
            for face, facets in faces.items():
                self._impose_surface(face, facets)
        if self._cell.dim == 3:
            self._model.mesh.generate(3)

    def _faces(self, lattice: Lattice, regions: list[Entity]) -> dict[Entity, Array]:
        """Each face that borders on a whole cell, and all the facets of that side of the cell."""
        dim, faces = self._cell.dim, {}
        rows = np.cumsum(lattice.states == WHOLE).reshape(lattice.states.shape) - 1
        for face in self._model.getBoundary(regions, oriented=False):
            low, high = np.reshape(self._model.getBoundingBox(*face), (2, 3))[:, :dim] / self._edges
            axis, middle = int(np.argmin(high - low)), (low + high) / 2
            plane = round(middle[axis])
            if max(high[axis] - plane, plane - low[axis]) > 100 * NEAR:
                continue
            for side in (0, 1):
                index = np.floor(middle).astype(int)
                index[axis] = plane - side
                if lattice.state(index) == WHOLE:
                    own = self._numbers[rows[tuple(index - lattice.first)]]
                    faces[face] = own[self._cell.facets[self._cell.tags == 2 * axis + side]]
        return faces

    def _curves(self, face: Entity) -> list[Entity]:
        return [face] if face[0] == 1 else self._model.getBoundary([face], combined=False, oriented=False)

    def _impose_curve(self, curve: int, nodes: Array) -> None:
        for vertex in self._model.getBoundary([(1, curve)], combined=False, oriented=False):
            self._place(vertex, self._at(self._model.getValue(*vertex, []), nodes))
        limits = np.concatenate(self._model.getParametrizationBounds(1, curve))
        start, end = (self._at(self._model.getValue(1, curve, [limit]), nodes) for limit in limits)
        low, high = np.reshape(self._model.getBoundingBox(1, curve), (2, 3))
        boxed = (np.abs(self._points[nodes] - (low + high) / 2) <= (high - low) / 2 + self._near).all(axis=1)
        nodes = np.setdiff1d(nodes[boxed], [start, end])
        if len(nodes):
            closest = self._model.getClosestPoint(1, curve, self._points[nodes].ravel())[0].reshape(-1, 3)
            nodes = nodes[np.linalg.norm(closest - self._points[nodes], axis=1) < self._near]
        if len(nodes):  # the parameters that getClosestPoint returns are not to be trusted
            along = self._model.getParametrization(1, curve, self._points[nodes].ravel())
            nodes = nodes[np.argsort(along)]
            self._place((1, curve), nodes, np.sort(along))
        chain = np.concatenate([start, nodes, end])
        self._segments[curve] = np.column_stack([chain[:-1], chain[1:]])
        self._model.mesh.addElementsByType(curve, SIMPLEX_TYPES[1], [], self._tags[self._segments[curve].ravel()])

    def _impose_surface(self, face: Entity, facets: Array) -> None:
        outline = np.concatenate([self._segments[curve] for _, curve in self._curves(face)])
        normal = np.ptp(self._points[facets.ravel()], axis=0).argmin()
        centers, ends = (np.delete(self._points[rows], normal, axis=2) for rows in (facets, outline))
        facets = facets[_enclosed(centers.mean(axis=1), ends)]
        nodes = np.unique(facets)
        if self._model.mesh.getEmbedded(*face):
            raise SeamError
        nodes = nodes[self._tags[nodes] == 0]
        self._place(face, nodes, self._model.getParametrization(*face, self._points[nodes].ravel()))
        self._model.mesh.addElementsByType(face[1], SIMPLEX_TYPES[2], [], self._tags[facets.ravel()])

    def _at(self, point: Array, nodes: Array) -> Array:
        found = nodes[np.linalg.norm(self._points[nodes] - point, axis=1) < self._near][:1]
        if not len(found):
            raise SeamError
        return found

    def _place(self, entity: Entity, nodes: Array, parameters: Any = ()) -> None:
        if not self._tags[nodes].all():
            self._tags[nodes] = self._model.mesh.getMaxNodeTag() + 1 + np.arange(len(nodes))
            self._model.mesh.addNodes(*entity, self._tags[nodes], self._points[nodes].ravel(), parameters)


def _enclosed(points: Array, segments: Array) -> Array:
    """Whether a ray along x from each point of the plane crosses an odd number of segments."""
    start, end = (segments[:, side] - points[:, None] for side in (0, 1))
    straddles = (start[..., 1] > 0) != (end[..., 1] > 0)
    ahead = (start[..., 0] * end[..., 1] > start[..., 1] * end[..., 0]) == (end[..., 1] > 0)
    return (straddles & ahead).sum(axis=1) % 2 == 1
