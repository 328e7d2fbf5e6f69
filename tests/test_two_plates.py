"""The finite element model of the paper's fourth study."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

pytest.importorskip("skfem")


@pytest.fixture(scope="module")
def plates():
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / "two_plates.py"))["TwoPlates"](8)


def test_the_static_deflection_is_that_of_a_frame(plates):
    along = plates.mesh.p[0]
    top = 3 * np.flatnonzero(along[along > 0] == 3)
    load = np.isin(np.arange(len(plates.load)), top) / len(top)
    deflection = load @ spsolve(sum(plates.stiffness).tocsc(), load)
    # A post of height 1 on a beam of length 2. A plate is stiffer than a beam by up to 1 / (1 - nu^2).
    frame = (1 / 3 + 2) / (0.02**3 / 12)
    assert (1 - 0.3**2) * frame < deflection < frame


def test_the_projected_model_agrees_with_the_full_one(plates):
    points = np.random.default_rng(0).uniform(-1, 1, (5, 4))
    np.testing.assert_allclose(plates(points), [plates.exact(point) for point in points], atol=1e-6)


def test_the_adjoint_gradient_is_that_of_the_full_model(plates):
    point, steps = np.array([0.3, -0.5, 0.2, 0.7]), 1e-2 * np.eye(4)
    differences = [(plates.exact(point + step) - plates.exact(point - step)) / 2e-2 for step in steps]
    np.testing.assert_allclose(plates.gradient(point)[0], differences, atol=1e-3)
