"""Seeded random cases for the accuracy study, each small enough to solve directly on refined meshes."""

from typing import Any

import numpy as np

Data = dict[str, Any]
PERIOD, START, RISE = 1e-3, 300.0, 300.0
PATTERNS = ("ball", "ellipsoids", "block", "rods", "lattice", "layers")
LOADS = ("flux", "spot", "pulse", "flame", "held", "source")
CAPACITY = 2e6
MOST_CELLS = 100
WIDE = (20, 60)  # cells across
FEATURES = ("interface", "pores", "heated phase", "coating", "turned ply", "two cells")


def random_case(seed: int, *, flat: bool = False, wide: bool = False) -> Data:
    """A third are 3D, a quarter curved, a quarter steady. The loads are scaled to a rise of roughly RISE.

    A `flat` one is a 2D box. If it is `wide` too, it has too many cells to refine them all.
    """
    random = np.random.default_rng(seed)
    dim, curved, steady = 3 if seed % 3 == 2 and not flat else 2, seed % 4 == 1 and not flat, random.random() < 0.25
    pattern, load = (str(random.choice(names)) for names in (PATTERNS, LOADS))
    load = "flux" if steady and load == "pulse" else load
    cells = np.exp(random.uniform(np.log(2), np.log(30 if dim == 2 else 7), dim))
    cells[1:] = np.minimum(cells[1:], max((MOST_CELLS / cells[0]) ** (1 / (dim - 1)), 2))
    cells = random.permutation(cells)
    cells = np.round(cells) if random.random() < 0.6 else np.round(cells, 1)
    cells = np.round(random.uniform(*WIDE, dim)) if wide else cells
    contrast = 10 ** random.uniform(-3, 3)
    conductivity = 10 ** random.uniform(-0.5, 1)
    phases: Data = {
        "matrix": {"conductivity": conductivity, "heat_capacity": CAPACITY},
        "filler": {"conductivity": conductivity * contrast, "heat_capacity": CAPACITY * random.uniform(0.3, 2)},
    }
    if random.random() < 0.4:
        phases["matrix"]["conductivity"] = f"{conductivity:.4g} * (0.7 + 1e-3*T)"
    if not steady and random.random() < 0.3:
        melting = phases[str(random.choice(list(phases)))]
        melting["heat_capacity"] = f"{melting['heat_capacity']:.4g} * (1 + 6*exp(-((T - 360)/10)^2))"
    if curved:
        radius = PERIOD * float(np.clip(cells.max(), 3, 10 if dim == 2 else 3.5)) / 2
        center = np.round(random.random(dim) * PERIOD, 5)
        domain: Data = {
            "ball": {"center": center.tolist(), "radius": radius},
            "mesh_size": radius / (16 if dim == 2 else 6),
        }
        depth, top = radius, center + radius * np.eye(dim)[0]
    else:
        lengths = PERIOD * cells
        divisions = np.clip(2 * np.round(cells * random.uniform(1, 2.5)), 12, 80 if dim == 2 else 20)
        domain = {"box": lengths.tolist(), "divisions": divisions.astype(int).tolist()}
        depth, top = lengths[0], lengths * np.append(1, random.uniform(0.3, 0.7, dim - 1))
    typical = conductivity * (max(0.2 * contrast, 1) if pattern in ("rods", "lattice") else 1)
    end = CAPACITY * depth**2 / typical * 10 ** random.uniform(-1.5, 0)
    case: Data = {
        "title": f"{dim}D {'ball' if curved else 'box'}, {pattern}, contrast {contrast:.2g}, {load}",
        "phases": phases,
        "cell": {"period": PERIOD, "matrix": "matrix", **_cell(pattern, dim, curved or (cells % 1).any(), random)},
        "domain": domain,
    }
    if not steady:
        scheme = str(random.choice(["backward_euler", "bdf2"]))
        case |= {"initial_temperature": START, "time": {"end": end, "step": end / 16, "scheme": scheme}}
    reach = depth if steady else min(depth, np.sqrt(typical * end / CAPACITY))
    probe = top - depth * random.uniform(0, 0.6) * np.eye(dim)[0]
    loads = _loads(load, curved, steady, top, RISE * typical / reach, reach, end, random)
    return case | loads | {"output": {"probes": [probe.tolist()], "micro": False}}


