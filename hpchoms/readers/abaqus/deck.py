"""From the keywords of an input file to one mesh: its instances in place, with their sections and ties."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Note
from hpchoms.readers.abaqus.cards import Card, read_cards, reals
from hpchoms.readers.abaqus.directions import defined, oriented
from hpchoms.readers.abaqus.elements import require_planar
from hpchoms.readers.abaqus.keywords import check_keywords, keyword_notes
from hpchoms.readers.abaqus.names import scoped_groups, with_others
from hpchoms.readers.abaqus.scope import Scope
from hpchoms.readers.coordinates import Placement, turn
from hpchoms.readers.raw import RawMesh, Tie, Wanted

CAE_ROUNDING = 1e-6  # CAE writes coordinates and angles in single precision, so turned instances meet only so well


@dataclass(frozen=True, eq=False)
class SectionCard:
    card: Card
    scope: Scope
    name: str
    elements: Array


def read_abaqus(path: Path, wanted: Wanted) -> RawMesh:
    cards = read_cards(path, [])
    check_keywords(cards)
    for card in (card for card in cards if card.keyword == "ELEMENT" and not wanted.axisymmetric):
        require_planar(card.word("TYPE"))
    mesh = RawMesh(np.empty((0, 3)))
    assembly = _assembled(cards, mesh)
    instances = list(assembly.instances.values())
    scopes = [*instances, assembly]
    _check_end(cards[-1], mesh, path)
    for scope in scopes:
        scope.read_sets()
    sections = [section for scope in scopes for section in _sections(scope)]
    others = {
        "Material": [(own.card.name("MATERIAL"), own.elements) for own in sections if "MATERIAL" in own.card.options],
        "Section": [(section.name, section.elements) for section in sections if section.name],
        "Part": [(scope.part, scope.elements) for scope in instances],
        "Instance": [(scope.name, scope.elements) for scope in instances],
    }
    mesh.groups = with_others(scoped_groups(assembly, "ELSET"), others) + scoped_groups(assembly, "SURFACE")
    mesh.node_sets = scoped_groups(assembly, "NSET")
    mesh.ties = [tie for scope in scopes for tie in _ties(scope)]
    if len(instances) > 1:
        mesh.rounding = CAE_ROUNDING
    mesh.notes += keyword_notes(cards, path, wanted.periodic) + _section_notes(sections, mesh, path)
    if left_out := sorted(set().union(*(scope.left_out for scope in scopes))):
        mesh.notes.append(Note(f"{path.name}: elements of type {', '.join(left_out)} are left out.", warning=True))
    _orient(mesh, assembly, sections, wanted, path)
    return mesh


def _assembled(cards: list[Card], mesh: RawMesh) -> Scope:
    parts: dict[str, list[Card]] = {}
    instances: list[list[Card]] = []
    outer: list[Card] = []
    current = outer
    for card in cards:
        if card.keyword == "PART":
            current = parts[card.name("NAME").casefold()] = []
        elif card.keyword == "INSTANCE":
            instances.append(current := [])
        current.append(card)
        if card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = outer
    scopes = []
    for head, *own in instances:
        if head.options.get("PART", "").casefold() not in parts:
            raise ValueError(f"its instance '{head.name('NAME')}' is of no part that it defines")
        part = parts[head.name("PART").casefold()]
        scopes.append(Scope(mesh, part + own, head.name("NAME"), head.name("PART"), _placement(head)))
    if not instances:
        if len(parts) > 1:
            mesh.notes.append(Note(f"{cards[0].path.name} has no assembly to place its parts.", warning=True))
        scopes = [Scope(mesh, part, part[0].name("NAME"), part[0].name("NAME")) for part in parts.values()]
    assembly = Scope(mesh, outer, instances=scopes)
    if len(assembly.instances) < len(scopes):
        raise ValueError("two of its instances have the same name")
    return assembly


def _placement(instance: Card) -> Placement:
    """A shift, and after it a turn about the line from one point to another."""
    lines = instance.lines()
    shift = reals(lines.pop(0), 3) if lines and len(lines[0]) <= 3 else np.zeros(3)
    if not lines or not (values := reals(lines[0], 7))[6]:
        return Placement(shift=shift)
    rotation = turn(values[3:6] - values[:3], values[6])
    return Placement(rotation, rotation @ (shift - values[:3]) + values[:3])


def _check_end(last: Card, mesh: RawMesh, path: Path) -> None:
    """The format has no counts, so only nodes left over show that elements are missing at its end."""
    if last.keyword != "ELEMENT" or mesh.curved or len(mesh.nodes_of(np.arange(mesh.count))) == len(mesh.points):
        return
    if not last.body.endswith("\n") and "INPUT" not in last.options:
        raise ValueError("it ends in the middle of its elements")
    text = f"{path.name} ends with its elements, and has nodes that none of them uses. Is it cut short?"
    mesh.notes.append(Note(text, warning=True))


def _sections(scope: Scope) -> list[SectionCard]:
    sections = []
    for before, card in zip([None, *scope.cards], scope.cards, strict=False):
        if card.keyword.endswith("SECTION") and "ELSET" in card.options:
            name = before.name("NAME") if before and before.keyword == "SECTIONNAME" else ""
            sections.append(SectionCard(card, scope, name, scope.require("ELSET", card.name("ELSET"))))
    return sections


def _section_notes(sections: list[SectionCard], mesh: RawMesh, path: Path) -> list[Note]:
    dimensions, texts, thicknesses = mesh.dimensions(), [], set()
    for section in sections:
        card, name = section.card, section.card.name("ELSET")
        if (dimensions[section.elements] < mesh.dim).any():
            texts.append(f"the shells, bars or connectors of '{name}' conduct no heat here")
        elif "COMPOSITE" in card.options:
            texts.append(f"the layers of the composite section of '{name}' are not read: an element has one phase")
        elif mesh.dim == 2 and card.keyword in ("SOLIDSECTION", "SHELLSECTION"):
            thicknesses.add(reals([*card.lines(), []][0], 1)[0] or 1.0)
    if len(thicknesses) > 1:
        texts.append("its sections differ in thickness, but a 2D model here has one thickness throughout")
    return [Note(f"{path.name}: {text}.", warning=True) for text in dict.fromkeys(texts)]


def _ties(scope: Scope) -> list[Tie]:
    def nodes(word: str) -> Array:
        faces = scope.find("SURFACE", word)
        found = scope.find("NSET", word) if faces is None else scope.mesh.nodes_of(faces)
        return np.empty(0, np.int64) if found is None else found

    pairs = [(card, line) for card in scope.cards if card.keyword == "TIE" for line in card.lines() if len(line) > 1]
    return [Tie(f"*Tie {card.options.get('NAME', '')} ({a}, {b})", nodes(a), nodes(b)) for card, (a, b, *_) in pairs]


def _orient(mesh: RawMesh, assembly: Scope, sections: list[SectionCard], wanted: Wanted, path: Path) -> None:
    scopes = [*assembly.instances.values(), assembly]
    given = [(card, scope) for scope in scopes for card in scope.cards if card.keyword == "ORIENTATION"]
    mesh.vectors = list(dict.fromkeys(card.name("NAME") for card, _ in given))
    if wanted.orientation is False:
        return
    solid = mesh.dimensions() == mesh.dim
    uses: dict[tuple[Scope, str], list[Array]] = {}
    for section in sections:
        if wanted.orientation is None and "ORIENTATION" in section.card.options:
            uses.setdefault((section.scope, section.card.name("ORIENTATION")), []).append(section.elements)
    # TexGen's bare meshes have one orientation and no sections.
    chosen = wanted.orientation or (mesh.vectors[0] if len(mesh.vectors) == 1 and not sections else "")
    for card, scope in given:
        if card.name("NAME").casefold() == chosen.casefold():
            uses[scope, chosen] = [scope.elements if scope is not assembly else np.arange(mesh.count)]
    if wanted.orientation and not uses:
        known = ", ".join(map(repr, mesh.vectors)) or "none"
        raise InputError(f"cell.orientation: {path} has no *Orientation called '{chosen}'. It has {known}.")
    if uses:
        mesh.directions = np.zeros((mesh.count, 2, 3))
        mesh.directions_from = f"the *Orientation of {path.name}"
    for (scope, name), pieces in uses.items():
        elements = np.concatenate(pieces)
        elements = elements[solid[elements]]
        assert mesh.directions is not None
        mesh.directions[elements] = oriented(*defined("ORIENTATION", name, (scope, assembly)), assembly, elements)
