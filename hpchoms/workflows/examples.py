"""The packaged cases."""

import difflib
import os
import tomllib
from pathlib import Path

from hpchoms.errors import InputError

_FOLDER = Path(__file__).parent.parent / "examples"


def list_examples() -> dict[str, str]:
    """Their titles, by name."""
    paths = sorted(_FOLDER.glob("*.toml"))
    return {path.stem: tomllib.loads(path.read_text(encoding="utf-8"))["title"] for path in paths}


def write_example(name: str, folder: str | os.PathLike[str] = ".") -> Path:
    """Write a case, and the files that it reads, into a folder. Returns the case's path."""
    name, names = name.removesuffix(".toml"), list(list_examples())
    if name not in names:
        close = "".join(f" Did you mean {other!r}?" for other in difflib.get_close_matches(name, names, 1))
        raise InputError(f"there is no example {name!r}.{close} There are: {', '.join(names)}.")
    files = {Path(folder) / path.name: path.read_bytes() for path in _FOLDER.glob(f"{name}[._]*")}
    for target, content in files.items():
        if target.exists() and target.read_bytes() != content:
            raise InputError(f"{target} exists and differs from the example. Move it, or choose another folder.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for target, content in files.items():
        target.write_bytes(content)
    return Path(folder) / f"{name}.toml"
