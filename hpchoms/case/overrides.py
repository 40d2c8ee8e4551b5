"""Applies `--set key=value` to the data of a case file."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from hpchoms.case.messages import dotted, shown, suggestion
from hpchoms.case.sections.fields import TOP_LEVEL
from hpchoms.errors import InputError, option

SHAPES = ("matrix", "inclusions", "random", "fraction", "mesh_size", "divisions")
IMAGE = ("image", "dataset", "axes", "coarsen")
# In each section, the keys that give way when another is set.
REPLACED: dict[str, dict[str, tuple[str, ...]]] = {
    "cell": {
        "divisions": ("mesh_size",),
        "mesh_size": ("divisions",),
        "inclusions": ("random",),
        "random": ("inclusions", "fraction"),
        "mesh": SHAPES + IMAGE,
        "image": (*SHAPES, "mesh"),
    },
    "domain": {
        "divisions": ("mesh_size",),
        "mesh_size": ("divisions",),
        "box": ("ball", "mesh", "scale"),
        "ball": ("box", "mesh", "scale", "divisions"),
        "mesh": ("box", "ball", "divisions"),
    },
    "phases": {
        "heat_capacity": ("density", "specific_heat"),
        "density": ("heat_capacity",),
        "specific_heat": ("heat_capacity",),
        "emission": ("absorption",),
        "absorption": ("emission",),
        "id": ("range",),
        "range": ("id",),
        "source": ("power",),
        "power": ("source",),
    },
    "region": {"source": ("power",), "power": ("source",)},
    "boundary": {
        "temperature": ("flux", "power", "convection", "radiation"),
        "flux": ("temperature", "power"),
        "power": ("temperature", "flux"),
        "convection": ("temperature",),
        "radiation": ("temperature",),
    },
}
TEXT_KEYS = ("title", "matrix", "phase", "dataset", "mesh", "image", "library", "enclosure")
PART = r"""(?:"([^"]+)"|([^.\[\]"]+))"""


def apply_override(data: dict[str, Any], override: str) -> None:
    key, equals, text = (piece.strip() for piece in override.partition("="))
    if not equals or not text or not (parts := key_parts(data, key)):
        raise InputError(f"{option('overrides')} {shown(override)}: write key=value, such as time.end=0.1.")
    label = f"{option('overrides')} {key}"
    set_key(data, parts, read_value(text, parts[-1], label), label)


def key_parts(data: Mapping[str, Any], key: str) -> list[str]:
    """The names and indices in a dotted key; none if it is malformed. A parameter may go by its name alone."""
    path = re.sub(r"\[(\d+)\]", r".\1", key)
    if not re.fullmatch(rf"{PART}(\.{PART})*", path):
        return []
    if isinstance(named := data.get("parameters"), Mapping) and key in named and key not in TOP_LEVEL:
        return ["parameters", key]
    return [quoted or bare for quoted, bare in re.findall(PART, path)]


def set_key(data: dict[str, Any], parts: list[str], value: Any, label: str) -> None:
    """`label` starts a refusal."""
    if parts[0] == "phases" and len(parts) > 2:
        _check_phase(data, parts, label)
    holder: Any = data
    for depth, part in enumerate(parts):
        slot = _slot(holder, part, label, dotted(*parts[:depth]))
        if isinstance(holder, dict) and depth == (2 if parts[0] in ("phases", "boundary", "region") else 1):
            for other in REPLACED.get(parts[0], {}).get(part, ()):
                holder.pop(other, None)
        if depth == len(parts) - 1:
            holder[slot] = value
        else:
            old = holder.get(slot) if isinstance(holder, dict) else holder[slot]
            # A number or expression gives way to a table: source.table=pulse.csv.
            if old is None or (parts[depth + 1] == "table" and not isinstance(old, dict)):
                holder[slot] = [] if parts[depth + 1].isdecimal() and parts[: depth + 1] != ["phases"] else {}
            holder = holder[slot]


def _check_phase(data: dict[str, Any], parts: list[str], label: str) -> None:
    """A new phase starts with its conductivity; any other key points to a misspelt name."""
    phases = data.get("phases")
    if isinstance(phases, dict) and phases and parts[1] not in phases and parts[2] != "conductivity":
        raise InputError(f"{label}: there is no phase {shown(parts[1])}. {suggestion(parts[1], phases)}")


def _slot(holder: Any, part: str, label: str, parent: str) -> str | int:
    """The key or index that `part` names. The index just past the end of a list adds an entry."""
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise InputError(f"{label}: {parent} is {shown(holder)}, which has no parts. Set {parent} itself.")
    if not part.isdecimal() or len(part) > 9 or int(part) > len(holder):
        raise InputError(
            f"{label}: {parent} is a list of {len(holder)}. Name an entry, counting from 0, "
            f"as in {parent}.0; {parent}.{len(holder)} adds one."
        )
    if int(part) == len(holder):
        holder.append(None)
    return int(part)


def read_value(text: str, name: str, label: str) -> Any:
    """TOML, or else text, for the key whose last part is `name`."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text[0] in "[{\"'":
            raise InputError(
                f"{label}: {shown(text)} is not a TOML value. Close its brackets and quotes, "
                'and shield it from the shell, as in --set \'boundary.0.on=["xmin", "xmax"]\'.'
            ) from None
        # TOML wants a digit on both sides of the point; people do not.
        value = float(text) if re.fullmatch(r"[+-]?(\d+\.|\.\d+)([eE][+-]?\d+)?", text) else text
    return text if name in TEXT_KEYS and not isinstance(value, str) else value
