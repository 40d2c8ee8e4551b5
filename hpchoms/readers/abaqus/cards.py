"""The keywords of an input file, each with its parameters and data lines."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.readers.raw import beside, included_file, numbers_in, text_of

MAX_DEPTH = 20  # of files that include each other
_FIELDS = re.compile(r'(?:"[^"]*"|[^,])+')
_CONTINUED = re.compile(r"(?i)[^\n]*=|\s*(generate|internal|unsorted)\b")


@dataclass(frozen=True)
class Card:
    """Abaqus ignores case and blanks, so the keyword and the parameters' names are in capitals with none."""

    keyword: str
    options: dict[str, str]
    body: str
    path: Path  # of the main file

    def word(self, option: str, default: str = "") -> str:
        return "".join(self.options.get(option, default).split()).upper()

    def name(self, option: str) -> str:
        if not self.options.get(option):
            raise ValueError(f"a *{self.keyword} lacks its {option}=")
        return self.options[option]

    def data(self) -> str:
        """The data lines, which INPUT= may put in another file."""
        return (
            without_comments(text_of(beside(self.path, self.options["INPUT"])))
            if "INPUT" in self.options
            else self.body
        )

    def lines(self) -> list[list[str]]:
        return [fields(line) for line in self.data().splitlines() if line.strip()]


def read_cards(path: Path, sources: list[Path]) -> list[Card]:
    """With included files in their places; those are added to `sources`."""
    text = _expanded(path, path, sources, 0)
    return [_card(part, path) for part in re.split(r"(?m)^[ \t]*\*", text)[1:]]


def abaqus_sources(path: Path) -> list[Path]:
    sources = [path]
    for card in read_cards(path, sources):
        if "INPUT" in card.options and card.keyword in ("NODE", "ELEMENT", "DISTRIBUTION"):
            try:
                sources.append(beside(path, card.options["INPUT"]))
            except InputError:
                continue  # the reader says so, if it needs the file
    return sources


def without_comments(text: str) -> str:
    return re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text)


def fields(line: str) -> list[str]:
    """Without the empty ones at its end."""
    words = line.split(",") if '"' not in line else _FIELDS.findall(line)
    words = [word.strip().replace('"', "") for word in words]
    while words and not words[-1]:
        words.pop()
    return words


def reals(words: list[str], count: int) -> Array:
    """An empty or a missing field is 0."""
    values = np.zeros(count)
    values[: len(words)] = numbers_in(" ".join(word or "0" for word in words[:count]))
    return values


def integers(text: str) -> Array:
    return numbers_in(text.replace(",", " ")).astype(np.int64)


def table(text: str, width: int) -> Array:
    """A row for each line, cut or filled with zeros to `width`."""
    text = text.strip()
    if not re.search(r"(?m)(^|,)[ \t]*,", text):
        values, across = numbers_in(text.replace(",", " ")), len(text.partition("\n")[0].replace(",", " ").split())
        if across and len(values) == across * (text.count("\n") + 1):
            return np.pad(values.reshape(-1, across)[:, :width], [(0, 0), (0, max(width - across, 0))])
    rows = [fields(line) if "," in line else line.split() for line in text.splitlines()]
    return np.array([reals(row, width) for row in rows if row]).reshape(-1, width)


def _expanded(path: Path, main: Path, sources: list[Path], depth: int) -> str:
    def included(match: re.Match[str]) -> str:
        if depth > MAX_DEPTH:
            raise ValueError("it includes itself")
        sources.append(source := included_file(path, main, _card(match[1], main).name("INPUT")))
        return _expanded(source, main, sources, depth + 1).rstrip("\n")

    # CAE gives a section's name only in a comment.
    text = re.sub(r"(?m)^\*\* Section: (.+)\n(?=\*\w)", r'*Section name, name="\1"\n', text_of(path))
    return re.sub(r"(?im)^[ \t]*\*(include\s*,\s*.*)", included, without_comments(text))


def _card(text: str, path: Path) -> Card:
    head, _, body = text.partition("\n")
    while head.rstrip().endswith(",") and _CONTINUED.match(body):
        more, _, body = body.partition("\n")
        head += more
    keyword, *parameters = _FIELDS.findall(head) or [""]
    pairs = [parameter.partition("=") for parameter in parameters]
    options = {"".join(key.split()).upper(): value.strip().strip('"') for key, _, value in pairs}
    return Card("".join(keyword.split()).upper(), options, body, path)
