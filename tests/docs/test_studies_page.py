"""The page on design studies: its case is valid, and each command asks a question that the case can answer."""

import re
import shlex
import tomllib
from pathlib import Path

from hpchoms.case import parse_case
from hpchoms.cli.arguments import build_parser
from hpchoms.studies.variations import Variations

PAGE = (Path(__file__).parents[2] / "docs" / "studies.md").read_text(encoding="utf-8")


def test_each_command_of_the_page_changes_its_case():
    case = parse_case(tomllib.loads(re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)[0]))
    lines = re.findall(r"^hpchoms (.*)", PAGE.replace("\\\n", ""), re.MULTILINE)
    sweeps = [one for line in lines if (one := build_parser().parse_args(shlex.split(line))).command == "sweep"]
    assert len(sweeps) == 4 and case.warnings() == []
    for command in sweeps:
        variations = Variations(case, keys := command.vary or command.spread, "vary")
        read = variations.either_side if command.spread else variations.ends if command.until else variations.values
        assert all(variations.case({key: read(key, text)[-1]}) != case for key, text in keys.items())
