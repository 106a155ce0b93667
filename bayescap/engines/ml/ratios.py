"""Compares maximised likelihoods: by AICc, and by likelihood-ratio tests whose null is on a boundary."""

import numbers
from typing import Any

import numpy as np
from scipy.special import binom, chdtrc

from bayescap._arrays import FloatArray
from bayescap.errors import ModelError


def information_criterion(neg2loglik: Any, k: Any, size: Any) -> FloatArray:
    """AICc for `k` parameters and a sample of `size`. It is infinite unless `size` exceeds k + 1."""
    return neg2loglik + 2 * k + np.where(size > k + 1, 2 * k * (k + 1) / np.maximum(size - k - 1, 1), np.inf)


def boundary_p_value(statistic: FloatArray, df: int) -> FloatArray:
    """The upper tail of an even mixture of chi-squared on df - 1 and df degrees of freedom."""
    tail_with_fewer_df = chdtrc(df - 1, statistic) if df > 1 else 0.0
    return np.where(statistic < 1e-6, 1.0, (tail_with_fewer_df + chdtrc(df, statistic)) / 2)


def variances_p_value(statistic: Any, count: int) -> FloatArray:
    """The p-value of a likelihood-ratio test that `count` variances are all 0.

    Under the null each is estimated at 0 half of the time, independently, so the statistic is a binomial mixture of
    chi-squared variables.
    """
    k = np.arange(1, count + 1)
    tails = chdtrc(k, np.expand_dims(statistic, -1))
    return np.where(statistic < 1e-6, 1.0, tails @ (binom(count, k) / 2.0**count))


def check_c_hat(c_hat: Any) -> float:
    """The overdispersion factor as a float. It is refused unless it is finite and at least 1."""
    if not isinstance(c_hat, numbers.Real) or not 1 <= float(c_hat) < np.inf:
        raise ModelError(f"c_hat must be a number of at least 1, not {c_hat!r}. Use 1 for no overdispersion.")
    return float(c_hat)
