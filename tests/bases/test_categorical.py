import numpy as np
import openturns as ot
import pytest

from otslra import CategoricalBasis
from otslra.bases._state import basis_from_state
from otslra.distributions._structure import finite_distribution


def make(size):
    generator = np.random.default_rng(size)
    levels, probabilities = np.cumsum(generator.integers(1, 9, size)) * 1.0, generator.dirichlet([0.5] * size)
    return CategoricalBasis(finite_distribution(levels, probabilities)), levels, probabilities


@pytest.mark.parametrize("size", [1, 2, 5, 100, 300])
def test_the_contrasts_are_orthonormal_and_whole(size):
    basis, levels, probabilities = make(size)
    values = np.array(basis(levels[:, None]))
    np.testing.assert_allclose(values.T * probabilities @ values, np.eye(size), atol=1e-12)
    np.testing.assert_array_equal(values @ basis._constant, 1.0)
    assert basis._hierarchy()[1].tolist() == [0] + [1] * (size - 1)
    assert basis._truncated(1).getSize() == size
    np.testing.assert_array_equal(
        basis_from_state(basis._state(), basis.getMeasure())(levels[:, None]), values
    )


@pytest.mark.parametrize("size", [1, 2, 100])
def test_the_formula_and_the_derivatives(size):
    basis, levels, _ = make(size)
    statements, names = basis._formula(["x"], "b")
    outputs = [f"y{j}" for j in range(size)]
    text = "".join(statements) + "".join(f"{y} := {name};" for y, name in zip(outputs, names, strict=True))
    np.testing.assert_allclose(
        ot.SymbolicFunction(["x"], outputs, text)(levels[:, None]), basis(levels[:, None])
    )
    function = basis.build(size - 1)
    assert function.gradient([levels[0]])[0, 0] == function.hessian([levels[0]])[0, 0, 0] == 0


def test_what_is_refused():
    with pytest.raises(ValueError, match="must be discrete"):
        CategoricalBasis(ot.Uniform())
    basis = CategoricalBasis(ot.Binomial(3, 0.5))
    for value in (1.5, 4, -1):
        with pytest.raises(ValueError, match=f"row 1 has the value {value}, which is none .* 0, 1, 2, 3"):
            basis([0, value])
    with pytest.raises(ValueError, match="not valid: its entry 'probabilities'"):
        basis_from_state({**basis._state(), "probabilities": np.zeros(4)}, basis.getMeasure())
    assert len(basis.draw().getDrawables()) == 4
