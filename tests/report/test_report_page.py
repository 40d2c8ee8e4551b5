"""`hpchoms report` on each kind of result folder."""

import json
import shutil

import numpy as np
import pytest
from support import cli, composite, summary_of, write_case

import hpchoms

TITLE = '</title><script>alert("x")</script> $\\frac{ & 温度'
PHASE = '<b onclick="x">$_$'
FIELDS = {
    "homogenized": "Homogenized",
    "first_order": "First order",
    "second_order": "Second order",
    "polished": "Polished",
    "dns": "DNS",
}


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    """A 2D comparison with awkward names and an off-centre hot spot, which has been moved since."""
    work = tmp_path_factory.mktemp("report")
    case = composite(title=TITLE, time__end=0.03, output__every=1, output__micro=False, source="8e5 * x * (1 - y)")
    case["phases"][PHASE] = case["phases"].pop("fibre")
    case["cell"]["inclusions"][0]["phase"] = PHASE
    hpchoms.compare(hpchoms.parse_case(case), work / "made")
    return (work / "made").rename(work / "moved")


@pytest.fixture(scope="module")
def page(compared, read_page):
    done = cli("report", compared, ranks=2)
    assert (done.stdout, done.stderr) == (f"Wrote {compared / 'report.html'}\n", "")
    return read_page(compared / "report.html")


def test_numbers_are_the_summarys(compared, page):
    summary = summary_of(compared)
    spot, estimate = summary["hot_spot"], summary["estimate"]
    assert list(page.text)[1:5] == ["hot-spot", "probes", "warnings", "accuracy"]
    assert f"at the end {spot['temperature']:.6g} k, with no error bar in {PHASE} at" in page.text["hot-spot"].lower()
    assert "accuracy.estimate = false" in page.text["hot-spot"] and "±" not in page.source
    for name, peak in spot["over_run"]["phases"].items():
        assert page.numbers("hot-spot", name) == pytest.approx([peak["temperature"], peak["time"]], 1e-5)
    assert f"H1 {100 * estimate['h1']:.3g} %" in page.text["accuracy"]
    assert f"or {100 * estimate['rms_over_span']:.2g} % of the span" in page.text["accuracy"]
    assert estimate["caveat"] in page.text["accuracy"]
    for name, label in FIELDS.items():
        field, errors = summary["fields"][name], summary["errors"].get(name, {})
        assert page.numbers("accuracy", label)[:2] == pytest.approx([field["max"], field["mean"]], 1e-5)
        assert page.numbers("accuracy", label)[2:] == pytest.approx([100 * x for x in errors.values()], 5e-3)
    probes = [summary["fields"][name]["probes"][1] for name in FIELDS]
    assert page.numbers("probes", "Probe 1 at (0.5, 0.3)") == pytest.approx(probes, 1e-5)
    dns, k = summary["stages"]["dns"], summary["effective"]["conductivity"][0]
    assert page.numbers("effective-properties", "300")[:2] == pytest.approx([k[0][0], k[1][1]], 1e-5)
    assert page.numbers("energy-balance", "DNS")[:4] == pytest.approx(list(dns["energy"].values())[:4], 1e-5)
    assert page.numbers("timings-and-sizes", "DNS")[:3] == [dns["nodes"], dns["elements"], 3]
    assert all(text.split("`")[0] in page.text["warnings"] for text in summary["warnings"]) and "`" not in page.source
    assert summary["versions"]["petsc"] in page.text["footer"]


def test_both_axes_of_each_chart_have_units(page):
    units = {
        "Conductivity": ("temperature, K", "W/(m K) if SI"),
        "Heat capacity per volume": ("temperature, K", "J/(m³ K) if SI"),
        "Highest and lowest temperature": ("time, s if SI", "temperature, K"),
        "Probe 1 at (0.5, 0.3)": ("time, s if SI", "temperature, K"),
        "H1 error against the DNS, %": ("time, s if SI", "error, %"),
    }
    for chart, labels in units.items():
        assert all(label in page.images[chart][0].decode() for label in labels), chart


def test_user_text_is_text_and_nothing_is_fetched(compared, page):
    assert TITLE in page.text["top"]
    assert not {tag for tag, _ in page.tags} & {"script", "b", "link", "iframe"}
    addresses = [value for _, given in page.tags for key, value in given.items() if key in ("src", "href")]
    assert all(address.startswith(("data:", "#")) for address in addresses)
    assert not any(word in page.source for word in ("url(", "@import", "://"))
    assert "simple.Xdmf3ReaderT" in (compared / "paraview_view.py").read_text()


def test_slices_show_their_fields_on_one_scale(compared, page):
    summary = summary_of(compared)
    # The colour map gets lighter as it gets hotter.
    light = {name: page.pixels(f"{label}: slice") @ [0.3, 0.59, 0.11] for name, label in FIELDS.items()}
    assert all(picture.std() > 20 for picture in light.values())
    off = {name: np.abs(picture - light["dns"]).mean() for name, picture in light.items()}
    assert off["polished"] < off["second_order"] / 3 < off["homogenized"] / 3
    rows, columns = np.nonzero(light["dns"] >= light["dns"].max() - 1)
    seen = [columns.mean() / light["dns"].shape[1], 1 - rows.mean() / len(light["dns"])]
    assert seen == pytest.approx(summary["hot_spot"]["position"], abs=0.04)
    assert f"{max(field['max'] for field in summary['fields'].values()):.4g}" in page.text["fields"]
    red, _, blue = page.pixels("The unit cell").T
    assert (red > blue + 50).mean() == pytest.approx(0.25, abs=0.05)


