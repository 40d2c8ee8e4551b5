"""Fibre directions in a file of their own, a row for each element of a mesh."""

import re
from pathlib import Path

import numpy as np

from hpchoms.errors import InputError
from hpchoms.readers.abaqus.cards import table, without_comments
from hpchoms.readers.orientation import as_pairs, not_unit
from hpchoms.readers.raw import Numbering, RawMesh, reading, text_of
from hpchoms.readers.tags import VECTOR_WIDTHS

_LABELLED_WIDTHS = (4, 7, 10)  # an element's number, and one, two or three vectors


def read_directions(path: Path, mesh: RawMesh, mesh_path: Path) -> None:
    """Give the mesh those of a .npy array or a table of text, such as TexGen's .ori."""
    default = None
    with reading(path, "a list of directions"):
        if path.suffix.lower() == ".npy":
            rows = np.lib.format.open_memmap(path, mode="r")
            rows = rows.reshape(len(rows), -1)
        else:
            text = re.sub(r"(?m)^\s*#.*\n?", "", without_comments(text_of(path))).strip()
            text = re.sub(r"\A[^\n]*[a-df-zA-DF-Z][^\n]*\n", "", text)  # a line of headings
            if text.startswith(","):  # Abaqus's default, for the elements that are not listed
                first, _, text = text.partition("\n")
                default = table(first[1:], 6)
            widths = {len(line.replace(",", " ").split()) for line in text.splitlines() if line.strip()}
            if len(widths) != 1:
                raise ValueError("its rows differ in length; is it cut short?")
            rows = table(text, widths.pop())
    elements = np.flatnonzero(mesh.dimensions() == mesh.dim)
    labels = mesh.solid_labels()
    if len(np.unique(labels)) < len(labels):
        raise InputError(f"{path} cannot name the elements of {mesh_path}, whose instances use the same numbers.")
    mesh.directions, mesh.directions_from = np.zeros((mesh.count, 2, 3)), path.name
    if rows.shape[1] in _LABELLED_WIDTHS:
        try:
            listed, rows = elements[Numbering(labels, "element")(rows[:, 0].astype(np.int64))], rows[:, 1:]
        except ValueError:
            raise InputError(f"{path} lists elements that {mesh_path} does not have.") from None
    elif rows.shape[1] in VECTOR_WIDTHS and len(rows) == len(elements):
        if mesh.renumbered:
            raise InputError(
                f"{path} is ambiguous: {mesh_path} does not store its elements in the order of their numbers, and the "
                "rows may follow either. Begin each row with its element's number."
            )
        listed = elements[np.argsort(labels)]
    else:
        raise InputError(
            f"{path} has {len(rows)} rows of {rows.shape[1]} numbers. It needs a direction (x, y, z) for each of the "
            f"{len(elements)} elements of {mesh_path}, or rows that begin with an element's number."
        )
    if default is not None and not np.array_equal(default[0], [1, 0, 0, 0, 1, 0]):  # which is as good as none
        mesh.directions[:] = as_pairs(default, str(path))
    mesh.directions[listed] = as_pairs(rows, str(path))
    mesh.notes += not_unit(np.linalg.norm(rows[:, :3], axis=1), path.name)
