"""An Objective whose gradient comes from autograd, for a log likelihood that is written without one."""

from collections.abc import Callable

import numpy as np

from bayescap._arrays import FloatArray, IntArray, slices
from bayescap.engines.ml.information import by_differences


class Differentiated:
    def __init__(self, log_likelihood: Callable[[FloatArray], FloatArray], cost: int) -> None:
        """The log likelihood takes (entry, batch) and gives (batch,). `cost` is its arrays' size at one point."""
        self._log_likelihood, self._cost = log_likelihood, cost

    def __call__(self, theta: FloatArray, block: IntArray) -> tuple[FloatArray, FloatArray]:
        from autograd import make_vjp

        value, gradient = np.empty(theta.shape[1]), np.empty(theta.shape)
        with np.errstate(all="ignore"):
            for part in slices(theta.shape[1], self._cost):
                pull_back, value[part] = make_vjp(self._log_likelihood)(theta[:, part])
                gradient[:, part] = pull_back(np.ones(part.stop - part.start))
        usable = np.isfinite(value) & np.isfinite(gradient).all(axis=0)
        return np.where(usable, value, -np.inf), np.where(usable, gradient, 0.0)

    def information(self, theta: FloatArray, block: IntArray, gradient: FloatArray | None = None) -> FloatArray:
        return by_differences(self, theta, block, gradient)
