"""Tables with jumps, remarks and quoted lines, in workbooks, and for a phase's source."""

import numpy as np
import openpyxl
import pytest

from hpchoms.case import parse_case
from hpchoms.errors import InputError

ROWS = [[273.15, 1.5], [373.15, 2.25], [1273.15, 4.0]]
JANAF = """Made-up metal (Mu)\tMu1(ref)
T(K)\tCp\tS\t-[G-H(Tr)]/T\tH-H(Tr)\tdelta-f H\tdelta-f G\tlog Kf
0\t0.\t0.\tINFINITE\t-4.512\t0.\t0.\t0.
298.15\t24.125\t28.275\t28.275\t0.\t0.\t0.\t0.
900\t32.000\t58.512\t39.625\t16.875\t0.\t0.\t0.
950.500\t33.000\t59.750\t40.500\t18.125\tCRYSTAL <--> LIQUID
950.500\t31.000\t71.250\t40.500\t28.750\tTRANSITION
1000\t31.500\t73.375\t42.625\t30.875\t0.\t0.\t0.
1100\t31.500\t76.375\t45.500\t33.875\t\t\t
"""


def case_with(folder, key="conductivity", **spec):
    return parse_case({"phases": {"a": {"conductivity": 1, key: spec}}}, folder)


def table(folder, content, key="conductivity", **options):
    (folder / "k.csv").write_text(content, encoding="utf-8")
    return getattr(case_with(folder, key, table="k.csv", **options).phases["a"], key)


@pytest.mark.parametrize("text", [JANAF, JANAF.replace("\t", ","), JANAF.replace("\t", "  ").rpartition("1100")[0]])
def test_a_change_of_phase_as_janaf_writes_it(tmp_path, text):
    law = table(tmp_path, text, "emission", column="Cp")
    assert law(T=np.array([900, 950.5, 950.51, 1000])) == pytest.approx([32, 33, 31, 31.5], abs=1e-3)
    assert "jumps at 950.5" in law.notes[0]
    assert "no value on line 6" in table(tmp_path, text, "emission", column=7).notes[0]


def test_jumps_survive_falling_order_and_a_restart(tmp_path):
    case = case_with(tmp_path, table=[[500, 30], [450, 28], [450, 13], [300, 10]])
    for own in (case, parse_case(case.resolved())):
        assert own.phases["a"].conductivity(T=np.array([449.99, 450.01])) == pytest.approx([13, 28], abs=1e-3)


def test_sorting_takes_the_mean_of_repeated_measurements(tmp_path):
    law = table(tmp_path, "T,k\n400,15\n300,10\n400,17\n350,12\n", sort=True)
    assert law.plain()["table"] == [[300, 10], [350, 12], [400, 16]] and "mean" in law.notes[0]


@pytest.mark.parametrize(
    "content",
    [
        '"Temperature\n[°C]","k\n[W/m K]"\n0,1.5\n100,2.25\n1000,4\n',
        'T [°C],k,remark\n0,1.5,"was:\n50,9,\n60,9 ""old"""\n100,2.25,\n1000,4,"x"\n',
        'remark;T [°C];k\n"lot #3\n\nof May";0;1,5\nb;100;2,25\nc;1000;4\n',
        'T [°C],k,source\n0,1.5,book\n100,2.25,"\n1000,4,"\n',
    ],
)
def test_quoted_cells_of_several_lines(tmp_path, content):
    assert table(tmp_path, content).plain()["table"] == ROWS


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_workbooks(tmp_path):
    def read(**options):
        return case_with(tmp_path, table="k.xlsx", **options).phases["a"].conductivity.plain()["table"]

    rows = [["Lot #3"], [], [None, "T\n[°C]", "k"], [None, 0, 1.5], [None, 100, 2.25, "hot"], [None, 1000, 4]]
    workbook(path := tmp_path / "k.xlsx", about=[["Measured in May"]], data=rows)
    assert read() == ROWS
    book = workbook(path, data=rows, other=[[300, 920], [400, 1.234]])
    assert read(sheet="other") == [[300, 920], [400, 1.234]]
    with pytest.raises(InputError, match='Set sheet to "data" or "other"'):
        read()
    book["other"]["A1"].number_format = '0 "°C"'
    book.save(path)
    with pytest.raises(InputError, match="mentions Celsius"):
        read(sheet="other")
    whole = path.read_bytes()
    for cut in np.random.default_rng(0).integers(1, len(whole), 5):
        path.write_bytes(whole[:cut])
        with pytest.raises(InputError, match="k.xlsx is cut short"):
            read(sheet="data")


