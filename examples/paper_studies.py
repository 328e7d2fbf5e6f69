"""What the paper's four studies share: the switch for their full size, the fit and the error."""

import sys
import warnings

import numpy as np
import openturns as ot

import otslra

#: Run a study with --full for the paper's numbers of samples.
FULL = "--full" in sys.argv


class Study:
    """A function of independent inputs of one law, with 1000 test points."""

    def __init__(self, function, law, dimension):
        ot.RandomGenerator.SetSeed(0)
        self.function, self.distribution = function, ot.JointDistribution([law] * dimension)
        self.test, self.truth = self.draw(1000)

    def draw(self, size):
        """A Monte Carlo sample and its outputs."""
        x = np.array(self.distribution.getSample(size))
        return x, self.function(x)

    def fit(self, sample, basis, regularization="l1", update="weights", rank=None, starts=5):
        """Algorithm 3, at the given rank or at the one that 3-fold cross validation selects."""
        algorithm = otslra.GreedyRankOneAlgorithm(*sample, self.distribution, basis)
        algorithm.setRegularization(regularization)
        algorithm.setUpdate(update)
        algorithm.setRank(rank)
        algorithm.setMaximumRank(10 if FULL else 5)
        algorithm.setFoldsNumber(0 if rank else 3)
        algorithm.setStartsNumber(starts)
        with warnings.catch_warnings():
            # The studies make poor fits on purpose.
            warnings.filterwarnings("ignore", "The metamodel explains little", otslra.OtslraWarning)
            algorithm.run()
        return algorithm.getResult()

    def error(self, metamodel):
        """The paper's error: relative to the function's norm, not to its standard deviation."""
        return np.linalg.norm(np.ravel(metamodel(self.test)) - self.truth) / np.linalg.norm(self.truth)

    def errors_by_rank(self, result, rank):
        """The errors of u_1 ... u_rank. A sequence that ended sooner stays at its last model."""
        errors = []
        for m in range(1, rank + 1):
            try:
                errors.append(self.error(result.getMetaModelAtRank(m)))
            except IndexError:
                errors.append(errors[-1])
        return errors


def print_table(title, columns, rows):
    """Print ``rows``, a dictionary from labels to numbers, under the headings ``columns``."""
    print(f"{title:24}" + "".join(f"{column!s:>9}" for column in columns))
    for label, values in rows.items():
        print(f"  {label:22}" + "".join(f"{value:9.2g}" for value in values))
