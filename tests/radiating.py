"""Radiating cells and enclosures with known answers, as plain data. tools/radiation_study.py uses them too."""

import numpy as np

SIGMA, PERIOD = 5.670374419e-8, 5e-3


def black(temperature):
    return 4 * SIGMA * np.asarray(temperature, float) ** 3


def ball(centre, radius, phase="pore"):
    return {"phase": phase, "shape": "ball", "center": list(centre), "radius": radius}


def box(low, high, phase="pore"):
    return {"phase": phase, "shape": "box", "min": list(low), "max": list(high)}


def cell(inclusions, emissivity, temperatures, *, conductivity=1.0, **keys):
    """`temperatures` are the least, the most and their count."""
    return {
        "phases": {"solid": {"conductivity": conductivity, "emissivity": emissivity}, "pore": {"void": True}},
        "cell": {"period": PERIOD, "matrix": "solid", "inclusions": inclusions, **keys},
        "offline": {"temperatures": dict(zip(("min", "max", "count"), temperatures, strict=True))},
        "accuracy": {"estimate": False},
    }


def filled(case, conductivity):
    """With a solid in its pores, and no radiation."""
    solid = {"conductivity": case["phases"]["solid"]["conductivity"]}
    return case | {"phases": {"solid": solid, "pore": {"conductivity": conductivity}}}


def hexagonal_rods(mesh_size):
    """Black, isothermal and apart, with a radius of 0.45 of their pitch, which is the period's x edge."""
    radii = [0.45, 0.45 / 3**0.5]
    rods = [{"phase": "solid", "shape": "ellipsoid", "center": [at, at], "radii": radii} for at in (0.0, 0.5)]
    period = [PERIOD, PERIOD * 3**0.5]
    return cell(rods, 1.0, (1000, 1000, 1), conductivity=1e5, matrix="pore", mesh_size=mesh_size, period=period)


def wall(inclusions, rows=1, **keys):
    """20 cells thick, with 1500 K on one side and 300 K on the other."""
    case = cell(inclusions, 0.8, (1, 1, 1), **keys)
    del case["offline"]
    dim = len(inclusions[0].get("center") or inclusions[0]["min"])
    return case | {
        "domain": {"box": [20 * PERIOD] + [rows * PERIOD] * (dim - 1), "divisions": [60] + [2 * rows] * (dim - 1)},
        "boundary": [{"on": "xmin", "temperature": 1500.0}, {"on": "xmax", "temperature": 300.0}],
        "output": {"probes": [[share * PERIOD] + [0.95 * PERIOD] * (dim - 1) for share in (4.65, 10.65, 17.65)]},
        "accuracy": {"estimate": False, "direct": False},
    }


def shells(folder, radii, mesh_size, *, axisymmetric):
    """The domain and regions of two concentric shells, "inner" and "outer": spheres, or else long cylinders.

    Their surfaces are "r0" to "r3", from the inside.
    """
    lines, ends = ["Point(1) = {0, 0, 0};"], [(0, -1), (1, 0), (0, 1), (-1, 0)][: 4 - axisymmetric]
    for n, radius in enumerate(radii):
        first, arcs = 10 * n + 10, range(2 if axisymmetric else 4)
        lines += [f"Point({first + k}) = {{{x * radius}, {y * radius}, 0}};" for k, (x, y) in enumerate(ends)]
        lines += [f"Circle({first + k}) = {{{first + k}, 1, {first + (k + 1) % 4}}};" for k in arcs]
        lines.append(f'Physical Curve("r{n}") = {{{first}:{first + arcs[-1]}}};')
    for name, a in (("inner", 10), ("outer", 30)):
        b = a + 10
        if axisymmetric:
            lines.append(f"Line({a + 5}) = {{{a}, {b}}}; Line({a + 6}) = {{{b + 2}, {a + 2}}};")
            lines.append(f"Curve Loop({a}) = {{{a + 5}, {b}, {b + 1}, {a + 6}, -{a + 1}, -{a}}};")
        else:
            lines.append(f"Curve Loop({a}) = {{{b}:{b + 3}}}; Curve Loop({b}) = {{{a}:{a + 3}}};")
        lines.append(f"Plane Surface({a}) = {{{a if axisymmetric else f'{a}, {b}'}}};")
        lines.append(f'Physical Surface("{name}") = {{{a}}};')
    (folder / "shells.geo").write_text("\n".join(lines) + "\n")
    return {
        "domain": {"mesh": str(folder / "shells.geo"), "mesh_size": mesh_size, "axisymmetric": axisymmetric},
        "region": [{"name": name, "group": name, "phase": name} for name in ("inner", "outer")],
        "accuracy": {"estimate": False},
    }


