"""What the ParaView script decides by itself. tools/paraview-check runs all of it, in the real ParaView."""

import json
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import hpchoms

SCRIPT = Path(hpchoms.__file__).parent / "report/paraview_view.py"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.setitem(sys.modules, "paraview", SimpleNamespace(simple=None))
    return SimpleNamespace(**runpy.run_path(str(SCRIPT)))


@pytest.mark.parametrize(("stage", "best"), [({}, "dns.xdmf"), ({"blocks": [5, 5]}, "macro.xdmf")])
def test_a_sampled_dns_is_opened_only_if_there_is_nothing_else(script, tmp_path, stage, best):
    (tmp_path / "summary.json").write_text(json.dumps({"stages": {"dns": stage}}))
    (tmp_path / "dns.xdmf").touch()
    assert script.find_file(tmp_path).name == "dns.xdmf"
    (tmp_path / "macro.xdmf").touch()
    assert script.find_file(tmp_path).name == best


def test_it_cuts_at_the_hot_spot_or_else_in_the_middle(script, tmp_path):
    box = [0, 0, 0], [1, 1, 0]
    assert script.hot_spot(Path(__file__).parents[1] / "stored/format1", *box) == [0.375, 0.625, 0]
    assert script.hot_spot(tmp_path, *box) == [0.5, 0.5, 0]
