import itertools

import numpy as np
import openturns as ot
import pytest

from otslra.diagnostics._plausibility import check_inputs

pytestmark = pytest.mark.filterwarnings("error")

LAWS = [
    ot.Normal(2.1e11, 2e10),
    ot.LogNormal(0, 0.3),
    ot.Uniform(0, np.pi),
    ot.Gumbel(5, 50),
    ot.Exponential(2),
    ot.Beta(4, 4, 0, 1000),
    ot.Student(3, 100, 1),
]


def name(law):
    return law.getClassName()


def check(x, laws, strict=True):
    x = np.array(x, dtype=float).reshape(-1, len(laws))
    laws = [ot.Distribution(law) for law in laws]
    return check_inputs(x, np.ones(len(x)), np.arange(len(x)), laws, "abcdefg", strict)


def quantiles(law, levels):
    return np.ravel(law.computeQuantile(list(levels)))


@pytest.mark.parametrize("law", LAWS, ids=name)
def test_designs_pass(law):
    arcsine = (1 - np.cos(np.linspace(0, np.pi, 200)[1:-1])) / 2
    for design in (
        *(np.ravel(law.getSample(size)) for size in (5, 30, 3000)),
        np.repeat(quantiles(law, [0.2, 0.8]), 50),
        quantiles(law, arcsine),
        np.linspace(*quantiles(law, [1e-7, 1 - 1e-7]), 100),
    ):
        np.testing.assert_array_equal(check(design, [law])[:, 0], design)


def test_corners_pass_where_the_density_is_zero():
    corners = list(itertools.product([0.0, 1.0], repeat=4))
    np.testing.assert_array_equal(check(corners, [ot.Beta(5, 5, 0, 1)] * 4), corners)


@pytest.mark.parametrize("factor", [1e-3, 1e3])
@pytest.mark.parametrize("law", LAWS, ids=name)
def test_wrong_units_are_named(law, factor):
    with pytest.raises(ValueError, match=r"column 0 \(a\) .* units"):
        check(factor * np.array(law.getSample(50)), [law])


@pytest.mark.parametrize(
    "pair", [(ot.Normal(), ot.Uniform(0, 1)), (ot.Normal(10, 1), ot.Normal(12, 1)), (ot.Poisson(3), LAWS[1])]
)
def test_swapped_columns_are_named(pair):
    laws = [pair[0], ot.Uniform(5, 6), pair[1]]
    with pytest.raises(ValueError, match=r"columns 0 \(a\) and 2 \(c\) look swapped"):
        check(np.array(ot.JointDistribution(laws).getSample(100))[:, ::-1], laws)


def test_rounding_is_moved_onto_the_support():
    for end in (np.float32(np.pi), 3.1416):
        assert check([0, 1, 2, end], [ot.Uniform(0, np.pi)]).max() == np.pi
    assert set(check(np.full(5, 0.1, dtype=np.float32), [ot.Dirac(0.1)]).flat) == {0.1}


@pytest.mark.parametrize(
    ("law", "values"),
    [
        (ot.Uniform(0, 1), [0.1, 0.9, 1.001]),
        (ot.Uniform(1e9, 1e9 + 1), [1e9, 1e9 + 0.5, 1e9 + 2]),
        (ot.Poisson(3), [1, 4, 2.5]),
        (ot.Bernoulli(0.5), [0, 1, 2]),
        (ot.Dirac(2.0), [2, 2, 2.1]),
        (ot.Normal(), [-1, 1, 999, 0.3, 0.2, 0.1]),
        (ot.Mixture([ot.Uniform(0, 1), ot.Uniform(2, 3)]), [0.2, 2.9, 1.5, 1.0, 2.0]),
    ],
)
def test_an_impossible_value_has_its_row_named(law, values):
    with pytest.raises(ValueError, match=r"in row 2\b"):
        check(values, [law])


def test_an_input_that_was_held_fixed():
    with pytest.raises(ValueError, match=r"ot\.Dirac\(0\.5\)"):
        check(np.full(30, 0.5), [ot.Uniform()])


def test_a_sliver_is_refused_unless_the_check_is_off():
    x = np.linspace(0, 0.003, 50)
    with pytest.raises(ValueError, match=r"covers only 0\.3%"):
        check(x, [ot.Uniform(0, 1)])
    np.testing.assert_array_equal(check(x, [ot.Uniform(0, 1)], strict=False)[:, 0], x)
