"""Abaqus input files as CAE and TexGen write them."""

import numpy as np
import pytest
from mesh.meshing import area, check_cell, volume
from readers.reading import case_of, cell_of, inp_block, middles, part_of, warnings_of, written
from scipy.spatial.transform import Rotation

from hpchoms.cells.build import cell_fingerprint
from hpchoms.errors import InputError
from hpchoms.readers.files import cell_files, cell_identity
from hpchoms.readers.part import read_part

FIBRE = {"conductivity": [10, 2, 1]}
CUBE = inp_block([2, 2, 2], [0, 0, 0], [1, 1, 1], "All")
HALF = inp_block([2, 2, 1], [0, 0, 0], [1, 1, 0.5], "Set-1")


def part(name, text):
    return f"*Part, name={name}\n{text}*End Part\n"


def assembly(*instances, rest=""):
    own = "".join(f"*Instance, name={name}, part={of}\n{lines}*End Instance\n" for name, of, lines in instances)
    return f"*Assembly, name=Assembly\n{own}{rest}*End Assembly\n"


def section(material, options=""):
    return f"** Section: Of {material}\n*Solid Section, elset=Set-1, material={material}{options}\n,\n"


# The upper half is shifted, and then turned over about a line along x, by an angle as CAE rounds it.
TURNED = "0., 0., 1.\n0., 0.5, 1., 1., 0.5, 1., 180.000005\n"
TWO = part("Low", HALF + section("resin")) + part('"Top, dry"', HALF + section("Glass")) + part("Spare", CUBE)
STACK = TWO + assembly(("Low-1", "LOW", ""), ("Top-1", '"Top, dry"', TURNED))


@pytest.mark.parametrize("name", ["glass", "top-1.set-1", "Top-1", "Top, dry", "Of Glass", "Material.Glass"])
def test_instances_are_placed_and_called_by_any_of_their_names(tmp_path, name):
    mesh = cell_of(written(tmp_path / "a.inp", STACK), {"resin": {}, "b": {"id": name}})
    check_cell(mesh)
    assert (mesh.phases == (middles(mesh)[:, 2] > 0.5)).all()


def test_a_name_that_two_parts_use_is_pointed_out(tmp_path):
    mesh = cell_of(written(tmp_path / "a.inp", STACK), {"a": {"id": "Set-1"}})
    assert "taken as Low-1.Set-1 and Top-1.Set-1" in warnings_of(mesh)


def test_a_boundary_is_the_assemblys_set_in_any_case(tmp_path):
    own = CUBE + "*Nset, nset=Set-1, generate\n1, 27\n"
    rest = "*Nset, nset=Set-1, instance=P-1, generate\n1, 9, 1\n*Surface, name=Lid\nP-1.2, S2\nP-1.4, S2\n"
    rest += "*Surface, name=Skin\nP-1.All,\n*Node\n1, 5., 5., 5.\n*Element, type=MASS, elset=RP\n1, 1\n"
    path = written(tmp_path / "a.inp", part("P", own) + assembly(("P-1", "P", ""), rest=rest))
    names = ["SET-1", "p-1.set-1", "lid", "Skin"]
    mesh = part_of(path, {"on": names, "temperature": 300})
    assert [area(mesh, name) for name in names if name != "p-1.set-1"] == pytest.approx([1, 0.5, 6])
    assert len(np.unique(mesh.facets[np.isin(mesh.tags, mesh.names["p-1.set-1"])])) == 27
    assert "'Set-1' is taken as Assembly.Set-1" in warnings_of(mesh) and "MASS" in warnings_of(mesh)


def test_an_independent_instance_holds_its_own_mesh(tmp_path):
    text = part("P", "") + assembly(("P-1", "P", "3., 0., 0.\n" + CUBE))
    assert part_of(written(tmp_path / "a.inp", text)).points.min(axis=0).tolist() == [3, 0, 0]


