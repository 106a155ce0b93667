"""The pointwise log likelihood and PSIS-LOO, worked out once for each distinct animal.

Each animal's likelihood is conditional on its being seen, with latent effects integrated out, so it means the
same under every family, and leaving one animal out is a small change.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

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


@dataclass(frozen=True)
class Pointwise:
    """The log likelihood of each case at each draw. A case is a distinct animal.

    After the data's rows may come other things that are predicted, such as each site's number seen.
    """

    case: IntArray  # of each row
    frequency: IntArray  # of each row
    batches: Callable[[], Iterator[tuple[IntArray, FloatArray]]]  # some cases at a time, with their (case, draw) values

    def of_every_animal(self, n_draws: int) -> FloatArray:
        """The values as (draw, animal), with the animals in the order of the data's rows."""
        distinct = np.empty((self.case.max() + 1, n_draws))
        for chosen, values in self.batches():
            distinct[chosen] = values
        return distinct[np.repeat(self.case, self.frequency)].T


def loo(pointwise: Pointwise) -> Loo:
    frequency = np.bincount(pointwise.case, pointwise.frequency)
    elpd, fitted, k = np.zeros((3, len(frequency)))
    for chosen, values in pointwise.batches():
        fitted[chosen] = elpd[chosen] = logsumexp(values, axis=1) - np.log(values.shape[1])
        varies = np.ptp(values, axis=1) > 1e-9
        if varies.any():
            log_weights, k[chosen[varies]] = smoothed_log_weights(values[varies])
            elpd[chosen[varies]] = logsumexp(log_weights + values[varies], axis=1)
    total = float(frequency @ elpd)
    se = np.sqrt(frequency @ (elpd - total / frequency.sum()) ** 2)
    return Loo(total, float(se), float(frequency @ fitted) - total, int(frequency[k > 0.7].sum()), elpd[pointwise.case])


def elpd_by_row(result: Loo) -> FloatArray:
    return result._by_row  # noqa: SLF001
