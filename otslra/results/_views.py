"""The methods of a result that draw it, print it and write its report."""

from __future__ import annotations

import os
import textwrap

import numpy as np
import openturns as ot

from otslra._utils._files import replacing
from otslra.arguments._values import as_index
from otslra.display import _graphs
from otslra.display._effects import draw_main_effects
from otslra.display._page import page
from otslra.display._study import Figures, Study
from otslra.display._summary import summary
from otslra.display._validation import draw_validation, held_out
from otslra.results._sobol import LowRankSobolIndices
from otslra.results._structure import Structure, sequence_ranks


class Views(Structure):
    """The methods of ``LowRankResult`` that show it."""

    def _study(self) -> Study:
        return Study(self, LowRankSobolIndices(self))

    def _figures(self, marginalIndex: int) -> Figures:
        return self._study().outputs[self._output(marginalIndex)]

    def exportToHTML(self, path: str | os.PathLike[str]) -> None:
        """Write the report: one HTML file that needs no network and prints well.

        It says how far to trust the metamodel, then shows the outputs' distributions, the indices, the main
        effects, the validation and the next runs to make: see :doc:`/report`. It needs Matplotlib.

        Parameters
        ----------
        path : str or path
            No extension is added. An earlier file is replaced only once the new one is complete.
        """
        html = page(self._study())
        with replacing(path, "Cannot write the report") as file:
            file.write(html)

    def drawMainEffects(self, marginalIndex: int = 0) -> ot.GridLayout:
        """Draw the mean output given each of the eight leading inputs, in their units, with 95% bands.

        The effect of a dependent input includes those of the inputs that move with it. It is estimated on a
        sample, as is that of an input in a group.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        return draw_main_effects(self._figures(marginalIndex))

    def drawCrossValidation(self, marginalIndex: int = 0) -> ot.GridLayout:
        """Draw the held-out predictions against the runs, and the residuals with their 95% intervals.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        figures = self._figures(marginalIndex)
        return draw_validation(figures, held_out(figures))

    def drawErrorHistory(self, marginalIndex: int = 0) -> ot.Graph:
        """Draw how the error falls as the metamodel grows, down to its cross-validation error.

        It is drawn against the rank if the fit built a sequence of ranks (:meth:`getErrorHistory`). Otherwise
        it is drawn against the number of leading inputs that are kept, with the others averaged out.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        figures = self._figures(marginalIndex)
        final = float(self._validated()[1][figures.index])
        if self._model.map.is_mixed:
            return _graphs.draw_history(figures, [], np.empty(0), final)
        path = self._path(figures.index)
        return _graphs.draw_history(figures, sequence_ranks(path), path.error_history, final)

    def drawFactors(self, term: int | None = None, marginalIndex: int = 0) -> ot.Graph:
        """Draw the factors of one term of :meth:`getScaledTensor`, each against its input's quantile level.

        Parameters
        ----------
        term : int, optional
            Its position among the real terms. By default, the term that varies most.
        marginalIndex : int
            The output.
        """
        basis, tensor = self._tensor(marginalIndex)
        term = _graphs.leading_term(basis, tensor) if term is None else term
        term = as_index(term, "term", len(tensor.weights))
        return _graphs.draw_factors(basis, tensor, term, self._record.input_names)

    def drawSparsity(self, marginalIndex: int = 0) -> ot.Graph:
        """Draw which coefficients are not zero, with a row for each leading input and a column for each term.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        return _graphs.draw_sparsity(self._figures(marginalIndex), *self._tensor(marginalIndex))

    def __str__(self, offset: str = "") -> str:
        return textwrap.indent(summary(self._study()).text(), offset)

    def _repr_html_(self) -> str:
        return summary(self._study()).html()
