"""The part of a cell that carries heat: without its voids and loose islands, and with contacts at its interfaces."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.cells.joining import joined
from hpchoms.cells.pores import bodies, pieces
from hpchoms.errors import InputError
from hpchoms.mesh.measure import signed_volumes
from hpchoms.mesh.periodic import CellMesh
from hpchoms.mesh.simplex import PERFECT, Mesh, Note

NO_SOLID = (
    "cell: no solid runs from one cell to the next, so the material has no conductivity. Check which "
    "phase is void, or give the pores the conductivity of the gas in them."
)


def solid_cell(
    mesh: Mesh,
    names: Sequence[str],
    void: Array,
    between: Mapping[int, tuple[int, int]],
    *,
    radiant: bool = False,
    separate: Callable[[], None] = lambda: None,
) -> CellMesh:
    """`names` and the mask `void` are the phases'. `between` has the two phases of each interface, by its number.

    In a `radiant` cell, radiation makes one body of all its solid. `separate` is called if that was several.
    """
    table = np.full((len(names), len(names)), PERFECT, np.int32)
    for number, (one, other) in between.items():
        table[one, other] = table[other, one] = number
    sizes = np.abs(signed_volumes(mesh.points, mesh.elements))
    kept, notes = ~void[mesh.phases], list(mesh.notes)
    while True:
        if not kept.any():
            raise InputError(NO_SOLID)
        solid = joined(mesh.part(kept, np.zeros(len(mesh.facets), bool))[0], table)
        piece, links = pieces(solid.mesh), solid.links
        found = bodies(piece.max() + 1, piece[links.here], piece[links.there], links.step)
        if radiant:
            if len(found.loose) > 1:
                separate()
            found = found.as_one()
        body = found.of_piece[piece]
        if not found.loose.any():
            break
        islands = np.flatnonzero(kept)[found.loose[body[solid.mesh.elements[:, 0]]]]
        kept[islands] = False
        notes.append(island_note(int(found.loose.sum()), np.bincount(mesh.phases[islands], sizes[islands]), names))
    notes += path_notes(found.directions, len(found.loose))
    touching = () if solid.mesh.contacts is None else solid.mesh.contacts.interfaces
    notes += [
        Note(f"interface.{number}: {names[one]} and {names[other]} do not touch in the cell.", warning=True)
        for number, (one, other) in between.items()
        if number not in touching
    ]
    return CellMesh(
        **vars(replace(solid.mesh, notes=tuple(notes))),
        ties=solid.ties,
        normals=solid.normals,
        bodies=body,
        conducting=found.directions,
        voids=np.bincount(mesh.phases, sizes, len(names)) * void,
        radiant=radiant,
    )


def island_note(count: int, shares: Array, names: Sequence[str]) -> Note:
    """`shares` has the part of the cell that the loose islands of each phase fill."""
    what = "1 loose island of solid touches" if count == 1 else f"{count:,} loose islands of solid touch"
    lost = ", ".join(f"{100 * share:.3g} % is {name}" for name, share in zip(names, shares, strict=False) if share)
    return Note(
        f"cell: {what} nothing that leads to the next cell (of the cell's volume, {lost}). "
        "Loose solid counts as pore: it stores, emits and makes no heat.",
        warning=True,
    )


def path_notes(directions: Array, count: int) -> Iterator[Note]:
    """For a solid of `count` bodies, which follow these lattice directions."""
    dim = directions.shape[1]
    if len(directions) < dim:
        blocked = ["xyz"[axis] for axis in np.flatnonzero(~directions.any(axis=0))]
        if len(blocked) + len(directions) == dim:
            where = f"along {' or '.join(blocked)}"
        else:
            where = f"except along {' and '.join(str(step.tolist()) for step in directions)} of its lattice"
        yield Note(
            f"cell: the solid does not conduct {where}: pores cut every path. The effective conductivity is 0 there, "
            "and a part's temperatures mean something only where its heat has another way out.",
            warning=True,
        )
    if count > 1:
        yield Note(
            f"cell: the solid is {count:,} separate bodies that exchange no heat. They share one homogenized "
            "temperature, which is right only if they are loaded alike.",
            warning=True,
        )
