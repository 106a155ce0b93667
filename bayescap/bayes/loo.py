"""The pointwise log likelihood and PSIS-LOO, worked out once for each distinct animal.

Each animal's likelihood is conditional on its being seen, with latent effects integrated out, so it means the
same under every family, and leaving one animal out is a small change.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.special import logsumexp

from bayescap._arrays import FloatArray, IntArray, distinct_rows, slices
from bayescap.bayes._arviz import smoothed_log_weights
from bayescap.bayes.abundance import Draws
from bayescap.likelihood.core import Likelihood

_BUDGET = 10_000_000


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


def log_likelihoods(draws: Draws) -> Iterator[tuple[IntArray, FloatArray]]:
    """Distinct animals in batches, each with its (animal, draw) log likelihood."""
    animals = draws.design.animals
    for block in np.unique(animals.block):
        members = np.flatnonzero(animals.block == block)
        for batch in slices(len(members), draws.count, _BUDGET):
            likelihood = Likelihood(draws.design.narrowed(members[batch]))
            pieces = [likelihood.log_animals(draws.parameters(block, part)) for part in draws.parts(likelihood)]
            yield members[batch], np.concatenate(pieces, axis=1)


def animal_of_row(draws: Draws) -> IntArray:
    """For each row of the data, its place among the design's distinct animals."""
    data = draws.design.data
    records, used = data._records, [data._covariates[name].to_numpy() for name in draws.design.variables.individual]
    return distinct_rows(records.columns(*used))[1]


def pointwise(draws: Draws) -> FloatArray:
    """(chain, draw, animal), with the animals in the order of the data's rows."""
    distinct = np.empty((len(draws.design.animals.block), draws.count))
    for chosen, values in log_likelihoods(draws):
        distinct[chosen] = values
    each = np.repeat(animal_of_row(draws), draws.design.data._records.frequency)
    return distinct[each].T.reshape(*draws.shape, -1)


def loo(draws: Draws) -> Loo:
    frequency = draws.design.animals.records.frequency
    elpd, fitted, k = np.zeros((3, len(frequency)))
    for chosen, values in log_likelihoods(draws):
        fitted[chosen] = elpd[chosen] = logsumexp(values, axis=1) - np.log(draws.count)
        varies = np.ptp(values, axis=1) > 1e-9
        if varies.any():
            log_weights, k[chosen[varies]] = smoothed_log_weights(values[varies])
            elpd[chosen[varies]] = logsumexp(log_weights + values[varies], axis=1)
    total = float(frequency @ elpd)
    se = np.sqrt(frequency @ (elpd - total / frequency.sum()) ** 2)
    return Loo(
        total, float(se), float(frequency @ fitted) - total, int(frequency[k > 0.7].sum()), elpd[animal_of_row(draws)]
    )
