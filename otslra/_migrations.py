"""Where the classes and functions that released pickles and ``ot.Study`` files name have gone.

A pickle names each by its module, so a private name that a release could pickle must stay reachable: when
one moves, give it a line here. An attribute that such a class gains needs a default on the class itself,
since an old pickle does not set it.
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
    "_record.Record": "model._record.Record",
    "_sparse_algorithm.SparseLowRankAlgorithm": "algorithms._sparse.SparseLowRankAlgorithm",
    "bases._transform.Transform": "distributions._transform.Transform",
    "designs._sampling.Sampler": "bases._sampling.Sampler",
    "results._model.Model": "model._model.Metamodel",
    "results._terms.LowRankTensor": "model._terms.LowRankTensor",
    "laws._normal_space.NormalSpace": "distributions._normal_space.NormalSpace",
    "laws._transform.Transform": "distributions._transform.Transform",
    "results.model._model.Metamodel": "model._model.Metamodel",
    "results.model._terms.LowRankTensor": "model._terms.LowRankTensor",
    "training._component.Component": "model._component.Component",
    "training._posterior.Posterior": "model._process.Posterior",
    "training._posterior.Prior": "model._process.Prior",
    "training._record.Record": "model._record.Record",
}


def install() -> None:
    """Make each old name importable. None of the old modules exists as a file any more."""
    for old, new in MOVED.items():
        (module, name), (home, present) = f"otslra.{old}".rsplit(".", 1), f"otslra.{new}".rsplit(".", 1)
        alias = sys.modules.setdefault(module, types.ModuleType(module))
        setattr(alias, name, getattr(importlib.import_module(home), present))
