"""N under other priors, without a refit."""

from functools import partial

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.closed.bayes.abundance import Draws
from bayescap.engines.bayes.reweighting import resampled
from bayescap.priors import Priors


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
    if (taken := resampled(log_weight, plan.priors_used, priors, partial(_governed, draws))) is None:
        return None
    result = size.copy()
    result[:, fitted] = size[taken[:, unit], fitted]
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
