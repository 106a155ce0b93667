"""The Chapman, Schnabel and Schumacher-Eschmeyer estimators, with Ricker's (1975) limits.

`n`, `m` and `marked` are, on each occasion, the catch, its recaptures, and the marked animals at large.
"""

from typing import Any

import numpy as np
from scipy.special import gammaincinv, stdtrit

from bayescap._arrays import FloatArray
from bayescap.results.intervals import lognormal

APPLIES = {
    "chapman": "two samples with equal catchability",
    "schnabel": "several samples with equal catchability",
    "schnabel_plain": "comparison only: it lacks the 1 that is added to the recaptures, and runs high",
    "schumacher": "three or more samples; its limits allow for scatter between them",
}
_ENOUGH_FOR_NORMAL = 50


def rows(n: FloatArray, m: FloatArray, released: FloatArray, level: float) -> dict[str, dict[str, Any]]:
    marked = np.append(0, np.cumsum(released - m)[:-1])
    if not n @ marked:
        return {name: {"note": "nothing was caught while marked animals were at large"} for name in APPLIES}
    found = {"chapman": _chapman(n, m, marked, level), "schnabel": _schnabel(n, m, marked, 1, level)}
    found["schnabel_plain"] = _schnabel(n, m, marked, 0, level)
    found["schumacher"] = _schumacher(n, m, marked, level)
    if not m.any():
        found = {
            name: {**row, "upper": np.inf, "note": "no recaptures, so no upper limit"} for name, row in found.items()
        }
    return found


def _chapman(n: FloatArray, m: FloatArray, marked: FloatArray, level: float) -> dict[str, Any]:
    if len(n) != 2:
        return {"note": "needs exactly two samples"}
    first, second, both = marked[1], n[1], m[1]
    estimate = (first + 1) * (second + 1) / (both + 1) - 1 + n[0] - first  # those lost at first are added back
    se = np.sqrt((first + 1) * (second + 1) * (first - both) * (second - both) / (both + 1) ** 2 / (both + 2))
    lower, upper = lognormal(estimate, se, n.sum() - both, level)
    return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}


def _schnabel(n: FloatArray, m: FloatArray, marked: FloatArray, added: int, level: float) -> dict[str, Any]:
    """The recaptures are Poisson with mean sum(n * marked) / N. Adding one to them takes away most bias."""
    chances, recaptures, tail = n @ marked, m.sum(), (1 - level) / 2
    inverse, se_of_inverse = (recaptures + added) / chances, np.sqrt(recaptures + added) / chances
    if recaptures >= _ENOUGH_FOR_NORMAL and len(n) > 2:
        return _from_inverse(inverse, se_of_inverse, len(n) - 1, level)
    fewest, most = gammaincinv(max(recaptures, 1e-9), tail), gammaincinv(recaptures + 1, 1 - tail)
    return {
        "estimate": 1 / inverse,
        "se": se_of_inverse / inverse**2,
        "lower": chances / most,
        "upper": chances / fewest,
    }


def _schumacher(n: FloatArray, m: FloatArray, marked: FloatArray, level: float) -> dict[str, Any]:
    """The share marked in the catch, regressed through the origin on those at large, has a slope of 1 / N."""
    n, m, marked = n[n > 0], m[n > 0], marked[n > 0]
    if len(n) < 3:
        return {"note": "needs three or more samples"}
    inverse = m @ marked / (n @ marked**2)
    scatter = np.maximum((m**2 / n).sum() - inverse * (m @ marked), 0) / (len(n) - 2)
    return _from_inverse(inverse, np.sqrt(scatter / (n @ marked**2)), len(n) - 2, level)


def _from_inverse(inverse: Any, se: Any, df: int, level: float) -> dict[str, Any]:
    reach = stdtrit(df, 0.5 + level / 2) * se
    upper = 1 / (inverse - reach) if inverse > reach else np.inf
    return {"estimate": 1 / inverse, "se": se / inverse**2, "lower": 1 / (inverse + reach), "upper": upper}
