"""However the numbers are held, they give the same fit and are left as they were."""

import copy
import pickle

import numpy as np
import openturns as ot
import pandas as pd
import pytest

import otslra

DISTRIBUTION = ot.JointDistribution([ot.Uniform(0, 100)] * 2)
X = np.random.default_rng(0).integers(0, 101, (40, 2)).astype(float)
Y = (50 + X[:, :1]) * (20 + X[:, 1:])


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


CONTAINERS = {
    "sample": ot.Sample,
    "lists": np.ndarray.tolist,
    "tuples": lambda a: tuple(map(tuple, a)),
    "flat": lambda a: np.squeeze(a).copy(),
    "point": lambda a: ot.Point(a[:, 0]) if a.shape[1] == 1 else a.copy(),
    "integers": lambda a: a.astype(np.int16),
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "read-only": read_only,
    "strided": lambda a: np.repeat(a[::-1], 2, axis=1)[::-1, ::2],
    "fortran": np.asfortranarray,
    "frame": pd.DataFrame,
    "series": lambda a: pd.DataFrame(a).squeeze(),
    "nullable": lambda a: pd.DataFrame(a).astype("Int64"),
}


@pytest.fixture(scope="module")
def reference(fit):
    result = fit(X, Y, DISTRIBUTION, 2, FoldsNumber=2)
    assert result.getMean()[0] == pytest.approx(7000)
    return np.array(result.getMetaModel()(X))


@pytest.mark.parametrize("kind", CONTAINERS)
def test_container(fit, reference, kind):
    x, y = CONTAINERS[kind](X), CONTAINERS[kind](Y)
    np.testing.assert_array_equal(fit(x, y, DISTRIBUTION, 2, FoldsNumber=2).getMetaModel()(X), reference)
    np.testing.assert_array_equal(np.array(x, dtype=float), X)
    np.testing.assert_array_equal(np.array(y, dtype=float).ravel(), Y.ravel())


def test_later_changes_to_the_callers_data_do_not_reach_the_fit(algorithm):
    x, y, distribution = pd.DataFrame(X.copy(), columns=["a", "b"]), Y.copy(), ot.Distribution(DISTRIBUTION)
    algo = algorithm(x, y, distribution)
    assert list(distribution.getDescription()) == ["X0", "X1"]
    x.iloc[:], y[:] = 0, 0
    distribution.setParameter([0, 200, 0, 200])
    algo.run()
    assert algo.getResult().getMean()[0] == pytest.approx(7000)


def test_numpy_integers_as_settings(fit):
    settings = {"MaximumRank": np.int64(3), "FoldsNumber": np.uint8(4), "JobsNumber": np.int32(1)}
    result = fit(X, Y, DISTRIBUTION, np.int64(2), **settings)
    assert result.getMean()[0] == pytest.approx(7000)
    assert result.getRank(np.int64(0)) == 1


@pytest.mark.parametrize("source", ["frame", "sample", "distribution"])
def test_names_carry_through(fit, source):
    names, output = ["débit (m³/s)", "<b>load & $x_1$</b>"], "flèche max"
    x, y, distribution = ot.Sample(X), ot.Sample(Y), ot.Distribution(DISTRIBUTION)
    y.setDescription([output])
    if source == "frame":
        x, y = pd.DataFrame(X, columns=names), pd.Series(Y[:, 0], name=output)
    else:
        (x if source == "sample" else distribution).setDescription(names)
    result = fit(x, y, distribution, 2, FoldsNumber=2)
    for metamodel in (result.getMetaModel(), result.getNativeMetaModel()):
        assert list(metamodel.getInputDescription()) == names
        assert list(metamodel.getOutputDescription()) == [output]
        assert metamodel([10.0, 30.0])[0] == pytest.approx(3000)
    assert list(result.getInputSample().getDescription()) == names
    assert names[0] in str(otslra.LowRankSobolIndices(result))
    assert "<b>load" not in result._repr_html_() + otslra.LowRankSobolIndices(result)._repr_html_()


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda algo: pickle.loads(pickle.dumps(algo))])
def test_an_algorithm_can_be_copied(algorithm, clone):
    algo = algorithm(X, Y, DISTRIBUTION, 2)
    algo.setFoldsNumber(3)
    twin = clone(algo)
    twin.run()
    assert isinstance(twin, ot.MetaModelAlgorithm)
    assert twin.getFoldsNumber() == 3
    assert twin.getInputSample() == algo.getInputSample()
    assert clone(twin).getResult().getMean()[0] == pytest.approx(7000)
    with pytest.raises(RuntimeError, match="run"):
        algo.getResult()
