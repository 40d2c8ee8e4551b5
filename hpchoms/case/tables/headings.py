"""What a column's heading says of it: a temperature or a time, and in which unit."""

import re
import unicodedata

from hpchoms.case.messages import Refusal, shown
from hpchoms.case.tables.layout import Sheet

WORDS = {"T": "temperature", "t": "time"}
_NAMES = {"T": r"temp|temp[eé]rat[^\W_]*", "t": r"time|timestamp|zeit|temps|tiempo"}
STARTS = {variable: rf"({variable}|(?i:{names}))(\b|_)" for variable, names in _NAMES.items()}
DEGREE = r"(?:[°˚] ?|deg(?:rees?|\.)?[ _]?|grad )"
SCALES = {"C": "celsius|centigrade", "F": "fahrenheit", "K": "kelvins?"}
_SECONDS = r"s|secs?|seconds?"
_OTHER_TIMES = r"[mμun]s|msec|(milli|micro|nano)seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|weeks?|years?"
_UNITS = {"T": rf"({DEGREE}|o)?([cfk]|{'|'.join(SCALES.values())})", "t": f"{_SECONDS}|{_OTHER_TIMES}"}
BRACKETS = re.compile(r"[\[(].*[\])]")


def quantity(heading: str, sure: bool = False) -> str | None:
    """T or t, or None for another or no heading. The unit decides before the name: some write t for degrees Celsius.

    With `sure`, a name does not count beside a unit of something else, nor inside a longer name.
    """
    unit, lower = _unit(heading), folded(heading)
    starting = [variable for variable, start in STARTS.items() if re.match(start, heading)]
    named = starting or [variable for variable, names in _NAMES.items() if re.search(rf"(\b|_)({names})(\b|_)", lower)]
    # A bare last word may be no unit, as in "Conductivity k" or "T_s".
    if BRACKETS.search(heading) or re.fullmatch(f"[^/]*{DEGREE}[cf]", lower):
        for variable, units in _UNITS.items():
            if re.fullmatch(units, unit):
                return variable
    if sure:
        return starting[0] if starting and re.fullmatch(rf"[^\W_]+([_/, ]+({_UNITS[starting[0]]}))?", lower) else None
    return next(iter(named), "T" if re.match(r"T(w|wall|s|surf|f|film)\b", heading) else None)


def _unit(heading: str) -> str:
    """What stands in its last brackets, or else its last word."""
    found = re.search(r"[\[(]([^\[(]*)[\])]$", folded(heading)) or re.search(r"[/_, ]([^/_, ]+)$", folded(heading))
    return found[1].strip() if found else ""


def temperature_scale(sheet: Sheet, column: int, name: str, option: str) -> str:
    """K, C or F, as the heading says; K if the file says nothing."""
    heading = folded(sheet.headings[column])
    for scale, word in SCALES.items():
        letter = scale.lower()
        bare = rf"[\[(] ?o?{letter} ?[\])]|(?:[_/, ]) ?o?{letter}$|^{letter}$" if scale != "K" else r"\bk\b|_k$"
        if re.search(rf"{DEGREE}{letter}\b|{word}|{bare}", heading):
            return scale
    fix = f'Add {option} = "C", "F" or "K".'
    if BRACKETS.search(heading) or re.search(r"[^\x00-\x7f][cf]\b|[°\ufffd]|\bdeg", heading):
        raise Refusal(f"{name}: the heading {shown(sheet.headings[column])} gives no known temperature unit. {fix}")
    if re.search(rf"{DEGREE}[cf]\b|\(c\)$|\[c\]|{SCALES['C']}|{SCALES['F']}", folded(sheet.preamble)):
        raise Refusal(f"{name} mentions Celsius or Fahrenheit, but not in the heading of column {column + 1}. {fix}")
    return "K"


def odd_time_unit(sheet: Sheet, column: int) -> str | None:
    """The unit of a column of times, unless that is the second."""
    heading = sheet.headings[column]
    unit = _unit(heading) or folded(heading)
    return unit if re.fullmatch(_OTHER_TIMES, unit) else None


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°")).casefold().split())
