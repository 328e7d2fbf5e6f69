"""The report: one HTML page that holds its own images, has no script and needs no network."""

from __future__ import annotations

import platform
from collections.abc import Iterator
from html import escape
from importlib import metadata, resources

import numpy as np
import openturns as ot

from otslra.arguments._messages import counted, listing, rows_named
from otslra.display import _summary, _words
from otslra.display._effects import MOST_PANELS, draw_interaction, draw_main_effects
from otslra.display._indices import MOST_ROWS, draw_indices
from otslra.display._overviews import draw_inputs, draw_output, draw_outputs
from otslra.display._report import Report, printable
from otslra.display._study import Bounded, Figures, Study
from otslra.display._svg import WIDTH, image, require_matplotlib
from otslra.display._validation import draw_validation, held_out
from otslra.distributions._structure import class_name, marginals, on_points, quantiles

_IN_FULL = 12  # outputs that each get a section. Of more, the first, the middle, the last and the worst do
_IN_TABLE = 100  # outputs
_DRAWN_INPUTS = 12
_NEXT_RUNS = 10
_WIDEST = 100  # letters of a table that fit across a sheet of paper
_NOTABLE = 0.005  # an interaction index that is worth a graph
_TIMES = " \u00d7 "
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
        _tag("h1", title),
        _tag("p", _summary.sizes(study) + f", from {study.source}" * bool(study.source), "aside"),
        *_verdict(study),
        *(_all_outputs(study, detailed) if len(detailed) < len(study.outputs) else ()),
        *(part for figures in detailed if not figures.is_constant for part in _output(figures)),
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
        f"{_tag('title', title)}\n<style>\n{style}</style>\n</head>\n<body>\n"
        + "\n".join(parts)
        + "\n</body>\n</html>\n"
    ).encode()


def _tag(name: str, text: str, kind: str = "") -> str:
    return f"<{name}{f' class={kind!r}' * bool(kind)}>{escape(printable(text))}</{name}>"


def _figure(heading: str, explanation: str, picture: str) -> str:
    """A heading, a sentence and an image, which a printer keeps together."""
    return f"<figure>{_tag('h3', heading)}{_tag('p', explanation, 'aside')}{picture}</figure>"


def _card(colour: str, lead: str, *paragraphs: str) -> str:
    body = "".join(_tag("p", text) for text in paragraphs if text)
    return f"<div class='card {colour}'>{_tag('p', lead, 'lead')}{body}</div>"