@pytest.mark.parametrize(
    ("heading", "variable"), [("T [K]", "T"), ("time [s]", "t"), ("t", "t"), ("t [°C]", None), ("x", None)]
)
def test_a_phases_source_says_what_its_table_is_in(tmp_path, heading, variable):
    content = f"{heading},q\n0,1\n900,2\n"
    if variable is None:
        with pytest.raises(InputError, match='Add variable = "T" or variable = "t"'):
            table(tmp_path, content, "source")
    law = table(tmp_path, content, "source", **{} if variable else {"variable": "t"})
    assert law.variables == {variable or "t"} == {law.plain()["variable"]}


def load(folder, content, **options):
    (folder / "q.csv").write_text(content, encoding="utf-8")
    return parse_case({"phases": {"a": {"conductivity": 1}}, "source": {"table": "q.csv", **options}}, folder).source


@pytest.mark.parametrize(
    "heading", ["Temperature (K)", "T", "T_s", "Wall temperature", "Tw", "t [°C]", "Wall (K)", "Wall °C"]
)
def test_a_load_against_temperature_is_never_taken_against_time(tmp_path, heading):
    with pytest.raises(InputError, match="a temperature, but this value is tabulated against time"):
        load(tmp_path, content := f"{heading},q\n0,1\n900,2\n")
    assert "a temperature" in load(tmp_path, content, variable="t").notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time,Temperature (°C)\n0,1\n9,2\n", "column 2 is headed"),
        ("Sample,Power\n0,1\n9,2\n", "no column headed as time"),
        ("Logged,n,Power\n10:00:00,0,1\n10:00:09,1,2\n", "line 2: column 1 seems to be the time"),
        ("Time,n,Power\n0 s,0,1\n9 s,1,2\n", "column 1 seems to be the time"),
    ],
)
def test_no_other_column_stands_in_for_the_time(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, content, **{"column": "Power"} if ",n," in content else {})


@pytest.mark.parametrize(
    "content",
    [
        "Sample,Elapsed (s),Power\n1,0,1\n2,9,2\n",
        "Sample,T (s),Power\n1,0,1\n2,9,2\n",
        ",x,Power\n0,0,1\n1,9,2\n",
        "Heater,,Time\nVolts,Power,\nV,W,s\n5,1,0\n6,2,9\n",
    ],
)
def test_the_heading_finds_the_time_in_any_column(tmp_path, content):
    assert load(tmp_path, content, column="Power").plain()["table"] == [[0, 1], [9, 2]]


@pytest.mark.parametrize(
    ("row", "cause"), [([500, "12 W"], "cell C4: column 3 holds"), ([350, 3], "cell B4: 350 after 400")]
)
def test_an_error_in_a_workbook_names_the_cell(tmp_path, row, cause):
    workbook(tmp_path / "k.xlsx", data=[[None, *own] for own in (["T", "k"], [300, 1], [400, 2], row, [600, 4])])
    with pytest.raises(InputError, match=f'sheet "data", {cause}'):
        case_with(tmp_path, table="k.xlsx")


def test_no_other_column_stands_in_for_the_temperature(tmp_path):
    for content in ("k,cp,x\n1,450,300\n2,520,500\n", "cp,k,\n450,1,300\n520,2,500\n"):
        with pytest.raises(InputError, match="no column headed as temperature"):
            table(tmp_path, content, column="k")
    assert 'headed "t", a time' in table(tmp_path, "t,k\n300,1\n500,2\n").notes[0]


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#NAME?"])
@pytest.mark.parametrize("rows", ["{},1\n300,2\n400,3\n", "200,1\n{},2\n400,3\n"], ids=["first", "inner"])
def test_a_spreadsheets_error_at_the_start_of_a_row_is_no_comment(tmp_path, rows, error):
    with pytest.raises(InputError, match=error.strip("#!?")):
        table(tmp_path, "T,k\n" + rows.format(error))
