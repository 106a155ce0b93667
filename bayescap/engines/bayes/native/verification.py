"""Checks a newly compiled density against values that were worked out without it."""

from typing import Any

import numpy as np

from bayescap.engines.bayes.native.program import Density, Program
from bayescap.engines.bayes.problem import NativeError, Problem


def verify(program: Program, problem: Problem, model: Any) -> None:
    """Raises NativeError unless the compiled program agrees with the NumPy likelihood at a test point.

    Whatever the priors, the log density with the animals, less that without them, is their log likelihood.
    """
    whole = problem.with_animals(True)
    density, prior = Density(program, whole), Density(program, problem.with_animals(False))
    position = np.random.default_rng(0).uniform(-0.5, 0.5, density.size)
    values = {name: value[None, None] for name, value in density.values_at(position).items()}
    _check(density(position)[0] - prior(position)[0], whole.log_likelihood(values), problem)
    if problem.sources is None:
        # No test has seen the part of this graph that the user made.
        _check(Density(program, problem)(position)[0], _by_pytensor(model, position), problem)


def _check(compiled: float, expected: float, problem: Problem) -> None:
    if not np.isclose(compiled, expected, rtol=1e-7, atol=1e-5):
        raise NativeError(f"the compiled {problem.name} gave a log density of {compiled:.6g}, not {expected:.6g}")


def _by_pytensor(model: Any, position: Any) -> float:
    """The model's log density at a position, by PyTensor's plain Python evaluation."""
    import pytensor

    point, start, lengths = {}, 0, {dim: len(labels) for dim, labels in model.coords.items()}
    for variable in model.free_RVs:
        shape = [lengths[dim] for dim in model.named_vars_to_dims.get(variable.name, ())]
        if getattr(model.rvs_to_transforms[variable], "name", "") == "simplex":
            shape[-1] -= 1
        end = start + int(np.prod(shape))
        point[model.rvs_to_values[variable]], start = position[start:end].reshape(shape), end
    with np.errstate(all="ignore"):
        logp = pytensor.function(list(point), model.logp(), mode=pytensor.compile.Mode("py", None))
        return float(logp(*point.values()))