def test_local_coordinate_systems(tmp_path):
    turned = "*System\n1., 2., 3., 1., 5., 3.\n1., 2., 9.\n" + inp_block([1, 1, 1], [0, 0, 0], [1, 2, 4])
    points = part_of(written(tmp_path / "a.inp", turned)).points
    assert np.allclose([points.min(axis=0), points.max(axis=0)], [[1, 2, 3], [5, 3, 5]])
    ring = inp_block([1, 30, 1], [1, 0, 0], [2, 90, 1], node_options=", system=C")
    assert volume(part_of(written(tmp_path / "a.inp", ring))) == pytest.approx(3 * np.pi / 4, rel=1e-3)
    shell = inp_block([1, 12, 12], [1, 0, 0], [2, 90, 30], node_options=", system=S")
    assert volume(part_of(written(tmp_path / "a.inp", shell))) == pytest.approx(7 / 3 * np.pi / 4, rel=1e-2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_freedoms_of_the_format(tmp_path, encoding):
    (tmp_path / "Mesh").mkdir()
    written(tmp_path / "Mesh" / "N.TXT", "1, , 0.\n2, 1.D0\n** remark\n3, 1., 1., 0., 0., 0., 1.\n4, 0., 1.,\n")
    text = "*HEADING\n 20 °C\n*node, input=mesh\\n.txt\n*ELEMENT , TYPE = CPS4R,\n ELSET=Étain\n7, 1, 2,\n 3, 4\n"
    (path := tmp_path / "a.inp").write_bytes(
        (text + "*El set, elset=b, generate\n1, 100000000000\n").replace("\n", "\r\n").encode(encoding)
    )
    for name in ("étain", "B"):
        assert volume(cell_of(path, {"a": {"id": name}})) == pytest.approx(1)
    assert cell_files(case_of({"a": {}}, cell={"mesh": str(path)}).cell) == [path, tmp_path / "Mesh" / "N.TXT"]


def frame(angle, axis):
    return Rotation.from_rotvec(np.radians(angle) * np.eye(3)["xyz".index(axis)]).as_matrix()


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("\n0., 2., 0., -1., 1., 0.\n", frame(90, "z")),
        ("\n1., 2., 1., 0., 1., 1., 1., 1., 1.\n1, 30.\n", frame(90, "z") @ frame(30, "x")),
        (
            "\n1., 0., 0., 0., 1., 0.\n3, Angles\n*Distribution, name=Angles, location=ELEMENT\n, 5.\nAll, 45.\n",
            frame(45, "z"),
        ),
        (", system=Z RECTANGULAR\n1., 0., 0., 0., 1., 0.\n", np.eye(3)[:, [1, 2, 0]]),
        (", definition=NODES\n4, 2, 1\n", np.eye(3)[:, [1, 2, 0]]),
        (", definition=OFFSET TO NODES\n4, 5\n", np.eye(3)[:, [1, 2, 0]]),
    ],
)
def test_orientations_turn_with_their_instance(tmp_path, lines, expected):
    own = CUBE + f"*Orientation, name=Ori-1{lines}*Solid Section, elset=All, orientation=ORI-1, material=m\n"
    text = part("P", own) + assembly(("P-1", "P", "0., 0., 0.\n0., 0., 0., 0., 1., 0., 90.\n"))
    assert np.allclose(cell_of(written(tmp_path / "a.inp", text), {"m": FIBRE}).axes, frame(90, "y") @ expected)


@pytest.mark.parametrize(("system", "radius"), [("CYLINDRICAL", [1, 1, 0]), ("SPHERICAL", [1, 1, 1])])
def test_curved_orientations_follow_each_element(tmp_path, system, radius):
    text = (
        CUBE
        + f"*Orientation, name=o, system={system}\n.5, .5, .5, .5, .5, 2.\n*Solid Section, elset=All, orientation=o\n"
    )
    mesh = cell_of(written(tmp_path / "a.inp", text), {"m": FIBRE})
    outward = np.sign(middles(mesh) - 0.5) * radius / np.linalg.norm(radius)
    hoop = np.cross([0, 0, 1], outward)
    assert np.allclose(mesh.axes[:, :, 0], outward)
    assert np.allclose(mesh.axes[:, :, 1], hoop / np.linalg.norm(hoop, axis=1, keepdims=True))


