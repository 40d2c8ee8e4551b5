"""From a file or plain data to a checked case, or to one message."""

import copy
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hpchoms.case.messages import Refusal, closest, dotted, shown, suggestion
from hpchoms.case.model import Case, Written
from hpchoms.case.overrides import apply_override
from hpchoms.case.parameters import Parameters
from hpchoms.case.random_cells import with_packed_cells
from hpchoms.case.sections.fields import TOP_LEVEL
from hpchoms.case.text import read_text, require_file
from hpchoms.case.validation.physics import check_physics
from hpchoms.case.validation.structure import check_structure
from hpchoms.errors import InputError, option

# What a line that is not TOML may show, and the fix; the first match is given.
SLIPS = (
    (r"[“”‘’]", 'Use plain quotes (").'),
    (r"\\", "Write / between folders."),
    (r"=\s*[+-]?\d+,\d+\s*(#|$)", "Write decimals with a point."),
    (r"[=,\[]\s*[+-]?\.\d|\d\.(?![\w])", "Put a digit on both sides of the point, as in 0.5 and 1.0."),
    (r"=\s*(True|False|TRUE|FALSE)", "Write true and false in lower case."),
    (r"^\s*\[boundary\]", "Start each condition with [[boundary]]."),
    (r"^\s*(//|;|%)", "Start comments with #."),
    (r"^[^=\[]*$", "Write key = value, or start the line with # if it is a remark."),
    (r"=\s*[^\s\"'\[{]", "Put expressions and words in quotes, and leave units off numbers."),
    (r"", "Check the quotes, brackets and commas here and on the line before."),
)


def load_case(path: str | Path, overrides: Sequence[str] = ()) -> Case:
    """Reads and checks a case file. Overrides look like "time.end=0.1". Raises InputError."""
    path = Path(path)
    try:
        data = _read_toml(path)
    except Refusal as refusal:
        raise InputError(str(refusal)) from None
    given = _parameter_names(data)
    for override in overrides:
        apply_override(data, override)
    try:
        case = require_files(parse_case(data, path.parent))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for name in case.parameters:
        if name not in (*given, *case.used_parameters()):
            fix = suggestion(name, given) if given else "Use it in an expression."
            raise InputError(f"{option('overrides')} parameters.{name}: no key uses it. {fix}")
    return case


def parse_case(data: Mapping[str, Any], folder: str | Path = Path(".")) -> Case:
    """Checks plain data whose paths start from `folder`. Tables are read; meshes and images are not."""
    try:
        keys, parameters = _without_parameters(data)
        with parameters.in_use():
            case = Case.model_validate(keys, context={"folder": folder})
        # In TOML a heading takes all keys below it. The case would be solved without this one.
        for name in set(parameters.unused()) & set(TOP_LEVEL):
            raise Refusal("belongs at the top of the file, above [parameters]. Move it there.", f"parameters.{name}")
        case = with_packed_cells(case)
        check_structure(case)
        check_physics(case)
    except ValidationError as error:
        raise InputError(_explain(error.errors()[0])) from None
    except Refusal as refusal:
        raise InputError(f"{refusal.key}: {refusal}") from None
    case._written = Written(copy.deepcopy(data), Path(folder).absolute(), parameters)
    return case


def as_written(case: Case) -> tuple[dict[str, Any], Path]:
    """Data and a folder from which `parse_case` makes the case, with its parameters if it is as it was read."""
    written = case._written
    with suppress(InputError):
        if parse_case(written.data, written.folder) == case:
            return dict(written.data), written.folder
    return case.resolved(), written.folder


def _parameter_names(data: Mapping[str, Any]) -> list[str]:
    return list(table) if isinstance(table := data.get("parameters"), Mapping) else []


def _without_parameters(data: Any) -> tuple[Any, Parameters]:
    if not isinstance(data, Mapping):
        return data, Parameters({})
    keys = dict(data)
    parameters = Parameters(keys.pop("parameters", {}))
    for key in (key for key in keys if key not in Case.model_fields and closest(str(key), ["parameters"])):
        raise Refusal('unknown key. Did you mean "parameters"?', key)
    return keys, parameters


def _read_toml(path: Path) -> dict[str, Any]:
    text, guessed = read_text(path)
    # Text copied from a web page or PDF brings no-break spaces.
    text = text.replace("\xa0", " ")
    unknown_letters = Refusal(f"{path} is not in UTF-8, so its accented letters are ambiguous. Save it in UTF-8.")
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise Refusal(f"{path} nests its brackets too deeply to be a case file.") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        if found is None:
            raise Refusal(f"{path} is not valid TOML: {error}. Is it cut short?") from None
        line = text.split("\n")[int(found[1]) - 1].strip()
        if guessed and not line.partition("#")[0].isascii():
            raise unknown_letters from None
        fix = next(fix for pattern, fix in SLIPS if re.search(pattern, line))
        if re.search("overwrite|twice|Duplicate", str(error)) and not line.startswith("[boundary]"):
            fix = "This is given twice; keep one."
        raise Refusal(f"{path}, line {found[1]}: {shown(line)} is not valid TOML. {fix}") from None
    # In a comment, a wrong guess does no harm.
    if guessed and not repr(data).isascii():
        raise unknown_letters
    return data


def require_files(case: Case) -> Case:
    """The case, if its meshes and images exist."""
    cells = {"cell": case.cell} | {f"cells.{name}": cell for name, cell in case.cells.items()}
    for name, section in (cells | {"domain": case.domain}).items():
        for key in ("mesh", "image", "orientation"):
            path = getattr(section, key, None)
            if isinstance(path, Path) and not (key == "image" and os.path.isdir(path)):  # a folder of slices
                try:
                    require_file(path)
                except Refusal as refusal:
                    raise InputError(f"{name}.{key}: {refusal}") from None
    return case


def _explain(error: Mapping[str, Any]) -> str:
    """One of pydantic's findings in the words of the case file."""
    key, given, context = dotted(*error["loc"]), error["input"], error.get("ctx", {})
    if isinstance(refusal := context.get("error"), Refusal):
        return f"{dotted(key, refusal.key) or 'the case'}: {refusal}"
    match error["type"]:
        case "missing" if key == "phases":
            text = "is missing. Add [phases.NAME] with a conductivity."
        case "missing":
            text = f"is missing. Add {error['loc'][-1]} = ... to {dotted(*error['loc'][:-1])}."
        case "literal_error":
            text = f"cannot be {shown(given)}. " + suggestion(str(given), re.findall("'(.+?)'", context["expected"]))
        case "tuple_type" if isinstance(given, Mapping):
            text = f"must be a list of tables. Start each with [[{key}]], in double brackets."
        case "tuple_type":
            text = f"must be a list in square brackets, not {shown(given)}."
        case "dict_type":
            text = f"must hold named tables. Start each with [{key}.NAME], in single brackets."
        case _:
            text = f"cannot be {shown(given)}. Correct it."
    return f"{key}: {text}"
