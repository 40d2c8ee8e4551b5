"""Seeded curved and turned parts that mix all features, each small enough to solve directly."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

Data = dict[str, Any]
PERIOD, START, RISE, CAPACITY = 1e-3, 300.0, 300.0, 2e6
CELLS_ACROSS = {2: (24, 60), 3: (11, 15)}
STEPS = 12


@dataclass
class Part:
    """In metres. Heat enters round the point `hot` of the `front`, and leaves `depth` away, at the `back`."""

    name: str
    front: str
    back: str
    hot: list[float]
    inwards: list[float]
    depth: float
    script: str = ""
    domain: Data = field(default_factory=dict)
    centre: list[float] | None = None  # of a body of revolution


def _named(dim: int, name: str, low: list[float], high: list[float]) -> str:
    corners = [*np.pad(low, (0, 3 - dim)) - 1e-5, *np.pad(high, (0, 3 - dim)) + 1e-5]
    kind = "Curve" if dim == 2 else "Surface"
    return f"{name}() = {kind} In BoundingBox{{{', '.join(map(str, corners))}}};\n"


def _script(dim: int, solids: str, **boxes: str) -> str:
    """`solids` leave body 3. Of `front` and `back`, one that has no box is all the rest."""
    kind, text = "Curve" if dim == 2 else "Surface", "".join(boxes.values())
    for name in {"front", "back"} - set(boxes):
        text += f"{name}() = {kind}{{:}};\n{name}() -= {{{next(iter(boxes))}()}};\n"
    text += "".join(f'Physical {kind}("{name}") = {{{name}()}};\n' for name in ("front", "back"))
    body = "Surface" if dim == 2 else "Volume"
    cut = f"BooleanDifference(3) = {{ {body}{{1}}; Delete; }}{{ {body}{{2}}; Delete; }};"
    return f'SetFactory("OpenCASCADE");\n{solids}\n{cut}\n{text}Physical {body}("part") = {{3}};\n'


def ring(size: float, dim: int, random: np.random.Generator) -> Part:
    outer, turn = size / 2, random.uniform(0, 2 * np.pi)
    inner, outwards = outer * random.uniform(0.25, 0.45), np.array([np.cos(turn), np.sin(turn), 0][:dim])
    shape = (
        "Disk({}) = {{0, 0, 0, {}}};" if dim == 2 else f"Cylinder({{}}) = {{{{0, 0, 0, 0, 0, {0.6 * size}, {{}}}}}};"
    )
    bore = _named(dim, "front", [-inner, -inner, 0][:dim], [inner, inner, size][:dim])
    script = _script(dim, shape.format(1, outer) + shape.format(2, inner), front=bore)
    hot = inner * outwards + [0, 0, 0.3 * size][:dim]
    return Part("ring", "front", "back", hot.tolist(), outwards.tolist(), outer - inner, script, centre=[0.0] * dim)


def notch(size: float, dim: int, random: np.random.Generator) -> Part:
    """A strap with a neck, heated at one end."""
    width, thickness = size * random.uniform(0.5, 0.7), 0.5 * size
    radius, middle = width * random.uniform(0.35, 0.55), size * random.uniform(0.45, 0.55)
    solids = f"Rectangle(1) = {{0, 0, 0, {size}, {width}}}; Disk(2) = {{{middle}, {1.02 * width}, 0, {radius}}};"
    if dim == 3:
        solids = f"Box(1) = {{0, 0, 0, {size}, {width}, {thickness}}};"
        solids += f"Cylinder(2) = {{{middle}, {1.02 * width}, {-size}, 0, 0, {2 * size}, {radius}}};"
    ends = {
        name: _named(dim, name, [x, 0, 0][:dim], [x, size, size][:dim]) for name, x in (("front", 0), ("back", size))
    }
    hot = [0, width * random.uniform(0.3, 0.7), thickness / 2][:dim]
    return Part("notch", "front", "back", hot, [1, 0, 0][:dim], 1.3 * size, _script(dim, solids, **ends))


def dish(size: float, dim: int, random: np.random.Generator) -> Part:
    """A cone or an ellipse with a hollow, which is heated."""
    height, radius = size * random.uniform(0.5, 0.65), size * random.uniform(0.25, 0.33)
    centre = height + 0.5 * radius
    solids = f"Disk(1) = {{0, {height / 2}, 0, {size / 2}, {height / 2}}}; Disk(2) = {{0, {centre}, 0, {radius}}};"
    if dim == 3:
        solids = f"Cone(1) = {{0, 0, 0, 0, 0, {height}, {size / 2}, {0.36 * size}}};"
        solids += f"Sphere(2) = {{0, 0, {centre}, {radius}}};"
    up = np.eye(dim)[-1]
    hollow = _named(dim, "front", (up * centre - radius).tolist(), (up * centre + radius).tolist())
    hot = (up * (centre - radius)).tolist()
    return Part("dish", "front", "back", hot, (-up).tolist(), centre - radius, _script(dim, solids, front=hollow))


def ball(size: float, dim: int, random: np.random.Generator) -> Part:
    centre, outwards = random.random(dim) * PERIOD, random.normal(size=dim)
    outwards /= np.linalg.norm(outwards)
    domain = {"ball": {"center": centre.tolist(), "radius": size / 2}}
    return Part(
        "ball", "all", "all", (centre + size / 2 * outwards).tolist(), (-outwards).tolist(), size / 2, "", domain
    )


def box(size: float, dim: int, random: np.random.Generator) -> Part:
    """Its cells are always turned."""
    edges = size * np.append(random.uniform(0.5, 0.8), np.ones(dim - 1))
    hot = edges * np.append(1, random.uniform(0.35, 0.65, dim - 1))
    return Part("box", "xmax", "xmin", hot.tolist(), [-1, 0, 0][:dim], edges[0], "", {"box": edges.tolist()})


PARTS: tuple[Callable[[float, int, np.random.Generator], Part], ...] = (ring, notch, dish, ball, box)


def curved_case(seed: int, dim: int, folder: Path) -> Data:
    """Its .geo script, if it has one, is written into the folder."""
    random = np.random.default_rng([dim, seed])
    size = PERIOD * random.uniform(*CELLS_ACROSS[dim])
    part = PARTS[seed % len(PARTS)](size, dim, random)
    domain = part.domain | {"mesh_size": size / (50 if dim == 2 else 20)}
    if part.script:
        (folder / f"part{dim}-{seed}.geo").write_text(part.script)
        domain["mesh"] = str(folder / f"part{dim}-{seed}.geo")
    k, contrast = 10 ** random.uniform(-0.5, 1), 10 ** random.uniform(-2, 3)
    pattern, cell = _cell(dim, random)
    matrix: Data = {"conductivity": k, "heat_capacity": CAPACITY}
    filler: Data = {"conductivity": k * contrast, "heat_capacity": CAPACITY * random.uniform(0.3, 2)}
    case: Data = {"phases": {"matrix": matrix, "filler": filler}, "cell": cell, "domain": domain}
    typical = k * (max(0.2 * contrast, 1) ** (1 if pattern == "grid" else 0.5) if pattern in ("rods", "grid") else 1)
    end = None if random.random() < 0.5 else CAPACITY * part.depth**2 / typical * 10 ** random.uniform(-1.2, 0)
    reach = part.depth if end is None else min(part.depth, float(np.sqrt(typical * end / CAPACITY)))
    words = [f"{dim}D {part.name}", f"{pattern} at {contrast:.2g}", "steady" if end is None else "transient"]

    def has(feature: str, chance: float) -> bool:
        words.extend([feature] * (drawn := bool(random.random() < chance)))
        return drawn

    if has("k(T)", 0.4):
        matrix["conductivity"] = f"{k:.4g} * (0.4 + 2e-3*T)"
    if pattern in ("balls", "block", "corner") and has("pores", 0.2):
        case["phases"]["filler"] = {"void": True}
    elif has("interface", 0.25):
        case["interface"] = [{"between": ["matrix", "filler"], "conductance": k / PERIOD * 10 ** random.uniform(0, 2)}]
    if has("heated phase", 0.3):
        filler["source"] = f"{4 * RISE * typical / reach**2:.4g} * (1.3 - 1e-3*T)"
    if has("emission", 0.2):
        filler["emission"] = 3 * RISE * typical / reach**2 / (START + RISE) ** 4 * 0.3
    if end is not None and has("latent heat", 0.35):
        melting = (matrix, filler)[random.integers(2)]
        melting["heat_capacity"] = f"{melting['heat_capacity']:.4g} * (1 + 8*exp(-((T - 360)/10)^2))"
    regions = [{"name": "body"} | _orientation(part, dim, random)] if part.name == "box" or has("turned", 0.5) else []
    if part.name in ("box", "notch") and has("second region", 0.5):
        regions.append(_layer(part, size, dim, random))
        if "phase" in regions[-1]:
            case["phases"]["coat"] = {"conductivity": k * 10 ** random.uniform(-0.5, 1.5), "heat_capacity": CAPACITY}
        if has("contact", 0.4):
            between = ["layer", "body" if len(regions) > 1 else "rest"]
            case.setdefault("interface", []).append({"between": between, "conductance": typical / reach * 10})
    if end is not None:
        scheme = str(random.choice(["backward_euler", "bdf2"]))
        case |= {"initial_temperature": START, "time": {"end": end, "step": end / STEPS, "scheme": scheme}}
    load = str(random.choice(["spot", "flux", "flame", "source", *(["pulse"] if end else [])]))
    case |= _loads(load, part, RISE * typical / reach, reach, end, random) | ({"region": regions} if regions else {})
    return case | {"title": ", ".join([*words, load]), "output": {"micro": False}}


def _cell(dim: int, random: np.random.Generator) -> tuple[str, Data]:
    """Half of the patterns have no symmetry."""

    def block(low: list[float], high: list[float]) -> Data:
        return {"phase": "filler", "shape": "box", "min": low[:dim], "max": high[:dim]}

    def rod(axis: int) -> Data:
        return block([0 if a == axis else 0.25 for a in range(3)], [1 if a == axis else 0.5 for a in range(3)])

    def round_one(centre: list[float], radius: float) -> Data:
        return {"phase": "filler", "shape": "ball", "center": centre[:dim], "radius": round(radius, 3)}

    patterns = {
        "balls": [round_one([0.5] * 3, random.uniform(0.3, 0.4))],
        "block": [block([0.25] * 3, [0.75] * 3)],
        "corner": [block([0, 0.25, 0.25], [0.5, 0.5, 0.75]), block([0.25, 0.5, 0.25], [0.5, 0.75, 0.75])],
        "rods": [rod(int(random.integers(dim)))],
        "grid": [rod(axis) for axis in range(dim)],
        "pair": [round_one([0.3, 0.68, 0.4], 0.24), round_one([0.74, 0.27, 0.6], 0.19)],
    }
    name = str(random.choice(list(patterns)[: None if dim == 2 else -1]))
    mesh = (
        {"mesh_size": 0.1 if dim == 2 else 0.22} if name in ("balls", "pair") else {"divisions": 8 if dim == 2 else 4}
    )
    return name, {"period": PERIOD, "matrix": "matrix", "inclusions": patterns[name], **mesh}


def _orientation(part: Part, dim: int, random: np.random.Generator) -> Data:
    if part.centre and random.random() < 0.5:
        return {"orientation": {"frame": "cylindrical", "center": part.centre} | ({"axis": "z"} if dim == 3 else {})}
    axis = {"axis": random.normal(size=3).round(2).tolist()} if dim == 3 else {}
    return {"orientation": {"angle": round(random.uniform(5, 85))} | axis}


def _layer(part: Part, size: float, dim: int, random: np.random.Generator) -> Data:
    """Under the front: a coat, or the same cells turned otherwise."""
    thickness = max(size * random.uniform(0.1, 0.2), 2 * PERIOD)
    low, high = np.full(dim, -size), np.full(dim, 2 * size)
    (high if part.inwards[0] > 0 else low)[0] = part.hot[0] + part.inwards[0] * thickness
    own = {"phase": "coat"} if random.random() < 0.5 else _orientation(part, dim, random)
    return {"name": "layer", "box": {"min": low.tolist(), "max": high.tolist()}} | own


def _loads(load: str, part: Part, flux: float, reach: float, end: float | None, random: np.random.Generator) -> Data:
    transfer = flux / RISE * 10 ** random.uniform(0, 1.3)
    held = part.back != part.front and random.random() < 0.3
    back = {"on": part.back} | (
        {"temperature": START} if held else {"convection": {"coefficient": transfer, "ambient": START}}
    )
    distance = " + ".join(f"({axis} - {x:.6g})^2" for axis, x in zip("xyz", part.hot, strict=False))
    spot = f"exp(-({distance}) / {max(PERIOD * random.uniform(2.5, 6), reach / 3):.4g}^2)"
    radiating = {"radiation": {"emissivity": 0.8, "ambient": START}}
    if load == "source":
        return {"source": 2 * flux / reach, "boundary": [back]}
    heating: dict[str, Data] = {
        "spot": {"flux": f"{2 * flux:.6g} * {spot}", **radiating},
        "flux": {"flux": f"{flux:.6g} * (0.5 + {spot})"},
        "pulse": {"flux": f"{3 * flux:.6g} * (0.3 + {spot}) * max(0, 1 - abs(3*t/{end or 1:.6g} - 1))"},
        "flame": {"convection": {"coefficient": transfer, "ambient": f"{START} + {2 * RISE}*{spot}"}, **radiating},
    }
    return {"boundary": [back, {"on": part.front, **heating[load]}]}
