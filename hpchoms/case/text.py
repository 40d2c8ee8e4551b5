"""Text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from hpchoms.case import limits
from hpchoms.case.messages import Refusal, closest, shown

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def require_file(path: Path) -> None:
    try:
        if path.is_dir():
            raise Refusal(f"{path} is a folder; name a file.")
        if path.exists():
            return
        near = closest(path.name, (other.name for other in path.parent.glob("*")))
    except OSError as error:
        raise Refusal(f"{path} cannot be read: {error.strerror}.") from None
    raise Refusal(f"{path} does not exist. " + (f'Did you mean "{near}"?' if near else "Check the path."))


def read_text(path: Path, encoding: str | None = None) -> tuple[str, bool]:
    """The text with Unix line ends, and whether its code page had to be guessed."""
    require_file(path)
    try:
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise Refusal(f"{path} cannot be read: {error.strerror}.") from None
    if len(raw) > limits.FILE_BYTES:
        raise Refusal(f"{path} is over the limit of {limits.FILE_BYTES // 10**6} MB. Is it the right file?")
    if raw.startswith(WORKBOOKS):
        raise Refusal(f"{path} is a workbook or an archive, not text. Save it as plain text; a table as CSV or .xlsx.")
    text, guessed = decoded(path, raw, encoding)
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise Refusal(f"{path} is binary or damaged, not text. Save it as plain text in UTF-8.")
    if not text.strip():
        raise Refusal(f"{path} is empty.")
    return text, guessed


def decoded(path: Path, raw: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """A file's bytes as text with Unix line ends, and whether its code page had to be guessed."""
    text, guessed = _decode(path, raw, _marked_encoding(raw) or encoding)
    text = text.replace("\ufeff", "").rstrip("\x1a")  # DOS tools end a file with Ctrl-Z
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text, guessed


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero in every second byte.
    even, odd = raw[0:400:2], raw[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 10:
            return encoding
    return None


def _decode(path: Path, raw: bytes, encoding: str | None) -> tuple[str, bool]:
    try:
        return raw.decode(encoding or "utf-8"), False
    except LookupError:
        raise Refusal(f'{shown(encoding)} is not a known encoding. Try "cp1252".', "encoding") from None
    except UnicodeError:
        if encoding:
            raise Refusal(f"{path} is cut short or is not {encoding} text. Save it again in UTF-8.") from None
        return raw.decode("cp1252", errors="replace"), True
