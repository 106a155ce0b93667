"""compare: rank models, set their abundances side by side, and average them."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescap._summary import Summarised, Summary, number
from bayescap.comparison.averages import UNBOUNDED_WEIGHT, MLAverage, PosteriorAverage
from bayescap.comparison.rankings import by_aicc, by_loo
from bayescap.data.capture import CaptureData
from bayescap.errors import BayescapWarning, ModelError, emit, listing
from bayescap.mle.fit import fit_ml
from bayescap.mle.result import MLFit
from bayescap.results.asymptotic import AsymptoticResult
from bayescap.results.base import Result
from bayescap.results.cautions import of_groups
from bayescap.spec.model import Model, as_model

# A model's own warnings reach the comparison if it holds this much weight.
_MATTERS = 0.1
_SERIOUS = {
    "no-recaptures",
    "few-recaptures",
    "no-depletion",
    "empty-group",
    "confounded",
    "imprecise",
    "quadrature",
}
_SERIOUS |= {"divergences", "poor-mixing", "heavy-tail", "augmentation-bound", "sparse-data"}


def standard_models(data: CaptureData) -> tuple[str, ...]:
    if data.n_occasions is None:
        return ("M0", "Mh2", "Mh3", "Mh", "Mh-gamma")
    if data.kind == "counts":
        return ("M0", "Mh", "Mh2", "Mh-beta")
    if data.kind == "removals":
        return ("M0", "Mh")
    return ("M0", "Mt", "Mb", "Mtb", "Mh", "Mth", "Mbh", "Mtbh", "Mh2", "Mth2", "Mbh2", "Mtbh2", "Mh-beta")


class Comparison(Summarised):
    """The result of `compare`.

    Attributes
    ----------
    table
        A row per model, best first: AICc or elpd, `delta`, `weight`, and N (summed over groups) with its limits.
        A model that could not be fitted has only a `note`.
    fits
        The fits by name, best first.
    warnings
        About the comparison, and about the models that carry weight.
    """

    def __init__(self, fits: Mapping[str, Any], failed: Mapping[str, str]) -> None:
        first = next(iter(fits.values()))
        self.data, self._ml = first.data, isinstance(first, MLFit)
        table = (by_aicc if self._ml else by_loo)(fits).sort_values("delta", kind="stable")
        self.fits = {name: fits[name] for name in table.index}
        self._weights = table["weight"].to_numpy()
        seen = [group for group, count in self.data.observed.items() if count]
        totals = [fit.total(seen) for fit in self.fits.values()]
        for column in ("estimate", "se", "lower", "upper"):
            table[column] = [getattr(total, column) for total in totals]
        own = [[w.code for w in fit.warnings if w not in self.data.warnings] for fit in self.fits.values()]
        table["note"] = [", ".join(dict.fromkeys(codes)) for codes in own]
        self.table = table.reindex([*table.index, *failed]).rename_axis("model")
        self.table.loc[list(failed), "note"] = [f"not fitted: {reason}" for reason in failed.values()]
        self._failed = dict(failed)
        self.warnings = (*self.data.warnings, *self._disagreement(), *self._inherited())

    def abundance(self, level: float = 0.95) -> pd.DataFrame:
        """Every model's abundances, indexed by (model, group)."""
        return pd.concat({name: fit.abundance(level) for name, fit in self.fits.items()}, names=["model"])

    def average(self) -> Result:
        """N averaged over the models by their weights, with `abundance`, `difference`, `ratio` and the rest."""
        kind: Any = MLAverage if self._ml else PosteriorAverage
        return kind(list(self.fits.values()), self._weights, self.warnings)

    def plot(self, **options: Any) -> Any:
        """Draw N across the models; see `bayescap.plot.models`."""
        from bayescap.plot import models

        return models(self, **options)

    def summary(self) -> Summary:
        best = next(iter(self.fits.values()))
        how = (
            f"{self.table.columns[0].upper().replace('CC', 'Cc')} ({best.likelihood} likelihood)"
            if self._ml
            else "PSIS-LOO"
        )
        shown = self.table.loc[list(self.fits)].drop(columns=["neg2loglik", "se"], errors="ignore")
        caption = "Models, with N" + " summed over groups" * (len(self.data.groups) > 1) + " and its 95% interval"
        tables = {caption: shown if shown["note"].any() else shown.drop(columns="note")}
        tables |= {
            f"Model-averaged {title[0].lower()}{title[1:]}": t for title, t in self.average().summary().tables.items()
        }
        notes = [f"{name} was not fitted: {reason}" for name, reason in self._failed.items()]
        return Summary(f"Models compared by {how}", [self.data._headline()], tables, notes, self.warnings)

    def _disagreement(self) -> list[BayescapWarning]:
        """Link (2003): families of heterogeneity can fit the same data alike and still imply different N."""
        table = self.table.loc[list(self.fits)]
        # Small differences in fit add up over groups, without making the case for any one group's N.
        alike = 7 + 3 * (len(self.data.groups) - 1)
        close = table["delta"] <= (alike if self._ml else np.maximum(alike / 2, 2 * table["delta_se"]))
        best_of_family: dict[str, str] = {}
        for name in table.index[close]:
            if family := self.fits[name].model._family:
                best_of_family.setdefault(family, name)
        if len(best_of_family) < 2:
            return []
        fits = [self.fits[name] for name in best_of_family.values()]
        # Point estimates are enough here, and the base class gives them without any profiling.
        tables = [AsymptoticResult.abundance(fit) if self._ml else fit.abundance() for fit in fits]
        estimates, seen = np.array([t["estimate"] for t in tables]), self.data.observed.to_numpy()
        low, high = estimates.min(axis=0), estimates.max(axis=0)
        apart = (high - seen > 1.5 * (low - seen)) & (high > 1.05 * low)
        if not apart.any():
            return []
        example = int(np.argmax(apart))
        values = ", ".join(
            f"{number(value[example], 0)} under {name}"
            for name, value in zip(best_of_family.values(), estimates, strict=True)
        )
        groups = np.array(self.data.groups, dtype=object)
        message = (
            f"Families of heterogeneity fit about alike but disagree on N{of_groups(groups[apart])}: {values}"
            f"{of_groups(groups[[example]]) * bool(apart.sum() > 1)}. Fit cannot choose between them, and the weights "
            "should not. Report the range, or choose from what you know of the animals."
        )
        return [BayescapWarning("families-disagree", message)]

    def _inherited(self) -> list[BayescapWarning]:
        found: dict[str, BayescapWarning] = {}
        for (name, fit), weight in zip(self.fits.items(), self._weights, strict=True):
            for warning in fit.warnings if weight >= min(_MATTERS, self._weights[0]) else ():
                if warning.code in _SERIOUS:
                    found.setdefault(warning.code, BayescapWarning(warning.code, f"{name}: {warning.message}"))
        if self._ml:
            lost = np.array([fit._estimates.unbounded.any() for fit in self.fits.values()])
            if (weight := self._weights @ lost) > 0.001:
                message = (
                    f"{listing(np.array(list(self.fits))[lost])} put no upper limit on N, and hold {weight:.1%} of the "
                    "weight. The average is over the rest"
                    + (", and has no upper limit either" if weight > UNBOUNDED_WEIGHT else "")
                    + ". Leave them out only if you can rule them out on biological grounds."
                )
                found["unbounded-models"] = BayescapWarning("unbounded-models", message)
        elif shaky := [name for name, fit in self.fits.items() if fit.loo().unreliable]:
            message = (
                f"Under {listing(shaky)}, single animals sway the fit too much for LOO to be reliable (Pareto k over "
                "0.7). Treat the weights as rough, and compare the models' N directly."
            )
            found["loo-unreliable"] = BayescapWarning("loo-unreliable", message)
        return list(found.values())


