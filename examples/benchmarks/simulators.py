"""Small numerical models with no closed form. Each solves all the rows of its argument at once.

Yielding, contact, resonance and maxima over time or space make them far from any product of factors.
"""

import functools
import sys
from pathlib import Path

import numpy as np
import openturns as ot

sys.path.append(str(Path(__file__).resolve().parents[1]))


def lognormal(median, spread):
    return ot.LogNormal(float(np.log(median)), spread)


@functools.cache
def _plates(divisions):
    from two_plates import TwoPlates  # it needs scikit-fem

    return TwoPlates(divisions)


def plates(x, divisions=16):
    """The finite element model of examples/two_plates.py."""
    return _plates(divisions)(x)


PLATES = [ot.Uniform(-1, 1)] * 4


def reactor(x, steps=1000):
    """The peak temperature of a cooled batch reactor, whose exothermic reaction may run away."""
    rate, activation, heat, cooling, order, temperature = x.T
    left, peak, step = np.ones(len(x)), temperature, 5 / steps
    for _ in range(steps):
        speed = rate * np.exp(temperature / (1 + temperature / activation)) * left ** (order - 1)
        burnt = -left * np.expm1(-step * speed)
        left, temperature = left - burnt, (temperature + heat * burnt) / (1 + step * cooling)
        peak = np.maximum(peak, temperature)
    return peak


REACTOR = [
    lognormal(0.2, 0.2),
    ot.Uniform(15, 30),
    ot.Normal(8, 0.7),
    ot.Uniform(2, 4),
    ot.Uniform(1, 1.5),
    ot.Normal(0, 0.25),
]


def frame(x, step=0.02):
    """The peak drift of a two-storey frame with yielding columns, shaken by a pulse."""
    stiffness, strength, (roof, damping, amplitude, frequency) = x.T[:2], x.T[2:4], x.T[4:]
    mass = np.array([np.ones(len(x)), roof])
    position, velocity, plastic, peak = np.zeros((4, 2, len(x)))
    for time in np.arange(-8, 12, step):
        drift = np.diff(position, axis=0, prepend=0)
        plastic = np.clip(plastic, drift - strength / stiffness, drift + strength / stiffness)
        shear = stiffness * (drift - 0.95 * plastic)
        ground = amplitude * np.exp(-((time / 3) ** 2)) * np.sin(frequency * time)
        velocity += step * (np.diff(shear, axis=0, append=0) / mass - 2 * damping * velocity - ground)
        position += step * velocity
        peak = np.maximum(peak, np.abs(drift))
    return peak.max(axis=0)


FRAME = [
    *(lognormal(median, 0.15) for median in (3.0, 2.0, 1.5, 0.9)),
    ot.Uniform(0.6, 1.0),
    ot.Uniform(0.02, 0.08),
    lognormal(0.6, 0.3),
    ot.Uniform(0.8, 1.6),
]


def beam(x, nodes=24):
    """The largest bending moment of a free beam under two loads, on uneven soil that cannot pull."""
    rigidity, soil, tilt, weight, first, second, here, there, hollow, where = x.T[:, :, None]
    s, h = np.linspace(0, 1, nodes), 1 / (nodes - 1)
    curvature = np.diff(np.eye(nodes), 2, axis=0) / h**2
    springs, gap = soil * np.exp(tilt * (2 * s - 1)), hollow * np.exp(-(((s - where) / 0.2) ** 2))
    load = (
        weight + first * np.exp(-(((s - here) / 0.08) ** 2)) + second * np.exp(-(((s - there) / 0.08) ** 2))
    )
    touching, deflection, rows = np.ones(gap.shape, bool), np.empty(gap.shape), np.arange(len(x))
    for _ in range(50):  # Newton's method, on the rows whose contact zone still changes
        held = (springs * touching)[rows]
        matrix = rigidity[rows, None] * (curvature.T @ curvature) + held[:, None] * np.eye(nodes)
        deflection[rows] = np.linalg.solve(matrix, (load[rows] + held * gap[rows])[:, :, None])[:, :, 0]
        rows, touching = np.flatnonzero(((deflection > gap) != touching).any(axis=1)), deflection > gap
        if not len(rows):
            return np.abs(rigidity * deflection @ curvature.T).max(axis=1)
    raise RuntimeError(f"The contact zone does not settle at {x[rows[0]]}.")


