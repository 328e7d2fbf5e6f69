"""Distributions as plain data: rebuilding one runs no code from the file."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import openturns as ot

from otslra.arguments._samples import to_sample
from otslra.distributions._structure import class_name, concrete, finite_distribution
from otslra.storage._distribution_xml import from_xml, python_refusal, to_xml
from otslra.storage._tree import FAULTS, Refusal, listed, typed

#: Distributions that their parameters describe in full, when they have their default dimension.
PARAMETRIC = frozenset(
    """
    Arcsine Bernoulli Beta Binomial Burr Chi ChiSquare Exponential FisherSnedecor Frechet Gamma
    GeneralizedExtremeValue GeneralizedPareto Geometric Gumbel Hypergeometric InverseGamma InverseNormal
    Laplace Logistic LogNormal LogUniform Normal Pareto Poisson Rayleigh Rice Skellam Student Trapezoidal
    Triangular TruncatedNormal Uniform VonMises WeibullMax WeibullMin AliMikhailHaqCopula ClaytonCopula
    FarlieGumbelMorgensternCopula FrankCopula GumbelCopula PlackettCopula
    """.split()  # noqa: SIM905
)
_COLLECTIONS = {
    "BlockIndependentCopula": "getCopulaCollection",
    "BlockIndependentDistribution": "getDistributionCollection",
    "JointDistribution": "getDistributionCollection",
    "Mixture": "getDistributionCollection",
}


def describe_distribution(distribution: ot.Distribution) -> dict[str, Any]:
    """JSON values and arrays. The usual families are spelt out, so that any OpenTURNS reads them."""
    name = class_name(distribution)
    return {"class": name, "description": list(distribution.getDescription()), **_fields(name, distribution)}


def _fields(name: str, distribution: ot.Distribution) -> dict[str, Any]:
    if name == "PythonDistribution":
        raise python_refusal()
    own = concrete(distribution)
    if name in PARAMETRIC and own.getDimension() == getattr(ot, name)().getDimension():
        return {"parameters": np.array(own.getParameter())}
    if name in _COLLECTIONS:
        fields: dict[str, Any] = {
            "parts": [describe_distribution(part) for part in getattr(own, _COLLECTIONS[name])()]
        }
        if name == "JointDistribution":
            fields["core"] = describe_distribution(
                own.getCore() if hasattr(own, "getCore") else own.getCopula()
            )
        return {**fields, "weights": np.array(own.getWeights())} if name == "Mixture" else fields
    if name == "IndependentCopula":
        return {}
    if name == "SklarCopula":
        return {"law": describe_distribution(own.getDistribution())}
    if name == "NormalCopula":
        return {"correlation": np.array(own.getShapeMatrix())}
    if name == "Normal":
        arrays = {"mean": own.getMean(), "sigma": own.getSigma(), "correlation": own.getCorrelation()}
    elif name in ("UserDefined", "FiniteDiscreteDistribution"):
        return {"class": "Finite", "points": np.array(own.getX()), "weights": np.array(own.getP())}
    elif name == "Dirac":
        arrays = {"point": own.getPoint()}
    elif name == "Histogram":
        arrays = {"first": [own.getFirst()], "widths": own.getWidth(), "heights": own.getHeight()}
    elif name == "KernelMixture":
        kernel, points = describe_distribution(own.getKernel()), np.array(own.getInternalSample())
        return {"kernel": kernel, "bandwidth": np.array(own.getBandwidth()), "points": points}
    elif name == "TruncatedDistribution":
        box = own.getBounds()
        ends = [
            box.getLowerBound(),
            box.getUpperBound(),
            box.getFiniteLowerBound(),
            box.getFiniteUpperBound(),
        ]
        bounds = np.nan_to_num(np.array([list(each) for each in ends], dtype=float))
        return {"law": describe_distribution(own.getDistribution()), "bounds": bounds}
    else:
        return {"xml": to_xml(distribution)}
    return {key: np.array(value) for key, value in arrays.items()}


def xml_of(state: dict[str, Any]) -> Iterator[str]:
    """The XML of a distribution, and of those inside it."""
    if "xml" in state:
        yield state["xml"]
    for inner in inner_distributions(state):
        yield from xml_of(inner)


def inner_distributions(state: dict[str, Any]) -> list[dict[str, Any]]:
    parts = listed(state, "parts", dict) if "parts" in state else ()
    return [*parts, *(typed(state, key, dict) for key in ("core", "kernel", "law") if key in state)]


def build_distribution(state: dict[str, Any]) -> ot.Distribution:
    try:
        distribution = ot.Distribution(_build(state["class"], state))
        distribution.setDescription(state["description"])
    except FAULTS as error:
        if isinstance(error, KeyError | Refusal) or "is not valid" in str(
            error
        ):  # an inner distribution is named
            raise
        raise ValueError(f"its {state['class']} distribution is not valid: {error}") from None
    return distribution


def _build(name: str, state: dict[str, Any]) -> Any:
    lists = {key: value.tolist() for key, value in state.items() if isinstance(value, np.ndarray)}
    if any(np.isnan(value).any() for value in state.values() if isinstance(value, np.ndarray)):
        raise ValueError("it holds NaN")
    if "xml" in state:
        return from_xml(state["xml"])
    if name in PARAMETRIC and "parameters" in state:
        own = getattr(ot, name)()
        own.setParameter(lists["parameters"])
        return own
    if name in _COLLECTIONS:
        extra = [build_distribution(state["core"])] if name == "JointDistribution" else []
        extra += [lists["weights"]] if name == "Mixture" else []
        return getattr(ot, name)([build_distribution(part) for part in state["parts"]], *extra)
    if name == "IndependentCopula":
        return ot.IndependentCopula(len(state["description"]))
    if name == "SklarCopula":
        return ot.SklarCopula(build_distribution(state["law"]))
    if name in ("Normal", "NormalCopula"):
        matrix = ot.CorrelationMatrix(lists["correlation"])
        return (
            ot.Normal(lists["mean"], lists["sigma"], matrix) if name == "Normal" else ot.NormalCopula(matrix)
        )
    if name == "Finite":
        return finite_distribution(state["points"], state["weights"])
    if name == "Dirac":
        return ot.Dirac(lists["point"])
    if name == "Histogram":
        return ot.Histogram(lists["first"][0], lists["widths"], lists["heights"])
    if name == "KernelMixture":
        return ot.KernelMixture(
            build_distribution(state["kernel"]), lists["bandwidth"], to_sample(state["points"])
        )
    if name == "TruncatedDistribution":
        finite = state["bounds"][2:].astype(bool).tolist()
        return ot.TruncatedDistribution(
            build_distribution(state["law"]), ot.Interval(*lists["bounds"][:2], *finite)
        )
    raise ValueError("this class is unknown, or its parameters are missing")
