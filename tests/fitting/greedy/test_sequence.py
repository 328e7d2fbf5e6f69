import numpy as np
import pytest
from numpy.polynomial import legendre

from otslra.fitting.greedy._problem import REGULARIZATIONS, UPDATES, Options
from otslra.fitting.greedy._sequence import construct
from otslra.fitting.greedy._updates import check_core_size
from otslra.tensor._canonical import Kind


def basis_values(x, degree):
    norms = np.sqrt(2 * np.arange(degree + 1) + 1)
    return [np.ascontiguousarray((legendre.legvander(column, degree) * norms).T) for column in x.T]


def build(model, dimension, size, degree=4, seed=0, weights=None, stop=lambda: False, **options):
    """The construction, and each of its models' relative error at new points."""
    rng = np.random.default_rng(seed)
    x, test = rng.uniform(-1, 1, (size, dimension)), rng.uniform(-1, 1, (500, dimension))
    constants = [np.eye(degree + 1)[0]] * dimension
    weights = np.ones(size) if weights is None else weights
    built = construct(basis_values(x, degree), constants, model(x), weights, Options(**options), rng, stop)
    values, y = basis_values(test, degree), model(test)
    return built, [np.sqrt(np.mean((tensor(values) - y) ** 2)) / y.std() for tensor in built.tensors]


def product(x):
    return (2 + x[:, 0]) * (1 + x[:, 1] ** 2) * (3 - x[:, 2])


def two_products(x):
    return product(x) + 4 * x[:, 0] ** 2 * x[:, 1] * x[:, 2] ** 3


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("regularization", REGULARIZATIONS)
def test_every_variant_fits_a_product_and_improves_on_a_sum(regularization, update):
    options = {"regularization": regularization, "update": update, "rank": 3, "select": False}
    assert build(product, 3, 150, **options)[1][0] < 1e-8
    errors = build(two_products, 3, 300, **options)[1]
    assert errors[-1] < 0.3 * errors[0]


def test_l1_finds_the_zeros():
    built, _ = build(product, 3, 80, degree=8)
    assert built.converged
    used = [list(np.flatnonzero(np.abs(factor[0]) > 1e-11)) for factor in built.tensors[0].factors]
    assert used == [[0, 1], [0, 2], [0, 1]]
    assert sum(np.count_nonzero(factor) for factor in built.tensors[0].factors) <= 9


def test_the_factors_update_recovers_the_true_rank():
    built, errors = build(two_products, 3, 150)
    assert built.tensors[-1].rank == 2
    assert errors[-1] < 1e-10
    assert built.stop_reason == "the tolerance was reached"


def test_the_printed_updates_leave_earlier_factors_alone():
    for update, same_weight in [("none", True), ("weights", False)]:
        first, second = build(two_products, 3, 200, update=update, rank=2)[0].tensors
        for before, after in zip(first.factors, second.factors, strict=True):
            np.testing.assert_array_equal(before[0], after[0])
        assert (first.weights[0] == second.weights[0]) == same_weight


def test_the_tucker_update_is_exact_once_the_factors_span_the_function():
    def model(x):
        return 1 + 2 * x[:, 0] - x[:, 1] + 5 * x[:, 0] * x[:, 1] + x[:, 2] * (3 + x[:, 0])

    assert build(model, 3, 100, degree=1, update="tucker", rank=4)[1][-1] < 1e-10
    assert build(model, 3, 100, degree=1, update="weights", rank=2)[1][-1] > 1e-3


def test_a_large_core_is_refused():
    check_core_size(10, 4, 1000)
    with pytest.raises(ValueError, match=r"10\^5.*Lower the rank to 6"):
        check_core_size(10, 5, 1000)


@pytest.mark.parametrize(("dimension", "size"), [(2, 30), (3, 50), (5, 100)])
def test_a_product_of_zero_mean_factors_never_collapses(dimension, size):
    for seed in range(50):
        assert build(lambda x: x.prod(axis=1), dimension, size, seed=seed)[1][-1] < 1e-9


def test_a_long_sum_starts_additively():
    built, errors = build(lambda x: x.sum(axis=1) + 2 * x[:, 0] * x[:, 1], 30, 200, adapt_degrees=True)
    assert errors[-1] < 1e-10
    kinds = list(built.tensors[-1].kinds)
    assert (kinds.count(Kind.PRODUCT), kinds.count(Kind.ADDITIVE) >= 28) == (1, True)


def test_the_printed_variants_never_start_additively():
    built, _ = build(lambda x: x.sum(axis=1), 6, 100, update="weights")
    assert all((tensor.kinds == Kind.PRODUCT).all() for tensor in built.tensors)


def test_a_huge_offset_is_set_apart():
    assert build(lambda x: 1e8 + two_products(x), 3, 200)[1][-1] < 1e-6


def test_weights_discount_bad_points():
    def corrupted(x):
        return product(x) + (len(x) == 100) * 50.0 * (np.arange(len(x)) < 10)

    weights = np.where(np.arange(100) < 10, 1e-20, 1.0)
    assert build(corrupted, 3, 100, weights=weights)[1][-1] < 1e-7


def test_a_stop_returns_the_first_model():
    built, errors = build(two_products, 3, 200, stop=lambda: True)
    assert (len(errors), built.stop_reason) == (1, "it was interrupted")
    assert errors[0] < 1
