"""The steps that reduce capture data to the few arrays that the likelihood needs.

Given its latent class, an animal's log probability is a binomial's,

    sum over cells of  captures * eta - trials * log(1 + exp(eta)),        eta = X beta + its class's offset.

A *cell* is a distinct row of X: one set of covariates (a profile), on one kind of occasion (a state). The term
captures * X beta is the same in every class, and becomes one sufficient statistic. Histories that agree in the rest
make a *row*. Animals with one chance of ever being caught make a *stratum*.

Take three animals under Mb, where the only cells are "unmarked" and "marked":

>>> from bayescap.records.assemble import assemble
>>> data = assemble(np.array([[0, 1, 0], [1, 0, 1], [1, 1, 0]], dtype=np.int8))
>>> states = np.array([[0, 1]] * 3)  # for each occasion, the state if unmarked and if marked
>>> counted = count_by_state(data.tally, data, Model("Mb"), states)
>>> counted.captures.tolist()
[[1, 0], [1, 1], [1, 1]]
>>> counted.trials.tolist()
[[2, 1], [1, 2], [1, 2]]
>>> trials_if_never_caught(sampled_occasions(data.tally, data)[:1], states).tolist()
[[3, 0]]

The last two histories have the same trials, so they share a row. All three are in one stratum. `design.py` goes on.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import gammaln

from bayescap._arrays import Array, BoolArray, FloatArray, IntArray, distinct_rows
from bayescap.closed import estimability
from bayescap.closed.covariate_grid import PopulationGrid
from bayescap.closed.model import Model
from bayescap.records.captures import Captures, Records
from bayescap.records.statistics import after_loss, caught_before
from bayescap.records.values import NOT_SAMPLED


@dataclass(frozen=True)
class Members:
    """The distinct animals seen, and after them stand-ins with a weight of 0 for strata that no seen animal is in."""

    group: IntArray
    weight: FloatArray
    sampled: BoolArray  # (member, occasion)
    point: IntArray  # its place on the population grid, or -1
    covariates: pd.DataFrame


@dataclass(frozen=True)
class Counted:
    """Each distinct history's captures and trials in each state. The arrays are (history, state)."""

    captures: IntArray
    trials: IntArray
    trials_to_first: IntArray  # if it was misread, these are all its trials
    constant: FloatArray  # (history,): the part of its log probability that no parameter touches


def sampled_occasions(records: Records, data: Captures) -> BoolArray:
    """Whether each record's animal could have been caught on each occasion, (record, occasion)."""
    if data.kind == "counts":
        return np.ones((len(records.group), data.n_occasions or 1), dtype=bool)
    return records.histories != NOT_SAMPLED


def with_stand_ins(
    seen: Members, data: Captures, places: IntArray, grid: PopulationGrid | None, pooled: bool
) -> Members:
    """Adds a stand-in for each group with no animals or, with a grid, for each point on it.

    `places` holds the fitted groups' places among the data's.
    """
    if grid is None:
        group = np.setdiff1d(np.arange(len(places)), seen.group)
        return _appended(seen, group, data.sampled[places[group]], np.full(len(group), -1), _typical(seen, len(group)))
    estimability.check_one_schedule(seen.sampled, seen.group if pooled else np.zeros_like(seen.group))
    group, point = np.indices((len(places) if pooled else 1, len(grid.points))).reshape(2, -1)
    return _appended(seen, group, seen.sampled[np.searchsorted(seen.group, group)], point, grid.points.iloc[point])


def with_typical_animals(seen: Members, data: Captures) -> Members:
    """Adds a stand-in for every group, with the covariates of the animal that is nearest to the average."""
    group = np.arange(len(data.groups))
    return _appended(seen, group, data.sampled, np.full(len(group), -1), _typical(seen, len(group)))


def _typical(seen: Members, copies: int) -> pd.DataFrame:
    """So many copies of the covariates of the animal that is nearest to the average."""
    if not copies:
        return seen.covariates.iloc[:0]
    numbers = seen.covariates.select_dtypes(float)
    nearest = int((((numbers - numbers.mean()) / numbers.std()) ** 2).sum(axis=1).argmin())
    return seen.covariates.iloc[[nearest] * copies]


def _appended(seen: Members, group: IntArray, sampled: BoolArray, point: IntArray, covariates: pd.DataFrame) -> Members:
    """The members, with stand-ins of weight 0 added at the end."""
    return Members(
        np.append(seen.group, group),
        np.append(seen.weight, np.zeros(len(group))),
        np.concatenate([seen.sampled, sampled]),
        np.append(seen.point, point),
        pd.concat([seen.covariates, covariates], ignore_index=True) if len(covariates) else seen.covariates,
    )


