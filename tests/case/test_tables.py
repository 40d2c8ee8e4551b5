import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpchoms.case import parse_case
from hpchoms.errors import InputError

ROWS = [[273.15, 1.5], [373.15, 2.25], [1273.15, 4.0]]
CELSIUS = "T [°C],k [W/(m °C)]\n0,1.5\n100,2.25\n1000,4\n"


def read(folder, content, **options):
    (folder / "k.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    case = parse_case({"phases": {"a": {"conductivity": {"table": "k.csv", **options}}}}, folder)
    return case.phases["a"].conductivity.plain()["table"]


def heated(folder, content, key="flux", **options):
    (folder / "load.csv").write_text(content, encoding="utf-8")
    data = {
        "phases": {"a": {"conductivity": 1}},
        "boundary": [{"on": "all", key: {"table": "load.csv", **options}}],
        "time": {"end": 10, "step": 1},
    }
    return parse_case(data, folder)


@pytest.mark.parametrize(
    "content",
    [
        CELSIUS,
        *(CELSIUS.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp1251")),
        CELSIUS.replace("\n", "\r\n"),
        CELSIUS.replace("\n", "\r"),
        "273.15 1.5\n  3.7315D+02   2.25\n1273.15 4.",
        "1273.15, 4\n373.15, 2.25\n373.15, 2.25\n273.15, 1.5\n",
        "sep=;\nAl2O3, lot 2;;\n;;\nTemperatur (°C);Wert;\n0;1,5;\n;;\n100;2,25;\n1000;4;\nLabor;;\n",
        "T in K;k\n273,15;1,5\n373,15;2,25\n1.273,15;4\n",
        '"T, degC","k"\n"0","1,5"\n"100","2,25"\n"1 000","4"\n',
        "Temperature\tk\n°C\tW/m/K\n0\t1,5\n100\t2,25\n1000\t4\n",
        "# Sample 12 of 2024\n# Temp (deg C) k (W/m K)\n0 1.5 # cold\n100 2.25\n% hot\n1000 4\n",
        "T_C   k\n----  ----\n0 1,5\n100 2,25\n1000 4\n",
        "T [°C],k\n# measured, twice\n0,1.5\n100,2.25\n1000,4\n",
        "T (°F),k,remark\n32,1.5,ice\n212,2.25\n1832,4,hot\n",
        "k,T/℃\n1.5,0\n2.25,100\n4,1000\n",
        "sample,T [K],k\nA,273.15,1.5\nB,373.15,2.25\nC,1273.15,4\n",
    ],
    ids=lambda content: ascii(content)[:30],
)
def test_forms_of_one_table(tmp_path, content):
    assert read(tmp_path, content) == ROWS


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (",T [C],c,K [W/(m K)]\n0,0,9,1.5\n1,50,9,\n2,100,9,2.25\n3,1000,9,4\n", {"column": "k"}),
        ("1.5 7 0\n2.25 7 100\n4 7 1000\n", {"column": 1, "abscissa": 3, "unit": "C"}),
        ("T [°C]\tk\n0\t1.5\n100\t2.25\n1,000\t4\n", {"decimal": "."}),
        (CELSIUS.encode("cp850"), {"encoding": "cp850"}),
    ],
)
def test_options(tmp_path, content, options):
    assert read(tmp_path, content, **options) == ROWS


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "is empty"),
        ("T,k\n", {}, "no rows"),
        ("T,k\n300,1\n", {}, "only row"),
        ("T,k\n300,1\n400,2\n50", {}, "line 4 .* cut short"),
        ("T,k\n300,1\n400,2\n500,", {}, "line 4: column 2 is empty"),
        (CELSIUS.encode("utf-16")[:-1], {}, "cut short"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", {}, "binary"),
        (b"PK\x03\x04rest", {}, "workbook"),
        ("T,k\n3OO,1\n400,2\n500,3\n", {}, 'line 2: column 1 holds "3OO"'),
        ("T,k\n(50),1\n400,2\n500,3\n", {}, "line 2: column 1"),
        ("T,k\nRT,1\n400,2\n500,3\n", {}, 'line 2: column 1 holds "RT"'),
        ("300,1\n400,nan\n500,3\n", {}, 'line 2: column 2 holds "nan"'),
        ("300,1\n400,2\n400,3\n", {}, "line 3: 400 comes twice"),
        ("300,1\n400,2\n50,3\n600,4\n", {}, "line 3: 50 after 400"),
        ("300,1\n400,2,5\n500,3\n", {}, "line 2 has more columns"),
        ("300,1,5\n400,2,5\n", {}, "semicolons"),
        ("300;1,5\n400;2.5\n", {}, "decimal point .* decimal comma"),
        ("900;1\n1.000;2\n", {}, "decimals or thousands"),
        ("300\t920\n400\t1.070\n", {}, "decimals or thousands"),
        ("T,k,c\n300,1,2\n400,2,3\n", {}, 'Set column to "k" or "c"'),
        ("T,density,c\n300,1,2\n400,2,3\n", {"column": "densty"}, 'Did you mean "density"'),
        ("T [K],T [C],k\n300,27,2\n400,127,3\n", {"column": "k"}, "Set abscissa"),
        ("All in °C\nT,k\n20,1\n400,2\n", {}, "mentions Celsius"),
        (CELSIUS.encode("cp850"), {}, "no known temperature unit"),
        ("time [s],k\n20,1\n400,2\n", {}, "a time, but this value is tabulated against temperature"),
    ],
    ids=lambda item: ascii(item)[:30],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, options, cause):
    with pytest.raises(InputError, match=rf"^phases\.a\.conductivity.*k\.csv.*{cause}"):
        read(tmp_path, content, **options)


def test_only_temperatures_are_converted_in_loads(tmp_path):
    content = "time [s],wall [°C]\n0,20\n2,60\n4,100\n10,100\n"
    case = heated(tmp_path, content, "temperature")
    assert case.boundary[0].temperature(t=1, x=np.ones(4)) == pytest.approx(313.15)
    assert case.load_kinks.tolist() == [0, 4]
    assert case.data_temperatures() == (293.15, 373.15)
    assert heated(tmp_path, content.replace("wall [°C]", "q [kW]")).boundary[0].flux(t=1) == 40


def test_a_short_load_table_is_refused_or_held_with_a_warning(tmp_path):
    with pytest.raises(InputError, match='boundary.0.flux: .* covers t = 0 to 5.* outside = "hold"'):
        heated(tmp_path, "0,1\n5,2\n")
    case = heated(tmp_path, "0,1\n5,2\n", outside="hold")
    assert case.boundary[0].flux(t=8) == 2
    assert ["held" in warning for warning in case.warnings()] == [True]


def test_minutes_are_pointed_out(tmp_path):
    assert "times in min" in heated(tmp_path, "t (min),q\n0,1\n50,2\n").warnings()[0]


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    rows=st.dictionaries(st.integers(1, 10**6), st.floats(1e-9, 1e9), min_size=2, max_size=8),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    head=st.sampled_from([[], ["Température{}k"], ["Essai n° 3", "", "T [K]{}k [W/m K]"]]),
    descending=st.booleans(),
)
def test_any_dialect_reads_back_exactly(tmp_path_factory, rows, marks, encoding, head, descending):
    separator, decimal = marks
    table = [[T / 100, k] for T, k in sorted(rows.items())]
    lines = [f"{T:.2f}|{k:.17e}".replace(".", decimal).replace("|", separator) for T, k in table]
    text = "\r\n".join([line.format(separator) for line in head] + lines[:: -1 if descending else 1])
    assert read(tmp_path_factory.getbasetemp(), text.encode(encoding)) == table
