"""The table of a maximum-likelihood fit's parameters, by the delta method on each one's link scale."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap.engines.ml.information import value_and_gradient
from bayescap.inference.optimum import Optimum
from bayescap.parameters.labels import BOUNDARY, CONFOUNDED, NOT_IDENTIFIED, Reported
from bayescap.parameters.parameter import LINKS
from bayescap.results.intervals import lognormal, z_value
from bayescap.variation.base import ZERO

_MOST_DRIFT = 1e-2  # along a flat axis, as a share of the gradient's length
_NEARLY_CERTAIN = 1e-4  # a probability this near to 0 or 1, and with no SE, is taken to be there


def parameter_table(rows: Sequence[Reported], optimum: Optimum, level: float, c_hat: float) -> pd.DataFrame:
    """The rows hold their values at the points of `with_steps`."""
    z, table = z_value(level), []
    with np.errstate(all="ignore"):
        for row in rows:
            value, gradient = value_and_gradient(row.values)
            variance = c_hat * gradient @ optimum.covariance[row.block] @ gradient
            drift = np.abs(gradient @ optimum.flat_axes[row.block]).max(initial=0)
            is_identified = bool(drift <= _MOST_DRIFT * np.linalg.norm(gradient) and 0 <= variance < np.inf)
            estimate, status = _estimate_and_status(row, is_identified)
            interval = (np.nan,) * 3 if status else _se_and_limits(row, value, variance, z, level, c_hat)
            table.append((estimate, *interval, status))
    index = pd.MultiIndex.from_tuples([row.label.key for row in rows], names=["group", "parameter"])
    return pd.DataFrame(table, index, ["estimate", "se", "lower", "upper", "status"]).astype({"estimate": float})


def _estimate_and_status(row: Reported, is_identified: bool) -> tuple[float, str]:
    """The status is empty if the estimate has an SE, and otherwise says why it has none."""
    estimate = float(row.natural[0])
    if row.status:
        return estimate, row.status
    if np.isnan(row.values).all():
        return np.nan, CONFOUNDED
    if row.edge is not None and _is_at_edge(row):
        return row.edge, BOUNDARY
    if is_identified:
        return estimate, ""
    if row.link == "logit" and min(estimate, 1 - estimate) < _NEARLY_CERTAIN:
        return round(estimate), BOUNDARY
    return (0.0, BOUNDARY) if row.link == "log" and estimate < ZERO else (estimate, NOT_IDENTIFIED)


def _is_at_edge(row: Reported) -> bool:
    """An SD is at its lower edge below ZERO. A precision or some odds are at their upper edge above 1 / ZERO ** 2."""
    return bool(row.values[0] < np.log(ZERO) if row.edge == 0 else row.values[0] > -2 * np.log(ZERO))


def _se_and_limits(
    row: Reported, value: FloatArray, variance: FloatArray, z: float, level: float, c_hat: float
) -> tuple[float, float, float]:
    link = LINKS[row.link]
    estimate = link.inverse(value)
    derivative = link.derivative(estimate)
    se = np.sqrt(variance + (c_hat * row.sampling_variance / derivative**2 if row.sampling_variance else 0))
    limits = link.inverse(value - z * se), link.inverse(value + z * se)
    lower, upper = limits if row.floor is None else lognormal(estimate, se * derivative, row.floor, level)
    return float(se * derivative), float(lower), float(upper)
