"""Which of a file's tags went to which phase: the account of it, and the phases that got nothing."""

from collections.abc import Sequence
from pathlib import Path

from hpchoms.case import Case
from hpchoms.case.sections.cell import Cell
from hpchoms.cells.labels import survey_image
from hpchoms.cells.share import PhaseShare
from hpchoms.cells.tags import survey_mesh
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Note

IDLE_ORIENTATION = Note("cell.orientation has no effect: every phase conducts alike in all directions.", warning=True)


def account(case: Case, path: Path, shares: Sequence[PhaseShare], tags: str, mixed: bool) -> list[Note]:
    """The table of the phases, and warnings. Refuses a phase with nothing if the matrix may have taken its part.

    `tags` lists the file's, and `mixed` says that the matrix took the rest and has several of them.
    The case's other cells are read only to look for what this one lacks.
    """
    rows = zip(case.phases, shares, strict=True)
    table = "; ".join(f"{name} {100 * share.fraction:.4g} % ({share.tags})" for name, share in rows if share.fraction)
    notes = [Note(f"{path.name}: {table}.")]
    empty = {name for name, share in zip(case.phases, shares, strict=True) if not share.fraction}
    empty -= {entry.phase for entry in case.region}
    if case.cell and case.cell.pores:
        empty -= {name for name, phase in case.phases.items() if phase.void and not (phase.id or phase.range)}
    absent = {
        name: [label for label in phase.id or () if label not in share.found]
        for (name, phase), share in zip(case.phases.items(), shares, strict=True)
    }
    for cell in _other_cells(case):
        if not (cell.mesh or cell.image):
            empty -= {cell.matrix, *(shape.phase for shape in cell.inclusions)}
        elif empty or any(absent.values()):
            for name, share in zip(case.phases, _survey(case.with_cell(cell)), strict=True):
                absent[name] = [label for label in absent[name] if label not in share.found]
                if share.fraction:
                    empty.discard(name)
    for (name, phase), share in zip(case.phases.items(), shares, strict=True):
        if name in empty:
            asked = f"id {_labels(phase.id)}" if phase.id else f"range {list(phase.range)}" if phase.range else "no id"
            text = f"phases.{name} ({asked}) matches nothing in {path if mixed else path.name}, which has {tags}."
            if mixed:
                matrix = list(case.phases)[case.leftover_phase]
                raise InputError(f"{text} All the rest would be '{matrix}'. Correct its id, or remove the phase.")
            notes.append(Note(text, warning=True))
        elif absent[name] and share.fraction:
            text = f"phases.{name}.id: {path.name} has no {_labels(absent[name])}. It has {tags}."
            notes.append(Note(text, warning=True))
    return notes


def directed_phases(case: Case) -> list[int]:
    """The positions of the phases whose conductivity depends on direction."""
    return [number for number, phase in enumerate(case.phases.values()) if isinstance(phase.conductivity, tuple)]


def orientation_notes(case: Case, source: str, lacking: Sequence[float], unrolled: Sequence[bool]) -> list[Note]:
    """`lacking` is the share of each phase with no direction; `unrolled`, whether it has one with no second axis."""
    notes = [Note(f"Fibre directions are taken from {source}. Set cell.orientation = false to ignore them.")]
    for number in directed_phases(case):
        name, phase = list(case.phases.items())[number]
        if lacking[number]:
            text = f"{100 * lacking[number]:.3g} % of phase '{name}' has no direction in {source}"
            notes.append(Note(f"{text}, and keeps the cell's own axes.", warning=True))
        laws = {(row, column): law.plain() for row, column, law in phase.conductivity_entries()}
        coupled = any(law for (row, column), law in laws.items() if row != column)
        if unrolled[number] and (2, 2) in laws and (coupled or laws[1, 1] != laws[2, 2]):
            text = f"{source} gives only the first axis, but phase '{name}' differs along the other two"
            notes.append(Note(f"{text}. Its second axis is put in the x-y plane.", warning=True))
    return notes


def unused_directions(path: Path, names: Sequence[str]) -> Note:
    text = f"{path.name} has directions that are not used: {', '.join(map(repr, names))}."
    return Note(f"{text} Set cell.orientation to the name of those of the fibres, or to false.", warning=True)


def _other_cells(case: Case) -> list[Cell]:
    return [cell for cell in case.all_cells() if cell != case.cell]


def _survey(case: Case) -> list[PhaseShare]:
    assert case.cell is not None
    return survey_mesh(case) if case.cell.mesh else survey_image(case)


def _labels(labels: Sequence[int | str]) -> str:
    return ", ".join(map(repr, labels))
