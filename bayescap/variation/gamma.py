"""Gamma-distributed sighting rates, which make the number of sightings negative binomial."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import betaln, digamma, gammaincinv, gammaln

from bayescap._arrays import FloatArray, IntArray
from bayescap.variation.base import Offsets
from bayescap.variation.conjugate import Conjugate, Counts, Derivatives, animals_exceeding


class Gamma(Conjugate):
    """Each animal has one sighting rate, drawn from a gamma distribution with shape tau."""

    name = "negative-binomial"

    @property
    def label(self) -> str:
        return "gamma"

    def obstacle(self, has_occasions: bool, p_changes: bool) -> str:
        if has_occasions:
            return "The negative binomial is for sightings without fixed occasions. Use 'Mh-beta' or 'Mh'."
        return ""

    def log_probability(self, eta: FloatArray, dispersion: FloatArray, cases: Counts) -> Derivatives:
        """The log probability of one particular record of y sightings, and its derivatives, each (case, batch).

        With d = 1 / tau and x = d * rate, the probability is prod(1 + j d) over j below y, times rate^y / (1 + x)^(y +
        tau).
        """
        eta = np.minimum(eta[cases.cell], 200)
        rate, y = np.exp(eta), cases.captures[:, None].astype(float)
        log_rising, d_log_rising = _log_rising_product(y, dispersion)
        x = np.maximum(dispersion * rate, 1e-100)
        # This ratio loses its digits as x nears 0, where its Taylor series is used.
        remainder = np.where(x < 1e-4, 0.5 - 2 * x / 3 + 0.75 * x**2, (np.log1p(x) - x / (1 + x)) / x**2)
        value = log_rising + y * (eta - np.log1p(x)) - rate * np.log1p(x) / x
        d_eta = (y - rate) / (1 + x)
        d_dispersion = d_log_rising - y * rate / (1 + x) + rate**2 * remainder
        return value, d_eta, d_dispersion

    def log_ways(self, cases: Counts) -> FloatArray:
        return -gammaln(cases.captures + 1)

    def likelihood_inputs(self, seen: Counts, weight: FloatArray, missed: Counts, n_cells: int) -> dict[str, Any]:
        steps = np.arange(seen.captures.max())
        return {
            "steps": steps * 1.0,
            "reach_captures": animals_exceeding(seen.captures, 0 * seen.cell, weight, 1, len(steps))[0],
            "row_cell": seen.cell,
            "row_captures": seen.captures * 1.0,
            "stratum_cell": missed.cell,
        }

    @classmethod
    def likelihood(cls, add: Any, eta: Any, tau: Any) -> tuple[Any, Any]:
        import pytensor.tensor as pt

        log_1_plus_x = pt.softplus(eta - pt.log(tau))
        y, cell = add.data("row_captures")[:, None], add.data("row_cell")
        log_p = (add.data("row_weight") * (y * eta[cell] - (y + tau) * log_1_plus_x[cell])).sum()
        log_p += (add.data("reach_captures") * pt.log1p(add.data("steps") / tau[:, None])).sum()
        return log_p, -pt.expm1(-tau * log_1_plus_x[add.data("stratum_cell")])

    @staticmethod
    def log_record(eta: Any, tau: Any, captures: Any, trials: Any) -> Any:
        import pytensor.tensor as pt

        log_odds = eta - pt.log(tau)
        log_rising = pt.gammaln(tau + captures) - pt.gammaln(tau)
        return log_rising + captures * log_odds - (captures + tau) * pt.softplus(log_odds)

    def draw_sightings(self, rng: np.random.Generator, rate: FloatArray, tau: FloatArray) -> IntArray:
        """Draws the time of the first sighting, the animal's own rate given that time, and then its later sightings."""
        p_star = -np.expm1(-tau * np.log1p(rate / tau))
        first_time = np.minimum(tau / rate * np.expm1(-np.log1p(-rng.random(rate.shape) * p_star) / tau), 1)
        animal_rate = rng.gamma(tau + 1, 1 / (tau / rate + first_time))
        return 1 + rng.poisson(np.minimum(animal_rate * (1 - first_time), 1e15))

    def quantiles(self, shares: FloatArray, at: Offsets, p_given: Callable[[Offsets], FloatArray]) -> FloatArray:
        tau = 1 / np.maximum(at.spread, 1e-7)
        return p_given(at) * gammaincinv(tau, shares[:, None]) / tau

    @classmethod
    def draw_about(cls, rng: np.random.Generator, mean: FloatArray, values: Mapping[str, FloatArray]) -> FloatArray:
        return mean * rng.gamma(values["tau"], 1 / values["tau"], mean.shape)


def _log_rising_product(y: FloatArray, dispersion: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The sum of log(1 + j * dispersion) over j below y, and its derivative with respect to the dispersion.

    `y` is (case, 1) and `dispersion` is (batch,). Both results are (case, batch).
    """
    tau, positive_y = 1 / np.maximum(dispersion, 1e-100), np.maximum(y, 1)
    exact = gammaln(positive_y) - betaln(tau, positive_y) - positive_y * np.log(tau)
    d_exact = tau * (y - tau * (digamma(tau + y) - digamma(tau)))
    # Near a dispersion of 0 the gamma functions cancel, so a series in the sums of j, j^2 and j^3 is used there.
    # The sum of j^3 is the square of the sum of j.
    near_zero = dispersion * positive_y < 1e-3
    sum_j, sum_j2 = y * (y - 1) / 2, y * (y - 1) * (2 * y - 1) / 6
    series = dispersion * (sum_j - dispersion * (sum_j2 / 2 - dispersion * sum_j**2 / 3))
    d_series = sum_j - dispersion * (sum_j2 - dispersion * sum_j**2)
    return np.where(near_zero, series, exact) * (y > 0), np.where(near_zero, d_series, d_exact)
