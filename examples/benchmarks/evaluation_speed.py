"""The cost of evaluating a metamodel and of its indices, against peers, in CPU time on one thread.

The metamodels have random coefficients, so that their size is the stated one whatever a fit would choose.
speed.py measures fitted ones.
Needs the benchmark extra. Run it with OMP_NUM_THREADS=1 OPENTURNS_NUM_THREADS=1; it takes two minutes and 2
GB.
"""

import argparse
import subprocess
import sys
import time
import tracemalloc
from dataclasses import replace

import numpy as np
import openturns as ot

import otslra
from otslra.arguments._tables import Columns
from otslra.model._component import Component
from otslra.model._record import Table
from otslra.tensor._canonical import CanonicalTensor, Kind
from otslra.tensor._scale import Scale
from otslra.training._assembly import assemble

DEGREE = 10


def make_record(dimension, rank, remainder=0, additive=False):
    rng = np.random.default_rng(0)
    kinds = [Kind.PRODUCT] * rank + [Kind.ADDITIVE] * (dimension * additive) + [Kind.REMAINDER] * remainder
    kinds = np.array(kinds)
    factors = rng.normal(size=(dimension, len(kinds), DEGREE + 1)) * 0.3 ** np.arange(DEGREE + 1)
    factors[:, :, 0] = 1
    if additive:
        factors[:, kinds == Kind.ADDITIVE, 1:] *= np.eye(dimension)[:, :, None]
    tensor = CanonicalTensor(rng.normal(size=len(kinds)), tuple(factors), kinds)
    basis = otslra.ProductBasis([otslra.PolynomialBasis(ot.Uniform(), DEGREE) for _ in range(dimension)])
    x = rng.uniform(-1, 1, (200, dimension))
    columns = Columns(tuple(f"x{i}" for i in range(dimension)))
    runs = Table(x, tensor(basis._values(x))[:, None], np.ones(len(x)), columns, np.arange(len(x)))
    distribution = ot.Distribution(ot.JointDistribution([ot.Uniform()] * dimension))
    components = [Component(basis, tensor, (), np.empty(0), "")]
    return assemble("Random", runs, ("y",), distribution, False, components, None, np.zeros(1))


def timed(function, *arguments, repeats=5):
    """The least CPU time of a call."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def linear_combination(tensor, dimension):
    """The same function from OpenTURNS' products of polynomials."""
    powers = np.zeros((DEGREE + 1, DEGREE + 1))
    for j in range(DEGREE + 1):
        powers[j, : j + 1] = ot.LegendreFactory().build(j).getCoefficients()
    terms = []
    for r in range(tensor.getTermsNumber()):
        factors = ot.PolynomialCollection()
        for k in range(dimension):
            factors.add(ot.UniVariatePolynomial(np.array(tensor.getCoefficients(r, k)) @ powers))
        terms.append(ot.Function(ot.ProductPolynomialEvaluation(factors)))
    return ot.LinearCombinationFunction(terms, tensor.getWeights())


def compare(title, function, peer_name, peer, sample):
    turns = [[timed(each, sample, repeats=1) for each in (function, peer)] for _ in range(9)]
    ours, theirs = 1e6 * np.median(turns, axis=0) / len(sample)
    print(f"{title}: {ours:.2f} us a point, {peer_name} {theirs:.2f} us, ratio {theirs / ours:.1f}")
    inside = 1e6 * timed(ot.Function(function), sample[:2000]) / 2000
    print(f"  called by OpenTURNS' own algorithms: {inside:.0f} us a point")


def evaluation():
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    result = otslra.LowRankResult(make_record(10, 5))
    sample = result.getDistribution().getSample(200_000)
    function, native = result.getMetaModel(), linear_combination(result.getTensor(), 10)
    np.testing.assert_allclose(function(sample[:100]), native(sample[:100]), atol=1e-9)
    compare("10 inputs, rank 5, degree 10", function, "ProductPolynomialEvaluation", native, sample)

    record = make_record(10, 5, remainder=200)
    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(10), nu=2.5)
    for name, each in (("Matern", kernel), ("RBF", kernels.ConstantKernel() * kernels.RBF(np.ones(10)))):
        process = GaussianProcessRegressor(each, optimizer=None).fit(record.runs.x, record.runs.y)
        function = otslra.LowRankResult(record).getMetaModel()
        compare(
            "With 200 dense terms",
            function,
            f"scikit-learn's {name}",
            process.predict,
            np.array(sample[:20_000]),
        )