def test_without_gl_the_pictures_are_left_out(compared, tmp_path, read_page):
    folder = shutil.copytree(compared, tmp_path / "copy")
    for name in ("libOSMesa.so", "libEGL.so", "libGL.so", "libGLX.so", "libOpenGL.so"):
        for version in ("", ".0", ".1", ".6", ".8"):
            (tmp_path / f"{name}{version}").touch()  # the loader gives up at a file that it cannot load
    done = cli("report", folder, env={"LD_LIBRARY_PATH": str(tmp_path)})
    page = read_page(folder / "report.html")
    assert done.stderr == ""
    assert all("no working OpenGL library" in text for text in (done.stdout, page.text["warnings"]))
    assert "image/png" not in page.source
    assert {"Conductivity", "H1 error against the DNS, %"} <= set(page.images)


def test_a_part_of_a_million_cells_gets_a_close_up(tmp_path, read_page):
    hpchoms.run(hpchoms.parse_case(composite(3, cell__period=0.01, time=None, source=2e5)), tmp_path)
    page = read_page(hpchoms.write_report(tmp_path))
    assert [len(page.images[f"{name}: slice"]) for name in ("Homogenized", "Polished")] == [2, 1]
    assert "close-up only" in page.text["fields"] and "Steady state" in page.text["hot-spot"]
    for name in ("The unit cell", "The slice and the hot spot within the part", "Polished: slice"):
        assert page.pixels(name).std(axis=(0, 1)).max() > 20


def test_offline_alone_and_a_cell_too_large_to_draw(tmp_path, report, scenes, monkeypatch):
    monkeypatch.setattr("hpchoms.report.scenes.MOST_ELEMENTS", 1600)
    case = composite(3, cell__divisions=8)
    case["cell"]["inclusions"][0] |= {"min": [0, 0, 0], "max": [0.5, 1, 0.25]}
    hpchoms.run_offline(hpchoms.parse_case(case), tmp_path)
    page = report(tmp_path)
    assert "hot-spot" not in page.text and page.numbers("cell", "fibre") == [12.5]
    voxels = scenes["cell-0"]["voxels"]
    assert voxels[:4, :, :2].mean() > 0.85 and voxels.mean() == pytest.approx(0.125, abs=0.02)


def test_dns_alone_is_cut_through_its_hottest_node(tmp_path, report, scenes):
    summary = hpchoms.run_dns(hpchoms.parse_case(composite(3, time__end=0.01)), tmp_path)
    page, top = report(tmp_path), summary["fields"]["dns"]["max"]
    assert f"DNS {top:.6g} K, with no error bar" in page.text["hot-spot"]
    whole = scenes["0-dns"]
    assert whole["scale"] == pytest.approx((300, top), 1e-6)
    (ax, ay), (bx, by) = np.diff(whole["points"][whole["triangles"]], axis=1).transpose(1, 2, 0)
    assert np.abs(ax * by - ay * bx).sum() / 2 == pytest.approx(1, 1e-5)


def test_a_homogeneous_body_has_one_temperature(tmp_path, report, scenes):
    case = composite(cell=None, phases__fibre=None, time=None, source=2e5)
    summary = hpchoms.run(hpchoms.parse_case(case), tmp_path)
    page = report(tmp_path)
    assert list(scenes) == ["0-homogenized"]
    assert page.numbers("accuracy", "Temperature")[0] == pytest.approx(summary["hot_spot"]["temperature"], 1e-5)
    assert "Polished" not in page.source and "Estimate" not in page.source


def test_an_unfinished_run_says_so(tmp_path, report, scenes, monkeypatch):
    monkeypatch.setattr("hpchoms.stages.recorder.stop_requested", lambda: True)
    with pytest.raises(hpchoms.Stopped):
        hpchoms.run(hpchoms.parse_case(composite()), tmp_path)
    page = report(tmp_path)
    assert "unfinished: it has reached t = 0.01 of 0.1" in page.text["warnings"]
    assert "Homogenized field only" in page.text["hot-spot"] and "0-polished" in scenes


@pytest.mark.parametrize("name", ["absent", "empty", "case.toml", "foreign"])
def test_a_folder_without_results_is_refused(tmp_path, name):
    write_case(tmp_path / "case.toml", composite())
    for folder in ("empty", "foreign"):
        (tmp_path / folder).mkdir()
    (tmp_path / "foreign/summary.json").write_text(json.dumps({"other": "tool"}))
    with pytest.raises(hpchoms.InputError, match=name):
        hpchoms.write_report(tmp_path / name)
    assert not list(tmp_path.rglob("*.html"))
