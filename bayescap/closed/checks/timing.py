"""Models for when each animal was caught, given how often it was caught.

An animal's number of captures is sufficient for its own catchability. Given that number, its history h has

    P(h)  proportional to  exp( sum_t y_t tau_t  +  gamma * waited  +  delta * left )

whatever the heterogeneity or the covariates. The tau are time effects. `waited` counts the occasions before its first
capture, which a trap-happy response and late arrivals both lengthen. `left` counts those after its last, which only
deaths and departures do. These are small log-linear models, so all of them can be fitted in a few milliseconds.
"""

from dataclasses import dataclass

import numpy as np

from bayescap._arrays import BoolArray, FloatArray, IntArray, distinct_rows
from bayescap.records.captures import Captures, Records
from bayescap.records.statistics import caught_after, caught_before
from bayescap.records.values import NOT_SAMPLED

MOST_OCCASIONS = 10  # every history is listed, so longer studies are pooled into this many periods at most
# There are at most this many sets of time effects, and a group needs this many animals to have a set of its own.
_MOST_TIME_PATTERNS, _LEAST_FOR_OWN_PATTERN = 6, 25
_MOST_STRATA = 400  # only the largest are used
_RIDGE = 0.01  # keeps a coefficient finite when, say, an occasion caught nothing


@dataclass(frozen=True)
class TimingFit:
    """One fitted timing model."""

    deviance: float
    n_parameters: int
    last_coefficient: float  # that of the last term, whose sign and size the checks read

    @property
    def aic(self) -> float:
        return self.deviance + 2 * self.n_parameters


