"""Small cases and files for the tests of the readers."""

from itertools import product

import numpy as np
import pytest

from hpchoms.case import parse_case
from hpchoms.cells.build import build_cell
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import centres
from hpchoms.parts.domain import build_domain


def case_of(phases, **sections):
    return parse_case({"phases": {name: {"conductivity": 1} | keys for name, keys in phases.items()}} | sections)


def cell_of(path, phases, **keys):
    return build_cell(case_of(phases, cell={"mesh": str(path)} | keys))[0]


def part_of(path, *boundary, **sections):
    return build_domain(case_of({"a": {}}, domain={"mesh": str(path)}, boundary=list(boundary), **sections))


def middles(mesh):
    return centres(mesh.points, mesh.elements)


def warnings_of(mesh):
    return "\n".join(note.text for note in mesh.notes if note.warning)


def block(counts, low, high):
    """The points of a grid, and its quadrilaterals or hexahedra with their corners in the usual order."""
    lines = [np.linspace(a, b, n + 1) for a, b, n in zip(low, high, counts, strict=True)]
    numbers = np.arange(np.prod(np.add(counts, 1))).reshape(np.add(counts, 1))
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = ring if len(counts) == 2 else [(*corner, z) for z in (0, 1) for corner in ring]
    boxes = [numbers[tuple(slice(c, c + n) for c, n in zip(corner, counts, strict=True))].ravel() for corner in corners]
    return np.array(list(product(*lines))), np.column_stack(boxes)


def inp_block(counts, low, high, elset="", first=1, node_options="", points=None):
    own, boxes = block(counts, low, high)
    rows = [f"*Node{node_options}"]
    rows += [
        f"{n}, " + ", ".join(f"{x:.9g}" for x in point) for n, point in enumerate(points(own) if points else own, first)
    ]
    rows += [f"*Element, type={'DC2D4' if len(counts) == 2 else 'DC3D8'}" + (f", elset={elset}" if elset else "")]
    rows += [", ".join(map(str, [n, *box + first])) for n, box in enumerate(boxes, first)]
    return "\n".join(rows) + "\n"


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def check_cuts_are_refused(path, read, capfd, upto=0.9):
    """Cut at seeded places, the file is refused by name and in silence."""
    whole = path.read_bytes()
    capfd.readouterr()
    for cut in np.random.default_rng(len(whole)).integers(1, int(upto * len(whole)), 8):
        path.write_bytes(whole[:cut])
        with pytest.raises(InputError, match=path.stem):
            read()
    assert capfd.readouterr() == ("", "")
