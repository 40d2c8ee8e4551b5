"""Parts made of layers, whose temperatures are known in closed form."""

import numpy as np

EXACT = {"method": {"tolerance": 1e-9, "estimate_cells": 2}, "accuracy": {"estimate": False}}
PHASES = {"slow": {"conductivity": 1.0}, "fast": {"conductivity": 4.0}}
# Resolved meshes do not match at a border, and their join is not exact: a fifth of accuracy.tolerance, for `wall`.
ACROSS_BORDERS = 0.2
ACROSS, ALONG = 1 / (0.5 / 1 + 0.5 / 4), 2.5


def layers(dim, period, axis=0, divisions=4):
    """A cell that is slow, fast, fast, slow across one axis."""
    low, high, counts = [0.0] * dim, [1.0] * dim, [2] * dim
    low[axis], high[axis], counts[axis] = 0.25, 0.75, divisions
    layer = {"phase": "fast", "shape": "box", "min": low, "max": high}
    return {"period": period, "matrix": "slow", "divisions": counts, "inclusions": [layer]}


def in_layers(distance, period):
    """The conductivity of `layers` at some distances across them."""
    return np.where(np.abs(distance / period % 1 - 0.5) < 0.25, 4.0, 1.0)


def integral(function, ends, stop, pieces=20000):
    """From 0 to each of `ends`, by the midpoint rule: exact if the function is linear on each piece."""
    edges = np.linspace(0, stop, pieces + 1)
    sums = np.append(0, np.cumsum(function((edges[1:] + edges[:-1]) / 2))) * stop / pieces
    return np.interp(ends, edges, sums)


def slab(name, start, stop, dim, **keys):
    return {"name": name, "box": {"min": [start] + [0] * (dim - 1), "max": [stop] + [1] * (dim - 1)}, **keys}


def wall(dim, contact=None):
    """Along x: brick, coarse layers, fine layers that a quarter turn has laid across x, and steel.

    `contact` is the conductance at the two outer borders.
    """
    turned = {"angle": -90} if dim == 2 else {"axis": "z", "angle": -90}
    case = EXACT | {
        "phases": PHASES | {"brick": {"conductivity": 0.5}, "steel": {"conductivity": 20.0}},
        "cells": {"coarse": layers(dim, 0.2), "fine": layers(dim, 0.1, axis=1)},
        "domain": {"box": [1.0] + [0.4] * (dim - 1), "divisions": [10] + [2] * (dim - 1)},
        "region": [
            {"name": "outer", "phase": "brick"},
            slab("coarse", 0.2, 0.6, dim, cell="coarse"),
            slab("fine", 0.6, 0.8, dim, cell="fine", orientation=turned),
            slab("inner", 0.8, 1.0, dim, phase="steel"),
        ],
        "boundary": [{"on": "xmin", "temperature": 400}, {"on": "xmax", "temperature": 300}],
        "output": {"probes": [[x] + [0.17] * (dim - 1) for x in (0.13, 0.33, 0.71, 0.9)]},
    }
    pairs = (["outer", "coarse"], ["inner", "fine"]) if contact else ()
    return case | {"interface": [{"between": pair, "conductance": contact} for pair in pairs]}


def wall_solution(x, contact=None):
    """The temperature of `wall` at some x, and the flux through it."""

    def resistance(x):
        def resistivity(s):
            return 1 / np.select([s < 0.2, s < 0.6, s < 0.8], [0.5, in_layers(s, 0.2), in_layers(s, 0.1)], 20.0)

        return integral(resistivity, x, 1.0) + (np.digitize(x, [0.2, 0.8]) / contact if contact else 0.0)

    flux = 100 / resistance(1.0)
    return 400 - flux * resistance(x), flux
