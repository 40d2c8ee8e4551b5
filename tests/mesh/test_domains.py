"""Parts from balls, .geo scripts and STEP files."""

from math import pi

import numpy as np
import pytest
from mesh.meshing import area, crash, make_case, volume

from hpchoms.errors import InputError
from hpchoms.mesh.cad.session import gmsh_session
from hpchoms.parts.domain import build_domain
from hpchoms.readers.isolation import isolated

PLATE = """// Save a plate; System of units: mm
Point(1) = {0, 0, 0, 5}; Point(2) = {40, 0, 0, 5}; Point(3) = {40, 30, 0, 5};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 1};
Curve Loop(1) = {1, 2, 3}; Plane Surface(1) = {1};
Physical Curve("Exit", 7) = {3}; Physical Curve("both") = {1, 3};
"""


def part_from(path, **keys):
    return build_domain(make_case(domain={"mesh": str(path)} | keys, a={}))


def write_step(path):
    """Two blocks that touch."""
    with gmsh_session("The test's part") as gmsh:
        gmsh.model.occ.addBox(0, 0, 0, 10, 20, 30)
        gmsh.model.occ.addBox(10, 0, 0, 10, 10, 10)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    return path


@pytest.mark.parametrize("dim", [2, 3])
def test_a_ball_of_any_size(dim):
    center = [1e-6, 2e-6, 3e-6][:dim]
    mesh = build_domain(make_case(domain={"ball": {"center": center, "radius": 1e-6}, "mesh_size": 2e-7}, a={}))
    assert volume(mesh) / 1e-6**dim == pytest.approx(pi if dim == 2 else 4 * pi / 3, rel=0.02)
    assert np.allclose(np.linalg.norm(mesh.points[mesh.facets] - center, axis=2) / 1e-6, 1)
    assert list(mesh.names) == ["all"]


@pytest.mark.parametrize("ending", ["", "Recombine Surface{1}; Mesh.ElementOrder = 2;"])
def test_a_script_gives_overlapping_names_and_takes_a_scale(tmp_path, ending):
    (path := tmp_path / "a.geo").write_text(PLATE + ending)
    mesh = part_from(path, scale=1e-3, mesh_size=2e-3)
    assert volume(mesh) == pytest.approx(6e-4)
    lengths = [area(mesh, name) for name in ("Exit", "7", "both", "xmax", "all")]
    assert lengths == pytest.approx([0.05, 0.05, 0.09, 0.03, 0.12]) and "xmin" not in mesh.names
    assert len(mesh.facets) == pytest.approx(60, abs=4)
    assert len(part_from(path).facets) == pytest.approx(24, abs=4)


def test_solids_of_a_step_file_are_joined(tmp_path):
    mesh = part_from(write_step(tmp_path / "a.step"), scale=0.1, mesh_size=0.5)
    assert [volume(mesh), area(mesh), area(mesh, "xmax")] == pytest.approx([7, 26, 1])


@pytest.mark.parametrize("loading", ['Merge "a.Step";', 'v() = ShapeFromFile("a.Step");'])
def test_a_script_may_load_scripts_and_cad_files(tmp_path, loading):
    write_step(tmp_path / "a.step").rename(tmp_path / "a.Step")
    (tmp_path / "load.geo").write_text(f'SetFactory("OpenCASCADE");\n{loading}')
    (tmp_path / "a.geo").write_text('Include "load.geo";\nPhysical Volume("part") = {2};')
    assert volume(part_from(tmp_path / "a.geo", mesh_size=10)) == pytest.approx(1000)


def test_a_script_neither_writes_nor_exits(tmp_path):
    ending = f'Mesh 2; Save "{tmp_path}/out.msh"; Printf("x") > "{tmp_path}/out.txt"; Exit;'
    (tmp_path / "a.geo").write_text(PLATE + ending)
    (tmp_path / "a.geo.opt").write_text(f'CreateDir "{tmp_path}/out";\n')
    assert volume(part_from(tmp_path / "a.geo")) == pytest.approx(600)
    assert not list(tmp_path.glob("out*"))


@pytest.mark.parametrize(
    "script",
    [
        'SystemCall "TOUCH";',
        "System /* */ 'TOUCH';",
        'NonBlockingSystemCall "TOUCH";',
        'OnelabRun("x", "TOUCH");',
        'Field[1] = ExternalProcess; Field[1].CommandLine = "TOUCH"; Background Field = 1;',
        'S2N[StrCat("Sys", "tem")] "TOUCH";',
        "If (0) x = \" EndIf System 'TOUCH'; \"; EndIf",
        'Include "other.txt";',
        'Merge "other.txt";',
        'Merge "other.step";',
        'name = "other.txt"; Include name;',
        'Include "a.geo";',
    ],
)
def test_a_script_cannot_run_commands(tmp_path, script):
    touch = f"touch {tmp_path}/ran"
    for name in ("other.txt", "other.step"):
        (tmp_path / name).write_text(f'System "{touch}";\n')
    (tmp_path / "a.geo").write_text(PLATE + script.replace("TOUCH", touch))
    with pytest.raises(InputError, match="a.geo|other"):
        part_from(tmp_path / "a.geo")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["a.geo", "a.step", "a.stl"])
def test_bad_files_are_refused_by_name_and_in_silence(tmp_path, capfd, name):
    path = tmp_path / name
    whole = write_step(path).read_bytes() if name == "a.step" else PLATE.encode()
    wrong = [b"", b"T,k\n1,2\n", np.random.default_rng(0).bytes(999), b"ISO-10303-21;\nx\nEND-ISO-10303-21;"]
    for content in [*wrong, *(whole[: len(whole) * part // 9] for part in (1, 3, 5)), None]:
        path.unlink() if content is None else path.write_bytes(content)
        with pytest.raises(InputError, match=name):
            part_from(path)
    assert capfd.readouterr() == ("", "")


def test_a_crash_of_the_cad_kernel_is_reported_as_bad_input(tmp_path):
    with pytest.raises(InputError, match="a.step crashes"):
        isolated(crash, write_step(tmp_path / "a.step"))


def test_a_size_in_the_wrong_units_is_refused_before_meshing(tmp_path):
    with pytest.raises(InputError, match="domain.mesh_size"):
        part_from(write_step(tmp_path / "a.step"), mesh_size=1e-3)