BEAM = [
    lognormal(1, 0.15),
    lognormal(2000, 0.3),
    ot.Normal(0, 0.3),
    ot.Uniform(0.3, 0.6),
    ot.Gumbel(1, 8),
    ot.Gumbel(1, 5),
    ot.Uniform(0.25, 0.45),
    ot.Uniform(0.6, 0.8),
    ot.Uniform(0, 0.004),
    ot.Uniform(0.3, 0.7),
]


def truss(x, iterations=100):
    """The tip deflection of a cantilever of ten bars that yield and harden, under two loads."""
    joints = np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])  # the last two are held
    bars = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])
    incidence = np.eye(6)[bars[:, 1]] - np.eye(6)[bars[:, 0]]
    spans = incidence @ joints
    lengths = np.linalg.norm(spans, axis=1)
    strains = (incidence[:, :4, None] * spans[:, None]).reshape(10, 8) / lengths[:, None] ** 2
    volumes, (limit, hardening) = x[:, :10] * lengths, x.T[10:12, :, None]
    load = -x[:, 12:] @ np.eye(8)[[1, 7]]
    secant, outer = np.ones(volumes.shape), (strains[:, :, None] * strains[:, None]).reshape(10, 64)
    for _ in range(iterations):  # Kachanov's secant iteration
        moves = np.linalg.solve(((volumes * secant) @ outer).reshape(-1, 8, 8), load[:, :, None])[:, :, 0]
        secant = hardening + (1 - hardening) * limit / np.maximum(np.abs(moves @ strains.T), limit)
    return -moves[:, 3]


TRUSS = [
    *(lognormal(area, 0.12) for area in (3, 1, 3, 1, 0.6, 0.8, 2, 2, 1.2, 1.2)),
    lognormal(0.85, 0.08),
    ot.Uniform(0.1, 0.2),
    *[ot.Gumbel(0.15, 0.8)] * 2,
]


def diffusion(x, cells=64):
    """The concentration in the middle of a layer that consumes it, with a lognormal field of diffusivity.

    The inputs are the reaction's rate, its saturation, and any number of the field's modes.
    """
    (rate, saturation), modes = x.T[:2], np.arange(x.shape[1] - 2)
    shapes = np.cos(np.pi * np.outer(np.linspace(0, 1, cells), modes)) / (1 + (modes / 4) ** 2) ** 0.5
    faces = cells**2 * np.exp(0.4 * shapes @ x.T[2:])
    u = np.zeros((cells + 1, len(x)))
    u[0] = u[-1] = 1.0
    for _ in range(12):  # Newton's method, with each tridiagonal system solved by elimination
        slope = rate * saturation / (saturation + u[1:-1]) ** 2
        diagonal, right = faces[:-1] + faces[1:] + slope, -slope * u[1:-1] ** 2 / saturation
        right[0] += faces[0]
        for i in range(1, cells - 1):
            ratio = faces[i] / diagonal[i - 1]
            diagonal[i] -= ratio * faces[i]
            right[i] += ratio * right[i - 1]
        for i in range(cells - 1, 0, -1):
            u[i] = (right[i - 1] + faces[i] * u[i + 1]) / diagonal[i - 1]
    return u[cells // 2]


def diffusion_laws(dimension):
    return [lognormal(6, 0.3), ot.Uniform(0.05, 0.3)] + [ot.Normal()] * (dimension - 2)


#: Each model's name, function and laws, with a small and a large number of runs.
SIMULATORS = [
    ("Vibrating plates", plates, PLATES, (40, 120)),
    ("Runaway reactor", reactor, REACTOR, (40, 120)),
    ("Yielding frame", frame, FRAME, (60, 180)),
    ("Beam with contact", beam, BEAM, (60, 180)),
    ("Plastic truss", truss, TRUSS, (70, 200)),
    ("Random diffusion", diffusion, diffusion_laws(20), (80, 240)),
]