def relative_effort(data: Captures) -> FloatArray | None:
    """The effort of each (group, pass), in units of the mean effort. A pass counts as that many trials."""
    return None if data.effort is None else data.effort / data.effort[data.effort > 0].mean()


def count_by_state(histories: Records, data: Captures, model: Model, states: IntArray) -> Counted:
    """Counts each history's captures and trials. `states` gives the state of each (occasion, caught before)."""
    constant = np.zeros(len(histories.group))
    if data.kind == "counts":
        if data.n_occasions is None:
            constant = -gammaln(histories.captures + 1.0)
        trials = np.full((len(constant), 1), data.n_occasions or 1)
        return Counted(histories.captures[:, None], trials, trials, constant)
    caught = histories.histories == 1
    marked = caught_before(caught)
    gone = after_loss(caught, histories.lost)
    at_risk = (histories.histories != NOT_SAMPLED) & ~gone
    if "c" in model.fixed:
        if c := model.fixed["c"]:
            constant = np.where(caught, np.log(c), np.log1p(-c)).sum(axis=1, where=at_risk & marked)
        at_risk &= ~marked
    effort = relative_effort(data)
    trials = _by_state(at_risk if effort is None else at_risk * effort[histories.group], marked, states)
    to_first = _by_state(at_risk & ~marked, marked, states) if model.misidentification else trials
    return Counted(_by_state(caught & at_risk, marked, states), trials, to_first, constant)


def trials_if_never_caught(sampled: Array, states: IntArray) -> Array:
    """The (row, state) trials of an animal that stays unmarked.

    `sampled` is a flag for each (row, occasion), or its relative effort.
    """
    return _by_state(sampled, np.zeros(sampled.shape, dtype=bool), states)


def _by_state(counted: Array, marked: BoolArray, states: IntArray) -> Array:
    """How many of the counted occasions each row spends in each state."""
    counts = np.zeros((len(counted), states.max() + 1), dtype=np.result_type(counted, np.int16))
    if (states == np.arange(len(states))[:, None]).all():
        return counts + counted
    for occasion, (if_unmarked, if_marked) in enumerate(states):
        counts[:, if_unmarked] += counted[:, occasion] * ~marked[:, occasion]
        counts[:, if_marked] += counted[:, occasion] * marked[:, occasion]
    return counts


class Cells:
    """The (profile, state) pairs on which some animal, seen or not, has a trial.

    >>> cells = Cells((2, 2), [(np.array([0, 1]), np.array([[2, 1], [3, 0]]))])
    >>> cells.profile.tolist(), cells.state.tolist()
    ([0, 0, 1], [0, 1, 0])
    >>> cells.matrix(np.array([1]), np.array([[3, 0]])).toarray().tolist()
    [[0.0, 0.0, 3.0]]
    """

    def __init__(self, shape: tuple[int, int], trials: list[tuple[IntArray, IntArray]]) -> None:
        """Each of `trials` is some rows' profiles, and their (row, state) counts."""
        in_use = np.zeros(shape, dtype=bool)
        for profile, counts in trials:
            for state, column in enumerate(counts.T):
                in_use[profile[column > 0], state] = True
        self._number = (np.cumsum(in_use) - 1).reshape(shape)
        self.profile, self.state = np.nonzero(in_use)

    def matrix(self, profile: IntArray, counts: IntArray) -> sparse.csr_array:
        """(row, state) counts as a (row, cell) matrix."""
        present = counts != 0
        starts = np.append(0, present.sum(axis=1).cumsum())
        entries = counts[present].astype(float), self._number[profile][present], starts
        return sparse.csr_array(entries, (len(counts), len(self.state)))


def alike_in_likelihood(
    profile: IntArray, counted: Counted, pi_set: IntArray, captures: IntArray, others: FloatArray
) -> tuple[IntArray, IntArray]:
    """Groups the histories into rows. It returns one history of each row, and each history's row."""
    to_first = () if counted.trials_to_first is counted.trials else counted.trials_to_first.T
    return distinct_rows([profile, *counted.trials.T, *to_first, pi_set, captures, *others.round(9).T])


def captures_that_matter(counted: Counted, histories: Records, varies: bool, misread: bool) -> IntArray:
    """Each history's number of captures, as far as the likelihood needs it beyond the statistic.

    Without heterogeneity it is all in the statistic, though a model with misreads needs to know whether it is 1.
    """
    captures = counted.captures.sum(axis=1) if varies else np.zeros(len(histories.group), dtype=np.int64)
    return np.maximum(captures, np.minimum(histories.captures, 2)) if misread else captures
