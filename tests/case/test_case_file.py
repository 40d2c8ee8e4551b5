import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import hpchoms
from hpchoms.case import differences, load_case, parse_case
from hpchoms.case.expressions.functions import FUNCTIONS
from hpchoms.case.overrides import apply_override
from hpchoms.case.sections.fields import Section
from hpchoms.errors import InputError

EXAMPLES = Path(hpchoms.__file__).parent / "examples"
SQUARE = EXAMPLES / "example2.toml"
CUBE = EXAMPLES / "example3.toml"


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_examples_are_complete_and_survive_resolving(path):
    case = load_case(path)
    case.require_part()
    assert case.warnings() == []
    assert parse_case(tomllib.loads(tomli_w.dumps(case.resolved()))) == case
    assert parse_case(json.loads(json.dumps(case.resolved()))).resolved() == case.resolved()


def test_panel():
    case = load_case(EXAMPLES / "panel.toml")
    assert (case.dim, case.radiates, case.emits) == (3, True, False)
    assert case.phases["matrix"].conductivity(T=293.15) == 18
    assert case.boundary[0].flux(t=5) == 1e5
    assert case.boundary[1].convection.ambient.key == "boundary.1.convection.ambient"
    assert case.load_kinks.tolist() == [0, 10, 25, 35, 50, 60]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_windows_files(tmp_path, encoding):
    path = tmp_path / "case.toml"
    path.write_bytes(("# 27 °C\n" + SQUARE.read_text()).replace("\n", "\r\n").encode(encoding))
    assert load_case(path) == load_case(SQUARE)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\x89HDF\r\n\x1a\n\0\0", "binary"),
        (b"[cell]\nperiod = 0,5", "line 2.*decimals with a point"),
        (b"source = .5", "both sides of the point"),
        (b"source = 2*t", "in quotes"),
        (b'[cell]\nmesh = "C:\\data\\cell.msh"', "/ between folders"),
        (b"source = 1\nsource = 2\n", "given twice"),
        (b"[output]\nprobes = [[1, 2", "cut short"),
        (b'title = "\xe9"', "Save it in UTF-8"),
        (b'title = "a"', r"phases: is missing. Add \[phases.NAME\]"),
        (b"[phases.a]\nconductivity = 1\ntitle = 2", "phases.a.title: belongs at the top"),
        (b"[phases.a]\nconductivity = 1\n[boundary]\non = 'all'", r"\[\[boundary\]\]"),
    ],
)
def test_broken_files(tmp_path, content, cause):
    (tmp_path / "case.toml").write_bytes(content)
    with pytest.raises(InputError, match=f"case.toml.*{cause}"):
        load_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("time.ned=1", 'time.ned: unknown key. Did you mean "end"'),
        ("phases.matrix.k=1", 'phases.matrix.k: unknown key. Did you mean "conductivity"'),
        ("time.end=true", "time.end: must be a number, not true"),
        ("time.end=nan", "time.end: must be a finite number"),
        ("time.step=-1", "time.step: must be greater than 0"),
        ("time.step=1e-9", "time.step: .* limit of 10,000,000"),
        ("time=1", "time: must be a table"),
        ("time.scheme=BDF", 'time.scheme: .* Did you mean "bdf2"'),
        ("source=9**9**9", "source: .* not a finite number"),
        ("source=T", "source: this key cannot depend on T"),
        ("source=sqrt(x - 0.5)", "source: is not finite"),
        ("cell.divisions=2.5", "cell.divisions: must be a whole number"),
        ("cell.divisions=100000", "cell.divisions: .* over the limit"),
        ("domain.mesh_size=1e-9", "domain.mesh_size: .* over the limit"),
        ("cell.matrix=matirx", 'cell.matrix: .* Did you mean "matrix"'),
        ("cell.inclusions[0].shape=sphere", 'cell.inclusions.0.shape: .* Did you mean "ball"'),
        ("cell.inclusions[0].radius=25", "cell.inclusions.0.radius: .* unit-cell"),
        ("cell.inclusions[0].shape=cylinder", "cell.inclusions.0.axis: is 3D.* a fibre is a ball"),
        ("cell.inclusions[0].center=[0.5, 0.5, 0.5]", "center: is 3D, but domain.box is 2D"),
        ("cell.period=[1, 1, 1]", "cell.period: is 3D"),
        ("cell.coarsen=2", "cell.coarsen: applies only to a cell from an image"),
        ("cell.mesh=nowhere.msh", "cell.mesh: .*nowhere.msh does not exist"),
        ("domain={ box = [1, 1], divisions = 2, mesh_size = 1 }", "domain.mesh_size: cannot be combined"),
        ("phases.matrix.density=2", "phases.matrix.specific_heat: is missing"),
        ("phases.matrix.conductivity=[1, 1, 1]", "phases.matrix.conductivity: is 3D"),
        ("phases.matrix.conductivity=[[1, 0.5], [0, 1]]", "conductivity: must be symmetric"),
        ("phases.matrix.conductivity=[[1, 2], [2, 1]]", "conductivity: must be positive definite"),
        ("phases.matrix.conductivity=100 - T", "conductivity: .* is -200 at T = 300"),
        ("phases.matrix.id=1; phases.inclusion.id=[1, 2]", "inclusion.id: 1 is also an id of matrix"),
        ("phases.matrix.range=[0, 128]; phases.inclusion.range=[128, 255]", "inclusion.range: overlaps"),
        ("boundary.0.on=zmin", 'boundary.0.on: a 2D box has no boundary "zmin"'),
        ("boundary.0.on=top", 'Did you mean "ymax"'),
        ("domain.ball={ center = [0, 0], radius = 1 }; boundary.0.on=xmin", "a ball has no boundary"),
        ("boundary.0={ on = 'all', temperature = 300, flux = 1 }", "boundary.0.flux: cannot be combined"),
        ("boundary.0.convection.coefficient=5", "boundary.0.convection.ambient: is missing"),
        ("boundary.0.radiation={ emissivity = 85, ambient = 300 }", "emissivity: must be between 0 and 1"),
        ("initial_temperature=1e100", "initial_temperature: reaches 1e.100, and temperatures are limited"),
        ("initial_temperature=0", "initial_temperature: is 0.*Celsius"),
        ("boundary.0.temperature=300 - 400*t", "boundary.0.temperature: reaches -100.*Celsius"),
        ("output.probes=[[0.5, 1.5]]", "output.probes.0: .* outside the box"),
        ("output.times=[2]", "output.times: 2 is not between"),
        ("method.relaxation=1.5", "method.relaxation: must be at most 1"),
        ("offline.temperatures={ min = 400, max = 300, count = 5 }", "offline.temperatures.max"),
        ("time.end", "write key=value"),
        ("boundary.5.flux=1", "boundary is a list of 1"),
        ("time.end.x=1", "has no parts"),
        ("domain.box=[1,", "not a TOML value"),
        ("phases.matirx.emission=0", 'Did you mean "matrix"'),
    ],
)
def test_refusals(overrides, message):
    with pytest.raises(InputError, match=message) as refusal:
        load_case(SQUARE, overrides.split("; "))
    assert "\n" not in str(refusal.value)


