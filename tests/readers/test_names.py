"""Names and numbers mean what they do in the program that wrote them, and a part is one valid body."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mesh.meshing import area, volume
from readers.reading import case_of, inp_block, part_of, warnings_of, written

from hpchoms.errors import InputError
from hpchoms.mesh.cad.session import gmsh_session
from hpchoms.parts.domain import build_domain

INPUTS = Path(__file__).parent / "inputs"
PLATE = 'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 3, 2};\nPhysical Surface(1) = {1};\n'


def heated(path, name, **sections):
    mesh = part_of(path, {"on": name, "flux": 1}, **sections)
    return area(mesh, str(name)), warnings_of(mesh)


def write_step(path, *boxes):
    """Returns the area of each face, as Gmsh numbers them in the file."""
    with gmsh_session("") as gmsh:
        for box in boxes:
            gmsh.model.occ.addBox(*box)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
        gmsh.clear()
        gmsh.open(str(path))
        return {tag: gmsh.model.occ.getMass(2, tag) for _, tag in gmsh.model.getEntities(2)}


def test_a_word_with_two_meanings_is_refused_or_named_and_a_prefix_chooses(tmp_path):
    groups = [("3", 7, 1), ("Hot", 3, 2), ("HOT", 4, 3), ("xmin", 5, 1), ("YMAX", 6, 2)]
    path = written(
        tmp_path / "a.geo", PLATE + "".join('Physical Curve("{}", {}) = {{{}}};\n'.format(*one) for one in groups)
    )
    for name in (3, "hot", "ymax"):
        with pytest.raises(InputError, match=f"'{name}' is ambiguous"):
            heated(path, name)
    for name, length in {"id.3": 2, "name.3": 3, "Hot": 2, "part.xmin": 2, "name.xmin": 3, "part.all": 10}.items():
        assert heated(path, name) == (pytest.approx(length), "")
    assert "'xmin' is taken as the file's group" in heated(path, "xmin")[1]


def test_a_set_of_all_nodes_called_all_is_no_other_surface(tmp_path):
    path = written(tmp_path / "a.inp", inp_block((2, 2), (0, 0), (3, 2), node_options=", nset=All"))
    assert heated(path, "all") == (pytest.approx(10), "")


def test_faces_and_solids_of_a_step_file_keep_their_numbers(tmp_path):
    areas = write_step(path := tmp_path / "a.step", (0, 0, 0, 6, 5, 1), (6, 0, 0, 2, 3, 1), (-4, 0, 0, 4, 5, 1))
    regions = [{"name": f"r{number}", "group": number, "phase": "a"} for number in (1, 2, 3)]
    mesh = build_domain(case_of({"a": {}}, domain={"mesh": str(path), "mesh_size": 3}, region=regions))
    assert [volume(mesh, number) for number in (1, 2, 3)] == pytest.approx([30, 6, 20])
    for number in set(areas) - {1, 2, 7, 14}:  # which the solids touch in
        assert area(mesh, str(number)) == pytest.approx(areas[number])


def test_solids_that_overlap_are_refused_with_the_place(tmp_path):
    write_step(step := tmp_path / "a.step", (0, 0, 0, 6, 5, 1), (5, 1, 0, 2, 3, 2))
    first = inp_block((2, 2), (0, 0), (2, 2))
    same_grid = written(tmp_path / "a.inp", first + inp_block((2, 2), (1, 1), (3, 3), first=50))
    corners = written(tmp_path / "b.inp", first + inp_block((1, 1), (1.8, 1.8), (3, 3), first=50))
    causes = {
        step: r"overlap, from \(5, 1, 0\) to \(6, 4, 1\)",
        same_grid: r"overlap.*\(1.5, 1.5\)",
        corners: "touch or overlap",
    }
    for path, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            part_of(path)


def test_tangled_hexahedra_are_refused_and_mirrored_ones_are_not(tmp_path):
    def moved(points):
        return points + (points == 1).all(axis=1, keepdims=True) * np.array([1.63, 0.11, 0.27])

    with pytest.raises(InputError, match="is tangled: elements"):
        part_of(written(tmp_path / "a.inp", inp_block((3, 3, 3), (0, 0, 0), (3, 3, 3), points=moved)))
    halves = inp_block((2, 2, 2), (0, 0, 0), (1, 1, 1)) + inp_block((2, 2, 2), (0, 0, 0), (-1, 1, 1), first=50)
    assert volume(part_of(written(tmp_path / "b.inp", halves))) == pytest.approx(2)


def test_a_script_is_meshed_as_gmsh_would_save_it(tmp_path):
    script = (INPUTS / "geo-scaling-factor" / "part.geo").read_text() + "Geometry.ScalingFactor = 1;\n"
    regions = [{"name": "r", "phase": "a"}, {"name": "s", "phase": "a", "box": {"min": [0, 0], "max": [0.005, 1]}}]
    assert volume(part_of(written(tmp_path / "a.geo", script), region=regions), 2) == pytest.approx(1e-4)
    more = PLATE + "Rectangle(2) = {3, 0, 0, 1, 2};\nCoherence;\nMesh.SaveAll = 1;\n"
    assert volume(part_of(written(tmp_path / "b.geo", more))) == pytest.approx(8)


def test_an_include_that_could_be_either_of_two_files_is_refused(tmp_path):
    folder = shutil.copytree(INPUTS / "nastran-nested-include", tmp_path / "deck")
    written(folder / "inc" / "mesh.bdf", (folder / "inc" / "mesh.bdf").read_text().replace("inc/nodes", "nodes"))
    assert volume(part_of(folder / "main.bdf")) > 0
    written(folder / "nodes.bdf", "GRID,1,,0.,0.,0.\n")
    with pytest.raises(InputError, match="nodes.bdf', which is ambiguous"):
        part_of(folder / "main.bdf")


@pytest.mark.parametrize(
    ("name", "text", "advice"),
    [
        ("ds.dat", "/batch\n/prep7\nnblock,3,,8\n", "APDL deck.*mapdl-archive"),
        ("a.inp", "/PREP7\nET,1,70\n*DO,i,1,3\n", "APDL deck"),
        ("a.msh", '(0 "Grid")\n(2 3)\n(10 (0 1 8 0 3))\n', "Fluent mesh.*ParaView"),
    ],
)
def test_other_programs_files_are_recognized(tmp_path, name, text, advice):
    with pytest.raises(InputError, match=advice):
        part_of(written(tmp_path / name, text))


def test_the_advice_for_a_universal_file_works(tmp_path):
    with gmsh_session("") as gmsh:
        gmsh.open(str(written(tmp_path / "a.geo", PLATE + 'Physical Curve("hot") = {1};\n')))
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "a.unv"))
    with pytest.raises(InputError, match="`gmsh .*`") as refusal:
        part_of(tmp_path / "a.unv")
    program = "import gmsh, sys; gmsh.initialize(sys.argv[1:], run=True)"  # as the command does
    subprocess.run([sys.executable, "-c", program, *str(refusal.value).split("`")[1].split()], cwd=tmp_path, check=True)
    assert heated(tmp_path / "a.msh", "hot")[0] == pytest.approx(3)
