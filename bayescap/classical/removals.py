"""Estimators from the fall in catches: Carle and Strub's, Zippin's, Seber's, Leslie's and DeLury's."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import gammaln, stdtrit, xlog1py, xlogy

from bayescap._arrays import FloatArray
from bayescap.results.intervals import lognormal

APPLIES = {
    "carle_strub": "equal effort and catchability; it is finite even where the catches hardly fall",
    "zippin": "equal effort and catchability, and catches that fall well",
    "seber": "two passes with equal effort and catchability",
    **dict.fromkeys(("leslie", "leslie_ricker"), "many passes, with any effort and equal catchability"),
    **dict.fromkeys(("delury", "delury_ricker"), "many passes that each take a small share, with any effort"),
}
_FAR = 10**12
_NO_FALL = "the catches did not fall, so the data put no upper limit on N"


def rows(catch: FloatArray, effort: FloatArray, level: float) -> dict[str, dict[str, Any]]:
    if len(catch) < 2 or not catch.any():
        return {name: {"note": "needs a catch, and two or more passes"} for name in APPLIES}
    found = {name: {"note": "needs equal effort"} for name in APPLIES}
    if np.ptp(effort) == 0:
        found |= {"carle_strub": _carle_strub(catch), "zippin": _zippin(catch), "seber": _seber(catch)}
        found = {name: _with_limits(row, catch, level) for name, row in found.items()}
    # Ricker counts half of each pass as already made.
    for ending, share_before in (("", 0.0), ("_ricker", 0.5)):
        found[f"leslie{ending}"] = _leslie(catch, effort, share_before, level)
        found[f"delury{ending}"] = _delury(catch, effort, share_before, level)
    return found


def _chances(catch: FloatArray, size: float) -> float:
    """How many times, in all, an animal was exposed to a pass."""
    return float(len(catch) * size - np.arange(len(catch))[::-1] @ catch)


def _first_whole_number(has_peaked: Callable[[int], bool], least: int) -> float:
    """By bisection, for a function that rises and then falls."""
    low, high = least - 1, least
    while not has_peaked(high):
        if high > _FAR:
            return np.inf
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if has_peaked(middle) else (middle, high)
    return float(high)


def _carle_strub(catch: FloatArray) -> dict[str, Any]:
    """The whole N that maximises the likelihood integrated over a uniform p."""
    total, later = catch.sum(), np.arange(len(catch))

    def has_peaked(size: int) -> bool:
        fall = np.log1p((total + 1) / (_chances(catch, size) - total + 1 + later)).sum()
        return bool(np.log1p(total / (size - total + 1)) <= fall)

    return _with_zippins_variance(catch, _first_whole_number(has_peaked, int(total)))


def _zippin(catch: FloatArray) -> dict[str, Any]:
    """The whole N that maximises the likelihood, as MicroFish gives it."""
    total = catch.sum()

    def log_likelihood(size: int) -> float:
        chances = _chances(catch, size)
        ways = gammaln(size + 1) - gammaln(size - total + 1)
        return float(ways + xlogy(total, total / chances) + xlog1py(chances - total, -total / chances))

    if not _falls(catch):
        return {"note": _NO_FALL}
    size = _first_whole_number(lambda size: log_likelihood(size + 1) <= log_likelihood(size), int(total))
    return _with_zippins_variance(catch, size)


def _falls(catch: FloatArray) -> bool:
    return bool((len(catch) - 1 - 2 * np.arange(len(catch))) @ catch > 0)


def _with_zippins_variance(catch: FloatArray, size: float) -> dict[str, Any]:
    passes, p = len(catch), np.float64(catch.sum() / _chances(catch, size))
    q, missed = 1 - p, (1 - p) ** passes
    information = (1 - missed) ** 2 - (passes * p) ** 2 * q ** (passes - 1)
    variance, p_variance = size * (1 - missed) * missed / information, q * p**2 * (1 - missed) / size / information
    return {"estimate": size, "se": np.sqrt(variance), "p": p, "p_se": np.sqrt(p_variance)}


def _seber(catch: FloatArray) -> dict[str, Any]:
    if len(catch) != 2:
        return {"note": "needs exactly two passes"}
    first, second = catch
    if first <= second:
        return {"note": _NO_FALL}
    se, p_se = (
        first * second * np.sqrt(first + second) / (first - second) ** 2,
        np.sqrt(second * catch.sum() / first**3),
    )
    return {"estimate": first**2 / (first - second), "se": se, "p": 1 - second / first, "p_se": p_se}


def _with_limits(row: dict[str, Any], catch: FloatArray, level: float) -> dict[str, Any]:
    if "estimate" not in row:
        return row
    lower, upper = lognormal(row["estimate"], row["se"], catch.sum(), level)
    return row | ({"lower": lower, "upper": upper} if _falls(catch) else {"upper": np.inf, "note": _NO_FALL})


def _leslie(catch: FloatArray, effort: FloatArray, share_before: float, level: float) -> dict[str, Any]:
    """Catch per effort is q (N - the earlier catch)."""
    if (line := _falling_line(catch.cumsum() - (1 - share_before) * catch, catch / effort)) is None:
        return {"note": "needs three or more passes, and a catch per effort that falls"}
    intercept, q, covariance = line
    return _by_delta_method(intercept / q, np.array([1 / q, intercept / q**2]), q, covariance, len(catch) - 2, level)


def _delury(catch: FloatArray, effort: FloatArray, share_before: float, level: float) -> dict[str, Any]:
    """The log of catch per effort is log(q N) - q (the earlier effort)."""
    earlier = effort.cumsum() - (1 - share_before) * effort
    if not catch.all() or (line := _falling_line(earlier, np.log(catch / effort))) is None:
        return {"note": "needs three or more passes, each with a catch, and a catch per effort that falls"}
    intercept, q, covariance = line
    size = np.exp(intercept) / q
    return _by_delta_method(size, np.array([size, size / q]), q, covariance, len(catch) - 2, level)


def _falling_line(x: FloatArray, y: FloatArray) -> tuple[float, float, FloatArray] | None:
    """The intercept, minus the slope, and the covariance of the intercept and slope."""
    if len(x) < 3 or not np.ptp(x) > 0:
        return None
    (slope, intercept), unscaled = np.polyfit(x, y, 1, cov="unscaled")
    scatter = ((y - intercept - slope * x) ** 2).sum() / (len(x) - 2)
    return (intercept, -slope, scatter * unscaled[::-1, ::-1]) if slope * np.ptp(x) < -1e-12 * np.abs(y).max() else None


def _by_delta_method(size: float, slopes: FloatArray, q: float, covariance: FloatArray, df: int, level: float) -> Any:
    se, q_se, t = np.sqrt(slopes @ covariance @ slopes), np.sqrt(covariance[1, 1]), stdtrit(df, 0.5 + level / 2)
    row = {"estimate": size, "se": se, "lower": size - t * se, "upper": size + t * se, "q": q, "q_se": q_se}
    return row if q > t * q_se else row | {"upper": np.inf, "note": "the fall in catch per effort could be chance"}
