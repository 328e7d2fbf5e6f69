import copy
import errno
import io
import json
import os
import pickle
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import otslra
from otslra import LowRankResult
from otslra.distributions._structure import class_name, finite_distribution
from otslra.storage._distribution_xml import parse
from otslra.storage._stored_distributions import PARAMETRIC, build_distribution, describe_distribution

FIXTURES = Path(__file__).parents[1] / "fixtures"


def assert_same(a, b):
    x = a.getInputSample()
    assert_array_equal(a.getMetaModel()(x), b.getMetaModel()(x))
    assert str(a) == str(b)
    for name in ("getMean", "getCovariance", "getInputSample", "getOutputSample", "getSparsityRatio"):
        assert_array_equal(getattr(a, name)(), getattr(b, name)())
    assert type(b) is LowRankResult


def test_every_way_of_copying_gives_the_same_result(every_basis, polynomial, law, tmp_path):
    mixed = polynomial(law, (2, 3), mixing=np.arange(10.0).reshape(2, 5).T, error=None, names="é<'\"")
    for result in (every_basis, mixed):
        result.save(tmp_path / "é a.otslra")
        assert_same(result, LowRankResult.Load(str(tmp_path / "é a.otslra")))
        assert_same(result, pickle.loads(pickle.dumps(result)))
        assert_same(result, copy.deepcopy(result))
    assert os.listdir(tmp_path) == ["é a.otslra"]


def test_a_fit_reloads_to_the_last_bit_in_a_new_process(python, tmp_path):
    distribution = ot.JointDistribution([ot.Uniform(), ot.Gumbel(), ot.LogNormal(0, 0.3)])
    x, expected = distribution.getSample(60), {}
    y = ot.SymbolicFunction(list("abc"), ["sqrt(1 + (a + b / 3)^2 + c)"])(x)
    for kind in otslra.GreedyRankOneAlgorithm, otslra.SparseLowRankAlgorithm:
        algorithm, path = kind(x, y, distribution), tmp_path / kind.__name__
        algorithm.setFoldsNumber(2)
        algorithm.run()
        (result := algorithm.getResult()).save(path)
        values = [result.getMetaModel()(x), result.getCovariance(), result.getCrossValidationPredictions()]
        expected[path] = np.vstack(values).tobytes().hex()
    script = """
import sys, numpy, otslra
for result in map(otslra.LowRankResult.Load, sys.argv[1:]):
    x = result.getInputSample()
    values = [result.getMetaModel()(x), result.getCovariance(), result.getCrossValidationPredictions()]
    print(numpy.vstack(values).tobytes().hex())
"""
    assert python(script, *expected).split() == list(expected.values())


def test_the_native_metamodel_loads_without_otslra(every_basis, python, tmp_path):
    native, x = every_basis.getNativeMetaModel(), every_basis.getInputSample()
    (tmp_path / "pickle").write_bytes(pickle.dumps((native, x)))
    study = ot.Study(str(tmp_path / "study.xml"))
    study.add("f", native)
    study.save()
    script = """
import pickle, sys
sys.modules["otslra"] = sys.modules["numba"] = None
import openturns as ot
pickled, x = pickle.load(open(sys.argv[1] + "/pickle", "rb"))
study, stored = ot.Study(sys.argv[1] + "/study.xml"), ot.Function()
study.load()
study.fillObject("f", stored)
assert stored.gradient(x[0]) == pickled.gradient(x[0]) and stored.getInputDescription()[0] == "in 0"
print([[list(y) for y in f(x)] for f in (pickled, stored)])
"""
    assert_allclose(json.loads(python(script, tmp_path)), [every_basis.truth(x)] * 2, atol=1e-10)


def test_the_metamodel_in_a_study_keeps_its_exact_gradient(every_basis, tmp_path):
    function, x = every_basis.getMetaModel(), every_basis.getInputSample()
    study = ot.Study(str(tmp_path / "study.xml"))
    study.add("f", function)
    study.save()
    study, stored = ot.Study(str(tmp_path / "study.xml")), ot.Function()
    study.load()
    study.fillObject("f", stored)
    assert_allclose(stored(x), function(x), atol=1e-10)
    assert_array_equal(stored.gradient(x[0]), function.gradient(x[0]))
    assert stored.getDescription() == function.getDescription()


