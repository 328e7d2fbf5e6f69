"""Tables as people save them: each gives the clean file's values, or a message that names the cause."""

import datetime
import zipfile

import numpy as np
import openpyxl
import openturns as ot
import pytest

from otslra.cli import _grid
from otslra.cli._columns import read_runs
from otslra.cli._distributions import FAMILIES, joint_distribution, read_entries
from otslra.cli._grid import Dialect
from otslra.cli._table import read_table

CLEAN = """\
span,load,material,stress
2.5,1200.5,béton,-3.25
2.25,950,oak,14.5
3,2400.25,oak,7.125
2.75,1800,béton,0.5
2.1,1000.75,oak,9
2.9,3100,béton,11.75
"""
HEADER, *ROWS = CLEAN.splitlines()
VALUES = {
    "span": [2.5, 2.25, 3, 2.75, 2.1, 2.9],
    "load": [1200.5, 950, 2400.25, 1800, 1000.75, 3100],
    "material": ["béton", "oak", "oak", "béton", "oak", "béton"],
    "stress": [-3.25, 14.5, 7.125, 0.5, 9, 11.75],
}
FRENCH = CLEAN.replace(",", ";").replace(".", ",")


def lines(*rows):
    return "\n".join(rows) + "\n"


def with_column(name, cells):
    return lines(f"{name},{HEADER}", *(f"{cell},{row}" for cell, row in zip(cells, ROWS, strict=True)))


@pytest.fixture
def read(tmp_path):
    def run(content, outputs=("stress",), inputs=(), ignore=(), **dialect):
        path = tmp_path / "runs.csv"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)  # it is known by its content, whatever its name
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        run.table = read_table(path, Dialect(**dialect), outputs)
        run.table.leave_out_totals()
        run.inputs, y = read_runs(run.table, outputs, inputs, ignore, {})
        return {column.name: column.cells.tolist() for column in run.inputs.columns + y.columns}

    return run


SAME = {
    "clean": CLEAN,
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "decimal commas": FRENCH,
    "quoted decimal commas": lines(*(",".join(f'"{c}"' for c in row.split(";")) for row in FRENCH.split())),
    "thousands": FRENCH.replace("1200", "1.200").replace("1800", "1.800").replace("2400", "2\u202f400"),
    "quoted thousands": CLEAN.replace("1800", '"1,800"'),
    "aligned by spaces": "# " + CLEAN.replace(",", "    ").replace("\n", "\n  "),
    "numpy's header": "# " + CLEAN,
    "Excel's hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "Fortran, minus and percent": CLEAN.replace("-3.25", "\u22120.325D+01").replace("0.5\n", "50%\n"),
    "titles": lines("Stress study, March", "Output,stress", "Runs,6", "", HEADER, *ROWS),
    "units": lines(HEADER, "m,kN,,1", *ROWS),
    "empty rows and columns": lines(",,", f",{HEADER},", "", *(f",{row}," for row in ROWS), ",,,,,"),
    "two files joined": lines(HEADER, "m,kN,,MPa", *ROWS[:3], HEADER, "m,kN,,MPa", *ROWS[3:]),
    "comments": lines(HEADER, *ROWS[:3], "#9,9,oak,9", *ROWS[3:], "Exported by hand"),
    "statistics": CLEAN + "Mean,1741.9,,6.6\nMax,3100,,14.5\nMin,950,,-3.25\n",
    "unnamed sums": CLEAN + "15.5,10451.5,,39.625\n",
    "run numbers": with_column("Run no.", [3, 1, 2, 9, 10, 14]),
    "pandas' index": with_column("", range(6)),
    "runs' names": with_column("case", [f"#{k}" for k in range(6)]),
    "status": with_column("status", ["ok"] * 6),
    "runs to come": with_column("id", range(6)) + "6,,,,\n7,,,,\n",
    "a run that failed whole": CLEAN + "failed,failed,,failed\n",
}


@pytest.mark.parametrize("name", SAME)
def test_the_values_are_those_of_the_clean_file(read, name):
    assert read(SAME[name]) == VALUES