def weave(folder, sections=True):
    """Yarns along x below and along y above, laid out as TexGen does."""
    rows = [f"{n}, 1., 0., 0.,   0., 1., 0." if n % 2 else f"{n}, 0., 1., 0.,   -1., 0., 0." for n in range(1, 9)]
    written(
        folder / "w.ori",
        "********\n** Orientation vectors\n, 1.0, 0.0, 0.0,   0.0, 1.0, 0.0\n" + "\n".join(rows) + "\n",
    )
    text = CUBE + "*Distribution Table, Name=V\nCOORD3D,COORD3D\n"
    text += "*Distribution, Location=Element, Table=V, Name=V, Input=w.ori\n"
    text += "*Orientation, Name=Yarns, Definition=coordinates\nV\n1, 0\n"
    return written(
        folder / "w.inp", text + ("*Solid Section, ElSet=All, Material=m, Orientation=Yarns\n" if sections else "")
    )


@pytest.mark.parametrize(
    ("sections", "keys"), [(True, {}), (False, {}), (False, {"orientation": "yarns"}), (False, None)]
)
def test_a_direction_for_each_element(tmp_path, sections, keys):
    keys = {"orientation": str(tmp_path / "w.ori")} if keys is None else keys
    mesh = cell_of(weave(tmp_path, sections), {"m": FIBRE}, **keys)
    assert np.allclose(mesh.axes, np.where(middles(mesh)[:, 2, None, None] > 0.5, frame(90, "z"), np.eye(3)))
    assert not warnings_of(mesh)


def test_the_file_of_directions_is_needed_only_if_it_matters_and_is_in_the_fingerprint(tmp_path):
    case = case_of({"m": FIBRE}, cell={"mesh": str(path := weave(tmp_path))})
    before, ori = cell_fingerprint(case), tmp_path / "w.ori"
    written(ori, ori.read_text().rpartition("8,")[0])
    assert cell_fingerprint(case) != before and "reading" in cell_identity(case.cell)
    assert "leaves out 1 elements" in warnings_of(cell_of(path, {"m": FIBRE}))
    ori.unlink()
    assert cell_of(path, {"m": {}}).axes is None and cell_of(path, {"m": FIBRE}, orientation=False).axes is None
    with pytest.raises(InputError, match="w.ori, and there is no such file"):
        cell_of(path, {"m": FIBRE})


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        ("*Equation\n2\n1, 11, 1., 2, 11, -1.\n", "*Equation ignored"),
        ("*MPC\nTIE, 1, 2\n", "*MPC ignored"),
        ("*Contact\n*Gap Radiation\n1., 1.\n", "*Contact, *Gap Radiation ignored"),
        ("*Model Change, remove\nAll\n", "*Model Change ignored"),
        ("*Element, type=DS4, elset=Foil\n99, 1, 2, 5, 4\n*Shell Section, elset=Foil\n1.\n", "'Foil' conduct no heat"),
        ("*Solid Section, elset=All, composite\n1., 1, m\n", "composite section"),
        ("*Orientation, name=o\n0., 1., 0., 1., 0., 0.\n", "not used for a part"),
    ],
)
def test_what_is_not_honoured_is_named(tmp_path, lines, warning):
    case = case_of({"m": FIBRE}, domain={"mesh": str(written(tmp_path / "a.inp", CUBE + lines))})
    assert warning in warnings_of(read_part(case))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CUBE.replace("DC3D8", "CGAX8R"), "axisymmetric"),
        (CUBE + "*Elcopy, element shift=100, old set=All\n", r"\*Elcopy"),
        (CUBE.replace("0.5", "<half>"), "'<half>' where a number should be"),
        (STACK[: STACK.index("*Instance, name=Top")], r"before \*End Assembly"),
        (
            STACK.replace("0., 0., 1.\n", "0., 0., 1.001\n").replace(
                "*End Assembly", "*Tie, name=T\nLow-1.Set-1, X\n*End Assembly"
            ),
            "Tie T",
        ),
    ],
    ids=["axisymmetric", "generated", "parameter", "cut", "tie"],
)
def test_what_would_be_wrong_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        part_of(written(tmp_path / "a.inp", text))
