"""What printing a result shows."""

import numpy as np

from otslra._utils._types import FloatArray
from otslra.arguments._messages import counted, listing
from otslra.diagnostics._spread import spread_caution
from otslra.display._report import Report
from otslra.distributions._structure import class_name, concrete, copula_of, independent_blocks
from otslra.model._record import Record
from otslra.model._terms import describe_parts, nonzero_counts, output_tensor
from otslra.statistics._errors import Errors
from otslra.statistics._statistics import Statistics
from otslra.tensor._evaluation import parts, varying

_IN_FULL = 3  # outputs described one by one
_IN_TABLE = 10
_LABELS = 20


def describe_error(error: float) -> str:
    """The error, and Q2 with digits enough to tell it from 1."""
    digits = int(np.clip(2 - 2 * np.log10(np.clip(error, 1e-9, 1.0)), 3, 9))
    return f"{error:.3g} (Q2 = {1 - min(error, 1e100) ** 2:.{digits}f})"


def summary(record: Record, statistics: Statistics, errors: Errors) -> Report:
    report, (runs, inputs), outputs = Report(), record.x.shape, len(record.output_names)
    sizes = f"{counted(runs, 'run')}, {counted(inputs, 'input')}, {counted(outputs, 'output')}"
    report.line(f"Low-rank metamodel by {record.algorithm}: {sizes}")
    if record.inferred:
        _inference(report, record, statistics)
    if failed := record.failed:
        report.line(f"{counted(len(failed), 'failed run')} left out, in rows {listing(failed)}.")
    for k, labels in record.inputs.labels.items():
        codes = listing((f"{code} = {label!r}" for code, label in enumerate(labels)), _LABELS)
        report.line(f"Codes of {record.input_names[k]}: {codes}")
    blocks = statistics.blocks
    if joined := [blocks.label(b) for b in range(len(blocks)) if len(blocks.inputs[b]) > 1]:
        report.line(f"Blocks of dependent or grouped inputs: {listing(joined)}")
    estimates = errors.relative if errors.available else None
    if record.errors is None:
        state = "No error estimate is available" if estimates is None else "The error estimate is rough"
        report.line(f"{state}: cross validation was skipped or stopped.")
    if record.mixing is not None:
        report.line(
            f"Fitted through {counted(len(record.components), 'principal component')} of the outputs."
        )
    if outputs > _IN_FULL:
        _overview(report, record, statistics, estimates)
    else:
        for output in range(outputs):
            _detail(report, record, statistics, estimates, output)
    return report


def _inference(report: Report, record: Record, statistics: Statistics) -> None:
    names, blocks = record.input_names, [b for b in independent_blocks(record.distribution) if len(b) > 1]
    joint = "with dependent inputs" if blocks else "with independent marginals"
    report.line(f"No distribution was given: it was inferred from the sample, {joint}.")
    for block in blocks:
        copula, model = (
            copula_of(record.distribution.getMarginal(list(block))),
            "the runs' own copula, smoothed",
        )
        if class_name(copula) == "NormalCopula":
            matrix = np.triu(np.array(concrete(copula).getShapeMatrix()), 1)
            i, j = np.unravel_index(np.argmax(np.abs(matrix)), matrix.shape)
            pair = f" for {names[block[i]]} and {names[block[j]]}" * (len(block) > 2)
            model = f"a normal copula, of {'largest ' * bool(pair)}correlation {matrix[i, j]:.2f}{pair}"
        report.line(f"Dependence of {listing(names[k] for k in block)}: {model}.")
    if codes := [names[k] for k in record.inputs.categorical if k not in record.inputs.labels]:
        report.line(f"Taken as codes of categories, with no order: {listing(codes)}.")
    if caution := spread_caution(record, statistics.model, statistics.deviation):
        report.line(f"Warning: {caution}")


def _reasons(record: Record, components: list[int]) -> str:
    return listing(dict.fromkeys(record.components[c].stop_reason for c in components), 3)


def _detail(
    report: Report, record: Record, statistics: Statistics, estimates: FloatArray | None, output: int
) -> None:
    basis, tensor = output_tensor(statistics.model, output)
    nonzero, sizes = nonzero_counts(tensor)
    sparsity = f" (sparsity ratio {nonzero.sum() / sizes.sum():.2f})" if tensor.rank else ""
    rows = [
        ["mean", f"{statistics.mean[output]:.6g}"],
        ["standard deviation", f"{statistics.deviation[output]:.6g}"],
        ["scale", statistics.model.scale(output).describe() if record.mixing is None else "identity"],
        ["parts", describe_parts(tensor)],
        ["rank", f"{tensor.rank}{sparsity}"],
    ]
    if record.errors is not None:
        rows.insert(0, ["cross-validation error", describe_error(record.errors[output])])
    if estimates is not None:
        rows.insert(0, ["estimated error", describe_error(estimates[output])])
    if reasons := _reasons(record, [c for c, _ in statistics.model.shares(output)]):
        rows.append(["stopped because", reasons])
    report.table(["output", record.output_names[output]], rows)
    rows = []
    for k, (each, group) in enumerate(zip(basis._bases, basis._groups, strict=True)):
        factors = [part.factors[k][varying(part.factors[k], each._constant)] for part in parts(tensor)]
        used = np.count_nonzero(np.vstack(factors).any(axis=0))
        names = ", ".join(record.input_names[i] for i in group)
        law = "categories" if group[0] in record.inputs.categorical and len(group) == 1 else None
        rows.append(
            [names, law or class_name(each._measure), each._describe(), f"{used} of {each.getSize()}"]
        )
    report.table(["input", "law", "basis", "functions used"], rows)


def _overview(report: Report, record: Record, statistics: Statistics, estimates: FloatArray | None) -> None:
    outputs = len(record.output_names)
    for title, errors in (("Estimated error", estimates), ("Cross-validation error", record.errors)):
        if errors is not None:
            worst = int(np.argmax(errors))
            largest = f"largest {describe_error(errors[worst])} for {record.output_names[worst]}"
            report.line(f"{title}: median {np.median(errors):.3g}, {largest}")
    errors = record.errors if estimates is None else estimates
    report.line(f"Stopped because: {_reasons(record, list(range(len(record.components))))}")
    shown = range(outputs) if outputs <= _IN_TABLE else np.linspace(0, outputs - 1, _IN_TABLE, dtype=int)
    rows = [
        [
            record.output_names[i],
            "none" if errors is None else f"{errors[i]:.3g}",
            f"{statistics.mean[i]:.6g}",
            f"{statistics.deviation_of(i):.6g}",
            describe_parts(output_tensor(statistics.model, i)[1]),
        ]
        for i in shown
    ]
    report.table(["output", "error", "mean", "standard deviation", "parts"], rows)
    partial = f"{len(rows)} of the {outputs} outputs are shown. " if outputs > _IN_TABLE else ""
    report.line(f"{partial}Print getMarginal(i) for one output's bases.")
