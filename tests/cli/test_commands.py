"""The command from end to end, on a model whose statistics are known, and its report in a browser."""

import base64
import contextlib
import csv
import html
import importlib
import io
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import openturns as ot
import pytest

import otslra
from otslra.cli._main import main

ROOT = Path(__file__).parents[2]
MARKUP = "<img src=x onerror=alert(1)> $5 $6"
EFFECTS = {"=1+1": 0.0, "béton": 2.0}
INPUTS = f'load,"Uniform(1, 3)"\n{MARKUP},"Uniform(-1, 1)"\nmaterial,"UserDefined(béton=0.5, =1+1=0.5)"\n'


def stress(load, tilt, material):
    """Its mean is 7. Its variance is 3 for the load, 4/3 for the tilt, 1/9 for both, 1 for the material."""
    return load * (3 + tilt) + EFFECTS[material]


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(each) for each in arguments])
    return status, out.getvalue(), err.getvalue()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the runs, and what ``fit`` wrote and printed."""
    folder, generator = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    rows = [["Bending study"], ["run", "load", MARKUP, "material", "stress"]]
    for k in range(40):
        point = generator.uniform(1, 3), generator.uniform(-1, 1), list(EFFECTS)[k % 2]
        rows.append([k + 1, *point, "diverged" if k == 4 else stress(*point)])
    with open(folder / "runs.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    (folder / "inputs.csv").write_text(INPUTS, "utf-8")
    options = "--distribution", folder / "inputs.csv", "--out", folder / "study", "--json"
    status, out, err = run("fit", folder / "runs.csv", "--outputs", "stress", *options)
    assert status == 0, err
    (folder / "printed.json").write_text(out)
    return folder


def table(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file))


def test_fit_prints_the_true_figures(folder):
    printed = json.loads((folder / "printed.json").read_text())
    own, names = printed["outputs"]["stress"], ["load", MARKUP, "material"]
    assert (own["mean"], own["standard_deviation"]) == pytest.approx((7, 7 / 3), abs=1e-3)
    assert own["mean_interval"][0] <= own["mean"] <= own["mean_interval"][1] and own["error"] < 1e-3
    for key, parts in ("first_order_indices", [27, 12, 9]), ("total_indices", [28, 13, 9]):
        assert own[key] == pytest.approx(dict(zip(names, np.divide(parts, 49), strict=True)), abs=1e-3)
    assert (printed["runs"], printed["failed_rows"], printed["warnings"]) == (39, [7], [])


def test_predict_takes_columns_by_name_and_keeps_text_as_text(folder, tmp_path):
    (tmp_path / "points.csv").write_text(
        f"material;note;{MARKUP};load\n=1+1;@home;-0,5;2\nbéton;-x;0,25;30\n", "utf-8"
    )
    status, _, err = run(
        "predict", folder / "study.otslra", tmp_path / "points.csv", "--out", tmp_path / "y.csv"
    )
    header, first, second = table(tmp_path / "y.csv")
    assert header == ["material", "note", MARKUP, "load", "stress", "stress_lower", "stress_upper"]
    assert (status, first[:4], second[:4]) == (
        0,
        ["'=1+1", "'@home", "-0.5", "2"],
        ["béton", "'-x", "0.25", "30"],
    )
    value, lower, upper = map(float, first[4:])
    assert lower <= value <= upper and value == pytest.approx(5, abs=1e-3)
    assert re.search("load is beyond the runs' range.* row 3 of points.csv", err)


def test_predict_names_the_row_where_the_metamodel_has_no_value(tmp_path):
    x = np.array(ot.LogNormal().getSample(20))
    algorithm = otslra.GreedyRankOneAlgorithm(x, np.log(x), ot.LogNormal(), 2)
    algorithm.run()
    algorithm.getResult().save(tmp_path / "study")
    (tmp_path / "points.csv").write_text("X0\n1\n\n-2\n")
    status, _, err = run("predict", tmp_path / "study", tmp_path / "points.csv")
    assert status == 1 and "row 4 of points.csv" in err


def test_the_next_runs_can_be_predicted_and_are_those_of_the_report(folder, tmp_path):
    assert run("next", folder / "study.otslra", "--out", tmp_path / "next.csv")[0] == 0
    header, *rows = table(tmp_path / "next.csv")
    assert header == ["load", MARKUP, "material"] and len(rows) == 10
    assert f"<td>{float(rows[0][0]):.4g}</td>" in (folder / "study.html").read_text("utf-8")
    status, out, _ = run("predict", folder / "study.otslra", tmp_path / "next.csv")
    for load, tilt, material, value, *_ in list(csv.reader(io.StringIO(out)))[1:]:
        assert float(value) == pytest.approx(stress(float(load), float(tilt), material.lstrip("'")), abs=1e-2)
    status, out, _ = run("next", folder / "study.otslra", "--size", 3, "--pending", tmp_path / "next.csv")
    assert status == 0 and not any(row in rows for row in csv.reader(io.StringIO(out)))


def test_a_warning_speaks_of_the_files_rows_and_of_options(tmp_path, monkeypatch):
    x = np.random.default_rng(0).random((30, 2))
    y = np.where(np.arange(30) == 11, -999.0, x[:, 0] + 2 * x[:, 1])
    np.savetxt(tmp_path / "runs.txt", np.column_stack([x, y]), header="A title\n\na b y")
    monkeypatch.setattr("otslra.display._sections.image", lambda *_: "")
    status, out, _ = run("fit", tmp_path / "runs.txt", "--outputs", "y", "--out", tmp_path / "study.html")
    page = html.unescape((tmp_path / "study.html").read_text("utf-8"))
    for text in " ".join(out.split()), page[: page.index("Output y")]:
        assert "row 15 of runs.txt" in text and "--skip-rows" in text
        assert not re.search(r"\b(get|set|compute)[A-Z]|(in|out)putSample", text)
    assert status == 0 and "<td>-999</td>" in page and "card good" not in page


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("fit absent.csv --outputs y", "absent.csv: No such file"),
        ("fit runs.csv", "with --outputs. It has 'run', 'load'"),
        ("fit runs.csv --outputs stress --out absent/study", "folder absent"),
        ("fit runs.csv --outputs stress --skip-rows 6-99 --out new", "has 3 runs"),
        ("fit runs.csv --outputs stress --distribution far.csv --out new", "The column 'load'"),
        ("predict runs.csv runs.csv", "runs.csv is not"),
        ("predict study.otslra runs.csv --out runs.csv", "would overwrite"),
        ("predict study.otslra inputs.csv --out new.csv", "no column"),
        ("predict study.otslra wood.csv --out new.csv", "row 2, column C ('material'), holds 'wood'"),
        ("predict study.otslra runs.csv --level 95", "--level"),
        ("next study.otslra --size 0", "--size"),
    ],
)
def test_bad_input_gives_one_message_and_no_file(folder, monkeypatch, arguments, cause):
    monkeypatch.chdir(folder)
    Path("far.csv").write_text(INPUTS.replace("1, 3", "1000, 3000"), "utf-8")
    Path("wood.csv").write_text(f"load,{MARKUP},material\n2,0,wood\n")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    status, out, err = run(*arguments.split())
    assert (status, out) == (1, "") and cause in err.splitlines()[-1]
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_the_module_is_the_command():
    done = subprocess.run(
        [sys.executable, "-m", "otslra", "fit", "--help"], capture_output=True, text=True, cwd=ROOT
    )
    assert (done.returncode, done.stderr) == (0, "") and "--distribution" in done.stdout


def test_a_report_is_repeatable_and_whole_or_absent(folder, tmp_path, monkeypatch):
    result = otslra.LowRankResult.Load(folder / "study.otslra")
    first = ot.RandomGenerator.Generate()
    ot.RandomGenerator.SetSeed(0)
    result.exportToHTML(tmp_path / "report.html")
    assert ot.RandomGenerator.Generate() == first
    page, by_command = (
        (each).read_text("utf-8") for each in (tmp_path / "report.html", folder / "study.html")
    )
    images = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    assert len(images) == 6 and all(image in by_command for image in images)
    assert "&lt;img src=x onerror=alert(1)&gt; $5 $6" in page and MARKUP not in page and "://" not in page
    assert ">=1+1<" in base64.b64decode(images[2]).decode()
    monkeypatch.setattr("otslra.display._page.image", None)
    with pytest.raises(TypeError):
        result.exportToHTML(tmp_path / "report.html")
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == [page]


def test_a_field_of_the_first_release_has_a_report(tmp_path, monkeypatch):
    monkeypatch.setattr("otslra.display._page._IN_FULL", 1)
    monkeypatch.setattr("otslra.display._sections.image", lambda graph, *_: f"<i>{graph.getTitle()}</i>")
    result = otslra.LowRankResult.Load(ROOT / "tests" / "fixtures" / "version1_principal_components.otslra")
    monkeypatch.setattr(otslra.LowRankResult, "computeNextPoints", lambda self, _: self.getInputSample())
    result.getMarginal([0, 1]).exportToHTML(tmp_path / "page")
    page = (tmp_path / "page").read_text("utf-8")
    assert all(text in page for text in ("All outputs", "Main effects on", "Next runs to make"))


PROBE = """<iframe src="study.html" width="800" height="600"></iframe><script>
onload = () => { const page = frames[0].document; document.body.textContent = JSON.stringify({
    images: [...page.images].map(image => image.naturalWidth > 0 && image.clientHeight > 100),
    headings: [...page.querySelectorAll("h2, h3")].map(heading => heading.innerText),
    fetched: frames[0].performance.getEntriesByType("resource").length + page.scripts.length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    text: page.body.innerText}) }</script>"""


def test_a_browser_shows_the_report(folder, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    shutil.copy(folder / "study.html", tmp_path)
    (tmp_path / "probe.html").write_text(PROBE)
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
    flags += ["disable-component-update", "disable-sync", f"user-data-dir={tmp_path / 'profile'}"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += ["allow-file-access-from-files", "dump-dom"]  # so that the probe may read its frame
    command = [browser, *(f"--{flag}" for flag in flags), (tmp_path / "probe.html").as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120)
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout, re.DOTALL)[1]))
    assert (seen["images"], seen["fetched"], seen["overflow"]) == ([True] * 6, 0, 0)
    assert seen["headings"][:7] == [
        "How far to trust it",
        "Output stress",
        "Distribution",
        "Which inputs matter",
        "Main effects",
        "Largest interaction",
        "Validation",
    ]
    assert MARKUP in seen["text"] and "The metamodel of stress is very accurate." in seen["text"]


def test_the_readmes_runs_are_those_of_the_beam(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "benchmarks")
    runs = np.loadtxt(ROOT / "examples" / "beam_runs.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(
        importlib.import_module("simulators").beam(runs[:, 1:-1]), runs[:, -1], rtol=1e-5
    )
