"""Where the classes and functions that the pickles of file formats 1 and 2 name have gone.

Those pickles, and the ``ot.Study`` files that hold them, name each class by its module. When such a class
moves, give it a line here. An attribute that it gains needs a default on the class itself, since an old
pickle does not set it. Later pickles name no module: see ``_pickling``.
"""

import importlib
import sys
import types

#: Each old name, and the present one, both within ``otslra``.
MOVED = {
    "_algorithm._restore": "algorithms._base._restore",
    "_arguments.OtslraWarning": "arguments._messages.OtslraWarning",
    "_greedy_algorithm.GreedyRankOneAlgorithm": "algorithms._greedy.GreedyRankOneAlgorithm",
    "_legacy.TensorApproximationAlgorithm": "algorithms._legacy.TensorApproximationAlgorithm",
    "_legacy._Result": "algorithms._legacy._Result",
    "_legacy._Tensor": "algorithms._legacy._Tensor",
    "_record.Component": "model._component.Component",
    "_record.Record": "storage._old_pickles.FlatRecord",
    "_sparse_algorithm.SparseLowRankAlgorithm": "algorithms._sparse.SparseLowRankAlgorithm",
    "bases._transform.Transform": "distributions._transform.Transform",
    "designs._sampling.Sampler": "bases._sampling.Sampler",
    "designs.reliability._limit_state.Criterion": "designs.reliability._old_pickles.Attributes",
    "designs.reliability._limit_state.LimitState": "designs.reliability._old_pickles.Attributes",
    "designs.reliability._survey.Estimate": "designs.reliability._estimate.Estimate",
    "designs.reliability._survey.Survey": "designs.reliability._old_pickles.Attributes",
    "results._model.Model": "storage._old_pickles.model",
    "results._terms.LowRankTensor": "results._tensor.LowRankTensor",
    "laws._normal_space.NormalSpace": "distributions._normal_space.NormalSpace",
    "laws._transform.Transform": "distributions._transform.Transform",
    "results.model._model.Metamodel": "storage._old_pickles.model",
    "results.model._terms.LowRankTensor": "results._tensor.LowRankTensor",
    "training._component.Component": "model._component.Component",
    "training._posterior.Posterior": "model._process.GaussianProcess",
    "training._posterior.Prior": "model._process.Prior",
    "training._record.Record": "storage._old_pickles.FlatRecord",
}


def install() -> None:
    """Make each old name importable. None of the old modules exists as a file any more."""
    for old, new in MOVED.items():
        (module, name), (home, present) = f"otslra.{old}".rsplit(".", 1), f"otslra.{new}".rsplit(".", 1)
        alias = sys.modules.setdefault(module, types.ModuleType(module))
        setattr(alias, name, getattr(importlib.import_module(home), present))
