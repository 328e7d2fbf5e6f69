"""Results built by hand, so that what is true of them does not depend on any fit."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import openturns as ot
import pytest

import otslra
from otslra.arguments._tables import Columns
from otslra.model._component import Component
from otslra.model._record import Table
from otslra.tensor._canonical import CanonicalTensor, Kind, Waves
from otslra.tensor._scale import IDENTITY
from otslra.training import _assembly


def random_tensor(basis, rng, products=2, dense=3, waves=2):
    """Terms of every kind. The sparse ones ignore some groups."""
    groups = len(basis._bases)
    kinds = [Kind.PRODUCT] * products + [Kind.CONSTANT] + [Kind.ADDITIVE] * groups + [Kind.REMAINDER] * dense
    factors, wave_factors = [], []
    for k, one in enumerate(basis._constants):
        decay = 0.6 ** np.minimum(np.arange(len(one)), 6)
        factor = rng.normal(size=(len(kinds), len(one))) * decay
        factor[:products, 2:] *= rng.random((products, len(one)))[:, 2:] < 0.5
        flat = [products + j for j in range(groups + 1) if j != k + 1] + [0] * (k == 1 and products > 1)
        factor[flat] = one
        factors.append(factor)
        wave_factors.append(rng.normal(size=(waves, len(one), 2)) @ [0.7, 0.7j] * decay)
    complex_part = Waves(rng.normal(size=(waves, 2)) @ [1, 1j], tuple(wave_factors)) if waves else None
    return CanonicalTensor(rng.normal(size=len(kinds)), tuple(factors), np.array(kinds), complex_part)


def assemble(distribution, components, mixing=None, offsets=None, error=0.01, names=None, scales=None):
    """A result from pairs of a basis and a tensor. ``result.truth`` evaluates their definition."""
    outputs = len(components if mixing is None else mixing)
    offsets = np.zeros(outputs) if offsets is None else np.array(offsets, dtype=float)
    scales = scales or [IDENTITY] * len(components)

    def truth(x):
        latent = [tensor(basis._values(np.array(x))) for basis, tensor in components]
        values = np.column_stack([scale.to_output(z) for scale, z in zip(scales, latent, strict=True)])
        return offsets + (values if mixing is None else values @ mixing.T)

    x = np.array(distribution.getSample(20))
    y = truth(x)
    history = np.array([] if error is None else [0.5, error])
    columns = Columns(tuple(names or (f"in {i}" for i in range(x.shape[1]))))
    record = _assembly.assemble(
        "Handmade",
        Table(x, y, np.ones(len(x)), columns, np.arange(len(x))),
        output_names=tuple(f"out {i}" for i in range(outputs)),
        distribution=ot.Distribution(distribution),
        inferred=False,
        components=tuple(
            Component(b, t, (t.scaled(0.5), t), history, "it was told to", scale)
            for (b, t), scale in zip(components, scales, strict=True)
        ),
        mixing=mixing,
        offsets=offsets,
        held_out=None if error is None else y * (1 + error),
        errors=None if error is None else np.full(outputs, error),
    )
    result = otslra.LowRankResult(record)
    result.truth = truth
    return result


@pytest.fixture(scope="session")
def build():
    return assemble


@pytest.fixture(scope="session")
def terms():
    return random_tensor


@pytest.fixture(scope="session")
def polynomial():
    """``polynomial(distribution, degrees, ...)``: one output for each degree, or their mixtures."""

    def make(distribution, degrees=(3,), seed=0, counts=(2, 3, 2), **options):
        rng, inputs = np.random.default_rng(seed), range(distribution.getDimension())
        bases = [
            otslra.ProductBasis([otslra.PolynomialBasis(distribution.getMarginal(i), degree) for i in inputs])
            for degree in degrees
        ]
        return assemble(
            distribution, [(each, random_tensor(each, rng, *counts)) for each in bases], **options
        )

    return make


@pytest.fixture(scope="session")
def law():
    return ot.JointDistribution([ot.Uniform(1, 3), ot.Normal(2, 0.5), ot.LogNormal(0.1, 0.3), ot.Uniform()])


@pytest.fixture(scope="session")
def every_basis():
    """Two outputs on every kind of basis, with a dependent group whose inputs are apart and reversed."""
    ot.RandomGenerator.SetSeed(0)
    laws = [ot.Normal(), ot.LogNormal(0, 0.4), ot.Uniform(1, 2), ot.Triangular(0, 1, 3), ot.Beta(2, 3, 0, 1)]
    laws += [ot.Uniform(), ot.Uniform(0, 4), ot.Binomial(4, 0.3), ot.Student(3.0), ot.Dirac(2.0)]
    correlation = ot.CorrelationMatrix(len(laws))
    correlation[0, 2] = 0.5
    distribution = ot.JointDistribution(laws, ot.NormalCopula(correlation))
    bases = [
        otslra.PolynomialBasis(laws[1], 3),
        otslra.GroupBasis(distribution.getMarginal([2, 0]), 2),
        otslra.PiecewisePolynomialBasis(laws[3], 2, 3),
        otslra.MultiwaveletBasis(laws[4], 1, 2),
        otslra.FunctionBasis(ot.FourierSeriesFactory(), 5)._adapted(laws[5]),
        otslra.FunctionBasis(ot.HaarWaveletFactory(), 4)._adapted(laws[6]),
        *(otslra.PolynomialBasis(each, 3) for each in laws[7:]),
    ]
    basis = otslra.ProductBasis(bases, [[1], [2, 0], *([i] for i in range(3, len(laws)))])
    rng = np.random.default_rng(1)
    components = [(basis, random_tensor(basis, rng)), (basis, random_tensor(basis, rng, 1, 0, 0))]
    return assemble(distribution, components, offsets=[0, 7])


@pytest.fixture(scope="session")
def python():
    """Run a script in a new process, with more environment variables, and give what it prints."""

    def run(script, *arguments, **variables):
        environment = {**os.environ, "PYTHONPATH": str(Path(otslra.__file__).parents[1]), **variables}
        command = [sys.executable, "-c", script, *map(str, arguments)]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, (done.returncode, done.stdout[-2000:], done.stderr[-2000:])
        return done.stdout

    return run
