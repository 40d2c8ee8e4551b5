"""Whether a sample's opposite faces match, so that repeating it makes no seam.

A periodic cell may have a flat interface in a face, as a laminate has. So the change of phases from one face to the
other is compared with the largest change across any plane inside.
"""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.cells.faces import crossings, face_facets
from hpchoms.mesh.measure import areas
from hpchoms.mesh.periodic import MATCH
from hpchoms.mesh.simplex import Mesh, Note
from hpchoms.mesh.topology import row_labels

_ABRUPT = 1.5  # times the largest change inside, at which that across the faces is a seam
_NOTICEABLE = 0.1  # of a phase's area on the two faces: less may be the facets of meshes that do not match


def layer_changes(here: Array, beyond: Array, axis: int, present: Array) -> Array:
    """(3, phases, layers): the voxels of each `present` phase that end, that begin, and that go on into `beyond`."""
    across = tuple(other for other in range(here.ndim) if other != axis)
    counts = []
    for phase in present:
        before, after = here == phase, beyond == phase
        counts.append([np.count_nonzero(mask, axis=across) for mask in (before, after, before & after)])
    before, after, both = np.swapaxes(counts, 0, 1)
    return np.array([before - both, after - both, both])


def has_seam(changes: Array) -> bool:
    """For areas as `layer_changes` gives them, where the last plane is that between the opposite faces."""
    ended, begun, kept = changes
    least = _NOTICEABLE * (ended + begun + 2 * kept)[:, -1]
    # A phase that ends in one place and begins in another shows a seam, even in a sample with flat layers.
    measures = (ended + begun, 2 * np.minimum(ended, begun))
    return any((own[:, -1] > np.maximum(_ABRUPT * own[:, :-1].max(axis=1, initial=0), least)).any() for own in measures)


def seam_notes(seams: list[bool]) -> list[Note]:
    """`seams` has an entry for each axis."""
    if not any(seams):
        return []
    names = " and ".join(name for name, seam in zip("xyz", seams, strict=False) if seam)
    text = (
        f"cell: its opposite faces do not match along {names}. Repeating it cuts the paths of heat there, so the "
        "conductivity may be far too low. Unless the cell is meant to be periodic, set cell.mirror = true."
    )
    return [Note(text, warning=True)]


def image_seams(phases: Array) -> list[bool]:
    """Of a whole image, indexed by x, y and z."""
    present = np.flatnonzero(np.bincount(phases.ravel()))
    return [has_seam(layer_changes(phases, np.roll(phases, -1, axis), axis, present)) for axis in range(phases.ndim)]


def mesh_seams(mesh: Mesh) -> list[bool]:
    """Of a unit cell whose nodes are not doubled."""
    facets, tags, owners = face_facets(mesh.points, mesh.elements)
    phases, count = mesh.phases[owners], mesh.phases.max() + 1
    sizes, met = areas(mesh.points, facets), crossings(mesh.points, facets, tags, phases, 1)
    seams = []
    for axis in range(mesh.dim):
        same = (met.axes == axis) & (met.phases[:, 0] == met.phases[:, 1])
        kept = np.bincount(met.phases[same, 0], met.areas[same], count)
        high, low = (np.bincount(phases, sizes * (tags == 2 * axis + side), count) for side in (1, 0))
        changes = np.maximum([high - kept, low - kept, kept], 0)[..., None]
        seams.append(has_seam(changes) and has_seam(np.concatenate([_flat_interfaces(mesh, axis, count), changes], 2)))
    return seams


def _flat_interfaces(mesh: Mesh, axis: int, count: int) -> Array:
    """As `layer_changes`, for the inner planes across an axis that hold facets; nothing is counted as going on."""
    heights = mesh.points[:, axis]
    order = np.argsort(heights[mesh.elements], axis=1)
    rising, rows = np.take_along_axis(mesh.elements, order, axis=1), []
    for side, facets in enumerate((rising[:, 1:], rising[:, :-1])):  # the element lies below, or above
        flat = (np.ptp(heights[facets], axis=1) < MATCH) & (heights[facets[:, 0]] % 1 > 0)
        rows.append(np.column_stack([np.full(flat.sum(), side), mesh.phases[flat], np.sort(facets[flat], axis=1)]))
    table = np.concatenate(rows)
    labels = row_labels(table[:, 1:])
    table = table[np.bincount(labels)[labels] == 1]
    planes, plane = np.unique(np.rint(heights[table[:, 2]] / MATCH), return_inverse=True)
    changes = np.zeros((3, count, len(planes)))
    np.add.at(changes, (table[:, 0], table[:, 1], plane), areas(mesh.points, table[:, 2:]))
    return changes
