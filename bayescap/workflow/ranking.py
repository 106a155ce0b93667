"""Scores the fits of one data set, by AICc or by leave-one-out cross-validation, and gives each its weight."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayescap._arrays import slices
from bayescap.engines.bayes.loo import elpd_by_row
from bayescap.errors import BayescapWarning, ModelError
from bayescap.inference.maximum import Maximum
from bayescap.results.answer import Answer, overall
from bayescap.results.averages import AveragedDraws, AveragedEstimates
from bayescap.results.density import DENSITY, mean_density, space_of

SET_ASIDE = "set aside"
_RESAMPLES = 1000


class Ranking:
    """Some fits by name, best first, with the `table` of their scores and weights.

    The fits are all Maximums or all Runs. `failed` holds the models that could not be fitted, each with its reason.
    """

    def __init__(self, fits: Mapping[str, Any], failed: Mapping[str, str], table: pd.DataFrame | None = None) -> None:
        self.table, self.failed = _ranked(fits, failed) if table is None else table, dict(failed)
        self.fits = {name: fits[name] for name in self.table.index if name in fits}
        self.best = next(iter(self.fits.values()))
        self.data, self.ml = self.best.data, isinstance(self.best, Maximum)

    @property
    def weights(self) -> pd.Series:
        return self.table.loc[list(self.fits), "weight"]

    def heaviest_first(self) -> "Ranking":
        """The ranking in order of weight. The best elpd need not have the most, as the weights allow for its error."""
        return Ranking(self.fits, self.failed, self.table.sort_values("weight", ascending=False, kind="stable"))

    def average(self, warnings: Sequence[BayescapWarning] = ()) -> Answer:
        """N averaged over the fits by their weights."""
        averaged: Any = AveragedEstimates if self.ml else AveragedDraws
        return averaged(list(self.fits.values()), self.weights.to_numpy(), warnings)


def by_model_name(fits: Sequence[Any]) -> dict[str, Any]:
    """The fits under the names of their models. A model that is there more than once is numbered."""
    names = [str(fit.model) for fit in fits]
    named = {}
    for place, (name, fit) in enumerate(zip(names, fits, strict=True), 1):
        suffix = f" #{names[:place].count(name)}" if names.count(name) > 1 else ""
        named[name + suffix] = fit
    return named


def check_comparable(fits: Iterable[Any]) -> None:
    """Refuse fits whose likelihoods do not describe the same thing."""
    scopes = {fit.setup.scope: fit.model for fit in fits}
    if len(scopes) > 1:
        described = " ".join(f"The model {model} describes {scope}." for scope, model in scopes.items())
        raise ModelError(
            f"These models have no common score, because their likelihoods describe different things. {described} "
            "Compare each kind of model separately."
        )


def _ranked(fits: Mapping[str, Any], failed: Mapping[str, str]) -> pd.DataFrame:
    """The table of models, best first: each one's score, weight, overall N, and the codes of its warnings."""
    first = next(iter(fits.values()))
    check_comparable(fits.values())
    ml = isinstance(first, Maximum)
    aside = _idle_runaways(fits) if ml else []
    table = (_by_aicc(fits, aside) if ml else _by_loo(fits)).sort_values("delta", kind="stable")
    table = table.iloc[np.argsort(table.index.isin(aside), kind="stable")]
    totals = overall([fits[name] for name in table.index])
    for column in ("estimate", "se", "lower", "upper"):
        table[column] = [getattr(total, column) for total in totals]
    if space_of(first) is not None:
        table[DENSITY] = [mean_density(fits[name]).estimate for name in table.index]
    notes = {name: [w.code for w in fit.warnings if w not in first.data.warnings] for name, fit in fits.items()}
    for name in aside:
        notes[name].insert(0, SET_ASIDE)
    table["note"] = [", ".join(dict.fromkeys(notes[name])) for name in table.index]
    table = table.reindex([*table.index, *failed]).rename_axis("model")
    table.loc[list(failed), "note"] = [f"not fitted: {reason}" for reason in failed.values()]
    return table


