"""The keywords that bear on geometry or heat flow and are not honoured: each is refused or named."""

from pathlib import Path

from hpchoms.mesh.simplex import Note
from hpchoms.readers.abaqus.cards import Card

_GENERATING = "*Ngen, *Nfill, *Ncopy, *Nmap, *Elgen, *Elcopy, *Import, *Symmetric Model Generation"
_GENERATING += ", *Parameter Shape Variation"
_CONTACT = "*Contact, *Contact Pair, *Gap, *Gap Conductance, *Gap Radiation, *Gap Heat Generation, *Interface"
_CONSTRAINTS = "*Equation, *MPC, *Coupling, *Kinematic Coupling, *Shell To Solid Coupling, *Rigid Body"
_OTHER = "*Embedded Element, *Model Change, *Imperfection, *Adjust, *Nodal Thickness, *Rebar, *Rebar Layer"
_OTHER += ", *Cavity Definition, *Radiation Symmetry, *Cyclic Symmetry Model, *Mass Flow Rate, *Latent Heat"
_OTHER += ", *Heatcap, *Submodel, *Enrichment"
_OF_THE_CASE = "*Conductivity, *Specific Heat, *Density, *User Material, *Heat Generation, *Initial Conditions"
_OF_THE_CASE += ", *Boundary, *Cflux, *Dflux, *Dsflux, *Film, *Sfilm, *Cfilm, *Radiate, *Sradiate, *Cradiate"


def check_keywords(cards: list[Card]) -> None:
    if found := _among(cards, _GENERATING):
        raise ValueError(f"it makes or moves nodes or elements with {found}. Import it in CAE and write it again")
    keywords = [card.keyword for card in cards]
    for block in ("Part", "Instance", "Assembly"):
        if keywords.count(block.upper()) > keywords.count(f"END{block.upper()}"):
            raise ValueError(f"it ends before *End {block}")
    if "NODE" not in keywords or "ELEMENT" not in keywords:
        raise ValueError("it has no *Node or no *Element")


def keyword_notes(cards: list[Card], path: Path, periodic: bool) -> list[Note]:
    notes = []
    if found := _among(cards, _CONTACT):
        first = [card.lines()[0][0] for card in cards if card.keyword == "GAPCONDUCTANCE" and card.lines()]
        value = f" (the file has {', '.join(first)})" if first else ""
        sides = "phases" if periodic else "[[region]]s"
        text = (
            f"{path.name}: {found} ignored. Surfaces whose nodes coincide are in perfect contact, and no heat crosses "
            f"a gap. For a contact conductance{value}, give the two sides as {sides} with an [[interface]]."
        )
        notes.append(Note(text, warning=True))
    if found := _among(cards, _CONSTRAINTS):
        effect = "The cell is periodic, and has no other constraints" if periodic else "They join nothing here"
        notes.append(Note(f"{path.name}: {found} ignored. {effect}.", warning=not periodic or found != "*Equation"))
    if found := _among(cards, _OTHER):
        notes.append(Note(f"{path.name}: {found} ignored, which may change the flow of heat.", warning=True))
    if found := _among(cards, _OF_THE_CASE):
        notes.append(Note(f"{path.name}: {found} not read. Materials, loads and conditions are those of the case."))
    return notes


def _among(cards: list[Card], names: str) -> str:
    present = {card.keyword for card in cards}
    return ", ".join(name for name in names.split(", ") if name[1:].replace(" ", "").upper() in present)