REFUSED = {
    "": "is empty",
    HEADER: "no rows of values",
    "1,2\n3,4\n": "has no header",
    CLEAN.replace("stress", "stres"): "no column 'stress'.*Did you mean 'stres'",
    CLEAN.replace("load", "span"): "several columns named 'span'",
    CLEAN.replace("950", "95O"): r"row 3, column B \('load'\), holds '95O'.*--skip-rows 3",
    CLEAN.replace("950", ""): "row 3, column B .* is empty",
    CLEAN.replace("14.5", "14.5 MPa"): "row 3, column D .* not a number",
    CLEAN.replace("-3.25", "(3.25)"): "row 2, column D .* not a number",
    CLEAN.replace("14.5", "14,5"): "row 3, has 5 cells, but the header in row 1 has 4",
    CLEAN.replace(",", " ").replace("950 ", ""): "row 3, has 3 cells",
    CLEAN.replace("950,oak", '950,"oak'): "row 3, has a quote that is not closed",
    "a;stress\n" + "1,250;2\n" * 6: "row 2, column A .* may be 1250 or 1.25.*--decimal",
    "a;stress\n" + "1.250;2,5\n" * 6: "row 2, column A .* may be 1.25 or 1250.*--decimal",
    with_column("k", range(6)): "column A .* may number the runs.*--ignore 'k'.*--inputs",
    with_column("day", ["1/2/24", "2/2/24"] * 3): "a date or a time.*--ignore 'day'",
    with_column("remark", ["", "slow", "", "", "", ""]): "row 2, column A .* is empty.*--ignore 'remark'",
    with_column("mesh", "abcdef"): "6 different texts.*--ignore 'mesh'",
    with_column("", [0.5] * 6): "under no name.*--ignore 'column A'",
    CLEAN.replace("béton", "бетон").encode("cp1251"): "row 2, is not text in UTF-8.*--encoding",
    bytes(range(256)): "neither text nor a workbook",
    b"PK\x03\x04 and no more": "no readable workbook",
}


@pytest.mark.parametrize("content", REFUSED, ids=range(len(REFUSED)))
def test_a_refusal_names_its_cause(read, content):
    with pytest.raises(ValueError, match=REFUSED[content]):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("a;stress\n" + "1,250;2\n" * 6, decimal=",")["a"] == [1.25] * 6
    assert read("a;stress\n" + "1,250;2\n" * 6, decimal=".")["a"] == [1250] * 6
    assert read(CLEAN.replace("béton", "бетон").encode("cp1251"), encoding="cp1251")["material"][0] == "бетон"
    assert read(with_column("k", range(6)), ignore=["k"]) == VALUES
    assert list(read(with_column("k", range(6)), inputs=["span", "k"])) == ["k", "span", "stress"]
    assert read(CLEAN + "1,2,3,4,5\n", skip_rows=(range(8, 9),)) == VALUES
    with pytest.raises(ValueError, match="goes against --decimal"):
        read(CLEAN, decimal=",")


@pytest.mark.parametrize("text", ["", "failed", "#DIV/0!", "NaN", "-inf", "error 42", "1e999", "*****", "-"])
def test_text_in_an_output_is_a_failed_run(read, text):
    np.testing.assert_array_equal(read(CLEAN.replace("14.5", text))["stress"][:3], [-3.25, np.nan, 7.125])


def test_a_short_row_is_not_shifted(read):
    content = "a,b,y,z\n" + "1.5,2.5,3.5,4.5\n" * 5
    assert np.isnan(read(content + "1.5,2,failed\n", ["y", "z"])["z"][-1])
    with pytest.raises(ValueError, match="row 7, ends before the column 'z'"):
        read(content + "1.5,3.5,4.5\n", ["y", "z"])


def test_columns_are_found_as_people_name_them(read):
    field = "a,E,e,0.1,0.2,T_max (K)\n" + "0.5,1,2,3,4,5\n" * 5
    assert list(read(field, ["0.1:0.2", "t max"]))[3:] == ["0.1", "0.2", "t max"]
    assert read(field, ["0.*", "e"], ignore=["T*"]) == {
        name: [value] * 5 for name, value in {"a": 0.5, "E": 1, "e": 2, "0.1": 3, "0.2": 4}.items()
    }
    with pytest.raises(ValueError, match=r"no column 'T_max \(C\)'"):
        read(field, ["T_max (C)"])


def test_labels_may_look_like_numbers_or_statistics(read):
    assert read(with_column("grade", ["304", "316L"] * 3))["grade"] == ["304", "316L"] * 3
    assert read(with_column("level", ["min", "max"] * 3))["level"] == ["min", "max"] * 3
    assert read(with_column("case", [*"abcd", "min", "max"])) == VALUES
    assert read(with_column("wet", ["TRUE", "false"] * 3))["wet"] == [True, False] * 3


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Read me: these are the stress runs"])
    sheet = book.create_sheet("runs")
    sheet.append([])
    sheet.append([None, *VALUES, "date"])
    for day, row in enumerate(zip(*VALUES.values(), strict=True), 1):
        sheet.append([None, *row, datetime.date(2024, 3, day)])
    sheet["B3"] = "2,5"  # a number that was typed as text
    return book


