"""Finding a file's groups of elements by what the case calls them."""

from collections.abc import Sequence
from pathlib import Path

from hpchoms.mesh.simplex import Note
from hpchoms.readers.raw import Group

MOST_LISTED = 20


def called(label: int | str, groups: Sequence[Group]) -> list[Group]:
    """By id or name. Failing that by a name in another case, as Abaqus changes it, and then by an alias."""
    text = str(label)
    folded = text.casefold()
    return (
        [group for group in groups if text == group.name or (group.id is not None and text == str(group.id))]
        or [group for group in groups if group.name and group.name.casefold() == folded]
        or [group for group in groups if folded in map(str.casefold, group.aliases)]
    )


def doubts(labels: Sequence[int | str], groups: Sequence[Group], path: Path) -> list[Note]:
    """Warnings for those of the labels that could mean something else in the file."""
    found = [(str(label), group) for label in labels for group in called(label, groups)]
    texts = [group.doubt for label, group in found if group.doubt.casefold().startswith(f"'{label.casefold()}'")]
    return [Note(f"{path.name}: {text}", warning=True) for text in dict.fromkeys(texts)]


def listed(groups: Sequence[object]) -> str:
    names = list(dict.fromkeys(map(str, groups)))
    more = f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return ", ".join(names[:MOST_LISTED]) + more or "none"
