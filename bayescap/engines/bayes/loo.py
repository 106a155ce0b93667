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

    def animal_of_row(self) -> IntArray:
        """For each row of the data, its place among the distinct animals."""


def pointwise(draws: Pointwise, row_frequency: IntArray) -> FloatArray:
    """(chain, draw, animal), with the animals in the order of the data's rows."""
    animal = draws.animal_of_row()
    distinct = np.empty((animal.max() + 1, draws.count))
    for chosen, values in draws.log_likelihoods():
        distinct[chosen] = values
    return distinct[np.repeat(animal, row_frequency)].T.reshape(*draws.shape, -1)


def loo(draws: Pointwise, row_frequency: IntArray) -> Loo:
    animal = draws.animal_of_row()
    frequency = np.bincount(animal, row_frequency)
    elpd, fitted, k = np.zeros((3, len(frequency)))
    for chosen, values in draws.log_likelihoods():
        fitted[chosen] = elpd[chosen] = logsumexp(values, axis=1) - np.log(draws.count)
        varies = np.ptp(values, axis=1) > 1e-9
        if varies.any():
            log_weights, k[chosen[varies]] = smoothed_log_weights(values[varies])
            elpd[chosen[varies]] = logsumexp(log_weights + values[varies], axis=1)
    total = float(frequency @ elpd)
    se = np.sqrt(frequency @ (elpd - total / frequency.sum()) ** 2)
    return Loo(total, float(se), float(frequency @ fitted) - total, int(frequency[k > 0.7].sum()), elpd[animal])


def elpd_by_row(found: Loo) -> FloatArray:
    return found._by_row  # noqa: SLF001
