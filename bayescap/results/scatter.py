"""The real scatter of replicates about a line, beyond the error with which each was measured.

A trend through six years' N can be known closely and still be an accident of those six years. To speak of what
underlies them, each true value is taken to be a line plus a normal deviation with an unknown SD:

    estimate = X b + deviation + error of measurement

The residuals about the line give a distribution for that SD, from the restricted likelihood and Jeffreys's prior. With
no error of measurement, the interval for a slope is then exactly the t interval of ordinary least squares.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import eigh, null_space
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

from bayescap._arrays import FloatArray
from bayescap.results.abundance_values import AbundanceValues
from bayescap.results.answer import LEAST_IN_A_LOG
from bayescap.results.contrast import Contrast
from bayescap.results.intervals import hpd

_RELATIVE_SDS = np.geomspace(1e-4, 1e4, 1200)  # the grid for the SD, in units of the residuals' own size


@dataclass(frozen=True)
class Scatter:
    """A distribution for the SD of the deviations, on a grid."""

    sd: FloatArray
    probability: FloatArray

    def upper_limit(self, level: float = 0.95) -> float:
        """The value that the SD is below, with this probability."""
        return float(self.sd[np.searchsorted(self.probability.cumsum(), level)])


def scatter_about(
    x: FloatArray, estimate: FloatArray, covariance: FloatArray, correlation: FloatArray | None = None
) -> Scatter | None:
    """The scatter of some estimates about their regression on `x`, which is (replicate, column).

    `covariance` is that of their errors of measurement, and `correlation` that of the deviations. The result is None if
    there are no more replicates than columns, or if some of them have no finite variance.
    """
    residual_space = null_space(x.T)
    if not residual_space.size or not (np.isfinite(estimate).all() and np.isfinite(covariance).all()):
        return None
    correlation = np.eye(len(x)) if correlation is None else correlation
    # Along these axes the residuals are independent, whatever the SD.
    error, axes = eigh(residual_space.T @ covariance @ residual_space, residual_space.T @ correlation @ residual_space)
    error, residual = np.maximum(error, 0), estimate @ residual_space @ axes
    sd = _RELATIVE_SDS * max(np.sqrt(np.mean(error + residual**2)), 1e-12)
    variance = error + sd[:, None] ** 2
    log_likelihood = -0.5 * (np.log(variance) + residual**2 / variance).sum(axis=1)
    log_prior = 2 * np.log(sd) + 0.5 * np.log((variance**-2).sum(axis=1))  # as a density of log SD
    return Scatter(sd, softmax(log_likelihood + log_prior))


def moments(values: Any, rows: Any, log: bool) -> tuple[FloatArray, FloatArray]:
    """The estimates and the covariance of some rows of positive labelled values, or of their logs.

    From draws the covariance is always found on the log scale, where a long tail cannot swamp it.
    """
    with np.errstate(all="ignore"):
        if (draws := values.draws) is None:
            estimate = values.table()["estimate"].to_numpy()[rows]
            # An N that has died out is estimated as a speck above 0, while a rate may really be small.
            if log and isinstance(values, AbundanceValues):
                estimate = np.maximum(estimate, (values.answer.one_animal * LEAST_IN_A_LOG)[values.units][rows])
            elif log:
                estimate = np.where(estimate < np.finfo(float).tiny, LEAST_IN_A_LOG, estimate)
            covariance = values.covariance().to_numpy()[np.ix_(rows, rows)]
            return (np.log(estimate), covariance / np.outer(estimate, estimate)) if log else (estimate, covariance)
        logs = np.log(np.where(draws[:, rows] == 0, LEAST_IN_A_LOG, draws[:, rows]))
        centre, covariance = np.median(logs, axis=0), np.cov(logs.T)
    return (centre, covariance) if log else (np.exp(centre), covariance * np.exp(np.add.outer(centre, centre)))


def widened(contrast: Contrast, scatter: Scatter | None, leverage: float, log: bool) -> Contrast:
    """A contrast of the replicates as they were, widened to be one of what underlies them.

    The deviations add `leverage` times their SD to its error. With `log`, that is on the log scale, and the contrast is
    a ratio or a growth factor. Its `se` is then half of the central 68% range, as few replicates leave no variance.
    """
    if scatter is None or not np.isfinite([contrast.estimate, contrast.lower, contrast.upper]).all():
        lower = np.nan if np.isnan(contrast.estimate) else (0.0 if log else -np.inf)
        unknown: Any = None if contrast.draws is None else np.nan
        upper = np.nan if np.isnan(lower) else np.inf
        return replace(contrast, se=np.nan, lower=lower, upper=upper, probability=unknown, mean=unknown)
    forth, back = (np.log, np.exp) if log else (np.asarray, np.asarray)
    added, tail = leverage * scatter.sd, (1 - contrast.level) / 2
    if contrast.draws is None:
        centre = forth(contrast.estimate)
        own_se = np.nan_to_num(contrast.se / contrast.estimate if log else contrast.se)
        se, reach = (_reach(np.hypot(own_se, added), scatter.probability, share) for share in (ndtr(-1), tail))
        lower, upper = float(back(centre - reach)), float(back(centre + reach))
        se *= contrast.estimate if log else 1
        return replace(contrast, se=se, lower=min(lower, contrast.lower), upper=max(upper, contrast.upper))
    rng, count = np.random.default_rng(0), len(contrast.draws)
    linked = forth(contrast.draws) + rng.choice(added, count, p=scatter.probability) * rng.standard_normal(count)
    with np.errstate(over="ignore"):
        draws, limits = back(linked), back(np.array(hpd(linked, contrast.level)))
    se = float(np.ptp(np.quantile(draws, ndtr([-1, 1])))) / 2
    lower, upper = limits.tolist()
    return replace(contrast, se=se, lower=lower, upper=upper, probability=float(np.mean(linked > 0)), draws=draws)


def _reach(sd: FloatArray, probability: FloatArray, tail: float) -> float:
    """The value that a mixture of normals about 0 exceeds with probability `tail`."""
    bracket = np.log([1e-12 * sd.min(), 40 * sd.max()])  # the SDs span many powers of ten, so the search is in logs
    return float(np.exp(brentq(lambda log_value: probability @ ndtr(-np.exp(log_value) / sd) - tail, *bracket)))