def featured_case(seed: int, *, wide: bool = False) -> Data:
    """A flat case with one of the FEATURES."""
    case, random = random_case(1000 + seed, flat=True, wide=wide), np.random.default_rng(seed)
    feature, phases, (length, width) = FEATURES[seed % len(FEATURES)], case["phases"], case["domain"]["box"]
    conductivity = float(str(phases["matrix"]["conductivity"]).split()[0])
    conductance = conductivity / PERIOD * 10 ** random.uniform(-0.5, 1.5)
    layers = np.ceil(length / PERIOD * random.uniform(0.1, 0.4))
    front = {"name": "front", "box": {"min": [PERIOD * (length // PERIOD - layers), 0], "max": [length, width]}}
    if feature == "interface":
        case["interface"] = [{"between": ["matrix", "filler"], "conductance": conductance}]
    elif feature == "pores":
        phases["filler"] = {"void": True}
        case["cell"] |= {"inclusions": [{"phase": "filler", "shape": "box", "min": [0.25] * 2, "max": [0.75] * 2}]}
        case["output"]["probes"] = (PERIOD * (np.floor(np.divide(case["output"]["probes"], PERIOD)) - 0.1)).tolist()
    elif feature == "heated phase":
        phases["filler"]["source"] = f"{4 * RISE * conductivity / length**2:.4g} * (1.3 - 1e-3*T)"
    elif feature == "coating":
        phases["coat"] = {"conductivity": conductivity * 10 ** random.uniform(-0.5, 1), "heat_capacity": CAPACITY}
        case["region"] = [front | {"phase": "coat"}]
        case["interface"] = [{"between": ["front", "rest"], "conductance": conductance}]
    elif feature == "turned ply":
        case["region"] = [front | {"orientation": {"angle": round(random.uniform(10, 80))}}]
    else:
        case["cells"] = {"other": {"period": PERIOD, "matrix": "matrix", **_cell("ball", 2, True, random)}}
        case["region"] = [front | {"cell": "other"}]
    return case | {"title": f"{case['title']}, {feature}"}


def _cell(pattern: str, dim: int, cut: bool, random: np.random.Generator) -> Data:
    """A DNS meshes cut cells on the true shapes, so those get a conforming mesh too."""
    size = {"mesh_size": 0.1 if dim == 2 else 0.2}
    grid = size if cut else {"divisions": 8 if dim == 2 else 4}

    def box(low: list[float], high: list[float]) -> Data:
        return {"phase": "filler", "shape": "box", "min": low[:dim], "max": high[:dim]}

    def rod(axis: int) -> Data:
        return box([0 if a == axis else 0.25 for a in range(3)], [1 if a == axis else 0.5 for a in range(3)])

    if pattern == "ball" or (pattern == "ellipsoids" and dim == 3):
        ball = {
            "phase": "filler",
            "shape": "ball",
            "center": [0.5] * dim,
            "radius": round(random.uniform(0.3, 0.42), 3),
        }
        return size | {"inclusions": [ball]}
    if pattern == "ellipsoids":
        shapes = (([0.33, 0.72], [0.27, 0.16]), ([0.72, 0.3], [0.17, 0.22]))
        return size | {
            "inclusions": [{"phase": "filler", "shape": "ellipsoid", "center": c, "radii": r} for c, r in shapes]
        }
    inclusions = {
        "block": [box([0.25] * 3, [0.75] * 3)],
        "rods": [rod(0)],
        "lattice": [rod(axis) for axis in range(dim)],
        "layers": [box([0.25, 0, 0], [0.75, 1, 1])],
    }
    return grid | {"inclusions": inclusions[pattern]}


def _loads(
    load: str,
    curved: bool,
    steady: bool,
    top: np.ndarray,
    flux: float,
    reach: float,
    end: float,
    random: np.random.Generator,
) -> Data:
    front, transfer = "all" if curved else "xmax", flux / RISE * 10 ** random.uniform(-0.3, 1)
    cooled = {"convection": {"coefficient": transfer, "ambient": START}}
    backs: list[Data] = [cooled, {"temperature": START}, *([] if steady else [{"flux": 0}])]
    back = [{"on": "all", **cooled}] if curved else [{"on": "xmin", **backs[random.integers(len(backs))]}]
    distance = " + ".join(f"({axis} - {x:.6g})^2" for axis, x in zip("xyz", top, strict=False))
    spot = f"exp(-({distance}) / {max(PERIOD * random.uniform(1.5, 4), reach / 3):.4g}^2)"
    radiating = {"radiation": {"emissivity": 0.8, "ambient": START}}
    if load == "source":
        walls = [{"on": "all", "temperature": START}] if random.random() < 0.5 else back
        return {"source": 2 * flux / reach, "boundary": walls}
    if load == "held":
        ramp = "1" if steady else f"min(1, 4*t/{end:.6g})"
        return {
            "source": 0.5 * flux / reach,
            "boundary": [*back, {"on": front, "temperature": f"{START} + {RISE}*{ramp}*{spot}"}],
        }
    heating: dict[str, Data] = {
        "flux": {"flux": f"{flux:.6g} * (1 + {spot})" if curved else flux, **radiating},
        "spot": {"flux": f"{2 * flux:.6g} * {spot}", **radiating},
        "pulse": {"flux": {"table": [[0, 0], [end / 4, 3 * flux], [end / 2, 0]], "outside": "hold"}},
        "flame": {"convection": {"coefficient": transfer, "ambient": f"{START} + {2 * RISE}*{spot}"}, **radiating},
    }
    return {"boundary": [*back, {"on": front, **heating[load]}]}
