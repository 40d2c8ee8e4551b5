"""Cutting a part's geometry by the boxes of its regions, so that its mesh follows their borders."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.cad.session import Entity
from hpchoms.mesh.cad.solids import add_box, fragment, keep_only

_ON = 1e-6  # of the part's size: a face of a box that is this near the part's bounding box cuts nothing off
_LOST = 0.02  # of a face or solid: more than OpenCASCADE's quadrature errs by, so the cut went wrong


def imprint(gmsh: Any, solids: Sequence[Entity], faces: Sequence[Entity], boxes: Array) -> dict[Entity, list[Entity]]:
    """The pieces of each solid and face. `boxes` are (n, 2, dim) corners. Physical groups do not survive."""
    occ, dim = gmsh.model.occ, boxes.shape[2]
    corners = np.array([occ.getBoundingBox(*solid) for solid in solids]).reshape(-1, 3)
    low, high = corners.min(axis=0)[:dim], corners.max(axis=0)[:dim]
    size, tools = (high - low).max(), []
    for start, end in boxes:
        cuts_low, cuts_high = start > low + _ON * size, end < high - _ON * size
        if (cuts_low | cuts_high).any() and (start < high).all() and (end > low).all():
            start, end = np.where(cuts_low, start, low - size), np.where(cuts_high, end, high + size)
            tools.append(add_box(occ, start, end - start))
    entities = [*solids, *faces]
    if not tools:
        return {entity: [entity] for entity in entities}
    if dim == 2:
        occ.translate(tools, 0, 0, corners[:, 2].mean())
    gmsh.model.removePhysicalGroups()
    sizes = {entity: abs(occ.getMass(*entity)) for entity in entities}
    # Gmsh reports an uncut face of a cut solid under a number that another face has taken. A copy is always traced.
    copies = occ.copy(list(faces))
    pieces = dict(zip(entities, fragment(occ, [*solids, *copies, *tools]), strict=False))
    for entity, before in sizes.items():
        if abs(sum(abs(occ.getMass(*piece)) for piece in pieces[entity]) - before) > _LOST * before:
            raise InputError(
                "region: the part's geometry cannot be cut by the regions' boxes. Move their faces off the part's own "
                "by a little, or draw the regions in the file and choose them by group."
            )
    keep_only(occ, [piece for solid in solids for piece in pieces[solid]], occ.getEntities(dim))
    return pieces
