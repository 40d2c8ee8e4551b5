"""Small parts that are heated through a surface, where the expansion misses a layer."""

from support import changed


def pins(cells=(8, 4), **changes):
    """Conducting pins through an insulating wall that radiates: even T0 is off."""
    case = {
        "phases": {"felt": {"conductivity": "0.05 + 1e-10*T^3"}, "pin": {"conductivity": 20}},
        "cell": {
            "period": 5e-3,
            "matrix": "felt",
            "divisions": 10,
            "inclusions": [{"phase": "pin", "shape": "box", "min": [0, 0.4], "max": [1, 0.6]}],
        },
        "domain": {"box": [5e-3 * count for count in cells], "divisions": 16},
        "boundary": [
            {"on": "xmax", "flux": 5e4, "radiation": {"emissivity": 0.8, "ambient": 300}},
            {"on": "xmin", "convection": {"coefficient": 500, "ambient": 300}},
        ],
        "accuracy": {"estimate": False},
    }
    return changed(case, **changes)


def spot(cells=(41, 21), **changes):
    """A flux a few cells wide on a composite of good conductors, cooled from behind."""
    width, height = cells
    case = {
        "initial_temperature": 300,
        "phases": {"resin": {"conductivity": 1, "heat_capacity": 1}, "grain": {"conductivity": 30, "heat_capacity": 2}},
        "cell": {
            "period": 1.0,
            "matrix": "resin",
            "divisions": 4,
            "inclusions": [{"phase": "grain", "shape": "box", "min": [0.25, 0.25], "max": [0.75, 0.75]}],
        },
        "domain": {"box": list(cells), "divisions": [40, 20]},
        "boundary": [
            {"on": "ymax", "flux": f"50*exp(-((x - {0.4 * width})/3)^2)"},
            {"on": "ymin", "temperature": 300},
        ],
        "time": {"end": 40, "step": 10},
        "output": {"probes": [[0.4 * width + 2.1, height - 1.3]], "micro": False},
        "accuracy": {"estimate": False},
    }
    return changed(case, **changes)
