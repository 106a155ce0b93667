"""Result: the questions that users ask of every fit or average."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap._summary import Summarised, Summary
from bayescap.data.capture_data import CaptureData
from bayescap.display import abundance_plots
from bayescap.errors import BayescapWarning, ModelError, check_choice, emit, silenced
from bayescap.records.sites import group_table, outside_range, size_covariates, unsampled
from bayescap.results.answer import LEAST_IN_A_LOG, Answer
from bayescap.results.contrast import Contrast
from bayescap.results.totals import MANY_GROUPS
from bayescap.results.units import blank_units, units_of

_MOST_PAIRS_PRINTED = 10
MOST_PARAMETERS_PRINTED = 24


class Result(Summarised):
    """Base of Posterior, MLFit and model averages.

    ``quantity="N"`` is the population that was there. ``"N_expected"`` is n / p_star, which leaves out the
    chance variation in who was caught, so its intervals are too short for the real population.
    """

    def __init__(self, answer: Answer, data: CaptureData) -> None:
        self._answer, self.data = answer, data
        self.warnings: tuple[BayescapWarning, ...] = answer.warnings
        self._units = units_of(answer.data)

    def abundance(self, level: float = 0.95, *, quantity: str = "N") -> pd.DataFrame:
        """A row per group, and from an open model per period: `observed`, `estimate`, `se`, `lower` and `upper`.

        From a posterior these are the median, the SD and the HPD limits, and `mean` is added.
        """
        return self._answer.abundance(level, quantity=quantity)

    def difference(self, a: object, b: object, *, quantity: str = "N", level: float = 0.95) -> Contrast:
        """N[a] - N[b]. From an open model each is a (group, period), or with one group just a period."""
        name = f"{quantity}[{self._units.name(a)}] - {quantity}[{self._units.name(b)}]"
        return self._combination(name, self._units.pair(a, b), quantity, level, "difference")

    def ratio(self, a: object, b: object, *, quantity: str = "N", level: float = 0.95) -> Contrast:
        """N[a] / N[b]."""
        name = f"{quantity}[{self._units.name(a)}] / {quantity}[{self._units.name(b)}]"
        return self._combination(name, self._units.pair(a, b), quantity, level, "ratio")

    def total(
        self,
        groups: Sequence[object] | None = None,
        *,
        quantity: str = "N",
        level: float = 0.95,
        period: int | None = None,
    ) -> Contrast:
        """The sum of N over `groups`, or over all of them; from an open model, in one `period`."""
        total = self._answer.total(groups, quantity, level, period)
        self._explain_if_blank(total, self._units.total(groups, period))
        if groups is None or (not isinstance(groups, str) and len(groups) >= MANY_GROUPS):
            emit(warning for warning in self.warnings if warning.code in ("biased-total", "flat-prior"))
        return total

    def contrasts(self, kind: str = "difference", *, quantity: str = "N", level: float = 0.95) -> pd.DataFrame:
        """The "difference" or "ratio" for every pair of groups, indexed by (a, b), a being the later group.

        From an open model they are for each period against the one before, and for the groups within each period.
        """
        check_choice("kind of contrast", kind, ("difference", "ratio"))
        pairs = self._units.pairs()
        found = [self._answer.combination("", self._units.pair(a, b), quantity, level, kind) for a, b in pairs]
        if any(np.isnan(one.estimate) for one in found):
            emit(blank_units(self._answer.data, self._answer.point_estimates().isna().to_numpy()))
        names = ["estimate", "se", "lower", "upper"]
        names += ["mean", "probability"] if found and found[0].draws is not None else []
        index = pd.MultiIndex.from_tuples([tuple(map(self._units.name, pair)) for pair in pairs], names=["a", "b"])
        return pd.DataFrame([[getattr(one, name) for name in names] for one in found], index, names, dtype=float)

    def trend(
        self,
        times: Mapping[Any, float] | Sequence[float] | None = None,
        *,
        log: bool = False,
        quantity: str = "N",
        level: float = 0.95,
        group: object = None,
    ) -> Contrast:
        """The least-squares change in N per unit of time over the groups; with `log`, the growth factor.

        `times` is a dict of each group's time, or a list in the order of `data.groups`. It can be left out where
        the names are numbers; and, for equal steps, where they are dates or months, or you set their order.
        The result's label shows the times used. It describes these populations, and is no forecast.

        From an open model the trend is over the periods of one `group`, and the intervals give their times.
        Periods with no N are left out, with a warning. With `log`, an N of 0 is taken as half an animal.
        """
        estimates = self._answer.point_estimates().to_numpy()
        at, shown = self._units.times(times, group, ~np.isnan(estimates))
        if log and (estimates[np.isfinite(at)] < LEAST_IN_A_LOG).any():
            shown += f"; an N of 0 is taken as {LEAST_IN_A_LOG}"
        centred = np.nan_to_num(at - np.nanmean(at))
        name = f"{'growth factor of' if log else 'change in'} {quantity} per unit of time ({shown})"
        return self._combination(
            name, centred / (centred @ centred), quantity, level, "growth" if log else "difference"
        )

    def density(self, per: str | None = None, level: float = 0.95, *, quantity: str = "N") -> pd.DataFrame:
        """`abundance`, divided by the group covariate `per`: by default the one that is named as an area or length."""
        data = self._answer.data
        if per is None and len(sizes := size_covariates(data)) == 1:
            (per,) = sizes
        table = group_table(data)
        check_choice("covariate to divide by (per=)", per, [name for name in table if (table[name].dtype == float)])
        if not (table[per] > 0).all():
            raise ModelError(f"{per!r} is not above 0 in every group, so it cannot be an area or a length. Check it.")
        found = self._answer.abundance(level, quantity=quantity)
        return found.div(table[per].to_numpy().repeat(len(found) // len(table)), axis=0)

    def predict(self, sites: Any) -> Prediction:
        """N at sites that were not sampled, from a DataFrame of their covariates. It needs a model for N across groups.

        The result has `abundance`, `density`, `total` and the rest. Its `quantity="N_expected"` is the mean for such a
        site, and leaves out how sites scatter about that.
        """
        new = unsampled(sites)
        answer = self._answer.predicted(new)
        answer.warnings = tuple(outside_range(self._answer.data, new))
        emit(answer.warnings)
        return Prediction(answer, CaptureData(new))

    def plot(self, **options: Any) -> Any:
        """Draw the abundances; see `bayescap.plot.abundance`."""
        return abundance_plots.abundance(self, **options)

    def _combination(self, name: str, weights: FloatArray, quantity: str, level: float, scale: str) -> Contrast:
        contrast = self._answer.combination(name, weights, quantity, level, scale)
        self._explain_if_blank(contrast, weights)
        return contrast

    def _explain_if_blank(self, contrast: Contrast, weights: FloatArray) -> None:
        if np.isnan(contrast.estimate):
            emit(blank_units(self._answer.data, self._answer.point_estimates().isna().to_numpy() & (weights != 0)))

    def _totals(self) -> list[str]:
        """A line for the total, where there are several groups and each has an estimate."""
        if len(self.data.groups) <= 2 or self._answer.data.by_period or self._answer.point_estimates().isna().any():
            return []
        return [repr(self._answer.total(None)).replace("total", "Total", 1)]

    def _tables(self, caption: str, *interval: Any) -> dict[str, pd.DataFrame]:
        tables = {f"Abundance N, with 95% {caption}": self.abundance(0.95, *interval)}
        if self._answer.data.by_period:
            return {caption: table for caption, table in tables.items() if table["estimate"].notna().any()}
        if 1 <= len(self.data.groups) * (len(self.data.groups) - 1) // 2 <= _MOST_PAIRS_PRINTED:
            with silenced():  # a blank difference is explained by the warnings that are printed with it
                pairs = self.contrasts()
            pairs.index = pd.Index([f"{a} - {b}" for a, b in pairs.index], name="groups")
            note = "HPD interval and the probability that it is positive" if "mean" in pairs else "interval"
            tables[f"Difference in N, with 95% {note}"] = pairs.drop(columns="mean", errors="ignore")
        return tables


class Prediction(Result):
    """N at sites that were not sampled; made by `predict`."""

    def summary(self) -> Summary:
        table = self.abundance().drop(columns="observed")
        tables, totals = {"Abundance N, with 95% interval": table}, self._totals()
        return Summary("Predicted at sites that were not sampled", [], tables, totals, self.warnings)
