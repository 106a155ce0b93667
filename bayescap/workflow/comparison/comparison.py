"""Comparison and its averages, as users hold them."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayescap._summary import Summarised, Summary
from bayescap.data.capture_data import CaptureData
from bayescap.display import abundance_plots
from bayescap.errors import BayescapWarning
from bayescap.inference.maximum import Maximum
from bayescap.inference.posterior import Run
from bayescap.results.answer import left_out_overall, overall
from bayescap.results.asymptotic import AsymptoticAnswer
from bayescap.workflow.comparison.ranking import SET_ASIDE, Ranking
from bayescap.workflow.ml_fit import MLFit
from bayescap.workflow.posterior import Posterior
from bayescap.workflow.result import Result


def as_result(fit: Maximum | Run, data: CaptureData) -> MLFit | Posterior:
    return MLFit(fit, data) if isinstance(fit, Maximum) else Posterior(fit, data)


class MLAverage(Result):
    """N averaged over maximum-likelihood fits. The SE includes the spread between the models."""

    _answer: AsymptoticAnswer

    def covariance(self, *, quantity: str = "N") -> pd.DataFrame:
        """The covariance of the groups' estimates; NaN for a group that has no SE."""
        return self._answer.covariance(quantity=quantity)

    def summary(self) -> Summary:
        title = "Model average, by maximum likelihood"
        return Summary(title, [self._answer.data.headline()], self._tables("interval"), warnings=self.warnings)


class PosteriorAverage(Result):
    """The mixture of several posteriors of N. Groups are drawn together, so differences stay valid."""

    def summary(self) -> Summary:
        tables = self._tables("HPD interval (the estimate is the median)")
        return Summary("Model-averaged posterior", [self._answer.data.headline()], tables, warnings=self.warnings)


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

    def __init__(
        self,
        ranking: Ranking,
        data: CaptureData,
        warnings: Sequence[BayescapWarning],
        given: Mapping[str, Any] | None = None,
    ) -> None:
        """`given` holds the fits as the user already has them."""
        self._ranking, self.data, self.table, self.warnings = ranking, data, ranking.table, tuple(warnings)
        self.fits = {name: given[name] if given else as_result(fit, data) for name, fit in ranking.fits.items()}

    def abundance(self, level: float = 0.95) -> pd.DataFrame:
        """Every model's abundances, indexed by (model, group)."""
        return pd.concat({name: fit.abundance(level) for name, fit in self.fits.items()}, names=["model"])

    def average(self) -> Result:
        """N averaged over the models by their weights, with `abundance`, `difference`, `ratio` and the rest."""
        return (MLAverage if self._ranking.ml else PosteriorAverage)(self._ranking.average(self.warnings), self.data)

    def plot(self, **options: Any) -> Any:
        """Draw N across the models; see `bayescap.plot.models`."""
        return abundance_plots.models(self, **options)

    def overall(self, level: float = 0.95) -> pd.DataFrame:
        """One N for each model and for their "Average": summed over the groups, and averaged over any periods."""
        answers = {**self._ranking.fits, "Average": self._ranking.average()}
        found = overall(list(answers.values()), level)
        return pd.DataFrame(map(vars, found), pd.Index(answers, name="model"), ["estimate", "se", "lower", "upper"])

    def summary(self) -> Summary:
        criterion = self.table.columns[0].upper().replace("CC", "Cc")
        how = f"{criterion} ({self._ranking.best.likelihood} likelihood)" if self._ranking.ml else "PSIS-LOO"
        shown = self.table.loc[list(self.fits)].drop(columns=["neg2loglik", "se"], errors="ignore")
        shown = shown.dropna(axis=1, how="all")
        caption = "Models, with N" + (" summed over groups" if len(self.data.groups) > 1 else "")
        caption += (" in an average period" if self._ranking.data.by_period else "") + " and its 95% interval"
        caption = caption if "estimate" in shown else "Models"
        tables = {caption: shown if shown["note"].any() else shown.drop(columns="note")}
        tables |= {
            f"Model-averaged {title[0].lower()}{title[1:]}": t for title, t in self.average().summary().tables.items()
        }
        notes = [f"{name} was not fitted: {reason}" for name, reason in self._ranking.failed.items()]
        notes += left_out_overall(list(self._ranking.fits.values()))
        if shown["note"].str.startswith(SET_ASIDE).any():
            notes.append(
                "A model is set aside, with no weight, if its N runs away while it fits no better than its version "
                "with equal catchability."
            )
        return Summary(f"Models compared by {how}", [self._ranking.data.headline()], tables, notes, self.warnings)