def other_laws():
    correlation = ot.CorrelationMatrix([[1, 0.3], [0.3, 1]])
    return [
        ot.Normal([1, 2], [3, 4], correlation),
        ot.Dirac([1.0, 2.0]),
        ot.Histogram(-1.0, [1, 2], [3, 1]),
        ot.Mixture([ot.Normal(), ot.Uniform(2, 3)], [0.3, 0.7]),
        ot.TruncatedDistribution(ot.Gumbel(), 0.5, ot.TruncatedDistribution.LOWER),
        ot.KernelSmoothing().build(ot.Sample([[0.0], [1], [1.5], [4]])),
        finite_distribution(np.array([1.0, 4]), np.array([0.2, 0.8])),
        ot.BlockIndependentDistribution([ot.Normal(), ot.Normal([0, 0], correlation)]),
        ot.JointDistribution([ot.Beta()] * 4, ot.BlockIndependentCopula([ot.FrankCopula(3.0)] * 2)),
        ot.CompositeDistribution(ot.SymbolicFunction("x", "exp(x) + (x < 9)"), ot.Uniform()),
        ot.Student(4.0, [0, 1], [1, 2], correlation),
    ]


def test_distributions_come_back_the_same():
    laws = other_laws()
    for name in sorted(PARAMETRIC):
        laws.append(getattr(ot, name)())
        shift = name == "Hypergeometric" or np.eye(laws[-1].getParameterDimension())[-1] / 8
        laws[-1].setParameter([9, 4, 3] if shift is True else np.array(laws[-1].getParameter()) + shift)
    for law in map(ot.Distribution, laws):
        law.setDescription([f"é{i}" for i in range(law.getDimension())])
        other, x = build_distribution(describe_distribution(law)), law.getSample(3)
        assert (class_name(other), other.getDescription()) == (class_name(law), law.getDescription())
        assert_allclose(other.computePDF(x), law.computePDF(x), rtol=1e-13)
        assert other.getRange().getFiniteUpperBound() == law.getRange().getFiniteUpperBound()


def test_python_code_is_neither_saved_nor_loaded(polynomial, tmp_path):
    from scipy import stats

    with pytest.raises(ValueError, match="holds Python code"):
        polynomial(ot.Distribution(ot.SciPyDistribution(stats.uniform()))).save(tmp_path / "result")
    assert not os.listdir(tmp_path)
    composite = ot.CompositeDistribution(ot.PythonFunction(1, 1, list), ot.Uniform())
    with pytest.raises(ValueError, match="holds Python code"):
        describe_distribution(ot.Distribution(composite))
    study = ot.Study(str(tmp_path / "law.xml"))
    study.add("law", composite)
    study.save()
    with pytest.raises(ValueError, match="never loaded"):
        build_distribution({"class": "CompositeDistribution", "xml": (tmp_path / "law.xml").read_text()})
    with pytest.raises(ValueError, match="unknown"):
        build_distribution({"class": "Study", "parameters": np.ones(1)})


def test_a_failed_save_leaves_the_earlier_file(polynomial, law, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "result").write_text("earlier")
    with pytest.raises(FileNotFoundError, match=r"Cannot save.*missing"):
        polynomial(law).save(tmp_path / "missing" / "result")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        polynomial(law).save(path)
    assert (path.read_text(), os.listdir(tmp_path)) == ("earlier", ["result"])


@pytest.fixture(scope="module")
def saved(polynomial, law, tmp_path_factory):
    polynomial(law).save(path := tmp_path_factory.mktemp("saved") / "result")
    return path


def load(saved, data):
    (path := saved.with_name("changed")).write_bytes(data)
    return LowRankResult.Load(path)


def repacked(saved, edit=dict, numbers=None):
    """A sound zip, whose tree has been through ``edit``."""
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(data := io.BytesIO(), "w") as new:
        edit(tree := json.loads(old.read("result.json")))
        new.writestr("result.json", json.dumps(tree))
        new.writestr("numbers.npy", numbers or old.read("numbers.npy"), zipfile.ZIP_DEFLATED)
    return data.getvalue()


def as_bytes(write, value):
    write(stream := io.BytesIO(), value)
    return stream.getvalue()


def test_foreign_newer_and_huge_files(saved, resource_map):
    for data in (b"x,y\n1,2\n", pickle.dumps([1]), as_bytes(np.savez, np.ones(3))):
        with pytest.raises(ValueError, match="not a saved otslra result"):
            load(saved, data)
    for data in (saved.read_bytes().replace(b"\n", b"\r\n"), saved.read_bytes().decode("latin-1").encode()):
        with pytest.raises(ValueError, match="binary mode"):  # it was handled as text
            load(saved, data)
    with pytest.raises(ValueError, match=r"version 99, newer.*Upgrade"):
        load(saved, repacked(saved, lambda tree: tree.update(version=99)))
    with pytest.raises(ValueError, match="vector of doubles"):
        load(saved, repacked(saved, numbers=as_bytes(np.save, np.array([{}]))))
    with pytest.raises(ValueError, match="more numbers than it holds"):
        load(saved, repacked(saved, lambda tree: tree["x"].update(shape=[100] * 6)))
    with pytest.raises(FileNotFoundError):
        LowRankResult.Load(saved.with_name("missing"))
    with pytest.raises(TypeError, match="path must be"):
        LowRankResult.Load(0)
    resource_map.SetAsUnsignedInteger("LowRankResult-MaximumFileSize", 1)
    with pytest.raises(ValueError, match="above the limit of 1 MB"):
        load(saved, repacked(saved, numbers=bytes(2**21)))


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255))
def test_a_cut_or_changed_file_is_refused_or_unharmed(saved, place, bits):
    data = bytearray(saved.read_bytes())
    place = int(place * len(data))
    with pytest.raises(ValueError, match="truncated or damaged"):
        load(saved, data[:place])
    data[place] ^= bits
    try:
        result = load(saved, data)
    except ValueError as error:
        assert "changed" in str(error)
    else:  # such as a date in the zip's headers
        assert_same(LowRankResult.Load(saved), result)


