"""What the case may call an input file's sets, surfaces, materials, sections, instances and parts."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.readers.abaqus.scope import Kind, Named, Scope
from hpchoms.readers.raw import Group

ASSEMBLY = "Assembly"


def scoped_groups(assembly: Scope, kind: Kind) -> list[Group]:
    """A set is called INSTANCE.NAME or Assembly.NAME, and by its bare name too.

    Where a part and the assembly both use a name, bare it means the part's element set, since sections are given
    there, but the assembly's node set or surface, as it does to Abaqus's own loads.
    """
    uses: dict[str, list[tuple[Scope, Named]]] = defaultdict(list)
    for scope in (*assembly.instances.values(), assembly):
        for key, named in scope.sets[kind].items():
            uses[key].append((scope, named))
    groups = []
    for entries in uses.values():
        full = [f"{scope.name or ASSEMBLY}.{named.name}" for scope, named in entries]
        if len({scope.part.casefold() for scope, _ in entries}) == 1:
            groups += [
                Group(None, own.name, own.members, (name,)) for name, (_, own) in zip(full, entries, strict=True)
            ]
            continue
        bare = entries[0][1].name
        meant = [name for name, (scope, _) in zip(full, entries, strict=True) if scope is not assembly]
        if kind != "ELSET" and len(meant) < len(full):
            meant = full[-1:]
        doubt = f"'{bare}' is taken as {' and '.join(meant[:9])}. Write one of {', '.join(full[:9])} to choose."
        for name, (_, named) in zip(full, entries, strict=True):
            groups.append(Group(None, name, named.members, (bare,) if name in meant else (), doubt))
    return groups


def with_others(groups: list[Group], others: dict[str, list[tuple[str, Array]]]) -> list[Group]:
    """Adds the elements of each material, and so on. One whose name is taken is called as in Material.NAME."""
    groups = list(groups)
    owners: dict[str, list[int]] = defaultdict(list)
    for place, group in enumerate(groups):
        for name in {name.casefold() for name in (group.name or "", *group.aliases)}:
            owners[name].append(place)
    for what, entries in others.items():
        merged: dict[str, Named] = {}
        for name, members in entries:
            merged.setdefault(name.casefold(), Named(name)).pieces.append(members)
        for key, named in merged.items():
            full, members = f"{what}.{named.name}", np.unique(named.members)
            if not owners[key]:
                owners[key].append(len(groups))
                groups.append(Group(None, named.name, members, (full,)))
                continue
            if np.array_equal(members, np.unique(np.concatenate([groups[place].members for place in owners[key]]))):
                for place in owners[key]:
                    groups[place] = replace(groups[place], aliases=(*groups[place].aliases, full))
                continue
            doubt = f"'{named.name}' is not taken as the {what.lower()} of that name, which is {full}."
            for place in owners[key]:
                groups[place] = replace(groups[place], doubt=groups[place].doubt or doubt)
            groups.append(Group(None, full, members))
    return groups
