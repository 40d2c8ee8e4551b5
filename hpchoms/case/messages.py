"""The wording shared by refusals."""

from collections.abc import Iterable, Mapping


class Refusal(ValueError):
    """What is wrong and how to mend it. `key` is relative to whatever is being validated."""

    def __init__(self, text: str, key: str = "") -> None:
        super().__init__(text)
        self.key = key


def dotted(*parts: object) -> str:
    return ".".join(str(part) for part in parts if part != "")


def shown(given: object) -> str:
    """What the user wrote, spelled as in TOML and cut to fit a message."""
    if isinstance(given, bool):
        return str(given).lower()
    if isinstance(given, Mapping):
        return "a table of keys"
    if isinstance(given, int) and given.bit_length() > 200:
        return "a huge number"
    text = str(list(given) if isinstance(given, tuple) else given)
    text = text if len(text) <= 60 else text[:57] + "..."
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return f'"{text}"' if isinstance(given, str) else text


def listed(words: Iterable[object], last: str = "or") -> str:
    *rest, final = [str(word) for word in words] or ["nothing"]
    if len(rest) > 30:
        return ", ".join(rest[:30]) + ", ..."
    return f"{', '.join(rest)} {last} {final}" if rest else final


def closest(word: str, choices: Iterable[str]) -> str | None:
    import difflib

    folded = {choice.casefold(): choice for choice in choices}
    found = difflib.get_close_matches(word.casefold()[:200], folded, n=1, cutoff=0.65)
    return folded[found[0]] if found else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    choices = list(choices)
    near = closest(word, choices)
    return f'Did you mean "{near}"?' if near else f"Use {listed(choices)}."
