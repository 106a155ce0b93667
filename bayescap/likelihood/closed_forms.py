"""The beta-binomial and negative binomial, in a dispersion of 1 / tau so that 0 is an ordinary value.

Each takes `eta` (cell, batch) and `dispersion` (batch,), and for each case its cell, captures and trials.
Each returns the log probability and its derivatives by eta and by dispersion, all (case, batch).
"""

from typing import TypeAlias

import numpy as np
from scipy.special import betaln, digamma, expit, gammaln

from bayescap._arrays import FloatArray, IntArray
from bayescap.spec.design import Design

Derivatives: TypeAlias = tuple[FloatArray, FloatArray, FloatArray]


def cases(design: Design) -> tuple[IntArray, IntArray, IntArray]:
    """The cell, trials and captures of every row and then every stratum. Each pattern has one cell here."""
    pattern = np.append(design.rows.pattern, design.strata.pattern)
    captures = np.append(design.rows.captures, np.zeros_like(design.strata.pattern))
    return design.exposure.indices[pattern], design.exposure.data[pattern].astype(np.int64), captures


def beta_binomial(
    eta: FloatArray, dispersion: FloatArray, cell: IntArray, captures: IntArray, trials: IntArray
) -> Derivatives:
    """One particular history, so without the binomial coefficient."""
    eta = np.clip(eta, -200, 200)
    mean, rest = expit(eta)[:, None], expit(-eta)[:, None]
    j = np.arange(trials.max())[None, :, None]
    step = j * dispersion

    def summed(terms: FloatArray, count: IntArray, rows: IntArray = cell) -> FloatArray:
        return np.concatenate([np.zeros_like(terms[:, :1]), terms.cumsum(axis=1)], axis=1)[rows, count]

    misses, anywhere = trials - captures, np.zeros_like(cell)
    ratio = mean / (1 + step)
    log_miss = np.where(ratio < 0.5, np.log1p(-np.minimum(ratio, 0.5)), np.log((rest + step) / (1 + step)))
    value = summed(np.log(mean + step), captures) + summed(log_miss, misses)
    value += summed(np.log1p(step), misses, anywhere) - summed(np.log1p(step), trials, anywhere)
    by_mean = summed(1 / (mean + step), captures) - summed(1 / (rest + step), misses)
    by_dispersion = summed(j / (mean + step), captures) + summed(j * ratio / (rest + step), misses)
    by_dispersion += summed(j / (1 + step), misses, anywhere) - summed(j / (1 + step), trials, anywhere)
    return value, by_mean * (mean * rest)[cell, 0], by_dispersion


def negative_binomial(
    eta: FloatArray, dispersion: FloatArray, cell: IntArray, captures: IntArray, trials: IntArray
) -> Derivatives:
    """Without the term -log(captures!)."""
    eta = np.minimum(eta[cell], 200)
    rate, y = np.exp(eta), captures[:, None].astype(float)
    shape, some = 1 / np.maximum(dispersion, 1e-100), np.maximum(y, 1)
    # The sum of log(1 + j * dispersion) for j below y; its series is used where the gamma functions cancel.
    pairs, squares, near = y * (y - 1) / 2, y * (y - 1) * (2 * y - 1) / 6, dispersion * some < 1e-3
    exact = gammaln(some) - betaln(shape, some) - some * np.log(shape)
    rising = np.where(near, dispersion * (pairs - dispersion * (squares / 2 - dispersion * pairs**2 / 3)), exact)
    exact = shape * (y - shape * (digamma(shape + y) - digamma(shape)))
    by_rising = np.where(near, pairs - dispersion * (squares - dispersion * pairs**2), exact)
    x = np.maximum(dispersion * rate, 1e-100)
    curve = np.where(x < 1e-4, 0.5 - 2 * x / 3 + 0.75 * x**2, (np.log1p(x) - x / (1 + x)) / x**2)
    value = rising * (y > 0) + y * (eta - np.log1p(x)) - rate * np.log1p(x) / x
    return value, (y - rate) / (1 + x), by_rising - y * rate / (1 + x) + rate**2 * curve