@pytest.mark.parametrize("value", [None, "text", -1, [[]], {"start": 0, "shape": [3, 1]}])
def test_an_entry_of_the_wrong_kind_is_refused(saved, value):
    tree = json.loads(zipfile.ZipFile(saved).read("result.json"))
    free = (
        {"algorithm", "stop_reason"}
        if value == "text"
        else {"mixing", "errors", "posterior", "findings"}
        if value is None
        else set()
    )
    for pick in (lambda t: t, lambda t: t["components"][0], lambda t: t["components"][0]["tensor"]):
        for key in pick(tree).keys() - free:
            with pytest.raises(ValueError, match="not a saved"):
                load(saved, repacked(saved, lambda t, pick=pick, key=key: pick(t).update({key: value})))


@pytest.mark.parametrize("name", ["every_basis", "principal_components"])
def test_files_of_format_version_1_still_load(name):
    """These files were written once and must never be written again."""
    result = LowRankResult.Load(FIXTURES / f"version1_{name}.otslra")
    expected = json.loads((FIXTURES / f"version1_{name}.json").read_text())
    assert_allclose(result.getMetaModel()(result.getInputSample()), result.getOutputSample(), atol=1e-11)
    assert_allclose(result.getMean(), expected["mean"], rtol=1e-8)
    assert_allclose(result.getCovariance(), expected["covariance"], rtol=1e-8)
    assert_allclose(
        otslra.LowRankSobolIndices(result).getBlockShapleyEffects(), expected["shapley"], atol=1e-8
    )
    law = result.getDistribution()
    assert_allclose(law.computeLogPDF(result.getInputSample()), expected["log_density"], rtol=1e-8)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes on this system")
def test_saving_replaces_neither_a_pipe_nor_a_folder(polynomial, law, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    (link := tmp_path / "link").symlink_to(pipe)
    for path, error in (pipe, OSError), (link, OSError), (tmp_path, IsADirectoryError):
        with pytest.raises(error, match="regular file"):
            polynomial(law).save(path)
    assert pipe.is_fifo() and sorted(os.listdir(tmp_path)) == ["link", "pipe"]


@pytest.mark.skipif(not hasattr(ot, "JointByConditioningDistribution"), reason="not in this OpenTURNS")
@pytest.mark.parametrize(
    "link",
    [
        (["force"], ["force", "if (force > 0, 2 * [1 + force^2], 1)"]),
        (
            ["t"],
            ["mu", "sigma"],
            "var square := t * t; mu := t; if (t > 0) {sigma := 1 + square} else {sigma := 1};",
        ),
    ],
)
def test_a_conditional_law_keeps_its_formulas(link, polynomial, tmp_path):
    law = ot.JointByConditioningDistribution(ot.Normal(), ot.Uniform(), ot.SymbolicFunction(*link))
    result = polynomial(ot.JointDistribution([ot.Uniform(), ot.Normal()]))
    LowRankResult(replace(result._record, distribution=ot.Distribution(law))).save(tmp_path / "result")
    loaded, x = LowRankResult.Load(tmp_path / "result").getDistribution(), law.getSample(20)
    assert_allclose(loaded.computePDF(x), law.computePDF(x), rtol=1e-13)


def test_a_law_that_would_not_load_is_not_saved():
    formula = ot.SymbolicFunction("x", "var s := x; for (var i := 0; i < 2; i += 1) {s += x}; s")
    with pytest.raises(ValueError, match=r"cannot be saved.*a loop"):
        describe_distribution(ot.Distribution(ot.CompositeDistribution(formula, ot.Uniform())))


def test_every_law_of_openturns_passes_the_checks_of_its_xml(tmp_path):
    kinds = [kind for kind in vars(ot).values() if isinstance(kind, type)]
    laws = [kind for kind in kinds if issubclass(kind, ot.DistributionImplementation)]
    unfit = ("Meixner", "Compound", "Posterior", "Condition", "OverMesh")  # slow, or with no default
    for kind in laws:
        if not any(word in kind.__name__ for word in unfit):
            study = ot.Study(str(tmp_path / "law.xml"))
            study.add("law", kind())
            study.save()
            assert len(parse((tmp_path / "law.xml").read_text()))