def test_overrides():
    overrides = ["time.end=.1", "cell.divisions=8", "method.preset=paper", "title=2", "source=1e3*(x >= t)"]
    overrides += ["cell.inclusions[0].radius=0.2", "boundary.1.on=xmax", "boundary.1.flux=5"]
    case = load_case(SQUARE, overrides)
    assert (case.time.end, case.cell.divisions, case.cell.mesh_size) == (0.1, 8, None)
    assert (case.method.preset, case.title, case.source(x=1, t=0)) == ("paper", "2", 1e3)
    assert (case.boundary[1].on, case.boundary[1].flux()) == (("xmax",), 5)
    assert set(differences(load_case(SQUARE).resolved(), case.resolved())) == {
        *("time.end", "cell.divisions", "cell.mesh_size", "method.preset", "title", "source"),
        *("cell.inclusions.0.radius", "boundary"),
    }


def test_the_order_of_phases_is_a_difference():
    data = load_case(SQUARE).resolved()
    assert differences(data, {**data, "phases": dict(reversed(data["phases"].items()))}) == ["phases"]


@pytest.mark.parametrize(
    ("keys", "center", "axis"),
    [
        ("center = [0.2, 0.3]", (0.2, 0.3, 0.5), (0, 0, 1)),
        ("center = [0.2, 0.3], axis = 'y'", (0.2, 0.5, 0.3), (0, 1, 0)),
        ("center = [0.2, 0.3, 0.4], axis = [3, 0, 4]", (0.2, 0.3, 0.4), (0.6, 0, 0.8)),
    ],
)
def test_cylinders(keys, center, axis):
    shape = f"{{ phase = 'inclusion', shape = 'cylinder', radius = 0.2, {keys} }}"
    case = load_case(CUBE, [f"cell.inclusions.0={shape}"])
    assert (case.cell.inclusions[0].center, case.cell.inclusions[0].axis) == (center, axis)
    assert parse_case(case.resolved()) == case


