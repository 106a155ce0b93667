"""The conditional and full log likelihoods, with gradients, for a batch of (parameters, block) pairs.

The full likelihood's f0 is maximised out exactly for each stratum, so both likelihoods have the same
parameter vector, and f0 = 0 is met exactly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln, digamma, gammaln, zeta

from bayescap._arrays import FloatArray, IntArray, slices
from bayescap.likelihood.core import Likelihood
from bayescap.likelihood.quadrature import Rule
from bayescap.mle import curvature
from bayescap.mle.layout import Layout


def _digamma_gap(f0: FloatArray, n: FloatArray) -> tuple[FloatArray, FloatArray]:
    """digamma(f0 + n + 1) - digamma(f0 + 1) and minus its derivative, without cancellation for large f0."""
    x, far = f0 + 0.5, f0 > 1e3
    gap = np.where(far, np.log1p(n / x) + ((x + n) ** -2.0 - x**-2.0) / 24, digamma(f0 + n + 1) - digamma(f0 + 1))
    return gap, np.where(far, n / x / (x + n), zeta(2, f0 + 1) - zeta(2, f0 + n + 1))


def best_f0(n: FloatArray, log_missed: FloatArray) -> FloatArray:
    """The number unseen that maximises the full likelihood, given the chance of being missed."""
    f0 = np.maximum(n / np.expm1(-log_missed) - 0.5, 0)
    for _ in range(3):
        gap, curvature = _digamma_gap(f0, n)
        f0 = np.maximum(f0 + (gap + log_missed) / np.maximum(curvature, 1e-300), 0)
    return f0


def _log_missed(log_p_star: FloatArray) -> FloatArray:
    log_p_star = np.clip(log_p_star, -150, -1e-17)
    return np.where(log_p_star < -1, np.log1p(-np.exp(np.minimum(log_p_star, -1))), np.log(-np.expm1(log_p_star)))


@dataclass(frozen=True)
class Unseen:
    """Each stratum's estimate of the number never seen; every array is (stratum, batch)."""

    number: FloatArray
    slope: FloatArray  # its derivative by log p_star
    variance: FloatArray  # its variance if detection were known


class Objective:
    """`held` is a (stratum,) array that pins f0 wherever it is not NaN, for profile likelihoods."""

    def __init__(self, likelihood: Likelihood, rule: Rule, full: bool, held: FloatArray | None = None) -> None:
        self.likelihood, self.design, self.full, self.held = likelihood, likelihood.design, full, held
        self.layout = Layout(likelihood.design, rule)

    def __call__(self, theta: FloatArray, block: IntArray) -> tuple[FloatArray, FloatArray]:
        """The log likelihood (batch,) and its gradient (entry, batch)."""
        value, gradient = np.empty(len(block)), np.empty_like(theta)
        with np.errstate(all="ignore"):
            for part in slices(len(block), self.likelihood.cost(self.layout.classes), 100_000):
                value[part], gradient[:, part] = self._evaluate(theta[:, part], block[part])
        usable = np.isfinite(value) & np.isfinite(gradient).all(axis=0)
        return np.where(usable, value, -np.inf), np.where(usable, gradient, 0.0)

    def information(self, theta: FloatArray, block: IntArray, gradient: FloatArray | None = None) -> FloatArray:
        """Minus the Hessian, (batch, entry, entry), usually by differences of the analytic gradient.

        They are one-sided if the `gradient` at theta is given, and otherwise central.
        """
        if self._exact is not None:
            return np.stack([self._exact(beta, one) for beta, one in zip(theta.T, block, strict=True)])
        size, batch = theta.shape

        def shifted(step: float) -> FloatArray:
            points = theta[:, None] + step * np.eye(size)[:, :, None]
            return self(points.reshape(size, -1), np.tile(block, size))[1].reshape(size, size, batch)

        slopes = (
            (shifted(-1e-4) - shifted(1e-4)) / 2e-4 if gradient is None else (gradient[:, None] - shifted(1e-6)) / 1e-6
        )
        return (slopes + slopes.swapaxes(0, 1)).transpose(2, 0, 1) / 2

    @cached_property
    def _exact(self) -> curvature.ExactInformation | None:
        return curvature.ExactInformation(self.design) if curvature.applies(self.design, self.full) else None

    def _evaluate(self, theta: FloatArray, block: IntArray) -> tuple[FloatArray, FloatArray]:
        design, parameters = self.design, self.layout.unpack(theta)
        at = self.likelihood(parameters)
        weight, seen, statistic = design.rows.weight[:, block], design.strata.seen[:, block], design.statistic[:, block]
        if self.full:
            log_missed = _log_missed(at.log_p_star)
            f0, n = best_f0(seen, log_missed), np.maximum(seen, 1)
            if self.held is not None:
                f0 = np.where(np.isnan(self.held)[:, None], f0, self.held[:, None])
            unseen = (gammaln(n) - betaln(f0 + 1, n)) * (seen > 0) + f0 * log_missed
            on_stratum = -f0 * np.exp(at.log_p_star - log_missed)
            # Below this, p_star is clipped and the likelihood would no longer be the model's.
            unseen = np.where((at.log_p_star < -150) & (seen > 0), -np.inf, unseen)
        else:
            unseen, on_stratum = -seen * at.log_p_star, -seen
        value = (statistic * parameters.beta).sum(axis=0) + (weight * at.log_row).sum(axis=0) + unseen.sum(axis=0)
        derivative = at.pull_back(weight, on_stratum)
        derivative = derivative._replace(beta=derivative.beta + statistic)
        return value + design.constant[block], self.layout.pull_back(theta, parameters, derivative)

    def unseen(self, log_p_star: FloatArray, block: IntArray) -> Unseen:
        seen, log_p_star = self.design.strata.seen[:, block], np.maximum(log_p_star, -150)
        odds = np.expm1(-log_p_star)
        if not self.full:
            return Unseen(seen * odds, -seen * (odds + 1), seen * odds * (odds + 1))
        log_missed = _log_missed(log_p_star)
        f0 = best_f0(seen, log_missed)
        with np.errstate(divide="ignore"):
            variance = np.where(f0 > 0, 1 / _digamma_gap(f0, seen)[1], 0.0)
        # f0 = 0 has no curvature to go by, but a difference or an average must not take it as certain.
        return Unseen(
            f0, -variance * np.exp(log_p_star - log_missed), np.where(f0 > 0, variance, seen * odds * (odds + 1))
        )