def test_a_workbook(read):
    book = workbook()
    assert read(book, ignore=["date"]) == VALUES
    with pytest.raises(ValueError, match=r"sheet 'runs'\), row 3, column F .* a date"):
        read(book)
    book.copy_worksheet(book["runs"])
    with pytest.raises(ValueError, match=r"Several sheets.*--sheet"):
        read(book)
    assert read(book, ignore=["date"], sheet="runs") == VALUES
    with pytest.raises(ValueError, match="no sheet 'Runs2'"):
        read(book, sheet="Runs2")


def test_what_is_too_large_is_refused_unread(read, monkeypatch, tmp_path):
    book = workbook()
    book["runs"]["XFD1048576"] = "stray"
    with pytest.raises(ValueError, match="reaches XFD1048576, is too large"):
        read(book)
    monkeypatch.setattr(_grid, "MAXIMUM_BYTES", 1000)
    with pytest.raises(ValueError, match="too large"):
        read(CLEAN * 10)
    with zipfile.ZipFile(tmp_path / "packed", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", " " * 10_000)
    with pytest.raises(ValueError, match="too large"):
        read((tmp_path / "packed").read_bytes())


@pytest.fixture
def distribution(read, tmp_path):
    def run(text):
        read(CLEAN)
        (tmp_path / "inputs.csv").write_text(text, "utf-8")
        entries = read_entries(tmp_path / "inputs.csv", read.table, None)
        joint, run.inputs = joint_distribution(entries, read.table, read.inputs)
        return joint

    return run


@pytest.mark.parametrize(
    "text",
    [
        'input,distribution\nload,"Normal(1500, 400.5)"\nspan,"Uniform(2, 3.5)"',
        "span,Uniform(2, 3.5),in metres\nload,ot.Normal(1.5e3,400.5)",
        "Inputs\nname;family;first;second\nSpan;uniform;2;3,5\nload;normal;1500;400,5",
        "span;Uniform(2; 3,5)\nload;Normal(1500; 400,5)",
        "span Uniform(2, 3.5)\nload Normal (1500, 400.5)",
        "span\tUniform(b = 3.5, a = 2)\nload\tNormal(mu = 1500, sigma = 400.5)",
    ],
)
def test_distributions_as_people_type_them(distribution, text):
    joint = distribution(text)
    assert [str(joint.getMarginal(k)) for k in (0, 1)] == [
        str(ot.Uniform(2, 3.5)),
        str(ot.Normal(1500, 400.5)),
    ]
    assert joint.getMarginal(2).computePDF(1.0) == 0.5


def test_labels_take_the_probabilities_that_are_given(distribution):
    joint = distribution("span,UserDefined(2, 3)\nload,Dirac(1)\nmaterial,UserDefined(oak=0.7, béton=0.3)")
    assert distribution.inputs.columns[2].levels == ("oak", "béton")
    assert list(joint.getMean()) == pytest.approx([2.5, 1, 0.3])


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_has_openturns_parameters(distribution, family):
    default = getattr(ot, family)()
    if family.endswith("MuSigma"):
        names, values, default = default.getDescription(), default.getValues(), default.getDistribution()
    else:
        names, values = default.getParameterDescription(), default.getParameter()
    own = [name.partition("=")[0] for name in FAMILIES[family].split()]
    assert [name.removesuffix("_0") for name in names] == own or family in ("Normal", "Dirac", "Student")
    marginal = distribution(f"span;{family};{';'.join(map(repr, values))}\nload;Normal;0;1").getMarginal(0)
    assert marginal.computeQuantile(0.3)[0] == pytest.approx(default.computeQuantile(0.3)[0])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("", "no row for 'load'.*--ignore 'load'"),
        ("lode,Normal(0, 1)", "no column 'lode', which inputs.csv names in row 2"),
        ("load,Normall(0, 1)", "row 2 .* not in the list.*Did you mean 'Normal'"),
        ("load,print('evaluated')", "not in the list"),
        ("load,Normal(2 * 3, 1)", "Formulas are not evaluated"),
        ("load,Normal(3)", r"must be Normal\(mu, sigma\)"),
        ("load,Normal(0,5, 1)", r"must be Normal\(mu, sigma\)"),
        ("load,Normal(0, -1)", "is not valid"),
        ("load,Normal(0, 1", "must end with a bracket"),
        ("span,Normal(0, 1)", "a second time"),
        ("load,Dirac(1)\nmaterial,Normal(0, 1)", "holds labels"),
        ("load,Dirac(1)\nmaterial,UserDefined(oak)", "also have 'béton'"),
    ],
)
def test_a_wrong_distribution_is_explained(distribution, capsys, row, cause):
    with pytest.raises(ValueError, match=cause):
        distribution(f"span,Uniform(2, 3)\n{row}")
    assert not capsys.readouterr().out
