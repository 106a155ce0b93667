"""Ranking: fits of one data set, best first, with their weights."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescap.errors import BayescapWarning, ModelError
from bayescap.inference.maximum import Maximum
from bayescap.results.answer import Answer, overall
from bayescap.results.averages import AveragedDraws, AveragedEstimates
from bayescap.workflow.comparison.scores import by_aicc, by_loo

SET_ASIDE = "set aside"


class Ranking:
    """The fits are all Maximums or all Runs. `failed` holds the other models, each with its reason."""

    def __init__(self, fits: Mapping[str, Any], failed: Mapping[str, str], table: pd.DataFrame | None = None) -> None:
        self.table, self.failed = _ranked(fits, failed) if table is None else table, dict(failed)
        self.fits = {name: fits[name] for name in self.table.index if name in fits}
        self.best = next(iter(self.fits.values()))
        self.data, self.ml = self.best.data, isinstance(self.best, Maximum)

    @property
    def weights(self) -> pd.Series:
        return self.table.loc[list(self.fits), "weight"]

    def heaviest_first(self) -> "Ranking":
        """The same in order of weight. The best elpd need not have the most, since the weights allow for its error."""
        return Ranking(self.fits, self.failed, self.table.sort_values("weight", ascending=False, kind="stable"))

    def average(self, warnings: Sequence[BayescapWarning] = ()) -> Answer:
        averaged: Any = AveragedEstimates if self.ml else AveragedDraws
        return averaged(list(self.fits.values()), self.weights.to_numpy(), warnings)


def check_comparable(fits: Iterable[Any]) -> None:
    scopes = {fit.setup.scope: fit.model for fit in fits}
    if len(scopes) > 1:
        described = "; ".join(f"{model} describes {scope}" for scope, model in scopes.items())
        raise ModelError(f"These models have no common score: {described}. Compare each kind apart.")


def _ranked(fits: Mapping[str, Any], failed: Mapping[str, str]) -> pd.DataFrame:
    first = next(iter(fits.values()))
    check_comparable(fits.values())
    ml = isinstance(first, Maximum)
    aside = _idle_runaways(fits) if ml else []
    table = (by_aicc(fits, aside) if ml else by_loo(fits)).sort_values("delta", kind="stable")
    table = table.iloc[np.argsort(table.index.isin(aside), kind="stable")]
    totals = overall([fits[name] for name in table.index])
    for column in ("estimate", "se", "lower", "upper"):
        table[column] = [getattr(total, column) for total in totals]
    notes = {name: [w.code for w in fit.warnings if w not in first.data.warnings] for name, fit in fits.items()}
    for name in aside:
        notes[name].insert(0, SET_ASIDE)
    table["note"] = [", ".join(dict.fromkeys(notes[name])) for name in table.index]
    table = table.reindex([*table.index, *failed]).rename_axis("model")
    table.loc[list(failed), "note"] = [f"not fitted: {reason}" for reason in failed.values()]
    return table


def _idle_runaways(fits: Mapping[str, Maximum]) -> list[str]:
    """Each is a plainer model in disguise, and would take the average's upper limit away."""
    idle = [name for name, fit in fits.items() if fit.runs_away_idly()]
    sound = [fit for name, fit in fits.items() if name not in idle and not fit.estimates.unbounded.any()]
    # Setting them aside must not hand the weight to models that fit far worse.
    stand_in = min((fit.qaicc(fit.c_hat, common=True) for fit in sound), default=np.inf)
    return [name for name in idle if stand_in < fits[name].qaicc(fits[name].c_hat, common=True) + 6]
