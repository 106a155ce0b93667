"""Whether the numbers seen at the sites scatter as the model for N says."""

import numpy as np
from scipy.special import ndtr

from bayescap._arrays import FloatArray, IntArray
from bayescap.closed.across_groups import Sites, log_counts
from bayescap.engines.ml.information import by_differences
from bayescap.engines.ml.newton import maximise
from bayescap.engines.ml.ratios import variances_p_value
from bayescap.results.check import Check, judged

_DISPERSION_SIZE, _EMPTY_SIZE = 0.02, 0.002


def site_checks(sites: Sites, log_mean: FloatArray, dispersion: float) -> list[Check]:
    """`log_mean` is that of each site's number seen, as fitted."""
    return [_too_many_empty(sites, log_mean, dispersion)] if sites.is_overdispersed else [_scatter(sites, log_mean)]


def _scatter(sites: Sites, log_mean: FloatArray) -> Check:
    """The likelihood ratio of the negative binomial to the Poisson, with detection held and the formula refitted."""
    start, block = np.zeros((sites.columns.x.shape[1] + 1, 2)), np.arange(2)
    start[-1] = 0.5
    poisson, negative_binomial = maximise(_Counts(sites, log_mean), start, block).value
    failure = (
        "The numbers seen vary between groups more than a Poisson allows ({p}). Each group's N is pulled too far "
        "towards the average, and the intervals for groups, coefficients and predictions are too short."
    )
    p_value = float(variances_p_value(2 * max(negative_binomial - poisson, 0.0), 1))
    return judged("scatter of N", p_value, _DISPERSION_SIZE, failure, "Use abundance_family='negative-binomial'.")


class _Counts:
    """Changes to the coefficients, and then the CV. Block 0 is the Poisson, and takes no notice of that."""

    def __init__(self, sites: Sites, log_mean: FloatArray) -> None:
        self._seen, self._x, self._log_mean = sites.seen, sites.columns.x, log_mean[:, None]

    def __call__(self, theta: FloatArray, block: IntArray) -> tuple[FloatArray, FloatArray]:
        cv = theta[-1] * block
        value, on_mean, on_dispersion = log_counts(self._seen, self._log_mean + self._x @ theta[:-1], cv**2)
        return value.sum(axis=0), np.vstack([self._x.T @ on_mean, 2 * cv * on_dispersion.sum(axis=0)])

    def information(self, theta: FloatArray, block: IntArray, gradient: FloatArray | None = None) -> FloatArray:
        return by_differences(self, theta, block, gradient)


def _too_many_empty(sites: Sites, log_mean: FloatArray, dispersion: float) -> Check:
    chance = np.exp(log_counts(np.zeros_like(sites.seen), log_mean[:, None], np.array([dispersion]))[0][:, 0])
    empty, variance = int((sites.seen == 0).sum()), max(float(chance @ (1 - chance)), 0.25)
    failure = (
        f"{empty} groups gave no animal, where about {chance.sum():.0f} would be expected ({{p}}). Some are probably "
        "unoccupied, so N is too high there, and the coefficients mix presence with abundance."
    )
    p_value = float(ndtr((chance.sum() + 0.5 - empty) / np.sqrt(variance)))
    return judged("empty groups", p_value, _EMPTY_SIZE, failure, "Add a covariate that tells such groups apart.")