def test_boundary_data_are_sampled_on_their_own_side():
    case = load_case(SQUARE, ["boundary.0.on=xmax", "boundary.0.temperature=400*x + 100*y*t"])
    assert case.data_temperatures() == (300, 500)


def test_data_are_sampled_within_a_ball():
    case = load_case(EXAMPLES / "example1.toml", ["initial_temperature=400 + hypot(x - 0.75, y - 0.75)"])
    assert case.data_temperatures() == pytest.approx((300, 400.75))


def test_laws_need_not_hold_at_an_ambient_temperature():
    assert load_case(EXAMPLES / "panel.toml", ["boundary.0.radiation.ambient=3"]).data_temperatures()[0] == 3


def test_celsius_with_radiation_is_pointed_out():
    assert "Celsius" in load_case(SQUARE, ["initial_temperature=20"]).warnings()[0]


@pytest.mark.parametrize(
    ("remove", "message"),
    [
        (lambda data: data.pop("domain"), "domain: is missing"),
        (lambda data: data["domain"].pop("divisions"), "domain: needs divisions or mesh_size"),
        (lambda data: data["cell"].pop("period"), "cell.period: is missing"),
        (lambda data: data.pop("initial_temperature"), "initial_temperature: is missing"),
        (lambda data: data["phases"]["matrix"].pop("heat_capacity"), "matrix.heat_capacity: is missing"),
        (lambda data: (data.pop("time"), data.pop("boundary")), "nothing fixes the level"),
        (lambda data: (data.pop("time"), data.update(source="t")), "source: depends on t"),
    ],
)
def test_what_only_a_part_needs(remove, message):
    data = load_case(SQUARE, ["phases.matrix.emission=0", "phases.inclusion.emission=0"]).resolved()
    remove(data)
    case = parse_case(data)
    with pytest.raises(InputError, match=message):
        case.require_part()


def keys_of(data, prefix=""):
    for key, entry in enumerate(data) if isinstance(data, list) else data.items():
        yield f"{prefix}{key}"
        if isinstance(entry, dict | list):
            yield from keys_of(entry, f"{prefix}{key}.")


PANEL = load_case(EXAMPLES / "panel.toml").resolved()
WRONG = ["true", "-1", "0", "1e308", "1e-320", "inf", "word", "''", "[]", "[1]", "[1, 2]", "[[1, 2]]", "[{}]"]
WRONG += ["{}", "{ a = 1 }", "{ table = 1 }", "2020-01-01", "9" * 400]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.sampled_from(list(keys_of(PANEL))), st.sampled_from(WRONG))
def test_any_wrong_entry_is_accepted_or_explained(key, value):
    data = json.loads(json.dumps(PANEL))
    apply_override(data, f"{key}={value}")
    try:
        parse_case(data).warnings()
    except InputError as error:
        assert not any(word in str(error) for word in ("pydantic", "Input should", "None", "\n"))


def test_loading_imports_nothing_heavy():
    script = (
        f"import sys, hpchoms.case; hpchoms.case.load_case({str(EXAMPLES / 'panel.toml')!r});"
        "assert not {'scipy', 'mpi4py', 'petsc4py', 'h5py', 'gmsh'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_reference_names_every_key_and_its_example_loads():
    page = (Path(__file__).parents[2] / "docs" / "case-file.md").read_text(encoding="utf-8")
    parse_case(tomllib.loads(page.split("```toml")[1].split("```")[0])).require_part()
    keys = {key for section in Section.__subclasses__() for key in section.model_fields}
    assert {name for name in keys | set(FUNCTIONS) if not re.search(rf"\b{name}\b", page)} == set()
