"""How much of a model-averaged answer comes from the priors."""

from collections.abc import Mapping

import pandas as pd

from bayescap._arrays import FloatArray
from bayescap.errors import ModelError
from bayescap.priors import Priors
from bayescap.results.averages import mixture
from bayescap.workflow.comparison.ranking import Ranking
from bayescap.workflow.sensitivity import (
    AS_FITTED,
    Sensitivity,
    has_abundance,
    judged_draws,
    reasonable_priors,
    refitted,
    table_of,
    tabulated,
)

_WORTH_REFITTING = 0.1  # a weight
# An average always holds a model whose upper tail is largely its prior's, so that limit has more room than one fit's.
_UPPER_SHIFT = 1.5


def average_sensitivity(ranking: Ranking, alternatives: Mapping[str, Priors] | None = None) -> Sensitivity:
    """Each model's draws are reweighted, or where that fails it is refitted. The models' weights are held.

    If the average has no N, the best model's survival is judged in its place.
    """
    fits, weights, best = ranking.fits, ranking.weights, ranking.best
    is_abundance = has_abundance(ranking.average())
    if not is_abundance:
        fits, weights = {weights.index[0]: best}, weights.iloc[:1] / weights.iloc[0]
    if alternatives is None:
        used = {name: prior for fit in fits.values() for name, prior in fit.plan.priors_used.items()}
        # A uniform prior on N is improper under most of these models, and inflates many groups.
        plan = best.plan
        alternatives = reasonable_priors(plan.priors, used, plan.has_prior_on_n and plan.priors.abundance != "1/N")

    def averaged(parts: list[FloatArray]) -> pd.DataFrame:
        return table_of(
            mixture(parts, weights.to_numpy(), ranking.data) if is_abundance else parts[0], best, is_abundance
        )

    as_fitted = [judged_draws(fit, is_abundance) for fit in fits.values()]
    tables, unsettled = {AS_FITTED: averaged(as_fitted)}, []
    for label, priors in alternatives.items():
        parts = []
        for (name, fit), own in zip(fits.items(), as_fitted, strict=True):
            draws = fit.draws.reweighted(own, priors)
            if draws is None and weights[name] >= _WORTH_REFITTING:
                try:
                    draws = judged_draws(refitted(fit, priors, effort=0.2), is_abundance)
                except ModelError:
                    unsettled.append(f"{label} (not possible for {name})")
            parts.append(own if draws is None else draws.reshape(-1, own.shape[1]))
        tables[label] = averaged(parts)
    return tabulated(tables, unsettled, _UPPER_SHIFT)
