"""Abaqus's types of element, and their faces."""

import re

_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_PLANES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_RINGS = r"(?:D|DC|A)?CG?AX"
_FAMILIES = [
    (r"(?:(?:D|DC|A|E|EM)?C3D|Q3D|SC|CSS)(\d+)", _SOLIDS),
    (r"(?:(?:D|DC|A|EM)?C2D|CP[SE]|CPEG|D?S|STRI|[MR]3D|SFM3D)(\d)", _PLANES),
    (_RINGS + r"(\d)", _PLANES),
    (r"(?:T[23]D|DCC?1D|R2D)([23])", {2: "line", 3: "line"}),
]
# Points, beams, springs, connectors, and the elements of an interface or of infinite space.
_NO_CONTINUUM = r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|JOINT|D?GAP|DCOUP|B[23]\d|PIPE|RB[23]D|COH|GK|D?INTER|CIN"

# The corners of faces S1, S2, ...
FACES = {
    "triangle": ["01", "12", "20"],
    "quad": ["01", "12", "23", "30"],
    "tetra": ["012", "031", "132", "230"],
    "pyramid": ["0123", "041", "142", "243", "340"],
    "wedge": ["012", "354", "0341", "1452", "2530"],
    "hexahedron": ["0123", "4765", "0451", "1562", "2673", "3740"],
}


def require_planar(name: str) -> None:
    if re.match(_RINGS, name):
        raise ValueError(f"its elements of type {name} are axisymmetric. For a part, set domain.axisymmetric = true")


def element_type(name: str) -> tuple[str, int] | None:
    """Its kind and its number of nodes; None for one that is no piece of a body."""
    for pattern, kinds in _FAMILIES:
        match = re.match(pattern, name)
        if match and int(match[1]) in kinds:
            return kinds[int(match[1])], int(match[1])
    if re.match(_NO_CONTINUUM, name):
        return None
    raise ValueError(f"element type '{name}' is not supported")
