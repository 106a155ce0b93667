"""Climbs most of the way to a maximum with one information matrix, where Newton's method needs one for each step."""

import numpy as np
from scipy.optimize import minimize

from bayescap._arrays import FloatArray
from bayescap.engines.ml.newton import Objective

_BLOCK = np.zeros(1, dtype=np.int64)
_LEAST_INFORMATION = 0.5  # along any axis, so that the first steps stay near the start
_TETHER = 0.003  # a slight pull towards the start, since far out on a link scale no slope would show the way back
_NEAR_ENOUGH, _MOST_STEPS = 1e-3, 100  # the first is for the gradient, in standard errors


def approached(objective: Objective, start: FloatArray) -> tuple[FloatArray, float]:
    """An (entry,) vector near the maximum that lies uphill from `start`, with about its log likelihood.

    SciPy's BFGS does the climbing, in coordinates that make the information at the start the identity.
    """
    value, gradient = objective(start[:, None], _BLOCK)
    if not np.isfinite(value[0]):
        return start, -np.inf
    eigenvalues, axes = np.linalg.eigh(objective.information(start[:, None], _BLOCK, gradient)[0])
    scaled_axes = axes / np.sqrt(np.maximum(np.abs(eigenvalues), _LEAST_INFORMATION))

    def loss(position: FloatArray) -> tuple[float, FloatArray]:
        move = scaled_axes @ position
        value, gradient = objective((start + move)[:, None], _BLOCK)
        return _TETHER * move @ move / 2 - float(value[0]), (_TETHER * move - gradient[:, 0]) @ scaled_axes

    with np.errstate(all="ignore"):
        options = {"gtol": _NEAR_ENOUGH, "maxiter": _MOST_STEPS}
        result = minimize(loss, np.zeros(len(start)), jac=True, method="BFGS", options=options)
    return start + scaled_axes @ result.x, -float(result.fun)
