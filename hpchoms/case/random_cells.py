"""Puts the inclusions of each cell.random in its place, so that later stages and stored cases hold plain shapes."""

from hpchoms.case.keys import cell_key
from hpchoms.case.messages import Refusal, dotted, suggestion
from hpchoms.case.model import Case
from hpchoms.case.sections.cell import Cell


def with_packed_cells(case: Case) -> Case:
    cells = {name: _packed(case, cell, cell_key(name)) for name, cell in case.named_cells().items()}
    return case.model_copy(update={"cell": cells.pop("", None), "cells": cells})


def _packed(case: Case, cell: Cell, key: str) -> Cell:
    if (packing := cell.random) is None:
        return cell
    if packing.phase not in case.phases:
        fix = suggestion(packing.phase, case.phases)
        raise Refusal(f"there is no [phases.{packing.phase}]. {fix}", f"{key}.random.phase")
    if packing.phase == cell.matrix:
        raise Refusal("is the matrix too. Name another phase.", f"{key}.random.phase")
    if (dim := case.dim or (3 if packing.shape == "cylinder" else None)) is None:
        raise Refusal("is missing, and nothing else tells it. Give 2 or 3.", f"{key}.dimension")
    try:
        inclusions = packing.inclusions(dim, cell.period)
    except Refusal as refusal:
        raise Refusal(str(refusal), dotted(key, "random", refusal.key)) from None
    return cell.model_copy(update={"random": None, "inclusions": inclusions, "fraction": packing.fraction})
