"""What is printed: for a result, for its indices, and by the command."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from otslra.arguments._messages import counted, listing, rows_named
from otslra.display._report import Report
from otslra.display._study import Bounded, Figures, Study, by_influence
from otslra.display._words import describe_error, grade, noise_sentence, percent, rounded, verdict
from otslra.distributions._combinations import is_mixture_copula
from otslra.distributions._structure import class_name, concrete, copula_of, independent_blocks
from otslra.model._terms import describe_parts, nonzero_counts, output_tensor
from otslra.statistics._interactions import largest_interactions

_IN_FULL = 3  # outputs described one by one
_IN_TABLE = 10  # outputs, or inputs, in a table that stands for more
_LABELS = 20
_PRINTED = 5e-5  # an interaction this small is not printed
_EFFORT = 1.5e8  # of a search for interactions: about two seconds


def summary(study: Study) -> Report:
    """What ``print(result)`` shows: the error, the moments and the warnings, then how the fit was made."""
    report = _lead(study)
    if len(study.outputs) <= _IN_FULL:
        for figures in study.outputs:
            report.line(noise_sentence(figures))
    add_warnings(report, study)
    report.gap()
    add_facts(report, study)
    for k, labels in study.inputs.labels.items():
        codes = listing((f"{code} = {label!r}" for code, label in enumerate(labels)), _LABELS)
        report.line(f"Codes of {study.inputs.names[k]}: {codes}")
    if len(study.outputs) <= _IN_FULL:
        for figures in study.outputs:
            _add_make_up(report, figures)
    else:
        reasons = listing(dict.fromkeys(path.stop_reason for path in study.record.paths), 3)
        report.line(f"The search stopped because: {reasons}. Print getMarginal(i) for one output's details.")
    return report


def brief(study: Study) -> Report:
    """What ``otslra fit`` prints."""
    report, few = _lead(study), len(study.outputs) <= _IN_FULL
    for figures in study.outputs if few else ():
        report.line(f"{figures.name}: the metamodel is {grade(figures)[1]}. {verdict(figures)}")
    add_warnings(report, study)
    for figures in study.outputs if few else ():
        if figures.std.value:
            add_indices(
                report, study, f"Sobol' indices of {figures.name}", figures.first, figures.total, _IN_TABLE
            )
    if not few:
        add_indices(report, study, "Sobol' indices of all outputs", *study.aggregated, _IN_TABLE)
    add_facts(report, study)
    return report


def sensitivity(study: Study) -> Report:
    """What ``print(sobol)`` shows."""
    report, few = Report(), len(study.outputs) <= _IN_FULL
    if not few:
        report.line(f"Sobol' indices aggregated over {len(study.outputs)} outputs")
        add_indices(report, study, "input", *study.aggregated)
    for figures in study.outputs if few else ():
        if not figures.std.value:
            report.line(f"The metamodel of {figures.name} is constant: all its indices are 0.")
            continue
        report.line(f"Sobol' indices of {figures.name}")
        add_indices(report, study, "input", figures.first, figures.total)
        add_interactions(report, figures)
        report.line(noise_sentence(figures))
    if study.record.inferred:
        report.line("The distribution was inferred from the runs. The intervals count its sampling error.")
    add_sampling(report, study, study.outputs)
    if study.dependent:
        report.line("getShapleyEffects() gives shares that add up to 1.")
    return report


def sizes(study: Study) -> str:
    """Such as "100 runs, 8 inputs, 1 output"."""
    runs, inputs = study.x.shape
    return f"{counted(runs, 'run')}, {counted(inputs, 'input')}, {counted(len(study.outputs), 'output')}"


def _lead(study: Study) -> Report:
    report, count = Report(), len(study.outputs)
    report.line(f"Metamodel of {sizes(study)}")
    if count > _IN_FULL:
        report.line(overall_error(study))
    add_moments(report, study.spread_outputs(_IN_TABLE))
    if count > _IN_TABLE:
        report.line(f"{_IN_TABLE} of the {count} outputs are shown.")
    if study.record.errors is None:
        state = "No error estimate is available" if study.errors is None else "The error estimate is rough"
        report.line(f"{state}: cross validation was skipped or stopped.")
    return report


def overall_error(study: Study) -> str:
    """A sentence on the errors of many outputs."""
    if study.errors is None:
        return ""
    worst, noisy = study.outputs[int(np.argmax(study.errors))], sum(each.is_noisy for each in study.outputs)
    noise = (
        f" It counts the noise of {counted(noisy, 'output')}, whose indices are those of the mean response."
    )
    return (
        f"The estimated error is {percent(float(np.median(study.errors)))} of the standard deviation for the "
        f"median output, and {percent(study.errors.max())} for the worst, {worst.name}.{noise * bool(noisy)}"
    )


def add_moments(report: Report, outputs: Sequence[Figures]) -> None:
    """Add a row for each output: its error, then its mean and standard deviation with their intervals."""
    rows = [
        [
            each.name,
            "" if each.error is None else describe_error(each.error),
            *rounded(each.mean, each.std.value),
            *rounded(each.std, each.std.value),
        ]
        for each in outputs
    ]
    report.table(
        ["output", "estimated error", "mean", "95% interval", "standard deviation", "95% interval"], rows
    )


def add_warnings(report: Report, study: Study) -> None:
    """Add each warning, with its remedy."""
    for finding in study.findings:
        report.line(f"Warning: {finding}")


def add_indices(
    report: Report, study: Study, title: str, first: Bounded, total: Bounded, limit: int | None = None
) -> None:
    """Add a table of the indices, the largest first, of at most ``limit`` inputs."""
    order, digits = by_influence(first.value, total.value), 4 if limit is None else 3

    def cells(indices: Bounded, k: int) -> list[str]:
        ends = (
            "" if indices.bounds is None else ", ".join(f"{end:.{digits}f}" for end in indices.bounds[:, k])
        )
        return [f"{indices.value[k]:.{digits}f}", ends and f"[{ends}]"]

    rows = [[study.inputs.names[k], *cells(first, k), *cells(total, k)] for k in order[:limit]]
    report.table([title, "first order", "95% interval", "total", "95% interval"], rows)
    if rest := order[len(rows) :]:
        largest = max(first.value[rest].max(), total.value[rest].max())
        report.line(f"Not shown: {counted(len(rest), 'input')}, with indices up to {largest:.3f}.")
        report.gap()


def interactions(figures: Figures) -> list[tuple[tuple[int, ...], float]] | None:
    """The few largest interactions, as sets of blocks; None if they are too many and too alike to rank."""
    return largest_interactions(figures.study.result._statistics, figures.index, 5, _PRINTED, _EFFORT)


def add_interactions(report: Report, figures: Figures) -> None:
    """Add a table of the largest interactions."""
    found, blocks = interactions(figures), figures.study.result._statistics.blocks
    if found is None:
        report.line("Interactions are many and alike: getLargestInteractions can rank them.")
    elif found:
        rows = [[" x ".join(map(blocks.label, each)), f"{value:.4f}"] for each, value in found]
        report.table(["largest interactions", "index"], rows)


def add_sampling(report: Report, study: Study, outputs: Sequence[Figures]) -> None:
    """Add which indices were sampled, with what error, and how to read those of dependent inputs."""
    by_input = study.result._by_input
    if by_input.sampled:
        margin = max(
            by_input.indices(each.index, total).margin().max() for each in outputs for total in (0, 1)
        )
        report.line(
            f"The indices inside {_blocks(study)} are sampled, with a sampling error up to {margin:.1g}."
        )
    if study.dependent:
        report.line(
            "With dependent inputs a first-order index can exceed the total. It includes the effect of the "
            "inputs that move with that one, whereas the total counts only what no other input explains."
        )


def _blocks(study: Study) -> str:
    blocks = study.result._statistics.blocks
    return listing(blocks.label(b) for b in range(len(blocks)) if len(blocks.inputs[b]) > 1)


def add_facts(report: Report, study: Study) -> None:
    """Add what was left out of the runs, and what was assumed of them."""
    record = study.record
    for note in study.notes:
        report.line(note)
    if failed := record.runs.failed:
        report.line(f"{counted(len(failed), 'failed run')} left out, in {rows_named(failed)}.")
    if record.inferred:
        _add_inference(report, study)
    elif blocks := _blocks(study):
        report.line(f"Blocks of dependent or grouped inputs: {blocks}")
    if record.model.map.is_mixed:
        report.line(f"Fitted through {counted(len(record.paths), 'principal component')} of the outputs.")


def _add_inference(report: Report, study: Study) -> None:
    names, distribution = study.inputs.names, study.record.distribution
    blocks = [block for block in independent_blocks(distribution) if len(block) > 1]
    joint = "with dependent inputs" if blocks else "with independent inputs"
    report.line(f"No distribution was given: it was inferred from the runs, {joint}.")
    for block in blocks:
        copula, model = copula_of(distribution.getMarginal(list(block))), "the runs' own copula, smoothed"
        if is_mixture_copula(copula):
            model = "only the combinations that occur in the runs"
        elif class_name(copula) == "NormalCopula":
            matrix = np.triu(np.array(concrete(copula).getShapeMatrix()), 1)
            i, j = np.unravel_index(np.argmax(np.abs(matrix)), matrix.shape)
            pair = f" for {names[block[i]]} and {names[block[j]]}" * (len(block) > 2)
            model = f"a normal copula, of {'largest ' * bool(pair)}correlation {matrix[i, j]:.2f}{pair}"
        report.line(f"Dependence of {listing(names[k] for k in block)}: {model}.")
    if codes := [names[k] for k in study.inputs.categorical if k not in study.inputs.labels]:
        report.line(f"Taken as codes of categories, with no order: {listing(codes)}.")


def make_up(figures: Figures) -> list[list[str]]:
    """Rows that say what one output's metamodel is made of."""
    model = figures.study.record.model
    tensor, scale = output_tensor(model, figures.index)[1], model.map.scale_of(figures.index)
    nonzero, counts = nonzero_counts(tensor)
    sparsity = f" (sparsity ratio {nonzero.sum() / counts.sum():.2f})" if tensor.rank else ""
    rows = [
        ["terms", describe_parts(tensor) + sparsity],
        ["fitted on the scale", "" if scale.is_identity else scale.describe()],
        ["stopped because", figures.study.result.getStopReason(figures.index)],
    ]
    return [row for row in rows if row[1]]


def _add_make_up(report: Report, figures: Figures) -> None:
    study = figures.study
    basis = output_tensor(study.record.model, figures.index)[0]
    inputs: dict[str, list[str]] = {}
    for each, group in zip(basis._bases, basis._groups, strict=True):
        inputs.setdefault(each._describe(), []).extend(study.inputs.names[i] for i in group)
    rows = [[f"basis of {listing(names, 3)}", text] for text, names in inputs.items()]
    report.table([f"metamodel of {figures.name}", f"by {study.record.algorithm}"], make_up(figures) + rows)
