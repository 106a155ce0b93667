"""The pointwise log likelihood and PSIS-LOO, worked out once for each distinct animal.

Each animal's likelihood is conditional on its being seen, with latent effects integrated out, so it means the
same under every family, and leaving one animal out is a small change.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy.special import logsumexp

from bayescap._arrays import FloatArray, IntArray
from bayescap.engines.bayes.pareto import smoothed_log_weights


@dataclass(frozen=True)
class Loo:
    """Leave-one-out cross-validation over the animals seen. A higher `elpd` predicts better.

    `p_loo` is the effective number of parameters, and `unreliable` counts animals with a Pareto k over 0.7.
    """

    elpd: float
    se: float
    p_loo: float
    unreliable: int
    _by_row: FloatArray = field(repr=False)  # for each row of the data


class Pointwise(Protocol):
    """Draws that can give each animal's log likelihood."""

    shape: tuple[int, ...]  # (chain, draw)
    count: int

    def log_likelihoods(self) -> Iterator[tuple[IntArray, FloatArray]]:
        """The distinct animals in batches, each with its (animal, draw) log likelihood."""

    def cases(self) -> tuple[IntArray, IntArray]:
        """For each row of the data, its place among the distinct animals, and its frequency.

        After the rows may come other things that are predicted, such as each site's number seen.
        """


def pointwise(draws: Pointwise) -> FloatArray:
    """(chain, draw, case), with the animals in the order of the data's rows."""
    case, frequency = draws.cases()
    distinct = np.empty((case.max() + 1, draws.count))
    for chosen, values in draws.log_likelihoods():
        distinct[chosen] = values
    return distinct[np.repeat(case, frequency)].T.reshape(*draws.shape, -1)


def loo(draws: Pointwise) -> Loo:
    case, row_frequency = draws.cases()
    frequency = np.bincount(case, row_frequency)
    elpd, fitted, k = np.zeros((3, len(frequency)))
    for chosen, values in draws.log_likelihoods():
        fitted[chosen] = elpd[chosen] = logsumexp(values, axis=1) - np.log(draws.count)
        varies = np.ptp(values, axis=1) > 1e-9
        if varies.any():
            log_weights, k[chosen[varies]] = smoothed_log_weights(values[varies])
            elpd[chosen[varies]] = logsumexp(log_weights + values[varies], axis=1)
    total = float(frequency @ elpd)
    se = np.sqrt(frequency @ (elpd - total / frequency.sum()) ** 2)
    return Loo(total, float(se), float(frequency @ fitted) - total, int(frequency[k > 0.7].sum()), elpd[case])


def elpd_by_row(found: Loo) -> FloatArray:
    return found._by_row  # noqa: SLF001
