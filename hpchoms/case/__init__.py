"""The validated case: its keys, expressions, tables and material laws."""

from hpchoms.case.expressions.value import Value
from hpchoms.case.load import load_case, parse_case
from hpchoms.case.model import Case
from hpchoms.case.phase_laws import PhaseLaws
from hpchoms.case.plain import differences
from hpchoms.case.preset import Preset
from hpchoms.case.sections.boundary import Boundary, Convection, Radiation
from hpchoms.case.sections.cell import Cell
from hpchoms.case.sections.domain import Domain
from hpchoms.case.sections.phase import Phase
from hpchoms.case.sections.settings import Method, Offline, Output, Time
from hpchoms.case.sections.shapes import Ball, Box, Cylinder, Ellipsoid, Shape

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
    "Method",
    "Offline",
    "Output",
    "Phase",
    "PhaseLaws",
    "Preset",
    "Radiation",
    "Shape",
    "Time",
    "Value",
    "differences",
    "load_case",
    "parse_case",
]
