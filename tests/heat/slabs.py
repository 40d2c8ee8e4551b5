"""Small meshes and cases that are solved in memory."""

from dataclasses import replace

import numpy as np

from hpchoms import parse_case
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.simulation import Simulation
from hpchoms.mesh.distributed import Layout
from hpchoms.mesh.simplex import Contacts, Mesh
from hpchoms.mesh.structured import unit_grid


def case_of(phases, boundary, dim=2, **keys):
    """A case on the unit box. Its cell only makes two phases valid."""
    if len(phases) > 1:
        first, *others = phases
        boxes = [{"phase": name, "shape": "box", "min": [0.25] * dim, "max": [0.75] * dim} for name in others]
        keys["cell"] = {"period": 0.25, "divisions": 4, "matrix": first, "inclusions": boxes}
    data = {"phases": phases, "boundary": boundary, "domain": {"box": [1] * dim}, "method": {"tolerance": 1e-9}}
    return parse_case(data | keys, ".")


def walls(low, high):
    return [{"on": "xmin", "temperature": low}, {"on": "xmax", "temperature": high}]


def simulation(case, mesh, mixtures=None, **options):
    return Simulation(HeatProblem.of(case, mesh.dim, mixtures), mesh, Layout.alone(len(mesh.points)), **options)


def final(case, mesh, **options):
    *_, state = simulation(case, mesh, **options)
    return state


def two_layers(interface=0, rows=(3, 3)):
    """The unit square, cut at x = 0.5 into phases 0 and 1 with so many rows of elements each."""
    left, right = (unit_grid([4, count]) for count in rows)
    shift = len(left.points)
    outer = np.concatenate([left.tags != 1, right.tags != 0])
    # Two Gauss points on each stretch between the nodes of either side.
    ends = np.union1d(*(np.linspace(0, 1, count + 1) for count in rows))
    y = (ends[:-1, None] + np.diff(ends)[:, None] * (0.5 + np.array([-1, 1]) / np.sqrt(12))).ravel()
    nodes, weights = [], []
    for count, first, sign in ((rows[0], shift - rows[0] - 1, 1), (rows[1], shift, -1)):
        below, share = np.divmod(y * count, 1)
        nodes += [first + below, first + below + 1]
        weights += [sign * (1 - share), sign * share]
    contacts = Contacts(
        np.column_stack(nodes).astype(np.int32),
        np.column_stack(weights),
        np.repeat(np.diff(ends) / 2, 2),
        np.full(len(y), interface, np.int32),
    )
    return Mesh(
        np.concatenate([left.points, right.points + np.array([1, 0])]) * [0.5, 1],
        np.concatenate([left.elements, right.elements + shift]),
        np.concatenate([left.phases, right.phases + 1]),
        np.concatenate([left.facets, right.facets + shift])[outer],
        np.concatenate([left.tags, right.tags])[outer],
        left.names,
        contacts=contacts,
    )


def with_random_axes(mesh, seed):
    turns = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(mesh.elements), mesh.dim, mesh.dim)))[0]
    return replace(mesh, axes=np.ascontiguousarray(turns))
