"""Finding a file's groups of elements by what the case calls them."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Note
from hpchoms.readers.raw import Group

MOST_LISTED = 20


def called(label: int | str, groups: Sequence[Group]) -> list[Group]:
    """By id or name. Failing that by a name in another case, as Abaqus changes it, and then by an alias.

    A prefix chooses where a word could mean several: id.2, name.2, or a kind of group, as in nodeset.2.
    """
    text, folded = str(label), str(label).casefold()
    by_id = [group for group in groups if group.id is not None and text == str(group.id)]
    by_name = [group for group in groups if text == group.name]
    if by_id and set(by_name) - set(by_id):
        raise InputError(
            f"'{text}' is ambiguous: it is the id of the group {listed(by_id)} and the name of {listed(by_name)}. "
            f'Write "id.{text}" or "name.{text}".'
        )
    if by_id or by_name:
        return by_id or by_name
    alike = [group for group in groups if group.name and group.name.casefold() == folded]
    if any(one.kind == other.kind and one.name != other.name for one, other in combinations(alike, 2)):
        raise InputError(
            f"'{text}' is ambiguous: it may be any of the groups {listed(alike)}. Spell it as the file does."
        )
    return alike or [group for group in groups if folded in map(str.casefold, group.aliases)] or _chosen(text, groups)


def _chosen(text: str, groups: Sequence[Group]) -> list[Group]:
    prefix, _, rest = text.partition(".")
    if prefix == "id":
        return [group for group in groups if group.id is not None and rest == str(group.id)]
    if prefix == "name":
        return called(rest, [group for group in groups if rest != str(group.id) or rest == group.name])
    return called(rest, [group for group in groups if group.kind == prefix]) if prefix and rest else []


def doubts(labels: Sequence[int | str], groups: Sequence[Group], path: Path) -> list[Note]:
    """Warnings for those of the labels that could mean something else in the file."""
    found = [(f"'{label}'".casefold(), group.doubt) for label in labels for group in called(label, groups)]
    texts = [doubt for label, doubt in found if doubt[:1] not in "'" or doubt.casefold().startswith(label)]
    return [Note(f"{path.name}: {text}", warning=True) for text in dict.fromkeys(texts)]


def listed(groups: Sequence[object]) -> str:
    names = list(dict.fromkeys(map(str, groups)))
    more = f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return ", ".join(names[:MOST_LISTED]) + more or "none"
