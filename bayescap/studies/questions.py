"""The questions that `precision` and `power` ask of a fit. Each says what a replicate simulates and estimates."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap.classical.jolly_seber import JollySeber
from bayescap.errors import ModelError
from bayescap.inference.simulation import Changes
from bayescap.inference.truth import Truth
from bayescap.records.captures import Captures
from bayescap.results.answer import answer_of
from bayescap.results.contrast import Contrast
from bayescap.results.density import DENSITY, density_of
from bayescap.results.intervals import z_value
from bayescap.results.sampled import summarise
from bayescap.workflow.result import Result

LEVEL = 0.95
WHAT_TO_RETURN = (
    "The estimator must return a number, a dict with 'estimate', a fit, or a table with a row for each group."
)
Record: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Question:
    """A subclass writes `quantities`, and `records` if its quantities are not sums of N in one data set."""

    truth: Truth
    weights: tuple[float, ...]  # of each group, in the sum that is asked about
    periods: tuple[int, ...]  # those of the study in which that sum has an estimate, from 0; (0,) if it is closed

    def surveys(self, changes: Changes, rng: np.random.Generator) -> list[Captures]:
        """The data sets of one replicate."""
        return [self.truth.population(rng).surveyed(changes, rng)]

    def quantities(self, changes: Changes) -> list[str]:
        """The name of each thing that is estimated."""
        raise NotImplementedError

    def records(self, changes: Changes, surveys: list[Captures], results: list[Any]) -> list[Record]:
        """For each quantity, its true value, and what the estimator's results for those data sets say of it."""
        raise NotImplementedError

    def periods_asked(self, changes: Changes) -> list[int]:
        """The periods that have an estimate. Further ones have if the study's last has."""
        n_fitted = self.truth.data.n_periods if self.truth.data.by_period else 1
        n_further = changes.further_periods if self.truth.data.by_period and n_fitted - 1 in self.periods else 0
        return [*self.periods, *range(n_fitted, n_fitted + n_further)]

    def _in_period(self, data: Captures, period: int, result: Any, scale: str) -> tuple[float, Contrast]:
        """The true sum over the groups in one period, and its estimate."""
        return _sum_of_n(data, np.outer(self.weights, np.arange(_true_sizes(data).shape[1]) == period), result, scale)


class Precision(Question):
    """How well is N estimated? Everything is a share of the replicate's own true N, which a posterior varies."""

    def quantities(self, changes: Changes) -> list[str]:
        return [f"N[{period + 1}]" if self.truth.data.by_period else "N" for period in self.periods_asked(changes)]

    def records(self, changes: Changes, surveys: list[Captures], results: list[Any]) -> list[Record]:
        records = []
        for period in self.periods_asked(changes):
            size, total = self._in_period(surveys[0], period, results[0], "total")
            records.append(_record(size, total, unit=size) if size > 0 else {"failure": "The true N was 0"})
        return [record | {"truth": 1.0} for record in records]


class GroupDifference(Question):
    """Is the difference between two groups detected?"""

    def quantities(self, changes: Changes) -> list[str]:
        by_period = self.truth.data.by_period
        return [f"difference[{period + 1}]" if by_period else "difference" for period in self.periods_asked(changes)]

    def records(self, changes: Changes, surveys: list[Captures], results: list[Any]) -> list[Record]:
        periods = self.periods_asked(changes)
        return [_record(*self._in_period(surveys[0], period, results[0], "difference")) for period in periods]


class ChangeBetweenSurveys(Question):
    """Is a change detected between two surveys of a closed population, each of which is analysed alone?"""

    def surveys(self, changes: Changes, rng: np.random.Generator) -> list[Captures]:
        population = self.truth.population(rng)
        return [population.surveyed(replace(changes, change=None), rng), population.surveyed(changes, rng)]

    def quantities(self, changes: Changes) -> list[str]:
        return ["difference"]

    def records(self, changes: Changes, surveys: list[Captures], results: list[Any]) -> list[Record]:
        (size_before, before), (size_after, after) = (
            self._in_period(data, 0, result, "total") for data, result in zip(surveys, results, strict=True)
        )
        return [_record(size_after - size_before, _independent_difference(after, before))]


class ChangeOverPeriods(Question):
    """Is a change detected in an open population, by the trend from the study's last period through the further ones?

    The quantity is the least-squares slope times the time that those span, which for two periods is their difference.
    """

    def quantities(self, changes: Changes) -> list[str]:
        return ["difference"]

    def records(self, changes: Changes, surveys: list[Captures], results: list[Any]) -> list[Record]:
        last, all_times = self.truth.data.n_periods - 1, surveys[0].period_times
        centred = all_times[last:] - all_times[last:].mean()
        by_period = np.append(np.zeros(last), np.ptp(centred) * centred / (centred @ centred))
        return [_record(*_sum_of_n(surveys[0], np.outer(self.weights, by_period.round(12)), results[0], "difference"))]


