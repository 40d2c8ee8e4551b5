"""Cells and parts from mesh files."""

from itertools import product

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh.meshing import area, check_cell, facets_match, make_case, volume, write_layers

from hpchoms.cells.build import build_cell, cell_fingerprint
from hpchoms.cells.unit import unit_cell
from hpchoms.errors import InputError
from hpchoms.mesh.structured import unit_grid
from hpchoms.parts.domain import build_domain
from hpchoms.readers.imported import to_simplices
from hpchoms.readers.raw import RawMesh

IDS = {"a": {"id": 4}, "b": {"id": 7}}
OLD = {"MshFileVersion": 2.2}
PHYSICAL = {"SaveElementTagType": 2}
SAVED = [
    ("a.msh", {}, {}),
    ("a.msh", {"Binary": 1}, IDS),
    ("a.msh", {"SaveAll": 1, "SaveParametric": 1}, {}),
    ("a.msh", {"SaveAll": 1, "Binary": 1, "ElementOrder": 2}, {}),
    ("a.msh", OLD | {"ElementOrder": 2, "SecondOrderIncomplete": 1}, {}),
    ("a.msh", OLD | {"Binary": 1}, {}),
    ("a.mesh", PHYSICAL, IDS),
    ("a.vtk", {}, IDS),
    ("a.vtk", {"Binary": 1}, IDS),
    ("a.inp", {}, {}),
    ("a.inp", {"ElementOrder": 2, "SecondOrderIncomplete": 1}, {}),
]


def cell_from(path, **phases):
    return build_cell(make_case({"mesh": str(path)}, **phases))


def part_from(path, **keys):
    return build_domain(make_case(domain={"mesh": str(path)} | keys, a={}))


def write_grid(path, points=None, elements=None, tags=None, **options):
    """A 4 x 4 x 4 grid whose last quarter along x has tag 7, or the given variation of it."""
    grid = unit_grid([4, 4, 4])
    points = grid.points if points is None else points
    elements = grid.elements if elements is None else elements
    tags = tags or {"material": np.where(points[elements, 0].mean(axis=1) > 0.75, 7, 4)}
    data = {name: [values] for name, values in tags.items()}
    meshio.write(path, meshio.Mesh(points, [("tetra", elements)], cell_data=data), **options)
    return path


def check_layers(mesh):
    check_cell(mesh)
    assert facets_match(mesh)
    assert (mesh.phases == (mesh.points[mesh.elements, 0].mean(axis=1) > 0.75)).all()


@pytest.mark.parametrize(("dim", "kind"), [(2, "simplex"), (2, "box"), (3, "simplex"), (3, "wedge"), (3, "box")])
@pytest.mark.parametrize(("name", "options", "phases"), SAVED)
def test_a_cell_as_gmsh_saves_it(tmp_path, dim, kind, name, options, phases):
    if (name, kind) == ("a.mesh", "wedge"):
        kind = "box"  # Gmsh writes no wedges in this format
    mesh, proportions = cell_from(write_layers(tmp_path / name, dim, kind, **options), **phases)
    check_layers(mesh)
    assert proportions == pytest.approx([1, 0.5, 1.5][:dim])


def test_version_2_saved_whole_keeps_only_the_entity_numbers(tmp_path):
    path = write_layers(tmp_path / "a.msh", SaveAll=1, **OLD)
    check_layers(cell_from(path, a={"id": 1}, b={"id": 2})[0])


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.xdmf", "a.mesh"])
def test_a_cell_as_meshio_saves_it(tmp_path, name):
    check_layers(cell_from(write_grid(tmp_path / name), **IDS)[0])


@pytest.mark.parametrize(("own", "sized"), [(b"int", np.int32), (b"long", np.int64)])
def test_the_type_names_that_vtk_itself_writes(tmp_path, own, sized):
    tags = np.repeat(np.array([4, 4, 4, 7], sized), 96)
    path = write_grid(tmp_path / "a.vtk", tags={"material": tags})
    path.write_bytes(path.read_bytes().replace(b"1 384 vtktype" + sized.__name__.encode(), b"1 384 " + own))
    check_layers(cell_from(path, **IDS)[0])


def test_untidy_files_are_mended(tmp_path):
    grid = unit_grid([4, 4, 4])
    points = np.concatenate([grid.points[grid.elements].reshape(-1, 3), [[9, 9, 9]]])
    elements = np.arange(len(points) - 1).reshape(-1, 4)
    elements[::3] = elements[::3, [1, 0, 2, 3]]
    mesh, _ = cell_from(write_grid(tmp_path / "a.vtu", points, np.concatenate([elements, elements[:9]])), **IDS)
    check_layers(mesh)
    assert (len(mesh.points), len(mesh.elements)) == (125, 384)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6))
def test_warped_hexahedra_and_pyramids_split_conformingly_however_they_are_numbered(seed):
    random, points = np.random.default_rng(seed), unit_grid([3, 3, 3]).points
    moves = np.pad(random.uniform(-0.1, 0.1, (3, 3, 3, 3)), [(0, 1)] * 3 + [(0, 0)], "wrap").reshape(-1, 3)
    points = points + moves * (points % 1 != 0)
    boxes = np.array(list(product(range(3), repeat=3))) @ [[16], [4], [1]] + [0, 16, 20, 4, 1, 17, 21, 5]
    chosen = random.random(27) < 0.3
    faces = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
    tips = np.repeat(64 + np.arange(chosen.sum()), 6)
    points = np.concatenate([points, points[boxes[chosen]].mean(axis=1)])
    numbers = random.permutation(len(points))
    raw = RawMesh(points[np.argsort(numbers)])
    raw.add("hexahedron", numbers[boxes[~chosen]])
    raw.add("pyramid", numbers[np.column_stack([boxes[chosen][:, faces].reshape(-1, 4), tips])])
    split = to_simplices(raw, "raw")
    mesh = unit_cell(split.points, split.elements, np.zeros(len(split.elements)), "raw")
    check_cell(mesh)
    assert facets_match(mesh)


