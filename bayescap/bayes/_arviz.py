"""Everything that is asked of ArviZ, and its differences between versions."""

import warnings
from functools import cache
from typing import Any

import numpy as np

from bayescap._arrays import FloatArray


@cache
def statistics() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from arviz_stats.base import array_stats

    return array_stats


def ess_and_r_hat(draws: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Bulk ESS and rank-normalised R-hat of (chain, draw, quantity). A constant has mixed; NaN stays NaN."""
    count = draws.shape[0] * draws.shape[1]
    spread = np.ptp(draws, axis=(0, 1))
    ess, r_hat = np.where(spread == 0, count, np.nan), np.where(spread == 0, 1.0, np.nan)
    if (spread > 0).any():
        moving = draws[..., spread > 0]
        # R-hat needs two chains, and the halves of one will do.
        halves = moving if len(moving) > 1 else moving[0, : count // 2 * 2].reshape(2, count // 2, -1)
        with np.errstate(all="ignore"):
            ess[spread > 0] = statistics().ess(moving, chain_axis=0, draw_axis=1)
            r_hat[spread > 0] = statistics().rhat(halves, chain_axis=0, draw_axis=1)
    return ess, r_hat


def smoothed_log_weights(log_likelihood: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Pareto-smoothed, normalised leave-one-out log weights for (case, draw), and each case's k."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return statistics().psislw(log_likelihood, axis=-1)


def posterior_group(trace: Any) -> Any:
    """The posterior Dataset of PyMC 6's DataTree, or of PyMC 5's InferenceData."""
    posterior = trace["posterior"]
    return posterior.to_dataset() if hasattr(posterior, "children") else posterior