def _true_sizes(data: Captures) -> FloatArray:
    """The true (group, period) N of a simulated data set. A closed population has one period.

    In a spatial study, density stands for N, which depends on how much ground is counted.
    """
    assert data.truth is not None
    sizes = next(data.truth[name] for name in (DENSITY, "N_by_period", "N") if name in data.truth)
    return np.array(list(sizes.values()), float).reshape(len(data.groups), -1)


def _sum_of_n(data: Captures, weights: FloatArray, result: Any, scale: str) -> tuple[float, Contrast]:
    """A weighted sum of the (group, period) N: its true value, and its estimate in whatever an estimator returned."""
    truth, weights = float((weights * _true_sizes(data))[weights != 0].sum()), weights.ravel()
    if not isinstance(result, Result):
        return truth, _from_table(_as_table(result, data), weights, is_closed=len(weights) == len(data.groups))
    if len(answer_of(result).data.units) != len(weights):
        raise ModelError("The estimator must be an open model for an open fit, and a closed model for a closed fit.")
    answer = density_of(answer_of(result)) if DENSITY in (data.truth or {}) else answer_of(result)
    return truth, answer.combination("", weights, "N", LEVEL, scale)


def _as_table(result: Any, data: Captures) -> pd.DataFrame:
    """An estimator's number, dict or table, as a table with a row for each N."""
    if isinstance(result, JollySeber):
        result = result.table.rename(columns={"N": "estimate", "N_se": "se"}).reindex(range(1, data.n_periods + 1))
    if isinstance(result, numbers.Real | Mapping):
        result = pd.DataFrame([dict(result) if isinstance(result, Mapping) else {"estimate": result}])
    if not isinstance(result, pd.DataFrame) or "estimate" not in result:
        raise ModelError(WHAT_TO_RETURN)
    table = result.loc[list(data.groups)] if set(result.index) == set(data.groups) else result
    return table.reindex(columns=["estimate", "se", "lower", "upper"]).astype(float)


def _from_table(table: pd.DataFrame, weights: FloatArray, is_closed: bool) -> Contrast:
    """A weighted sum of a table's rows. The groups of a closed population are taken to be estimated independently."""
    used = weights != 0
    if len(table) != len(weights) or (used.sum() > 1 and not is_closed):
        raise ModelError(
            "To add or compare several N, the estimator must return a fit. For a closed population it may return a "
            "table with a row for each group."
        )
    rows, weights = table[used], weights[used]
    if len(rows) == 1 and rows[["lower", "upper"]].notna().all(axis=None):
        return Contrast("", **rows.iloc[0].to_dict(), level=LEVEL)
    estimate, se = weights @ rows["estimate"].to_numpy(), float(np.linalg.norm(weights * rows["se"].to_numpy()))
    return Contrast("", estimate, se, estimate - z_value(LEVEL) * se, estimate + z_value(LEVEL) * se, LEVEL)


def _independent_difference(a: Contrast, b: Contrast) -> Contrast:
    """The difference a - b of two independent estimates, with the interval that `difference` gives two such groups."""
    if a.draws is not None and b.draws is not None:
        count = min(len(a.draws), len(b.draws))
        # One is reversed, since two fits that were given the same seed share their random numbers.
        return Contrast("", **summarise(a.draws[:count] - b.draws[:count][::-1], LEVEL), level=LEVEL)  # type: ignore[arg-type]

    def reach(one: Contrast, limit: float) -> float:
        """An estimate that has no SE, because it equals the number seen, still has limits."""
        return z_value(LEVEL) * one.se if np.isfinite(one.se) else abs(limit - one.estimate)

    estimate = a.estimate - b.estimate
    below, above = np.hypot(reach(a, a.lower), reach(b, b.upper)), np.hypot(reach(a, a.upper), reach(b, b.lower))
    return Contrast("", estimate, float(np.hypot(a.se, b.se)), estimate - below, estimate + above, LEVEL)


def _record(truth: float, contrast: Contrast, unit: float = 1.0) -> Record:
    """One quantity's record, in multiples of a unit. A finite estimate that has no upper limit is a failure."""
    record = {name: getattr(contrast, name) / unit for name in ("estimate", "se", "lower", "upper")}
    if np.isfinite(contrast.estimate) and np.isinf([contrast.lower, contrast.upper]).any():
        return {"truth": truth / unit, "failure": "The data put no upper limit on N"}
    return record | {"truth": truth / unit}


def answered(
    question: Question, changes: Changes, estimate: Callable[[Captures, int], Any], rng: np.random.Generator
) -> list[Record]:
    """One replicate's records. `estimate` runs the estimator on a data set, given its number in the replicate."""
    quantities = question.quantities(changes)
    try:
        surveys = question.surveys(changes, rng)
        with np.errstate(all="ignore"):
            results = [estimate(data, number) for number, data in enumerate(surveys)]
            records = question.records(changes, surveys, results)
    except Exception as error:  # a user's estimator may fail in any way, and that is a result
        records = [{"failure": f"{type(error).__name__}: {error}"}] * len(quantities)
    return [record | {"quantity": quantity} for record, quantity in zip(records, quantities, strict=True)]