def _verdict(study: Study) -> Iterator[str]:
    yield _tag("h2", "How far to trust it")
    grades = [_words.grade(each) for each in study.outputs]
    floor = 2 if study.findings else 0  # with a warning, nothing shows as good
    if len(grades) <= _IN_FULL // 2:
        for figures, (rank, word, _) in zip(study.outputs, grades, strict=True):
            subject = figures.name if figures.is_constant else f"The metamodel of {figures.name}"
            lead = f"{subject} is {word}" + ", but has warnings" * (rank < floor and not figures.is_constant)
            yield _card(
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
        yield _card(
            _COLOURS[max(rank, floor)], f"The metamodel is {counts}.", _summary.overall_error(study), advice
        )
    for finding in study.findings:
        yield _card(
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


def _all_outputs(study: Study, detailed: list[Figures]) -> Iterator[str]:
    shown = study.spread_outputs(_IN_TABLE)
    yield _tag("h2", "All outputs")
    which = (
        f"The outputs in their order. Sections follow on {_words.joined([each.name for each in detailed])}."
    )
    yield _figure("Moments, error and leading inputs", which, image(draw_outputs(study, shown), 5.0))
    yield from _indices(study, "all outputs", *study.aggregated, " Each output counts by its variance.")
    report = Report()
    if len(shown) < len(study.outputs):
        report.line(f"{len(shown)} of the {len(study.outputs)} outputs, evenly spaced:")
    _summary.add_moments(report, shown)
    yield report.html()


def _indices(study: Study, name: str, first: Bounded, total: Bounded, remark: str) -> Iterator[str]:
    explanation = (
        "A first-order index is the share of the variance that an input explains alone. A total index "
        f"adds its interactions: an input whose total index is near 0 can be fixed.{remark}"
    )
    height = 1.4 + 0.2 * min(len(first.value), MOST_ROWS)
    yield _figure("Which inputs matter", explanation, image(draw_indices(study, name, first, total), height))
    report = Report()
    _summary.add_indices(report, study, "input", first, total, len(first.value))
    yield report.html()


def _output(figures: Figures) -> Iterator[str]:
    study, name = figures.study, figures.name
    yield _tag("h2", f"Output {name}")
    if figures.std.value:
        low, median, high = (
            _words.rounded(Bounded(each, None), 1e2 * figures.std.value)[0]
            for each in np.array(study.result.computeQuantile([0.05, 0.5, 0.95]))[:, figures.index]
        )
        noise = ", without its noise," * figures.is_noisy
        explanation = (
            f"The metamodel{noise} has a median of {median}, and 90% of its values from {low} to {high}."
        )
        yield _figure("Distribution", explanation, image(draw_output(figures), 2.1))
        yield from _indices(study, name, figures.first, figures.total, "")
        report = Report()
        _summary.add_sampling(report, study, [figures])
        yield report.html()
        yield _main_effects(figures)
        yield from _interaction(figures)
    else:
        yield _tag("p", "The fit found no effect of any input, so the metamodel is a constant.")
    if figures.validation_error is not None:
        runs = held_out(figures)
        explanation = "Each run is predicted by a fit that did not see it."
        yield _figure("Validation", explanation, image(draw_validation(figures, runs), 3.2))


def _main_effects(figures: Figures) -> str:
    study, graph = figures.study, draw_main_effects(figures)
    explanation = f"The mean of {figures.name} given one input"
    explanation += f", for the {MOST_PANELS} leading ones" * (study.x.shape[1] > MOST_PANELS)
    explanation += ", with a 95% band." if study.has_posterior else "."
    explanation += " That of a dependent input includes the inputs that move with it." * study.dependent
    width = WIDTH * min(1.0, 0.45 * graph.getNbColumns())
    return _figure("Main effects", explanation, image(graph, 0.3 + 1.9 * graph.getNbRows(), width))


def _interaction(figures: Figures) -> Iterator[str]:
    blocks, found = figures.study.result._statistics.blocks, _summary.interactions(figures)
    notable = [(each, index) for each, index in found or () if index >= _NOTABLE]
    if not notable:
        absent = (
            f"No interaction between independent inputs reaches {_words.percent(_NOTABLE)} of the variance."
        )
        yield _figure("Largest interaction", "None stands out of the many." if found is None else absent, "")
        return
    shares = [f"{_TIMES.join(map(blocks.label, each))} ({_words.percent(index)})" for each, index in notable]
    explanation, picture = f"By share of the metamodel's variance: {_words.joined(shares)}.", ""
    pairs = [[i for b in each for i in blocks.inputs[b]] for each, _ in notable]
    if pair := next((each for each in pairs if len(each) == 2), None):
        names = " and ".join(figures.study.inputs.names[k] for k in pair)
        explanation += f" If {names} did not interact, these curves would be parallel."
        picture = image(draw_interaction(figures, pair), 2.6)
    yield _figure("Largest interaction", explanation, picture)


def _leading(study: Study, detailed: list[Figures], count: int) -> list[int]:
    """The inputs that matter most to some output, in the table's order."""
    sizes = np.max([np.maximum(each.first_values, each.total_values) for each in detailed], axis=0)
    return sorted(np.argsort(-sizes, kind="stable")[:count].tolist())


def _inputs(study: Study, detailed: list[Figures]) -> Iterator[str]:
    yield _tag("h2", "Inputs")
    drawn = _leading(study, detailed, _DRAWN_INPUTS)
    source = "inferred from the runs" if study.record.inferred else "that were given"
    which = f", for the {len(drawn)} leading inputs" * (len(drawn) < study.x.shape[1])
    graph = draw_inputs(study, drawn)
    graph.setTitle("Distributions of the inputs")
    picture = image(
        graph, 0.2 + 1.3 * graph.getNbRows(), WIDTH * min(1.0, 0.33 * graph.getNbColumns() + 0.01)
    )
    yield _figure(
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
    yield _tag("h2", "Runs")
    report, suspects = Report(), list(study.result.getSuspectRuns())
    if suspects:
        report.line(
            f"The other runs contradict {rows_named(suspects)}. Such runs were fitted like the others."
        )
        report.table(["run", "output", "in the run", "predicted from the others"], _misses(study, suspects))
    else:
        report.line("No run is contradicted by the others.")
    yield _tag("h3", "Suspect runs") + report.html()
    report = Report()
    _summary.add_facts(report, study)
    if report.text():
        yield _tag("h3", "How the runs were read") + report.html()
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
    yield _tag("h3", "Next runs to make") + f"<div class='dense'>{report.html()}</div>"


def _provenance(study: Study, detailed: list[Figures]) -> Iterator[str]:
    yield _tag("h2", "Versions and settings")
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
