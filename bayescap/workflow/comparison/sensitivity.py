"""How much of a model-averaged answer comes from the priors."""

from collections.abc import Mapping

import numpy as np

from bayescap.errors import ModelError
from bayescap.priors import Priors
from bayescap.results.averages import mixture
from bayescap.workflow.comparison.ranking import Ranking
from bayescap.workflow.sensitivity import AS_FITTED, Sensitivity, reasonable_priors, refitted, table_of, tabulated

_WORTH_REFITTING = 0.1  # a weight
# An average always holds a model whose upper tail is largely its prior's, so that limit has more room than one fit's.
_UPPER_SHIFT = 1.5


def average_sensitivity(ranking: Ranking, alternatives: Mapping[str, Priors] | None = None) -> Sensitivity:
    """Each model's draws are reweighted, or where that fails it is refitted. The models' weights are held."""
    fits, weights, groups = ranking.fits, ranking.weights, ranking.data.units.index
    if alternatives is None:
        used = {name: prior for fit in fits.values() for name, prior in fit.plan.priors_used.items()}
        # A uniform prior on N is improper under most of these models, and inflates many groups.
        plan = ranking.best.plan
        alternatives = reasonable_priors(plan.priors, used, plan.has_prior_on_n and plan.priors.abundance != "1/N")
    as_fitted = [fit.abundances["N"].reshape(-1, len(groups)) for fit in fits.values()]
    tables, unsettled = {AS_FITTED: table_of(mixture(as_fitted, np.asarray(weights)), ranking.best)}, []
    for label, priors in alternatives.items():
        parts = []
        for (name, fit), size in zip(fits.items(), as_fitted, strict=True):
            draws = fit.draws.reweighted(size, priors)
            if draws is None and weights[name] >= _WORTH_REFITTING:
                try:
                    draws = refitted(fit, priors, effort=0.2).abundances["N"]
                except ModelError:
                    unsettled.append(f"{label} (not possible for {name})")
            parts.append(size if draws is None else draws.reshape(-1, len(groups)))
        tables[label] = table_of(mixture(parts, np.asarray(weights)), ranking.best)
    return tabulated(tables, unsettled, _UPPER_SHIFT)
