"""Files, pickles and a study of formats 2 and 3. The fixtures are never regenerated."""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose

import otslra

FIXTURES = Path(__file__).parent / "fixtures"
POINTS = [[0.3, -0.2, 1.0], [-1.1, 0.6, 2.0]]

pytestmark = pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")


@pytest.fixture(scope="module", params=[2, 3])
def version(request):
    return request.param


@pytest.fixture(scope="module")
def recorded(version):
    figures = json.loads((FIXTURES / f"version{version}_objects.json").read_text())
    if ot.__version__ < figures["openturns"]:
        pytest.skip("OpenTURNS does not read what a later release wrote")
    assert figures["points"] == POINTS
    return figures


def check(result, expected):
    values = np.array(expected["values"])
    assert result.getOutputScale() == expected["scale"]
    assert_allclose(result.getMetaModel()(POINTS), values, rtol=1e-7, atol=1e-9)
    assert_allclose(result.getMean(), expected["mean"], atol=2e-3)
    # A variance is a difference of near numbers, so its last digits depend on the processor.
    for found, side in zip(result.computePredictionInterval(POINTS), ("lower", "upper"), strict=True):
        assert_allclose(np.array(found) - values, expected[side] - values, rtol=0.05, atol=1e-5)


@pytest.fixture(scope="module")
def objects(version, recorded):
    return pickle.loads(gzip.decompress((FIXTURES / f"version{version}_objects.pickle.gz").read_bytes()))


@pytest.mark.parametrize("name", ["scaled", "table", "field"])
def test_a_saved_result_keeps_its_function_and_its_posterior(version, recorded, name):
    result = otslra.LowRankResult.Load(FIXTURES / f"version{version}_{name}.otslra")
    check(result, recorded[name])
    assert list(result.getFailedRuns()) == ([3, 17] if name == "table" else [])
    assert ("béton" in result.getLabels(2)) == (name == "table")


@pytest.mark.parametrize("name", ["scaled", "table", "field", "published", "sequential"])
def test_a_pickled_algorithm_keeps_its_result(objects, recorded, name):
    check(objects[name].getResult(), recorded[name])


def test_the_other_pickled_objects(objects, recorded):
    assert objects["reliability_result"].getProbabilityEstimate() == recorded["probability"]
    assert objects["reliability"].computeNextPoints(2).getSize() == 2
    assert_allclose(objects["metamodel"](POINTS), recorded["table"]["values"], rtol=1e-7)
    assert 0 < objects["indices"].getSobolTotalIndex(0) < 1
    assert_allclose(objects["least_squares"].getCoefficients(), [1.0, 0.0, -2.0], atol=1e-12)


@pytest.mark.parametrize("version", [3], scope="module")
def test_what_format_3_added(objects, recorded):
    check(objects["gradients"].getResult(), recorded["gradients"])
    noise = objects["scaled"].getResult().computeNoiseVariance(POINTS)
    assert_allclose(noise, recorded["scaled"]["noise"], rtol=1e-3)
    assert_allclose(objects["conditional"](np.array(POINTS)[:, :2]), recorded["conditional"], rtol=1e-7)
    assert objects["realizations"](POINTS).getDimension() == 3


def test_a_study_keeps_its_function(version, recorded, tmp_path):
    path = tmp_path / "study.xml"
    path.write_bytes(gzip.decompress((FIXTURES / f"version{version}_study.xml.gz").read_bytes()))
    study, metamodel = ot.Study(), ot.Function()
    study.setStorageManager(ot.XMLStorageManager(str(path)))
    study.load()
    study.fillObject("scaled", metamodel)
    assert_allclose(metamodel(POINTS), recorded["scaled"]["values"], rtol=1e-7)
    assert_allclose(metamodel.gradient(POINTS[0]), recorded["gradient"], rtol=1e-7, atol=1e-9)
