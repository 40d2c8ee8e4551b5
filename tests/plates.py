"""A plain wall and a composite plate, on which loads and heat flows are tested."""

from support import changed, composite

EXACT = {"method": {"tolerance": 1e-9}, "accuracy": {"estimate": False}}
WALL = EXACT | {
    "phases": {"brick": {"conductivity": 2}, "foam": {"conductivity": 0.5}},
    "domain": {"box": [1, 0.5], "divisions": 8},
    "region": [
        {"name": "inner", "phase": "brick"},
        {"name": "outer", "phase": "foam", "box": {"min": [0.5, 0], "max": [1, 0.5]}},
    ],
    "boundary": [{"on": "xmin", "temperature": 400}, {"on": "xmax", "convection": {"coefficient": 4, "ambient": 250}}],
}


def flows(summary):
    return {name: entry["heat_flow"] for name, entry in summary["boundaries"].items()}


def layered_plate(**changes):
    """Fibres end on a wall that is heated, one that is held and one that is cooled."""
    boundary = [
        {"on": "xmin", "flux": 3e3},
        {"on": "xmax", "temperature": 300},
        {
            "on": "ymax",
            "convection": {"coefficient": 40, "ambient": 280},
            "radiation": {"emissivity": 1, "ambient": 280},
        },
    ]
    case = composite(boundary=boundary, time=None, source=2e3, output=None, cell__period=1 / 16, cell__divisions=4)
    case = changed(case, phases__matrix__emission=None, phases__fibre__emission=None, domain__divisions=32)
    case["cell"]["inclusions"][0] |= {"min": [0, 0.25], "max": [0.5, 0.75]}
    return changed(case, **changes)
