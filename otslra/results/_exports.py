"""A result's metamodel in forms that need no otslra."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import openturns as ot

from otslra.arguments._values import as_choice, as_real
from otslra.distributions._structure import class_name, marginals
from otslra.export._c_source import c_source
from otslra.export._chaos import chaos_result
from otslra.export._formula import formula
from otslra.export._native import native_function
from otslra.export._notation import NOTATIONS
from otslra.export._python_source import python_source
from otslra.results._core import ResultCore


class Exports(ResultCore):
    """The methods of ``LowRankResult`` that export its metamodel."""

    def getNativeMetaModel(self) -> ot.Function:
        """Return the metamodel built from OpenTURNS' own classes.

        Returns
        -------
        metamodel : :class:`openturns.Function`
            Pickled or put in an :class:`openturns.Study`, it loads where otslra is not installed.
            Its derivatives are finite differences, with steps scaled to each input's spread.
        """
        function, spread = native_function(self._model), self._record.runs.x.std(axis=0)
        spread = np.where(spread > 0, spread, 1.0)
        evaluation = function.getEvaluation()
        function.setGradient(ot.CenteredFiniteDifferenceGradient((1e-5 * spread).tolist(), evaluation))
        function.setHessian(ot.CenteredFiniteDifferenceHessian((1e-3 * spread).tolist(), evaluation))
        return function

    def _export(self, source: Callable[..., str], path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be a string or a path, not {type(path).__name__}.")
        record, notes = self._record, []
        for marginal, column in zip(marginals(record.distribution), record.runs.x.T, strict=True):
            name = re.sub(r"\W", "", class_name(marginal), flags=re.ASCII)
            notes.append(f"{name} distribution, runs from {column.min():.6g} to {column.max():.6g}")
        Path(path).write_text(source(self._model, notes, self._reader.labels), encoding="ascii")

    def exportToPython(self, path: str | os.PathLike[str]) -> None:
        """Write the metamodel as a Python module that needs only numpy.

        Its function ``metamodel(x)`` takes an array of shape (points, inputs), and gives one of shape
        (points, outputs).

        Parameters
        ----------
        path : str or path
            The file to write. No extension is added.
        """
        self._export(python_source, path)

    def exportToC(self, path: str | os.PathLike[str]) -> None:
        """Write the metamodel as a C99 file, with ``void metamodel(const double *x, double *y)``.

        Parameters
        ----------
        path : str or path
            The file to write. No extension is added.
        """
        self._export(c_source, path)

    def getFormula(self, notation: str = "text", marginalIndex: int = 0) -> str:
        """Return a small metamodel as a formula to read, good to five digits of its standard deviation.

        Parameters
        ----------
        notation : {"text", "latex"}
            Plain text has the syntax of :class:`openturns.SymbolicFunction`, with one equation to a line.
        marginalIndex : int
            The output.

        Returns
        -------
        formula : str
            The output's equation, then those of any variables that it uses. ``phi_k_j`` stands for function
            ``j`` of ``getScaledTensor().getBasis().getBasis(k)``, where that has no short formula.

        Raises
        ------
        ValueError
            If the metamodel has complex terms, or more than 300 coefficients.
        """
        write = NOTATIONS[as_choice(notation, "notation", tuple(NOTATIONS))]
        return formula(self._model, self._output(marginalIndex), self._record.runs.x, write)

    def getFunctionalChaosResult(self, tolerance: float | None = None) -> ot.FunctionalChaosResult:
        """Return the leading terms of the metamodel's polynomial chaos expansion.

        Parameters
        ----------
        tolerance : float, optional
            The root mean square of what is left out, over the output's standard deviation, is at most this.
            If that cannot be met, it is an error; but for a metamodel on splines, a warning gives what was
            reached. By default the export aims at 1e-6, and only warns.

        Returns
        -------
        result : :class:`openturns.FunctionalChaosResult`

        Notes
        -----
        The inputs must be independent, with a basis each. An expansion of more terms than
        ``LowRankResult-MaximumChaosSize`` in :class:`openturns.ResourceMap` is refused.

        A metamodel that is no polynomial, as with splines or an output scale, is first approximated by
        one, which limits the accuracy: see :doc:`/exports`.
        """
        if tolerance is not None:
            tolerance = as_real(tolerance, "tolerance", 0.0, 1.0)
        return chaos_result(self._record, self._statistics, tolerance)