def seeing(name, emissivity, **more):
    return {"on": name, "radiation": {"emissivity": emissivity, "enclosure": "gap", **more}}


def heated_shell(folder, mesh_size):
    """30 kW cross a vacuum. Its surfaces are at HEATED_SHELL."""
    return shells(folder, (0.4, 0.5, 0.9, 1.0), mesh_size, axisymmetric=True) | {
        "phases": {"inner": {"conductivity": 20.0, "power": 3e4}, "outer": {"conductivity": 0.5}},
        "boundary": [
            {"on": "r0", "flux": 0.0},
            seeing("r1", 0.8),
            seeing("r2", 0.5),
            {"on": "r3", "radiation": {"emissivity": 0.5, "ambient": 300.0}},
        ],
    }


HEATED_SHELL = {"r0": 1155.64, "r1": 1130.20, "r2": 1081.71, "r3": 551.19}


def held_shells(folder, radii, mesh_size, temperatures, emissivities, *, axisymmetric):
    """Each conducts so well that it has one temperature."""
    return shells(folder, radii, mesh_size, axisymmetric=axisymmetric) | {
        "phases": {"inner": {"conductivity": 1e7}, "outer": {"conductivity": 1e7}},
        "boundary": [
            {"on": "r0", "temperature": temperatures[0]},
            seeing("r1", emissivities[0]),
            seeing("r2", emissivities[1]),
            {"on": "r3", "temperature": temperatures[1]},
        ],
    }


def concentric_flux(temperatures, emissivities, area_ratio):
    """Into the inner surface."""
    inner, outer = temperatures
    return SIGMA * (outer**4 - inner**4) / (1 / emissivities[0] + area_ratio * (1 / emissivities[1] - 1))


def facing_plates(folder, width, mesh_size, shade=None):
    """Two black squares 1 apart, of which "lit" gets SIGMA * 1000⁴ times their factor. `shade` is (width, height)."""
    slabs = [(width, -0.1, 0.1), (width, 1.0, 0.1), *([(shade[0], shade[1] - 5e-5, 1e-4)] if shade else [])]
    lines = ['SetFactory("OpenCASCADE");']
    lines += [f"Box({n}) = {{{-w / 2}, {-w / 2}, {z}, {w}, {w}, {t}}};" for n, (w, z, t) in enumerate(slabs, 1)]
    lines.append(f'Physical Volume("all") = {{1:{len(slabs)}}};')
    for name, faces in {"heated": "5", "glowing": "6", "lit": "11", "cooled": "12, 17" if shade else "12"}.items():
        lines.append(f'Physical Surface("{name}") = {{{faces}}};')
    (folder / "plates.geo").write_text("\n".join(lines) + "\n")
    return {
        "phases": {"metal": {"conductivity": 1e7}},
        "domain": {"mesh": str(folder / "plates.geo"), "mesh_size": mesh_size},
        "boundary": [
            {"on": "heated", "temperature": 1000.0},
            {"on": "cooled", "temperature": 3.0},
            seeing(["glowing", "lit"], 1.0, ambient=3.0),
        ],
        "accuracy": {"estimate": False},
    }
