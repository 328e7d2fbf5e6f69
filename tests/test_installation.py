"""What importing costs, and what running leaves in an installation."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import otslra

PACKAGE = Path(otslra.__file__).parent
EVALUATE = """
import logging, sys, numba, openturns as ot, otslra
logging.basicConfig(level=logging.INFO, stream=sys.stdout)
value = otslra.PolynomialBasis(ot.Uniform(), 1)([[0.5]] * 10_000)[0, 1]
assert abs(value**2 - 0.75) < 1e-14
assert numba.config.CACHE_DIR == ""
print(otslra.__file__)
"""


def python(code, folder, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(folder), **variables}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def install(folder):
    shutil.copytree(PACKAGE, folder / "otslra", ignore=shutil.ignore_patterns("__pycache__"))
    return folder


def home(folder):
    return {name: str(folder) for name in ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA")}


def test_importing_loads_nothing_slow_or_optional():
    loaded = python("import otslra, sys; print(*sys.modules)", PACKAGE.parent)
    assert not {"numba", "joblib", "tqdm", "matplotlib", "pandas", "scipy.linalg", "scipy.special"} & set(
        loaded
    )


def test_a_small_study_waits_for_no_compiler():
    study = """
import sys, warnings, numpy as np, openturns as ot, otslra
warnings.simplefilter("ignore")
x = np.random.default_rng(0).uniform(-1, 1, (50, 4))
y = np.sin(5 * x[:, 0] * x[:, 1] + 3 * x[:, 2] * x[:, 3])
algorithm = otslra.SparseLowRankAlgorithm(x, y, ot.JointDistribution([ot.Uniform()] * 4))
algorithm.run()
str(otslra.LowRankSobolIndices(algorithm.getResult()))
print(*sys.modules)
"""
    assert "numba" not in python(study, PACKAGE.parent)


def test_kernels_stay_out_of_the_package_and_serve_the_next_installation(tmp_path):
    for name, compiles in ("first", True), ("second", False):
        folder = install(tmp_path / name)
        before = set(folder.rglob("*"))
        printed = python(EVALUATE, folder, PYTHONDONTWRITEBYTECODE="1", **home(tmp_path / "user"))
        assert Path(printed[-1]).is_relative_to(folder)
        assert ("compiling" in printed) == compiles
        assert set(folder.rglob("*")) == before


def test_an_installation_with_nowhere_to_write_works(tmp_path):
    """Files stand where the cache folders would go: permissions do not bind an administrator."""
    for module in install(tmp_path).rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    printed = python(EVALUATE, tmp_path, **home(tmp_path / "otslra" / "__pycache__"))
    assert Path(printed[-1]).is_relative_to(tmp_path)
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_reference_lists_every_public_name():
    reference = (Path(__file__).parents[1] / "doc" / "reference.rst").read_text().split()
    assert set(otslra.__all__) <= set(reference)
