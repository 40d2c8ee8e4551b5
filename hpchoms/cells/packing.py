"""A cell's mesh as named arrays and a few plain notes, for a file or for the other ranks."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case.walls import side_names
from hpchoms.mesh.periodic import CellMesh, Ties
from hpchoms.mesh.simplex import Contacts, Mesh, Note

_MOST_BYTES = 1 << 30  # in one message: MPI counts in 32 bits


def packed(mesh: Mesh) -> tuple[dict[str, Array], dict[str, Any]]:
    arrays = {
        "points": mesh.points,
        "elements": mesh.elements,
        "phase": mesh.phases,
        "facets": mesh.facets,
        "tags": mesh.tags,
    }
    notes: dict[str, Any] = {"remarks": [(note.text, note.warning) for note in mesh.notes]}
    if mesh.axes is not None:
        arrays["axes"], notes["oriented"] = mesh.axes, True
    if isinstance(mesh, CellMesh):
        ties = mesh.ties
        arrays |= {"image_rows": ties.indptr, "image_columns": ties.indices, "image_weights": ties.weights}
        arrays |= {"bodies": mesh.bodies, "contact_normals": mesh.normals}
        notes |= {"images": ties.unknowns, "matching": ties.conforming}
        notes |= {"conducting": mesh.conducting.tolist(), "voids": mesh.voids.tolist()}
        notes |= {"radiant": True} if mesh.radiant else {}
    if (contacts := mesh.contacts) is not None:
        arrays |= {"contact_nodes": contacts.nodes, "contact_areas": contacts.areas}
        arrays["contact_interfaces"], notes["interfaces"] = contacts.interfaces, np.unique(contacts.interfaces).tolist()
    return arrays, notes


def unpacked(array: Callable[[str], Array], notes: Mapping[str, Any]) -> Mesh:
    """The mesh again, from a function that gives each array by its name."""
    contacts = None
    if notes.get("interfaces"):
        nodes = array("contact_nodes")
        contacts = Contacts(
            nodes, np.tile([1.0, -1.0], (len(nodes), 1)), array("contact_areas"), array("contact_interfaces")
        )
    points = array("points")
    mesh = Mesh(
        points,
        array("elements"),
        array("phase"),
        array("facets"),
        array("tags"),
        side_names(points.shape[1]),
        axes=array("axes") if notes.get("oriented") else None,
        contacts=contacts,
        notes=remarks(notes),
    )
    if "images" not in notes:
        return mesh
    return CellMesh(
        **vars(mesh),
        ties=Ties(
            array("image_rows"), array("image_columns"), array("image_weights"), notes["images"], notes["matching"]
        ),
        normals=array("contact_normals"),
        bodies=array("bodies"),
        conducting=np.array(notes["conducting"]),
        voids=np.array(notes["voids"]),
        radiant=notes.get("radiant", False),
    )


def remarks(notes: Mapping[str, Any]) -> tuple[Note, ...]:
    """The `Mesh.notes` of a packed cell."""
    return tuple(Note(text, warning) for text, warning in notes.get("remarks", ()))


def broadcast(comm: MPI.Intracomm, mesh: Mesh | None) -> Mesh:
    """Rank 0's cell on every rank. Its arrays go in place, in pieces: a pickle doubles them, and ends at 2 GB."""
    arrays, notes = packed(mesh) if mesh else ({}, {})
    shapes, notes = comm.bcast(({name: (values.shape, values.dtype) for name, values in arrays.items()}, notes))
    for name, (shape, dtype) in shapes.items():
        arrays[name] = np.ascontiguousarray(arrays[name]) if mesh else np.empty(shape, dtype)
        raw = arrays[name].reshape(-1).view(np.uint8)
        for start in range(0, len(raw), _MOST_BYTES):
            comm.Bcast(raw[start : start + _MOST_BYTES])
    return mesh or unpacked(arrays.__getitem__, notes)
