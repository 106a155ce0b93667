"""A posterior under other priors, by importance weights on the draws that there are."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import softmax

from bayescap._arrays import FloatArray, IntArray
from bayescap.engines.bayes.densities import log_density
from bayescap.priors import ON_LOGIT, Prior, Priors, is_built_in

_LEAST_EFFICIENCY = 0.1  # effective draws, as a share of the draws


def resampled(
    log_weight: FloatArray, used: Mapping[str, Prior], priors: Priors, governed: Mapping[str, Sequence[FloatArray]]
) -> IntArray | None:
    """The (draw, part) draws to take for `priors` in place of those `used`; None if the weights cannot be trusted.

    `log_weight` is (draw, part), for parts that share nothing. `governed` holds the draws of each prior's variables.
    """
    for name, old in used.items():
        if (new := getattr(priors, name)) == old:
            continue
        if old.distribution == "Uniform" or not (is_built_in(old) and is_built_in(new)):
            return None
        for values in governed[name]:
            ratio = log_density(new, values, name in ON_LOGIT) - log_density(old, values, name in ON_LOGIT)
            log_weight = log_weight + ratio.reshape(*log_weight.shape, -1).sum(axis=2)
    if not np.isfinite(log_weight.max(axis=0)).all():
        return None
    weight, count = softmax(log_weight, axis=0), len(log_weight)
    if (1 / (weight**2).sum(axis=0)).min() < _LEAST_EFFICIENCY * count:
        return None
    evenly = (np.arange(count) + 0.5) / count
    return np.column_stack([np.searchsorted(own[:-1].cumsum(), evenly) for own in weight.T])
