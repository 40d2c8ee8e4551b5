"""Finding a file's groups of elements by what the case calls them."""

from collections.abc import Sequence

from hpchoms.mesh.readers.raw import Group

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


def listed(groups: Sequence[object]) -> str:
    names = list(dict.fromkeys(map(str, groups)))
    more = f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return ", ".join(names[:MOST_LISTED]) + more or "none"
