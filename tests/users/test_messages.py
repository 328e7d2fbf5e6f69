"""Bad input raises an error that names the argument, the cause and the remedy."""

import numpy as np
import openturns as ot
import pandas as pd
import pytest

import otslra


@pytest.mark.parametrize("cell", [np.nan, np.inf, -np.inf, None, "", pd.NA])
@pytest.mark.parametrize("name", ["inputSample", "outputSample"])
def test_missing_cells(algorithm, product, name, cell):
    samples = {"inputSample": product.x.astype(object), "outputSample": product.y.astype(object)}
    samples[name][[4, 17]] = cell
    with pytest.raises(ValueError, match=f"{name} .* rows 4, 17 .* drop"):
        algorithm(**samples)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x, y, d: (x, y[:-1], d), "60 and 59 rows"),
        (lambda x, y, d: (x.T, y, d), "inputSample looks transposed"),
        (lambda x, y, d: (x, y[None, :], d), "outputSample looks transposed"),
        (lambda x, y, d: (x.T, y[None, :], d), "Both look transposed"),
        (lambda x, y, d: (x.T, x.T, d), "inputSample looks transposed"),
        (lambda x, y, d: (x[:, :2], y, d), "distribution has dimension 3, but inputSample has 2"),
        (lambda x, y, d: ([], [], d), "too few points: 0"),
        (lambda x, y, d: (x[:2], y[:2], d), "too few points: 2"),
        (lambda x, y, d: (x[:4], y[:4], d), "too few points for 5 folds"),
        (lambda x, y, d: (np.tile([[-1.0], [1.0]], (30, 3)), y, d), "too few distinct points: 2"),
        (lambda x, y, d: (x, np.ma.masked_where(np.arange(60) == 9, y), d), "outputSample .* row 9"),
        (lambda x, y, d: (pd.DataFrame(x), pd.Series(y).sort_values(), d), "row labels"),
        (lambda x, y, d: (x, y, d, [2, 2]), "basis has dimension 2"),
        (lambda x, y, d: (x, y, d, -1), "basis, as a degree, must be between 0 and 100"),
        (lambda x, y, d: (x, y, d, 10**9), "basis, as a degree, must be between 0 and 100"),
        (lambda x, y, d: (x, y, d, [otslra.PolynomialBasis(ot.Normal(), 2)] * 3), "orthonormal for Normal"),
        (lambda x, y, d: (x * [1, 1000, 1], y, d), r"column 1 \(X1\) lies outside the support .* units"),
    ],
)
def test_samples_that_do_not_match(fit, product, change, message):
    with pytest.raises(ValueError, match=message):
        fit(*change(product.x, product.y, product.distribution))


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        *[("MaximumRank", value) for value in (0, -1, 10**9, 2.5, "3", True)],
        *[("FoldsNumber", value) for value in (1, -2, 61, None)],
        *[("JobsNumber", value) for value in (0, -5, 1.0)],
        *[("Weights", value) for value in (np.ones(59), -np.ones(60), np.zeros(60), np.full(60, np.nan))],
        ("ShowProgress", "yes"),
        ("Distribution", ot.Normal(2)),
        ("Distribution", [ot.Normal()] * 3),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_refused_setting_changes_nothing(algorithm, product, setting, value):
    algo = algorithm(product.x, product.y, product.distribution)
    before = getattr(algo, "get" + setting)()
    with pytest.raises((TypeError, ValueError), match=setting[0].lower() + setting[1:]):
        getattr(algo, "set" + setting)(value)
    assert getattr(algo, "get" + setting)() == before


def test_index_out_of_range(fit, product):
    result = fit(product.x, product.y, product.distribution)
    sobol = otslra.LowRankSobolIndices(result)
    for call in (
        lambda: sobol.getSobolIndex(3),
        lambda: sobol.getSobolTotalIndex(-1),
        lambda: sobol.getSobolIndex(0, 1),
        lambda: sobol.getSobolGroupedIndex([0, 5]),
        lambda: result.getRank(1),
        lambda: result.getMarginal(1),
        lambda: result.getConditionalExpectation([3]),
    ):
        with pytest.raises(IndexError, match="out of range"):
            call()


def test_result_before_run(algorithm, product):
    with pytest.raises(RuntimeError, match=r"call run\(\)"):
        algorithm(product.x, product.y).getResult()


def test_no_folds_means_no_error_estimate(fit, check, product):
    result = fit(product.x, product.y, product.distribution, FoldsNumber=0)
    check(result, product.mean, product.variance, product.indices)
    with pytest.raises(RuntimeError, match="setFoldsNumber"):
        result.getCrossValidationError()


def test_named_columns_in_the_wrong_order(algorithm, product):
    distribution = ot.Distribution(product.distribution)
    distribution.setDescription(["a", "b", "c"])
    with pytest.raises(ValueError, match=r"\(b, a, c\) are swapped"):
        algorithm(pd.DataFrame(product.x, columns=["b", "a", "c"]), product.y, distribution)


def test_defaults_come_from_the_resource_map_and_survive_its_reset(
    algorithm, product, resource_map, reset_resource_map
):
    assert algorithm(product.x, product.y).getFoldsNumber() == 5
    resource_map.SetAsUnsignedInteger("LowRankAlgorithm-DefaultFoldsNumber", 7)
    assert algorithm(product.x, product.y).getFoldsNumber() == 7
    reset_resource_map()
    assert algorithm(product.x, product.y).getFoldsNumber() == 5
