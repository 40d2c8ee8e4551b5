"""The validated case: its keys, expressions, tables and material laws."""

from hpchoms.case.boundary import Boundary, Convection, Radiation
from hpchoms.case.cell import Cell
from hpchoms.case.domain import Domain
from hpchoms.case.load import load_case, parse_case
from hpchoms.case.materials import Materials
from hpchoms.case.model import Case
from hpchoms.case.phase import Phase
from hpchoms.case.plain import differences
from hpchoms.case.settings import Method, Offline, Output, Time
from hpchoms.case.shapes import Ball, Box, Cylinder, Ellipsoid, Shape
from hpchoms.case.value import Value

__all__ = [
    "Ball",
    "Boundary",
    "Box",
    "Case",
    "Cell",
    "Convection",
    "Cylinder",
    "Domain",
    "Ellipsoid",
    "Materials",
    "Method",
    "Offline",
    "Output",
    "Phase",
    "Radiation",
    "Shape",
    "Time",
    "Value",
    "differences",
    "load_case",
    "parse_case",
]
