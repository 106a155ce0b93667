"""Pareto-smoothed importance weights (Vehtari et al. 2024), for many cases at once.

ArviZ smooths one case at a time, and that and its import were a third of an analysis. Tests hold this to its values.
"""

import numpy as np
from scipy.special import exprel, logsumexp, softmax

from bayescap._arrays import FloatArray, slices

_PRIOR_DRAWS, _PRIOR_K = 10, 0.5  # k is shrunk as if by so many more draws


def smoothed_log_weights(log_likelihood: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Normalised leave-one-out log weights for (case, draw), and each case's k."""
    log_weight = log_likelihood.min(axis=1, keepdims=True) - log_likelihood
    draws = log_weight.shape[1]
    length = int(min(draws / 5, 3 * np.sqrt(draws)))
    k = np.full(len(log_weight), np.inf)
    if length >= 5:
        for cases in slices(len(log_weight), 50 * length):
            k[cases] = _smooth(log_weight[cases], length)
    return log_weight - logsumexp(log_weight, axis=1, keepdims=True), k


def _smooth(log_weight: FloatArray, length: int) -> FloatArray:
    """Replaces each case's largest weights, in place, by the quantiles of a distribution fitted to them."""
    largest = np.argpartition(log_weight, -length - 1, axis=1)[:, -length - 1 :]
    largest = np.take_along_axis(largest, np.take_along_axis(log_weight, largest, 1).argsort(axis=1), 1)
    cutoff, tail = np.split(np.exp(np.take_along_axis(log_weight, largest, 1)), [1], axis=1)
    with np.errstate(all="ignore"):
        k, scale = _generalised_pareto(tail - cutoff)
        exponential = -np.log1p(-(np.arange(length) + 0.5) / length)
        smoothed = cutoff + scale[:, None] * exponential * exprel(k[:, None] * exponential)
        fitted = np.isfinite(smoothed).all(axis=1)
        np.put_along_axis(log_weight, largest[:, 1:], np.log(np.where(fitted[:, None], smoothed.clip(max=1), tail)), 1)
    return np.where(fitted, k, np.inf)


def _generalised_pareto(excess: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Shape and scale for each sorted row, by Zhang and Stephens's (2009) posterior mean of theta = -k / scale."""
    n = excess.shape[1]
    points = 30 + int(np.sqrt(n))
    quartile = excess[:, [int(n / 4 + 0.5) - 1]]
    theta = 1 / excess[:, [-1]] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    k = np.log1p(-theta[:, :, None] * excess[:, None]).mean(axis=2)
    best = (softmax(n * (np.log(-theta / k) - k - 1), axis=1) * theta).sum(axis=1)
    k = np.log1p(-best[:, None] * excess).mean(axis=1)
    return (n * k + _PRIOR_DRAWS * _PRIOR_K) / (n + _PRIOR_DRAWS), -k / best