def indices():
    def every_index(record):
        sobol = otslra.LowRankSobolIndices(otslra.LowRankResult(record))
        return [(sobol.getSobolIndex(i), sobol.getSobolTotalIndex(i)) for i in range(len(record.input_names))]

    for dimension, additive in ((100, False), (200, False), (400, False), (100, True), (400, True)):
        record = make_record(dimension, 10, additive=additive)
        function, sample = otslra.LowRankResult(record).getMetaModel(), record.distribution.getSample(10_000)
        ours, theirs = 1e3 * timed(every_index, record), 1e3 * timed(function, sample)
        title = f"{dimension} inputs, rank 10{' and an additive part' * additive}"
        print(f"{title}: all indices {ours:.1f} ms, 10,000 points {theirs:.1f} ms, ratio {theirs / ours:.1f}")


def trains():
    """Exponentials of a Gaussian process of deviation 0.5, as 300 dense terms. Later inputs matter less."""
    for dimension in (2, 4, 10, 50):
        record, rng = make_record(dimension, 0), np.random.default_rng(0)
        basis = record.model.components[0][0]
        sections = basis._values(rng.uniform(-1, 1, (300, dimension)))
        decays = 0.3 / np.arange(1, dimension + 1) ** 0.7
        factors = tuple(
            phi.T * rho ** np.arange(DEGREE + 1) for phi, rho in zip(sections, decays, strict=True)
        )
        tensor = CanonicalTensor(rng.normal(size=300), factors, np.full(300, Kind.REMAINDER))
        tensor = tensor.scaled(0.5 / tensor(basis._values(record.runs.x)).std())
        output_map = replace(record.model.map, scales=(Scale("log"),))
        model = replace(record.model, components=((basis, tensor),), map=output_map)
        result = otslra.LowRankResult(replace(record, model=model))
        seconds, error = timed(result.getMean, repeats=1), result._statistics.approximation_error(0)
        print(f"{dimension} inputs on the log scale: statistics in {seconds:.2f} s, train within {error:.1e}")


def intervals(points=10**6):
    """Prediction intervals of a real fit. The memory is that of numpy's arrays, the answer's included."""
    x = np.random.default_rng(0).uniform(-1, 1, (100, 5))
    distribution = ot.JointDistribution([ot.Uniform()] * 5)
    y = np.logaddexp(x[:, 0] * x[:, 1], x[:, 2:].sum(axis=1))
    algorithm = otslra.SparseLowRankAlgorithm(x, y, distribution)
    algorithm.run()
    result, sample = algorithm.getResult(), distribution.getSample(points)
    result.computePredictionInterval(sample[:8000])
    tracemalloc.start()
    seconds = timed(result.computePredictionInterval, sample, repeats=1)
    print(f"{points:,} intervals: {seconds:.0f} s, {tracemalloc.get_traced_memory()[1] / 2**20:.0f} MB")


def memory(points=10**7):
    """In a process of its own, whose peak then belongs to this call."""
    import resource

    def peak():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
            2**20 if sys.platform == "darwin" else 2**10
        )

    function = otslra.LowRankResult(make_record(10, 5, remainder=200)).getMetaModel()
    function(np.zeros((8000, 10)))  # loads the compiler
    sample = ot.Sample(points, [0.3] * 10)
    before = peak()
    output = function(sample)
    extra = peak() - before - 8 * len(output) / 2**20
    print(f"{points:,} points, with 200 dense terms: {extra:.0f} MB beyond the input and the output")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["evaluation", "indices", "trains", "memory", "intervals"])
    if part := parser.parse_args().part:
        globals()[part]()
    else:
        subprocess.run([sys.executable, __file__, "memory"], check=True)
        evaluation()
        indices()
        trains()
        intervals()
