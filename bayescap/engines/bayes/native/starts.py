"""Where the chains start. Each function gives one that takes a chain's seed and returns its position."""

from collections.abc import Callable

import numpy as np

from bayescap._arrays import FloatArray, IntArray
from bayescap.engines.bayes.native.program import Density
from bayescap.engines.ml.information import by_differences
from bayescap.engines.ml.newton import maximise

_MOST_PARAMETERS = 150  # each Newton step takes a gradient for every one
_DISPERSION = 2.0  # in posterior SDs, so that R-hat can still tell if the chains have not met


def anywhere(density: Density) -> Callable[[int], FloatArray]:
    return lambda seed: np.random.default_rng(seed).uniform(-1, 1, density.size)


def near_the_mode(density: Density) -> Callable[[int], FloatArray]:
    """From a wide normal approximation. Finding a narrow posterior from afar takes the sampler's longest paths."""
    if density.size > _MOST_PARAMETERS:
        return anywhere(density)
    objective, only = _LogPosterior(density), np.zeros(1, dtype=np.int64)
    found = maximise(objective, np.zeros((density.size, 1)), only)
    if not found.converged[0]:
        return anywhere(density)
    bend, axes = np.linalg.eigh(objective.information(found.theta, only)[0])
    spread = axes * np.minimum(_DISPERSION / np.sqrt(np.maximum(bend, 1e-9)), 1.0)
    return lambda seed: found.theta[:, 0] + spread @ np.random.default_rng(seed).standard_normal(density.size)


class _LogPosterior:
    def __init__(self, density: Density) -> None:
        self._density = density

    def __call__(self, theta: FloatArray, block: IntArray) -> tuple[FloatArray, FloatArray]:
        values, gradients = zip(*map(self._density, theta.T), strict=True)
        return np.array(values), np.nan_to_num(np.transpose(gradients), posinf=0, neginf=0)

    def information(self, theta: FloatArray, block: IntArray, gradient: FloatArray | None = None) -> FloatArray:
        return by_differences(self, theta, block, gradient)
