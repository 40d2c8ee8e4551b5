"""HTML in which every plain string is escaped."""

import re
from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Text that is markup already."""


def join(*children: str | None) -> Html:
    return Html("".join(child if isinstance(child, Html) else escape(child or "") for child in children))


def tag(name: str, /, *children: str | None, **attributes: str) -> Html:
    """`name` may end in classes, as in "p.note"."""
    name, *classes = name.split(".")
    attributes |= {"class": " ".join(classes)} if classes else {}
    listed = "".join(f' {key}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{listed}>" + ("" if name in ("img", "meta", "link") else f"{join(*children)}</{name}>"))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    head = tag("thead", tag("tr", *(tag("th", text) for text in header)))
    body = (tag("tr", tag("th", row[0], scope="row"), *(tag("td", text) for text in row[1:])) for row in rows)
    return tag("div.table", tag("table", head, tag("tbody", *body)))


def image(data: bytes, description: str) -> Html:
    """PNG or SVG, held in the page itself."""
    kind = "png" if data.startswith(b"\x89PNG") else "svg+xml"
    return tag("img", src=f"data:image/{kind};base64,{b64encode(data).decode()}", alt=description)


def figure(data: bytes, caption: str) -> Html:
    return tag("figure", tag("figcaption", caption), image(data, caption))


def card(label: str, value: str, *details: str, suffix: str = "") -> Html:
    """A large figure, with a `suffix` that goes on in its line and `details` in lines of their own."""
    headline = tag("div", tag("span.value", value), suffix)
    return tag("div.card", tag("div.label", label), headline, *(tag("div", text) for text in details))


def prose(text: str) -> Html:
    """A message that is worded for the terminal too: what stands between backticks becomes code."""
    pieces = re.split(r"`([^`]+)`", text)
    return join(*(tag("code", piece) if number % 2 else piece for number, piece in enumerate(pieces)))


def note(*sentences: str | None) -> Html | None:
    """Small print; None if there is no sentence."""
    text = " ".join(filter(None, sentences))
    return tag("p.note", prose(text)) if text else None


def swatch(colour: str, label: str) -> Html:
    return join(tag("span.swatch", style=f"background:{colour}"), label)


def number(value: float | None) -> str:
    return "–" if value is None else f"{value:.6g}"


def percent(share: float | None) -> str:
    return "–" if share is None else f"{100 * share:.3g} %"


def position(point: Iterable[float]) -> str:
    """Round-off beside the largest coordinate shows as zero."""
    values = list(point)
    noise = 1e-12 * max(map(abs, values))
    return f"({', '.join(f'{x if abs(x) > noise else 0:.5g}' for x in values)})"
