"""What ``otslra fit --json`` prints."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from otslra.display._study import Figures, Study


def as_json(study: Study, rows: Sequence[int]) -> dict[str, Any]:
    """The figures of a study. ``rows`` are those of the file that its runs come from."""
    result = study.result
    return {
        "runs": len(study.x),
        "inputs": list(study.inputs.names),
        "distribution_inferred": result.isDistributionInferred(),
        "outputs": {each.name: _output(each, study.inputs.names) for each in study.outputs},
        "warnings": [str(finding) for finding in study.findings],
        "notes": study.notes,
        "failed_rows": [rows[row] for row in result.getFailedRuns()],
        "suspect_rows": [rows[row] for row in result.getSuspectRuns()],
    }


def _output(figures: Figures, names: Sequence[str]) -> dict[str, Any]:
    found = {
        "error": _plain(figures.error),
        "cross_validation_error": _plain(figures.validation_error),
        "noise_share": _plain(figures.noise_share),
    }
    for key, moment in ("mean", figures.mean), ("standard_deviation", figures.std):
        found |= {key: _plain(moment.value), f"{key}_interval": _plain(moment.bounds)}
    for key, indices in ("first_order_indices", figures.first), ("total_indices", figures.total):
        found[key] = dict(zip(names, _plain(indices.value), strict=True))
        if indices.bounds is not None:
            found[f"{key}_intervals"] = dict(zip(names, _plain(indices.bounds.T), strict=True))
    return found


def _plain(value: Any) -> Any:
    """Numbers and lists that JSON can hold: it has no infinity."""
    if np.ndim(value):
        return [_plain(each) for each in value]
    return float(value) if value is not None and math.isfinite(value) else None
