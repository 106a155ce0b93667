"""How much of a model-averaged answer comes from the priors."""

from collections.abc import Mapping

import pandas as pd

from bayescap._arrays import FloatArray
from bayescap.errors import ModelError
from bayescap.priors import Priors
from bayescap.results.averages import mixture
from bayescap.results.sampled import Quantity
from bayescap.workflow.comparison.ranking import Ranking
from bayescap.workflow.sensitivity import (
    AS_FITTED,
    Sensitivity,
    reasonable_priors,
    refitted,
    subject_of,
    table_of,
    tabulated,
)

_WORTH_REFITTING = 0.1  # a weight
# An average always holds a model whose upper tail is largely its prior's, so that limit has more room than one fit's.
_UPPER_SHIFT = 1.5


def average_sensitivity(ranking: Ranking, alternatives: Mapping[str, Priors] | None = None) -> Sensitivity:
    """Each model's draws are reweighted, or where that fails it is refitted. The models' weights stay as they are.

    If the average has no N, the best model's survival is judged in its place.
    """
    fits, weights, best = ranking.fits, ranking.weights, ranking.best
    symbol, subject = subject_of(ranking.average())
    if symbol != "N":
        fits, weights = {weights.index[0]: best}, weights.iloc[:1] / weights.iloc[0]
    if alternatives is None:
        used = {name: prior for fit in fits.values() for name, prior in fit.plan.priors_used.items()}
        # A uniform prior on N is improper under most of these models, and inflates many groups.
        plan = best.plan
        alternatives = reasonable_priors(
            plan.priors, used, plan.graph.has_prior_on_n and plan.priors.abundance != "1/N"
        )

    def averaged(parts: list[FloatArray]) -> pd.DataFrame:
        draws = mixture(parts, weights.to_numpy(), ranking.data) if symbol == "N" else parts[0]
        return table_of(Quantity(best.quantity(symbol).index, draws), best.has_model_for_n)

    as_fitted = [fit.quantity(symbol).draws for fit in fits.values()]
    tables, unsettled = {AS_FITTED: averaged(as_fitted)}, []
    for label, priors in alternatives.items():
        parts = []
        for (name, fit), own in zip(fits.items(), as_fitted, strict=True):
            draws = fit.reweighted(own, priors)
            if draws is None and weights[name] >= _WORTH_REFITTING:
                try:
                    draws = refitted(fit, priors, effort=0.2).quantity(symbol).draws
                except ModelError:
                    unsettled.append(f"{label} (not possible for {name})")
            parts.append(own if draws is None else draws.reshape(-1, own.shape[1]))
        tables[label] = averaged(parts)
    return tabulated(tables, unsettled, subject, _UPPER_SHIFT)