@pytest.mark.parametrize("turn", range(4))
def test_a_concave_quadrilateral_is_cut_inside(turn):
    corners = np.array([0, 2, 0.5 + 0.5j, 2j]) * 1j**turn
    raw = RawMesh(np.column_stack([corners.real, corners.imag]))
    raw.add("quad", np.array([[0, 1, 2, 3]]))
    assert all({0, 2} < set(triangle) for triangle in to_simplices(raw, "raw").elements)


ABAQUS = """*Heading
** Two squares
*Part, name=P
*Node
*Include, input=nodes.txt
*Element, type=DC2D4
5, 10, 20, 50, 40
*Element, type=DC2D3, elset=B
7, 20, 30, 60
8, 20, 60,
50
*Elset, elset=left, generate
5, 5, 1
*Elset, elset=A
LEFT
*End Part
*Assembly, name=Assembly
*Instance, name=P-1, part=P
*End Instance
*Nset, nset=Base, instance=P-1
10, 20, 30
*Surface, type=ELEMENT, name=Hot
P-1.left, S4
*End Assembly
"""


def test_abaqus_heat_elements_sets_and_surfaces(tmp_path):
    (path := tmp_path / "a.inp").write_text(ABAQUS)
    nodes = "10, 0., 0.\n20, 3., 0.\n30, 4., 0.\n40, 0., 1.\n50, 3., 1.\n60, 4., 1.\n"
    (tmp_path / "nodes.txt").write_text(nodes)
    check_layers(cell_from(path)[0])
    part = part_from(path)
    assert [area(part, "Base"), area(part, "Hot")] == pytest.approx([4, 1])
    before = cell_fingerprint(make_case({"mesh": str(path)}))
    (tmp_path / "nodes.txt").write_text(nodes.replace("3.", "2."))
    assert cell_fingerprint(make_case({"mesh": str(path)})) != before


def test_the_fingerprint_follows_contents_and_ids_but_not_the_path(tmp_path):
    def digest(name, **phases):
        return cell_fingerprint(make_case({"mesh": str(tmp_path / name)}, **IDS | phases))

    (tmp_path / "b.xdmf").write_bytes(write_grid(tmp_path / "a.xdmf").read_bytes())
    before = digest("a.xdmf")
    assert digest("b.xdmf") == before != digest("a.xdmf", b={"id": 8})
    write_grid(tmp_path / "a.xdmf", tags={"material": np.full(384, 4)})
    assert digest("a.xdmf") != before


@pytest.mark.parametrize(("dim", "kind"), [(2, "box"), (3, "simplex"), (3, "box")])
@pytest.mark.parametrize("options", [{}, OLD, {"SaveAll": 1}])
def test_a_part_has_its_names_and_its_scale(tmp_path, dim, kind, options):
    mesh = part_from(write_layers(tmp_path / "a.msh", dim, kind, **options), scale=0.1)
    end = 0.1 if dim == 2 else 0.03
    assert volume(mesh) == pytest.approx(0.2 * end) and not mesh.phases.any()
    assert mesh.names["hot"] == mesh.names["9"] == mesh.names["xmin"]
    assert [area(mesh, "hot"), area(mesh)] == pytest.approx([end, 0.6 if dim == 2 else 0.22])


def test_tags_that_do_not_fit_the_phases_are_listed(tmp_path):
    path = write_layers(tmp_path / "a.msh")
    with pytest.raises(InputError, match=r"a.msh.*tagged 7 \('b'\) have no phase.* 4 \('a'\), 7 \('b'\)"):
        cell_from(path, a={}, c={})
    with pytest.raises(InputError, match="both phases.a and phases.c"):
        cell_from(path, a={}, c={"id": [4, 7]})
    with pytest.raises(InputError, match="one, two"):
        cell_from(write_grid(tmp_path / "a.vtu", tags={"one": np.ones(384), "two": np.ones(384)}))


def test_a_vtk_file_cut_within_its_cell_types_is_not_taken_for_a_smaller_part(tmp_path):
    text = (path := write_layers(tmp_path / "a.vtk")).read_text()
    path.write_text(text[: text.index("CELL_DATA") - 29])
    with pytest.raises(InputError, match="cut short"):
        part_from(path)


def test_a_cell_must_fill_its_box(tmp_path):
    with pytest.raises(InputError, match=r"a.vtu.*fill only 98.4"):
        cell_from(write_grid(tmp_path / "a.vtu", elements=unit_grid([4, 4, 4]).elements[6:]), **IDS)


@pytest.mark.parametrize("read", [lambda path: cell_from(path, **IDS), part_from], ids=["cell", "part"])
@pytest.mark.parametrize(("name", "options"), [*(entry[:2] for entry in SAVED), ("a.vtu", None), ("a.xdmf", None)])
def test_bad_files_are_refused_by_name_and_in_silence(tmp_path, capfd, read, name, options):
    path = tmp_path / name
    whole = (write_grid(path) if options is None else write_layers(path, **options)).read_bytes()
    whole = whole.replace(bytes(path), name.encode())  # or a deck's heading would move the cuts to a line's end
    capfd.readouterr()
    wrong = [b"", b"T,k\n1,2\n", np.random.default_rng(0).bytes(999)]
    for content in [*wrong, *(whole[: len(whole) * part // 9] for part in (1, 3, 4)), None]:
        path.unlink() if content is None else path.write_bytes(content)
        with pytest.raises(InputError, match=name):
            read(path)
    assert capfd.readouterr() == ("", "")
