"""A model as an ``ot.Function``: compiled for Python callers, native for OpenTURNS' own algorithms."""

from __future__ import annotations

import copy
import pickle
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otslra._pickling import stored
from otslra._utils._types import FloatArray
from otslra.arguments._samples import as_array
from otslra.arguments._values import as_indices
from otslra.export._native import native_function
from otslra.model._model import Model
from otslra.results._deferred import Deferred, filled_sample, point_values

#: Turns a table of the user's into a real array, and gives anything else back unchanged.
Reader = Callable[[Any], Any]


def _as_point(point: Any) -> FloatArray:
    return np.array(point, dtype=float)


def _as_output(values: list[float]) -> ot.Point:
    return ot.Point(1, values[0]) if len(values) == 1 else ot.Point(values)  # the first is faster


def _as_matrix(values: FloatArray) -> ot.Matrix:
    return ot.Matrix(*values.shape, values.ravel(order="F").tolist())  # twice as fast as from rows


@stored(  # compressed, because an ot.Study spends 70 bytes on each byte of a pickle
    "Derivatives",
    lambda self: zlib.compress(pickle.dumps(self._model), 9),
    lambda kind, packed: kind(pickle.loads(zlib.decompress(packed))),
)
class _Derivatives:
    """What OpenTURNS needs to take a model's exact derivatives. It is pickled into an ``ot.Study``."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def __setstate__(self, state: dict[str, Any]) -> None:  # for the pickles of earlier releases
        self._model = pickle.loads(zlib.decompress(state["packed"])) if "packed" in state else state["_model"]

    def getInputDimension(self) -> int:
        return len(self._model.input_names)

    def getOutputDimension(self) -> int:
        return len(self._model.output_names)

    def getInputDescription(self) -> list[str]:
        return list(self._model.input_names)

    def getOutputDescription(self) -> list[str]:
        return list(self._model.output_names)

    def _exec(self, point: Any) -> list[float]:
        return self._model.value(_as_point(point))

    __call__ = _exec

    def _gradient(self, point: Any) -> list[Any]:
        return self._model.gradient(_as_point(point)).tolist()

    def _hessian(self, point: Any) -> list[Any]:
        return self._model.hessian(_as_point(point)).tolist()


def _state(function: LowRankFunction) -> Any:
    if function._replaced:
        return ot.Function(function)
    return function._named_model(), function._reader, function._given


def _restored(kind: Any, state: Any) -> ot.Function:
    if isinstance(state, ot.Function):
        return state
    function = kind(*state[:2])
    function.__setstate__(state[2])
    return function


@stored("LowRankFunction", _state, _restored)
class LowRankFunction(Deferred, ot.Function):
    """A metamodel, with its exact gradient and Hessian.

    Called from Python, it runs compiled code on blocks of points. OpenTURNS' algorithms get the same
    function as a formula: they may call it from several threads, which a Python function cannot survive.
    """

    def __init__(self, model: Model, reader: Reader | None = None) -> None:
        self._model, self._reader = model, reader
        self._given: dict[str, Any] = {}  # the name and the derivatives that the user has set
        self._replaced = False  # whether the user has put in an evaluation of their own
        self._calls = self._gradient_calls = 0
        self._defer()

    def _build(self) -> ot.Function:
        function, exact = native_function(self._model), ot.Function(_Derivatives(self._model))
        function.setGradient(exact.getGradient())
        function.setHessian(exact.getHessian())
        if "Name" in self._given:
            function.setName(self._given["Name"])
        return function

    def __call__(self, *arguments: Any) -> Any:
        """Evaluate: a point gives an ``ot.Point``, and a sample an ``ot.Sample``.

        Parameters
        ----------
        *arguments : point, sample, data frame or :class:`openturns.Field`
            One of them.
        """
        if self._replaced or len(arguments) != 1 or isinstance(arguments[0], ot.Field):
            return super().__call__(*arguments)
        x = self._read(arguments[0])
        self._calls += 1 if x.ndim == 1 else len(x)
        if x.ndim == 1:
            return _as_output(self._model.value(_as_point(x)))
        y = filled_sample(len(x), self.getOutputDimension(), lambda out: self._model(x, out))
        y.setDescription(self.getOutputDescription())
        return y

    def _read(self, points: Any) -> Any:
        """A point or a sample as a real array, with no copy if it already is one."""
        dimension = self.getInputDimension()
        if type(points) is ot.Point and ot.Point.getSize(points) == dimension:
            return point_values(points, dimension)
        if self._reader is not None:
            points = self._reader(points)
        try:
            x = np.asarray(points)
        except ValueError:
            return as_array(points, "The sample", dimension)
        if x.ndim == 1 and len(x) != dimension:
            raise ValueError(
                f"The point has {len(x)} values, but the metamodel has {dimension} inputs. "
                "For several points, give one row per point and one column per input."
            )
        usable = x.dtype.kind in "biuf" and not isinstance(points, np.ma.MaskedArray)
        if usable and x.ndim in (1, 2) and x.shape[-1] == dimension:
            return x
        checked = as_array(points, "The sample", dimension)
        return checked[0] if x.ndim == 1 else checked

    def _point(self, point: Any) -> FloatArray:
        x = self._read(point)
        if x.ndim != 1:
            raise ValueError("Derivatives are taken at one point: give a flat sequence, not a sample.")
        return _as_point(x)

    def gradient(self, point: Any) -> ot.Matrix:
        """The exact gradient: one row per input and one column per output.

        Parameters
        ----------
        point : sequence of float
            Where it is taken.
        """
        x = self._point(point)
        if "Gradient" in self._given or self._replaced:
            return super().gradient(x.tolist())
        self._gradient_calls += 1
        return _as_matrix(self._model.gradient(x))

    def hessian(self, point: Any) -> ot.SymmetricTensor:
        """The exact Hessian: one sheet per output.

        Parameters
        ----------
        point : sequence of float
            Where it is taken.
        """
        x = self._point(point)
        if self._built:
            return super().hessian(x.tolist())
        return ot.SymmetricTensor(self._model.hessian(x).tolist())

    def getMarginal(self, indices: Any) -> ot.Function:
        """The function of one output, or of several.

        Parameters
        ----------
        indices : int or sequence of int
            Those outputs.
        """
        outputs = as_indices(indices, "indices", self.getOutputDimension())
        if self._replaced or not outputs:
            return super().getMarginal(list(outputs))
        marginal = LowRankFunction(self._named_model().marginal(outputs), self._reader)
        given = self._given.items()
        marginal.__setstate__(
            {key: it if key == "Name" else it.getMarginal(list(outputs)) for key, it in given}
        )
        return marginal

    def _named_model(self) -> Model:
        model, inputs, outputs = self._model, self.getInputDescription(), self.getOutputDescription()
        return replace(model, input_names=tuple(inputs), output_names=tuple(outputs))

    def getInputDimension(self) -> int:
        return super().getInputDimension() if self._replaced else len(self._model.input_names)

    def getOutputDimension(self) -> int:
        return super().getOutputDimension() if self._replaced else len(self._model.output_names)

    def getInputDescription(self) -> ot.Description:
        return super().getInputDescription() if self._built else ot.Description(self._model.input_names)

    def getOutputDescription(self) -> ot.Description:
        return super().getOutputDescription() if self._built else ot.Description(self._model.output_names)

    def getEvaluationCallsNumber(self) -> int:
        return self._calls + (super().getEvaluationCallsNumber() if self._built else 0)

    def getCallsNumber(self) -> int:
        return self._calls + (super().getCallsNumber() if self._built else 0)

    def getGradientCallsNumber(self) -> int:
        return self._gradient_calls + (super().getGradientCallsNumber() if self._built else 0)

    def getName(self) -> str:
        return super().getName() if self._built else self._given.get("Name", "Unnamed")

    def setName(self, name: str) -> None:
        if self._built or not isinstance(name, str):
            super().setName(name)
        self._given["Name"] = name

    def setGradient(self, gradient: Any) -> None:
        super().setGradient(gradient)
        self._given["Gradient"] = super().getGradient()

    def setHessian(self, hessian: Any) -> None:
        super().setHessian(hessian)
        self._given["Hessian"] = super().getHessian()

    def setEvaluation(self, evaluation: Any) -> None:
        super().setEvaluation(evaluation)
        self._replaced = True

    def __setstate__(self, given: dict[str, Any]) -> None:
        for key, value in given.items():
            getattr(self, f"set{key}")(value)

    def __deepcopy__(self, memo: dict[int, Any]) -> ot.Function:
        return copy.copy(self)  # nothing ever changes a model, and OpenTURNS copies before it writes

    def __repr__(self) -> str:
        if self._replaced:
            return str(super().__repr__())
        return f"LowRankFunction({self.getInputDescription()} -> {self.getOutputDescription()})"

    def __str__(self, offset: str = "") -> str:
        return repr(self)

    def _repr_html_(self) -> None:  # notebooks then show the text, not pages of formula
        return None
