"""The report's sections on the outputs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from otslra.display import _summary, _words
from otslra.display._effects import MOST_PANELS, draw_interaction, draw_main_effects
from otslra.display._indices import MOST_ROWS, draw_indices
from otslra.display._markup import figure, tag
from otslra.display._overviews import draw_output, draw_outputs
from otslra.display._report import Report
from otslra.display._study import Bounded, Figures, Study, ends
from otslra.display._svg import WIDTH, image
from otslra.display._validation import draw_validation, held_out

_IN_TABLE = 100  # outputs
_QUANTILES = (0.05, 0.5, 0.95)
_NOTABLE = 0.005  # an interaction index that is worth a graph
_TIMES = " \u00d7 "


def all_outputs(study: Study, detailed: list[Figures]) -> Iterator[str]:
    """The section on many outputs, of which the ``detailed`` ones also get their own."""
    shown = study.spread_outputs(_IN_TABLE)
    yield tag("h2", "All outputs")
    which = (
        f"The outputs in their order. Sections follow on {_words.joined([each.name for each in detailed])}."
    )
    yield figure("Moments, error and leading inputs", which, image(draw_outputs(study, shown), 5.0))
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
    yield figure("Which inputs matter", explanation, image(draw_indices(study, name, first, total), height))
    report = Report()
    _summary.add_indices(report, study, "input", first, total, len(first.value))
    yield report.html()


def one_output(figures: Figures) -> Iterator[str]:
    """The section on one output."""
    study, name = figures.study, figures.name
    yield tag("h2", f"Output {name}")
    if figures.std.value:
        yield from _output_distribution(figures)
        yield from _indices(study, name, figures.first, figures.total, "")
        report = Report()
        _summary.add_sampling(report, study, [figures])
        yield report.html()
        yield _main_effects(figures)
        yield from _interaction(figures)
    else:
        yield tag("p", "The fit found no effect of any input, so the metamodel is a constant.")
    if figures.validation_error is not None:
        runs = held_out(figures)
        explanation = "Each run is predicted by a fit that did not see it."
        yield figure("Validation", explanation, image(draw_validation(figures, runs), 3.2))


def _output_distribution(figures: Figures) -> Iterator[str]:
    noise = ", without the noise" * figures.is_noisy
    explanation = f"The metamodel's values under the inputs' distribution{noise}."
    yield figure("Distribution", explanation, image(draw_output(figures), 2.1))
    own, cells = figures.study.result.getMarginal(figures.index), []
    for level, value in zip(_QUANTILES, np.ravel(own.computeQuantile(_QUANTILES)), strict=True):
        bounds = ends(own.computeQuantileInterval(level))[:, 0] if figures.study.has_posterior else None
        cells.append([f"{level:.0%}", *_words.rounded(Bounded(value, bounds), 10 * figures.std.value)])
    report = Report()
    report.table(["quantile", "value", "95% interval"], cells)
    yield report.html()


def _main_effects(figures: Figures) -> str:
    study, graph = figures.study, draw_main_effects(figures)
    explanation = f"The mean of {figures.name} given one input"
    explanation += f", for the {MOST_PANELS} leading ones" * (study.x.shape[1] > MOST_PANELS)
    explanation += ", with a 95% band." if study.has_posterior else "."
    explanation += " That of a dependent input includes the inputs that move with it." * study.dependent
    width = WIDTH * min(1.0, 0.45 * graph.getNbColumns())
    return figure("Main effects", explanation, image(graph, 0.3 + 1.9 * graph.getNbRows(), width))


def _interaction(figures: Figures) -> Iterator[str]:
    blocks, found = figures.study.result._statistics.blocks, _summary.interactions(figures)
    notable = [(each, index) for each, index in found or () if index >= _NOTABLE]
    if not notable:
        absent = (
            f"No interaction between independent inputs reaches {_words.percent(_NOTABLE)} of the variance."
        )
        yield figure("Largest interaction", "None stands out of the many." if found is None else absent, "")
        return
    shares = [f"{_TIMES.join(map(blocks.label, each))} ({_words.percent(index)})" for each, index in notable]
    explanation, picture = f"By share of the metamodel's variance: {_words.joined(shares)}.", ""
    pairs = [[i for b in each for i in blocks.inputs[b]] for each, _ in notable]
    if pair := next((each for each in pairs if len(each) == 2), None):
        names = " and ".join(figures.study.inputs.names[k] for k in pair)
        explanation += f" If {names} did not interact, these curves would be parallel."
        picture = image(draw_interaction(figures, pair), 2.6)
    yield figure("Largest interaction", explanation, picture)
