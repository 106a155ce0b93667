"""Bulk effective sample size and rank-normalised split R-hat, as ArviZ defines them.

They are worked out here because importing ArviZ would double the time of a small fit. Tests hold them to its values.
"""

import numpy as np
from scipy.special import ndtri

from bayescap._arrays import FloatArray


def ess_and_r_hat(draws: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The bulk effective sample size and R-hat, each (quantity,), of draws of shape (chain, draw, quantity).

    A constant quantity counts as having mixed perfectly. A quantity with any NaN gets NaN.
    """
    half, diagnostics = draws.shape[1] // 2, []
    for chains in np.moveaxis(np.concatenate([draws[:, :half], draws[:, -half:]]), 2, 0):
        if not np.ptp(chains) > 0:
            diagnostics.append((np.nan, np.nan) if np.isnan(chains).any() else (float(chains.size), 1.0))
            continue
        bulk, tails = _normal_scores(chains), _normal_scores(np.abs(chains - np.median(chains)))
        diagnostics.append((_ess(bulk), float(np.fmax(_r_hat(bulk), _r_hat(tails)))))
    ess, r_hat = np.transpose(diagnostics)
    return ess, r_hat


def _normal_scores(chains: FloatArray) -> FloatArray:
    """Replaces each of the (chain, draw) values by the normal quantile of its rank. Ties share their mean rank."""
    _, inverse, ties = np.unique(chains, return_inverse=True, return_counts=True)
    rank = ties.cumsum() - (ties - 1) / 2
    return ndtri((rank - 3 / 8) / (chains.size + 1 / 4))[inverse].reshape(chains.shape)


def _r_hat(chains: FloatArray) -> float:
    """The Gelman-Rubin statistic of (chain, draw) values."""
    length = chains.shape[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        between, within = chains.mean(axis=1).var(ddof=1), chains.var(axis=1, ddof=1).mean()
        return float(np.sqrt(between / within + (length - 1) / length))


def _ess(chains: FloatArray) -> float:
    """The effective sample size of (chain, draw) values.

    It uses Geyer's initial monotone sequence, on autocorrelations that are pooled over the chains.
    """
    length = chains.shape[1]
    fft_length = 1 << (2 * length - 1).bit_length()
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), fft_length)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0), fft_length)[:length] / length
    variance = covariance[0] + chains.mean(axis=1).var(ddof=1)
    correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / variance
    correlation[0] = 1
    pairs = correlation[: (length - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    stop = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    autocorrelation_time = -1 + 2 * np.minimum.accumulate(pairs[:stop]).sum() + max(float(correlation[2 * stop]), 0.0)
    return float(chains.size / max(float(autocorrelation_time), 1 / float(np.log10(chains.size))))