class Timing:
    """The histories that each animal could have had with its number of captures, and models for the one it had.

    A stratum is a set of animals with the same possible histories. The terms are "time", "time by group",
    "covariates" (of the occasions), "waited" and two weighted forms of it, "left", and "span", which is waited + left.
    """

    def __init__(self, data: Captures, least_captures: int = 1, covariates: FloatArray | None = None) -> None:
        records = data.tally.take(~data.tally.lost)
        histories, self.pooled = _pooled_histories(records)
        caught, sampled = histories == 1, histories != NOT_SAMPLED
        captures = caught.sum(axis=1)
        # An animal that was caught on every occasion sampled has only one possible history.
        informative = (captures >= least_captures) & (captures < sampled.sum(axis=1))
        self.n_occasions = histories.shape[1]
        self.n_recaptured = int(records.frequency[informative & (captures > 1)].sum())
        self.n_animals = int(records.frequency[informative].sum())
        self._fits: dict[tuple[str, ...], TimingFit] = {}
        self.terms: dict[str, FloatArray] = {}
        if self.n_animals:
            pattern, frequency = _time_patterns(records)[informative], records.frequency[informative]
            self._list_histories(caught[informative], sampled[informative], pattern, frequency)
            if covariates is not None and not self.pooled:
                self.terms["covariates"] = self._caught @ covariates

    def _list_histories(self, caught: BoolArray, sampled: BoolArray, pattern: IntArray, frequency: IntArray) -> None:
        """Lists the possible histories of each stratum end to end, with their observed counts and each term's columns.

        `caught` and `sampled` are (row, occasion), and `pattern` and `frequency` are (row,). Each of `self.terms` is
        (possible history, column).
        """
        # A history, or a schedule of sampled occasions, is coded as an integer with one bit for each occasion.
        bit = 1 << np.arange(self.n_occasions)
        all_histories = (np.arange(2**self.n_occasions)[:, None] & bit) > 0
        captures, schedule = caught.sum(axis=1), sampled @ bit
        example_row, stratum = distinct_rows([pattern, schedule, captures])
        observed = np.zeros((len(example_row), len(all_histories)))
        np.add.at(observed, (stratum, caught @ bit), frequency)
        largest = np.sort(np.argsort(-observed.sum(axis=1), kind="stable")[:_MOST_STRATA])
        example_row, observed = example_row[largest], observed[largest]
        within_schedule = (np.arange(len(all_histories)) & ~schedule[example_row, None]) == 0
        same_captures = all_histories.sum(axis=1) == captures[example_row, None]
        self._stratum, history = np.nonzero(within_schedule & same_captures)
        self._observed = observed[self._stratum, history]
        self._starts = np.searchsorted(self._stratum, np.arange(len(example_row)))
        self._caught = all_histories[history]

        animal = example_row[self._stratum]
        missed = sampled[animal] & ~self._caught
        waited = (missed & ~caught_before(self._caught)).sum(axis=1, keepdims=True)
        left = (missed & ~caught_after(self._caught)).sum(axis=1, keepdims=True)
        self.terms = {"time": self._caught, "waited": waited, "left": left, "span": waited + left}
        # A response on the logit scale changes p most where p is high: on some occasions, and in some animals.
        catch = frequency @ caught
        unmarked = sampled[animal] & ~caught_before(self._caught)
        self.terms["waited by catch"] = unmarked @ (catch / catch.mean())[:, None]
        self.terms["waited by catch and captures"] = self.terms["waited by catch"] * (captures[animal, None] + 2) / 4
        if len(np.unique(pattern)) > 1:
            in_pattern = pattern[animal, None] == np.unique(pattern)
            self.terms["time by group"] = (in_pattern[:, :, None] * self._caught[:, None]).reshape(len(history), -1)

    def fit(self, *terms: str) -> TimingFit:
        """The model with these terms, which is fitted once and then remembered."""
        if terms not in self._fits:
            columns = np.column_stack([np.zeros((len(self._stratum), 0)), *(self.terms[term] for term in terms)])
            self._fits[terms] = self._fit(columns)
        return self._fits[terms]

    def _fit(self, x: FloatArray) -> TimingFit:
        """Fits a conditional logistic regression by Newton's method. `x` is (possible history, column)."""
        animals = np.add.reduceat(self._observed, self._starts)[self._stratum]
        beta, rank = np.zeros(x.shape[1]), None
        for _ in range(40):
            eta = x @ beta
            odds = np.exp(eta - np.maximum.reduceat(eta, self._starts)[self._stratum])
            chance = odds / np.add.reduceat(odds, self._starts)[self._stratum]
            if not len(beta):
                break
            centred = x - np.add.reduceat(x * chance[:, None], self._starts)[self._stratum]
            information = centred.T @ (centred * (animals * chance)[:, None])
            rank = np.linalg.matrix_rank(information, hermitian=True, rtol=1e-9) if rank is None else rank
            score = centred.T @ self._observed - _RIDGE * beta
            step = np.linalg.solve(information + _RIDGE * np.eye(len(beta)), score)
            if score @ step < 1e-3:
                break
            beta += step / max(1.0, np.abs(x @ step).max() / 4)
        deviance = -2 * float(self._observed @ np.log(np.maximum(chance, 1e-300)))
        return TimingFit(deviance, int(rank or 0), float(beta[-1]) if len(beta) else 0.0)


def _pooled_histories(records: Records) -> tuple[IntArray, bool]:
    """The histories pooled into at most MOST_OCCASIONS periods, and whether they had to be pooled."""
    histories = records.histories
    if histories.shape[1] <= MOST_OCCASIONS or not len(histories):
        return histories[:, :MOST_OCCASIONS], False
    # Each group's own occasions are moved to the front, since sites are often trapped in turn.
    in_use = np.zeros((records.group.max() + 1, histories.shape[1]), dtype=bool)
    np.logical_or.at(in_use, records.group, histories != NOT_SAMPLED)
    longest = int(in_use.sum(axis=1).max())
    used_first = np.argsort(~in_use, axis=1, kind="stable").astype(np.int16)
    period_length = -(-longest // MOST_OCCASIONS)
    kept = np.take_along_axis(histories, used_first[records.group, : longest // period_length * period_length], axis=1)
    periods = kept.reshape(len(kept), -1, period_length)
    return np.where((periods == NOT_SAMPLED).any(axis=2), NOT_SAMPLED, periods.max(axis=2)), True


def _time_patterns(records: Records) -> IntArray:
    """Each row's set of time effects, (row,). The largest groups have their own, and the rest share set 0."""
    size = np.bincount(records.group, records.frequency)
    rank = np.argsort(np.argsort(-size, kind="stable"))
    has_own_pattern = (rank < _MOST_TIME_PATTERNS - 1) & (size >= _LEAST_FOR_OWN_PATTERN)
    return np.where(has_own_pattern, rank + 1, 0)[records.group]
