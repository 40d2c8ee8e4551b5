"""The geometry of the cells that a part's boundary cuts."""

from dataclasses import dataclass
from typing import Any

from hpchoms.arrays import Array
from hpchoms.cells.shaped import add_cell
from hpchoms.mesh.cad.session import Entity
from hpchoms.mesh.cad.solids import fragment, in_space, keep_only
from hpchoms.mesh.shapes import Pattern


@dataclass(frozen=True)
class Part:
    regions: list[Entity]
    faces: dict[str, list[int]]  # by boundary name


def cut_cells(
    gmsh: Any, part: Part, pattern: Pattern, cells: Array, edges: Array, turn: float
) -> tuple[dict[Entity, int], dict[str, list[Entity]]]:
    """Replace the part by its pieces inside the given cells. Returns their phases and their named faces."""
    model, occ, dim = gmsh.model, gmsh.model.occ, pattern.dim
    model.removePhysicalGroups()
    original = add_cell(model, pattern, edges, turn)
    copies: dict[Entity, int] = {}
    for cell in cells:
        copy = occ.copy(list(original))
        occ.translate(copy, *in_space(cell * edges))
        copies.update(zip(copy, original.values(), strict=True))
    occ.remove(list(original), recursive=True)
    named = sorted({(dim - 1, tag) for tags in part.faces.values() for tag in tags})
    entities = [*part.regions, *named, *copies]
    # Gmsh reports an uncut face of a cut solid under a number that another face has taken. A copy is always traced.
    pieces = dict(zip(entities, fragment(occ, [*part.regions, *occ.copy(named), *copies]), strict=True))
    inside = {piece for region in part.regions for piece in pieces[region]}
    regions = {piece: phase for copy, phase in copies.items() for piece in pieces[copy] if piece in inside}
    keep_only(occ, list(regions), occ.getEntities(dim))
    left = set(model.getEntities(dim - 1))
    faces = {
        name: [piece for tag in tags for piece in pieces[dim - 1, tag] if piece in left]
        for name, tags in part.faces.items()
    }
    return regions, {name: own for name, own in faces.items() if own}
