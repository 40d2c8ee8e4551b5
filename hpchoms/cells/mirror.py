"""`cell.mirror`: a sample and its mirror images across its far faces, which together are a periodic cell.

The sample is the cell's low corner, from 0 to 1/2 along each axis. By symmetry, the cell's problem along an axis is
that of the sample between two held faces with the others insulated, so the conductivity needs only the sample.
"""

from dataclasses import replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.cells.faces import face_facets
from hpchoms.mesh.limits import check_nodes
from hpchoms.mesh.simplex import Mesh, Note

MIRRORED = Note("The sample is continued by its mirror images, which leaves its conductivity no off-diagonal terms.")


def needs_axes(case: Case) -> bool:
    """Whether a phase's tensor has entries off the diagonal, whose signs change in a mirror image."""
    entries = (entry for phase in case.phases.values() for entry in phase.conductivity_entries())
    return bool(case.cell and case.cell.mirror) and any(row != column and law.plain() for row, column, law in entries)


def reflected(axes: Array, component: int) -> Array:
    """The mirror images of frames, (..., dim, dim), whose columns are axes."""
    result = axes.copy()
    result[..., component, :] *= -1
    return result


def doubled_along(values: Array, axis: int, component: int | None = None) -> Array:
    """Voxels followed by their mirror images. `component` is the axis in space, if the values are frames."""
    images = np.flip(values, axis)
    return np.concatenate([values, images if component is None else reflected(images, component)], axis)


def mirrored_mesh(case: Case, mesh: Mesh) -> Mesh:
    """The unit cell of a sample's mesh on the unit square or cube, whose nodes are not yet doubled."""
    check_nodes(len(mesh.points) * 2**mesh.dim, "cell.mirror")
    points, elements, axes = mesh.points / 2, mesh.elements, mesh.axes
    arcs = None if mesh.arcs is None else mesh.arcs / 2
    if axes is None and needs_axes(case):
        axes = np.tile(np.eye(mesh.dim), (len(elements), 1, 1))
    for axis in range(mesh.dim):
        apart = points[:, axis] != 0.5
        numbers = np.where(apart, len(points) + np.cumsum(apart) - 1, np.arange(len(points))).astype(np.int32)
        images = points[apart]
        images[:, axis] = 1 - images[:, axis]
        # Swapping two corners turns a mirrored simplex right side out.
        elements = np.concatenate([elements, numbers[elements[:, [1, 0, *range(2, mesh.dim + 1)]]]])
        points, axes = (
            np.concatenate([points, images]),
            None if axes is None else np.concatenate([axes, reflected(axes, axis)]),
        )
        if arcs is not None:
            arcs = np.concatenate([arcs, np.where(np.arange(mesh.dim) == axis, 1 - arcs, arcs)])
    facets, tags, _ = face_facets(points, elements)
    phases, notes = np.tile(mesh.phases, 2**mesh.dim), (*mesh.notes, MIRRORED)
    return replace(
        mesh,
        points=points,
        elements=np.ascontiguousarray(elements),
        phases=phases,
        facets=facets,
        tags=tags,
        axes=axes,
        notes=notes,
        arcs=arcs,
    )


def without_coupling(moments: Array) -> Array:
    """The cell's [..., a, i, b, j] from the sample's: for a != b, the mirror images cancel each other."""
    return moments * np.eye(moments.shape[-1])[:, None, :, None]