def _idle_runaways(fits: Mapping[str, Maximum]) -> list[str]:
    """The names of the models whose N runs away, though they fit no better than with all animals alike.

    Each is a plainer model in disguise, and would take the average's upper limit away.
    """
    idle = [name for name, fit in fits.items() if fit.runs_away_idly()]
    sound = [fit for name, fit in fits.items() if name not in idle and not fit.estimates.unbounded.any()]
    # Setting them aside must not hand the weight to models that fit far worse.
    best_sound = min((fit.qaicc(fit.c_hat, common=True) for fit in sound), default=np.inf)
    return [name for name in idle if best_sound < fits[name].qaicc(fits[name].c_hat, common=True) + 6]


def _by_aicc(fits: Mapping[str, Any], aside: Collection[str]) -> pd.DataFrame:
    """A table of each fit's AICc or QAICc, `delta` and `weight`. The models in `aside` get no weight."""
    reasons = {"likelihood": "their likelihoods have different constants", "c_hat": "QAICc needs one c-hat"}
    for attribute, reason in reasons.items():
        if len(values := {getattr(fit, attribute) for fit in fits.values()}) > 1:
            mixed = " and ".join(sorted(map(str, values)))
            raise ModelError(
                f"These fits mix {attribute} = {mixed}, and {reason}. Refit them with the same {attribute}."
            )
    c_hat = next(iter(fits.values())).c_hat
    is_mixed = len({type(fit.setup) for fit in fits.values()}) > 1
    score = np.array([fit.qaicc(c_hat, common=is_mixed) for fit in fits.values()])
    if not np.isfinite(score).any():
        raise ModelError("There are too few animals to work out the AICc of any of these models. Use the Bayesian fit.")
    delta = score - score.min()
    weight = softmax(np.where([name in aside for name in fits], -np.inf, -delta / 2))
    columns = {"aicc" if c_hat == 1 else "qaicc": score, "delta": delta, "weight": weight}
    columns |= {name: [getattr(fit, name) for fit in fits.values()] for name in ("n_parameters", "neg2loglik")}
    return pd.DataFrame(columns, list(fits))


def _by_loo(fits: Mapping[str, Any]) -> pd.DataFrame:
    """A table of each fit's elpd, `delta` and `weight`.

    The weights are exp(elpd), averaged over Bayesian bootstraps of the animals so that a chance lead counts for less.
    """
    first, *others = (vars(fit.data.records) for fit in fits.values())
    if not all(np.array_equal(records[name], first[name]) for records in others for name in first):
        raise ModelError(
            "These fits hold the same animals in different rows, and leave-one-out cross-validation (LOO) pairs the "
            "animals by row. Fit every model to one data set."
        )
    loos = [fit.loo for fit in fits.values()]
    if len({len(elpd_by_row(loo)) for loo in loos}) > 1:
        raise ModelError(
            "Only some of these fits have a model for N across groups, so they predict different things. Compare "
            "those that have one apart from the rest."
        )
    # Animals with the same elpd under every model share a row, so that `pointwise` is (distinct row, model).
    pointwise, place = np.unique(np.column_stack(list(map(elpd_by_row, loos))), axis=0, return_inverse=True)
    frequency = np.bincount(place.ravel(), next(iter(fits.values())).pointwise.frequency)
    elpd, n_animals = frequency @ pointwise, frequency.sum()
    behind = pointwise[:, [elpd.argmax()]] - pointwise
    rng, weight = np.random.default_rng(0), np.zeros(len(fits))
    for part in slices(_RESAMPLES, len(frequency)):
        shares = rng.dirichlet(frequency, part.stop - part.start)
        weight += softmax(-n_animals * shares @ behind, axis=1).sum(axis=0) / _RESAMPLES
    columns = {
        "elpd": elpd,
        "delta": frequency @ behind,
        "delta_se": np.sqrt(frequency @ (behind - frequency @ behind / n_animals) ** 2),
        "weight": weight,
        "p_loo": [loo.p_loo for loo in loos],
    }
    return pd.DataFrame(columns, list(fits))
