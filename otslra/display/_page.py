"""The report: one HTML page that holds its own images, has no script and needs no network."""

from __future__ import annotations

import platform
from collections.abc import Iterator
from importlib import metadata, resources

import numpy as np
import openturns as ot

from otslra.arguments._messages import counted, listing, rows_named
from otslra.display import _summary, _words
from otslra.display._indices import MOST_ROWS
from otslra.display._markup import card, figure, tag
from otslra.display._overviews import draw_inputs
from otslra.display._report import Report
from otslra.display._sections import all_outputs, one_output
from otslra.display._study import Figures, Study
from otslra.display._svg import WIDTH, image, require_matplotlib
from otslra.distributions._structure import class_name, marginals, on_points, quantiles

_IN_FULL = 12  # outputs that each get a section. Of more, the first, the middle, the last and the worst do
_DRAWN_INPUTS = 12
_NEXT_RUNS = 10
_WIDEST = 100  # letters of a table that fit across a sheet of paper
_COLOURS = ("good", "good", "fair", "warning", "poor")  # of each grade


def page(study: Study) -> bytes:
    """The whole file. One result always gives the same bytes."""
    require_matplotlib()
    detailed = study.outputs
    if len(detailed) > _IN_FULL:
        worst = 0 if study.errors is None else int(np.argmax(study.errors))
        varying = [each for each in detailed if not each.is_constant] or detailed
        chosen = {varying[0], varying[len(varying) // 2], varying[-1], study.outputs[worst]}
        detailed = sorted(chosen, key=lambda each: each.index)
    title = f"Metamodel of {listing((each.name for each in study.outputs), 3)}"
    parts = [
        tag("h1", title),
        tag("p", _summary.sizes(study) + f", from {study.source}" * bool(study.source), "aside"),
        *_verdict(study),
        *(all_outputs(study, detailed) if len(detailed) < len(study.outputs) else ()),
        *(part for figures in detailed if not figures.is_constant for part in one_output(figures)),
        *_inputs(study, detailed),
        *_runs(study),
        *_provenance(study, detailed),
    ]
    style = resources.files("otslra.display").joinpath("page.css").read_text("utf-8")
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{tag('title', title)}\n<style>\n{style}</style>\n</head>\n<body>\n"
        + "\n".join(parts)
        + "\n</body>\n</html>\n"
    ).encode()


def _verdict(study: Study) -> Iterator[str]:
    yield tag("h2", "How far to trust it")
    grades = [_words.grade(each) for each in study.outputs]
    floor = 2 if study.findings else 0  # with a warning, nothing shows as good
    if len(grades) <= _IN_FULL // 2:
        for figures, (rank, word, _) in zip(study.outputs, grades, strict=True):
            subject = figures.name if figures.is_constant else f"The metamodel of {figures.name}"
            lead = f"{subject} is {word}" + ", but has warnings" * (rank < floor and not figures.is_constant)
            yield card(
                _COLOURS[max(rank, floor)],
                f"{lead}.",
                _words.verdict(figures),
                _words.leading_inputs(figures),
            )
    else:
        words = [word for _, word, _ in sorted(grades)]
        counts = _words.joined(
            [f"{word} for {counted(words.count(word), 'output')}" for word in dict.fromkeys(words)]
        )
        rank, word, use = max(grades)
        advice = (
            f"Where it is {word}: {use[0].lower()}{use[1:]}" if rank >= floor else "Read the warnings first."
        )
        yield card(
            _COLOURS[max(rank, floor)], f"The metamodel is {counts}.", _summary.overall_error(study), advice
        )
    for finding in study.findings:
        yield card(
            "warning", "Warning", finding.cause, f"What to do: {finding.remedy}" * bool(finding.remedy)
        )
    report = Report()
    if not study.findings:
        report.line(
            "There is no warning. No check can see a narrow peak or a rare regime that no run has touched."
        )
    if study.record.inferred:
        report.line(
            "The inputs' distribution was inferred from the runs: every figure is that of this guess."
        )
    if len(study.outputs) <= _IN_FULL:
        _summary.add_moments(report, study.outputs)
    yield report.html()


def _leading(study: Study, detailed: list[Figures], count: int) -> list[int]:
    """The inputs that matter most to some output, in the table's order."""
    sizes = np.max([np.maximum(each.first_values, each.total_values) for each in detailed], axis=0)
    return sorted(np.argsort(-sizes, kind="stable")[:count].tolist())


def _inputs(study: Study, detailed: list[Figures]) -> Iterator[str]:
    yield tag("h2", "Inputs")
    drawn = _leading(study, detailed, _DRAWN_INPUTS)
    source = "inferred from the runs" if study.record.inferred else "that were given"
    which = f", for the {len(drawn)} leading inputs" * (len(drawn) < study.x.shape[1])
    graph = draw_inputs(study, drawn)
    graph.setTitle("Distributions of the inputs")
    picture = image(
        graph, 0.2 + 1.3 * graph.getNbRows(), WIDTH * min(1.0, 0.33 * graph.getNbColumns() + 0.01)
    )
    yield figure(
        "Distributions", f"The distributions {source} (dark), over the runs (light){which}.", picture
    )
    rows = []
    for k, marginal in enumerate(marginals(study.record.distribution)):
        low, high = (study.value(k, each) for each in (study.x[:, k].min(), study.x[:, k].max()))
        reach = (
            f"{len(np.unique(study.x[:, k]))} levels" if k in study.inputs.categorical else f"{low} to {high}"
        )
        rows.append([study.inputs.names[k], _distribution(study, k, marginal), reach])
    report = Report()
    report.table(["input", "distribution", "in the runs"], rows)
    yield report.html()


def _distribution(study: Study, k: int, marginal: ot.Distribution) -> str:
    """A family with its parameters if they are few, or else a few words."""
    family = class_name(marginal)
    if family in ("UserDefined", "FiniteDiscreteDistribution") or k in study.inputs.labels:
        levels = np.ravel(marginal.getSupport())
        masses = on_points(marginal.computePDF, levels)
        return listing(
            f"{study.value(k, x)} ({_words.percent(p)})" for x, p in zip(levels, masses, strict=True)
        )
    if family != "PythonDistribution" and 0 < marginal.getParameterDimension() <= 4:
        pairs = zip(marginal.getParameterDescription(), marginal.getParameter(), strict=True)
        parameters = [f"{name.removesuffix('_0')} = {value:.5g}" for name, value in pairs]
        return f"{family}({', '.join(parameters)})"
    low, high = quantiles(marginal, [0.05, 0.95])
    return f"{family}, with 90% from {low:.4g} to {high:.4g}"


def _misses(study: Study, rows: list[int]) -> list[list[str]]:
    """For each of the user's rows, the output that is furthest from its prediction."""
    runs, predicted, cells = study.record.runs, study.record.held_out, []
    for row in rows[:MOST_ROWS]:
        run = runs.rows.tolist().index(row)
        sizes = np.maximum(study.record.posterior.run_std, 1e-300)
        centre = np.nanmedian(runs.y, axis=0) if predicted is None else predicted[run]
        i = int(np.nanargmax(np.abs(runs.y[run] - centre) / sizes))
        expected = "" if predicted is None else f"{centre[i]:.5g}"
        cells.append([rows_named([row]), study.outputs[i].name, f"{runs.y[run, i]:.5g}", expected])
    return cells


def _runs(study: Study) -> Iterator[str]:
    yield tag("h2", "Runs")
    report, suspects = Report(), list(study.result.getSuspectRuns())
    if suspects:
        report.line(
            f"The other runs contradict {rows_named(suspects)}. Such runs were fitted like the others."
        )
        report.table(["run", "output", "in the run", "predicted from the others"], _misses(study, suspects))
    else:
        report.line("No run is contradicted by the others.")
    yield tag("h3", "Suspect runs") + report.html()
    report = Report()
    _summary.add_facts(report, study)
    if report.text():
        yield tag("h3", "How the runs were read") + report.html()
    state = ot.RandomGenerator.GetState()
    try:  # the points are those of "otslra next", and the user's random stream is left as it was
        ot.RandomGenerator.SetSeed(0)
        points = np.array(study.result.computeNextPoints(_NEXT_RUNS))
    finally:
        ot.RandomGenerator.SetState(state)
    report = Report()
    report.line(
        "These would reduce the error most, the best first." if len(points) else "Every point has been run."
    )
    cells = [
        [str(count), *(study.value(k, x) for k, x in enumerate(row))] for count, row in enumerate(points, 1)
    ]
    table = [["run", *study.inputs.names], *cells]
    if len(points):
        width = sum(2 + max(map(len, column)) for column in zip(*table, strict=True))
        header, *rows = zip(*table, strict=True) if width > _WIDEST else table
        report.table(header, rows)
    yield tag("h3", "Next runs to make") + f"<div class='dense'>{report.html()}</div>"


def _provenance(study: Study, detailed: list[Figures]) -> Iterator[str]:
    yield tag("h2", "Versions and settings")
    versions = [f"Python {platform.python_version()}", f"OpenTURNS {ot.__version__}"]
    for name in "numba", "scipy", "numpy", "otslra":
        for found in metadata.distributions(name=name):
            versions.insert(0, f"{name} {found.version}")
            break
    validation = "none" if study.record.errors is None else "done"
    rows = [
        ["algorithm", study.record.algorithm],
        ["cross validation", validation],
        *map(list, study.settings.items()),
    ]
    for figures in detailed:
        rows += [[f"{figures.name}: {label}", text] for label, text in _summary.make_up(figures)]
    report = Report()
    report.table(["setting", "value"], rows)
    report.line(f"This report was written with {', '.join(versions)}.")
    yield report.html()
