"""A posterior under other priors, by importance weights on the draws that there are."""

import numpy as np
from scipy.special import softmax

from bayescap._arrays import FloatArray
from bayescap.closed.bayes.abundance import Draws
from bayescap.engines.bayes.densities import log_density
from bayescap.priors import Priors, is_built_in

_LEAST_EFFICIENCY = 0.1  # effective draws, as a share of the draws


def reweighted(draws: Draws, size: FloatArray, priors: Priors) -> FloatArray | None:
    """The (draw, group of the data) values of N, resampled for `priors`; None if the weights cannot be trusted."""
    plan, design, fitted = draws.plan, draws.design, draws.design.group_places
    # Groups that share nothing are weighted one by one, which keeps the weights even.
    apart = plan.model.pooling == "none" and len(design.blocks) > 1 and design.sites is None
    unit = np.arange(len(fitted)) * apart
    log_weight = np.zeros((len(size), unit.max() + 1))
    if priors.max_abundance != plan.priors.max_abundance:
        return None
    if priors.abundance != plan.priors.abundance:
        tilt = np.log(np.maximum(size[:, fitted], 1)) * (1 if priors.abundance == "uniform" else -1)
        log_weight += tilt if apart else tilt.sum(axis=1, keepdims=True)
    for name, old in plan.priors_used.items():
        if (new := getattr(priors, name)) == old:
            continue
        if old.distribution == "Uniform" or not (is_built_in(old) and is_built_in(new)):
            return None
        for values in _governed(draws, name):
            ratio = log_density(new, values, name == "intercept") - log_density(old, values, name == "intercept")
            log_weight += ratio.reshape(len(size), log_weight.shape[1], -1).sum(axis=2)
    if not np.isfinite(log_weight.max(axis=0)).all():
        return None
    weight = softmax(log_weight, axis=0)
    if (1 / (weight**2).sum(axis=0)).min() < _LEAST_EFFICIENCY * len(size):
        return None
    result, evenly = size.copy(), (np.arange(len(size)) + 0.5) / len(size)
    for column, own in zip(fitted, unit, strict=True):
        result[:, column] = size[np.searchsorted(weight[:-1, own].cumsum(), evenly), column]
    return result


def _governed(draws: Draws, prior: str) -> list[FloatArray]:
    """The draws of the sampled variables that have this prior."""
    values = draws.values
    if prior == "between_groups":
        return [values[name] for name in values if name.endswith("_sd") and name != "covariate_sd"]
    stems = {"effects": ("effect", "class_effect"), "abundance_effects": ("abundance_effect",)}.get(prior, (prior,))
    # Under partial pooling the prior is on the groups' common value.
    sampled = [next((name for name in (f"{s}_mean", f"{s}_shared", s) if name in values), None) for s in stems]
    return [values[name] for name in sampled if name]
