"""Making a .geo script safe to run: Gmsh's language can start programs and write files."""

import re
from pathlib import Path

from hpchoms.errors import InputError
from hpchoms.readers.raw import reading, text_of

STEP = (".step", ".stp")
MAX_FILES = 200
MAX_STRING = 1000  # Gmsh reads the rest of a string that overflows its buffer as code

_TEXT = re.compile(r"""//[^\n]*|/\*.*?\*/|"[^"]*"|'[^']*'""", re.DOTALL)
# Gmsh skips a branch by searching the raw text for these, even inside a string or a longer word.
_JUMPS = re.compile("(EndIf|ElseIf|Else|EndFor|Return)")
_REFUSED = re.compile(
    r"(?<![A-Za-z_])(System|SystemCall|NonBlockingSystemCall|OnelabRun|ExternalProcess|Plugin|StringToName|S2N"
    r"|Include|Merge|MergeWithBoundingBox|ShapeFromFile|Save|Print|Printf|CreateDir|Exit|Sleep|General|Solver)\b"
)
# Statements with no bearing on the geometry, which scripts often end with.
_DROPPED = re.compile(
    r"\b(?:(?:Save|Print|Printf|CreateDir|Exit|Sleep|Draw|General|Solver)\b[^;]*|Mesh\s+\d|Delete\s+Options)\s*;"
)
_LOADS = re.compile(r"\b(Include|Merge)\s*\(?\s*@(\d+)@\s*\)?\s*;|\bShapeFromFile\s*\(\s*@(\d+)@\s*\)")


def check_cad(path: Path) -> None:
    """Refuse a file that is not a whole STEP or BREP file."""
    with reading(path, "a CAD file"):
        data = path.read_bytes()
        if path.suffix.lower() == ".brep":
            if b"CASCADE Topology" not in data[:200]:
                raise ValueError("it is not in OpenCASCADE's BREP format")
        elif b"ISO-10303-21" not in data[:200]:
            raise ValueError("it does not begin with ISO-10303-21, as a STEP file does")
        elif b"END-ISO-10303-21" not in data:
            raise ValueError("it is cut short")


def safe_copy(path: Path, folder: Path) -> Path:
    """Write the script into an empty folder, with what it loads and without what acts outside the model.

    Only the copy is run. That also keeps Gmsh from running a `.opt` file that lies beside the script.
    """
    copy = _new_name(path, folder)
    copy.touch()
    strings: list[str] = []

    def hide(match: re.Match[str]) -> str:
        if match[0][0] == "/":
            return " " + "\n" * match[0].count("\n")
        strings.append(match[0])
        return f"@{len(strings) - 1}@"

    def load(match: re.Match[str]) -> str:
        source = path.parent / strings[int(match[2] or match[3])][1:-1]
        if match[1] == "Include" or (match[1] and source.suffix.lower() == ".geo"):
            return f'Include "{safe_copy(source, folder).name}";'
        if source.suffix.lower() not in (*STEP, ".brep"):
            raise InputError(f"{path} loads {source.name}. A script may load .geo, STEP and BREP files only.")
        check_cad(source)
        link = _new_name(source, folder, source.suffix.lower())  # Gmsh runs a ".Step" as a script
        link.symlink_to(source.resolve())
        return f'Merge "{link.name}";' if match[1] else f'ShapeFromFile("{link.name}")'

    with reading(path, "a .geo script"):
        text = text_of(path)
        if "\0" in text or "@" in _TEXT.sub("", text):
            raise ValueError("it is a file of another kind")
    code = _DROPPED.sub(lambda match: " " + "\n" * match[0].count("\n"), _TEXT.sub(hide, text))
    _check_words(path, _LOADS.sub(" ", code), strings)
    code = re.sub(r"@(\d+)@", lambda match: strings[int(match[1])], _LOADS.sub(load, code))
    copy.write_text(code + "\n", encoding="utf-8")
    return copy


def script_sources(path: Path) -> list[Path]:
    """The script, and the scripts and CAD files that it loads."""
    sources = [path]
    for source in sources:  # which grows
        if source.suffix.lower() in (*STEP, ".brep"):
            continue
        with reading(source, "a .geo script"):
            text = text_of(source)
        code = _TEXT.sub(lambda match: " " if match[0][0] == "/" else match[0], text)
        for name in re.findall(r"""\b(?:Include|Merge|ShapeFromFile)\s*\(?\s*["']([^"']*)""", code):
            if (loaded := (source.parent / name).resolve()) not in sources:
                sources.append(loaded)
    return sources


def _new_name(path: Path, folder: Path, suffix: str = ".geo") -> Path:
    count = len(list(folder.iterdir()))
    if count > MAX_FILES:
        raise InputError(f"{path} includes itself, or more than {MAX_FILES} files.")
    return folder / f"{count}{suffix}"


def _check_words(path: Path, code: str, strings: list[str]) -> None:
    if found := _REFUSED.search(_JUMPS.sub(r" \1 ", code)):
        loads = found[1] in ("Include", "Merge", "ShapeFromFile")
        advice = "Give it a plain file name in quotes" if loads else "Remove it"
        raise InputError(f"{path} uses {found[1]}, which could run other programs or write files. {advice}.")
    if re.search(r"""["']|/\*""", code):
        raise InputError(f"{path} cannot be read as a .geo script: a string or a comment is never closed.")
    for string in strings:
        if len(string.encode()) > MAX_STRING or string[-2] == "\\":
            raise InputError(f"{path} has a string that Gmsh could read as commands: {string[:40]!r}.")
    # A skipped branch that ends inside a string turns all later strings into code.
    if any(map(_JUMPS.search, strings)) and re.search(r"\b(If|For|Macro|Function)\b", code):
        raise InputError(f"{path} has Else, EndIf, EndFor or Return inside a string. Reword that string.")