def compare(
    fits: CaptureData | Iterable[Result] | Mapping[str, Result],
    models: Sequence[Model | str] | None = None,
    *,
    bayesian: bool = False,
    **options: Any,
) -> Comparison:
    """Rank models by AICc (maximum likelihood) or PSIS-LOO (Bayesian), ready for averaging.

    Parameters
    ----------
    fits
        Fits of one data set, as a list or a dict by name; or the data, to have the models fitted here.
    models
        With data, the models to fit. By default, the standard set for that kind of data.
    bayesian
        With data, use `fit` and not `fit_ml`.
    **options
        With data, passed to every fit, such as `likelihood` or `seed`.

    Examples
    --------
    >>> import bayescap as bc
    >>> comparison = bc.compare(bc.datasets.load("hares"))
    >>> comparison.table.index[0], [warning.code for warning in comparison.warnings]
    ('Mh2', ['families-disagree'])
    """
    if isinstance(fits, CaptureData):
        named, failed = _fit_all(fits, models, bayesian, options)
    elif models is not None or bayesian or options:
        raise ModelError("models and options apply when compare is given data. These are fits already.")
    else:
        named, failed = _named(fits), {}
    result = Comparison(named, failed)
    emit(result.warnings)
    return result


def _fit_all(
    data: CaptureData, models: Any, bayesian: bool, options: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, str]]:
    if bayesian:
        from bayescap.bayes.fit import checked_seed, fit

        options = {**options, "seed": checked_seed(options.get("seed"))}
    chosen = standard_models(data) if models is None else [models] if isinstance(models, str | Model) else models
    fits, failed = {}, {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayescapWarning)
        for model in dict.fromkeys(map(as_model, chosen)):
            try:
                fits[str(model)] = fit(data, model, **options) if bayesian else fit_ml(data, model, **options)
            except (ModelError, np.linalg.LinAlgError) as error:
                failed[str(model)] = str(error)
    if not fits:
        raise ModelError("No model could be fitted. " + next(iter(failed.values()), "Name at least one."))
    return fits, failed


def _named(fits: Any) -> dict[str, Any]:
    listed = list(fits.values() if isinstance(fits, Mapping) else fits) if isinstance(fits, Iterable) else []
    if not listed or not all(isinstance(fit, Result) and hasattr(fit, "model") for fit in listed):
        raise ModelError("compare takes a list of results from fit or fit_ml, or CaptureData.")
    if len({type(fit) for fit in listed}) > 1:
        raise ModelError("Bayesian and maximum-likelihood fits have no common score. Compare each kind apart.")
    if len({fit.data._fingerprint() for fit in listed}) > 1:
        raise ModelError(
            "These fits are of different data sets or groupings, so their scores cannot be compared. Use one data set."
        )
    if isinstance(fits, Mapping):
        return {str(name): fit for name, fit in fits.items()}
    names = [str(fit.model) for fit in listed]
    numbered = [name + f" #{names[: i + 1].count(name)}" * (names.count(name) > 1) for i, name in enumerate(names)]
    return dict(zip(numbered, listed, strict=True))
