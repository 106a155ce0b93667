"""Formulas for confidence and credible intervals. Those that take arrays work on each element apart."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import nbdtrik, ndtri

from bayescap._arrays import FloatArray
from bayescap.errors import check_level


def z_value(level: float) -> float:
    """The number of standard errors on each side of a normal interval with this coverage."""
    check_level(level)
    return float(ndtri(0.5 + level / 2))


def lognormal(estimate: ArrayLike, se: ArrayLike, floor: ArrayLike, level: float) -> tuple[FloatArray, FloatArray]:
    """Limits that take the number above `floor`, usually those never seen, to be lognormal."""
    floor = np.asarray(floor, dtype=float)
    unseen = np.asarray(estimate) - floor
    with np.errstate(all="ignore"):
        factor = np.exp(z_value(level) * np.sqrt(np.log1p((se / unseen) ** 2)))
        return floor + unseen / factor, floor + unseen * factor


def symmetric_in_logs(estimate: Any, se: Any, floor: Any, level: float) -> tuple[FloatArray, FloatArray]:
    """Limits for a model that estimates the log of the number above `floor`, so that its SE gives them directly."""
    unseen = estimate - floor
    with np.errstate(all="ignore"):
        factor = np.exp(np.minimum(z_value(level) * se / unseen, 300))
    return floor + unseen / factor, floor + unseen * factor


def lognormal_excess(relative_se: Any) -> Any:
    """The factor by which the SE of an estimate whose log is normal exceeds its SE by the delta method.

    secr applies it to every parameter that has a log link. Here it stops growing once the SE passes the estimate.
    """
    variance_of_log = np.clip(np.nan_to_num(relative_se), 1e-6, 1) ** 2
    return np.sqrt(np.expm1(variance_of_log) / variance_of_log)


def whole_limits(estimate: Any, se: Any, floor: Any, level: float) -> tuple[FloatArray, FloatArray]:
    """Limits that take the number above `floor` to be negative binomial, so that it can be 0."""
    check_level(level)
    mean = np.maximum(estimate - floor, 1e-12)
    shape = mean**2 / np.maximum(se**2 - mean, 1e-6 * mean)
    with np.errstate(all="ignore"):
        chance = shape / (shape + mean)
        tails = (1 - level) / 2, (1 + level) / 2
        lower, upper = (np.where(chance**shape >= tail, 0, np.ceil(nbdtrik(tail, shape, chance))) for tail in tails)
    return floor + lower, floor + upper


def hpd(draws: FloatArray, level: float) -> tuple[float, float]:
    """The shortest interval that holds `level` of the draws.

    Whole-number draws tie on width, so of the shortest intervals the one that holds most is taken.
    """
    check_level(level)
    ordered = np.sort(draws, axis=None)
    if np.isnan(ordered[-1]):
        return np.nan, np.nan
    n_inside = int(np.ceil(level * len(ordered)))
    lower, upper = ordered[: len(ordered) - n_inside + 1], ordered[n_inside - 1 :]
    width = np.subtract(upper, lower, out=np.zeros(len(lower)), where=upper > lower)  # both may be infinite
    lower, upper = lower[width == width.min()], upper[width == width.min()]
    best = np.argmax(np.searchsorted(ordered, upper, side="right") - np.searchsorted(ordered, lower))
    return float(lower[best]), float(upper[best])
