"""One parameter's formula, on every profile of animal in every state.

A step is an occasion for p, and an interval for the rest. A state is a step, with the animal's cohort and whether it
was just caught, where the formula asks. A cell is a profile in a state. Cell 0 stands for "does not apply".
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from bayescap._arrays import Array, BoolArray, FloatArray, IntArray, distinct_rows
from bayescap.errors import ModelError
from bayescap.formulas.aliasing import estimable
from bayescap.formulas.basis import Basis, make_basis
from bayescap.formulas.coding import Domain
from bayescap.formulas.columns import check_column
from bayescap.open.animals import Animals, is_factor, marked_terms, names_in
from bayescap.open.model import CJS, OpenModel, terms_of
from bayescap.records.captures import Captures
from bayescap.records.values import NOT_SAMPLED, label

EDGE = 300.0  # the logit of a probability that is fixed at 1
_LATER_ENTRY = -1.0  # the log odds about which the prior lies, against being there from the start


@dataclass(frozen=True)
class States:
    number: IntArray  # (step, cohort, just caught), with length 1 where the formula does not ask; -1 if impossible
    period: IntArray  # (state,); of an interval, the one that it starts from
    within: IntArray
    cohort: IntArray
    behaviour: IntArray


@dataclass(frozen=True)
class Cells:
    name: str
    states: States
    profile: IntArray  # of each animal
    typical: pd.DataFrame  # the profiles that are reported, with numbers at their means; indexed by profile
    held: FloatArray  # (state,): a fixed value, or NaN
    basis: Basis | None  # None if it is all fixed
    scale: float  # of the coefficients, so that their priors suit any unit of time
    inputs: dict[str, Array]

    def at(self, profile: Any, step: Any, cohort: Any = 0, behaviour: Any = 0) -> IntArray:
        number = self.states.number
        state = number[step, cohort * (number.shape[1] > 1), behaviour * (number.shape[2] > 1)]
        return np.where(state < 0, 0, 1 + profile * len(self.held) + state)

    @property
    def names(self) -> tuple[str, ...]:
        return () if self.basis is None else self.basis.names

    @property
    def class_names(self) -> list[str]:
        """Of the columns whose coefficients differ between a mixture's classes."""
        return [] if self.basis is None else list(np.array(self.basis.names)[self.basis.by_class])


def make_cells(
    data: Captures, model: OpenModel, animals: Animals, name: str, moves: IntArray, conventions: int
) -> Cells:
    """`moves` is the number of steps that temporary emigration takes in each interval."""
    states = _states(data, model, animals, name, moves)
    profiles, profile, typical = _profiles(data, model, animals, name)
    held = _held(model, animals, name, states)
    n_profiles, is_free = len(profiles.weights), np.isnan(held)
    of_profile, of_state = np.divmod(np.arange(n_profiles * len(held)), len(held))
    free = np.append(False, is_free[of_state])
    centre, scale = _centre_and_scale(name, float(np.diff(data.period_times).mean()))
    with np.errstate(divide="ignore"):
        linked = np.clip(np.log(held) if name in ("f", "pent") else logit(held), -EDGE, EDGE)
    inputs: dict[str, Array] = {
        "offset": np.append(0.0 if name == "pent" else -EDGE, np.where(is_free, centre, linked)[of_state]),
        "free": free * 1.0,
    }
    if name == "phi":
        inputs["length"] = np.append(1.0, np.diff(data.period_times)[states.period[of_state]])
    if not is_free.any():
        return Cells(name, states, profile, typical, held, None, scale, inputs)
    basis = make_basis(terms_of(model, name), profiles, _state_domain(data, model, animals, name, states, is_free))
    where = of_profile[free[1:]], (np.cumsum(is_free) - 1)[of_state[free[1:]]]
    basis = estimable(basis, basis.linear(*where).gram(), conventions)[0]
    linear = basis.linear(*where)
    inputs["table"] = np.vstack([scale * linear.table, np.zeros(len(basis.names))])
    inputs["index"] = np.full((len(free), linear.index.shape[1]), len(linear.table))
    inputs["index"][free] = linear.index
    inputs["class_columns"] = np.zeros((len(free), basis.by_class.sum()))
    inputs["class_columns"][free] = linear.dense(basis.by_class)
    return Cells(name, states, profile, typical, held, basis, scale, inputs)


def _centre_and_scale(name: str, interval: float) -> tuple[float, float]:
    """At coefficients of 0 half survive an average interval, and are replaced. Steps are as for that interval."""
    deaths = -np.expm1(np.log(0.5) / interval)
    centres = {"phi": np.log(0.5) / interval - np.log(deaths), "f": np.log(deaths)}
    if name in centres:
        return float(centres[name]), float(0.5 / interval / deaths)
    return _LATER_ENTRY * (name == "pent"), 1.0


def _states(data: Captures, model: OpenModel, animals: Animals, name: str, moves: IntArray) -> States:
    count, responds = data.n_periods, "behaviour" in names_in(model, name)
    if responds and name != "p":
        raise ModelError(f"behaviour is a term for p, not for {name}. For the interval after marking, use transient.")
    by_cohort = bool(marked_terms(data, model, name))
    periods, withins = np.nonzero(animals.occasion >= 0) if name == "p" else (np.arange(count - 1), np.zeros(count - 1))
    step, cohort, behaviour = np.indices((len(periods), count if by_cohort else 1, 1 + responds))
    period, within = periods[step], withins.astype(int)[step]
    possible = period >= cohort
    if name == "p" and isinstance(model, CJS):
        possible = period > cohort  # the first capture is taken as given
    if name == "gamma_prime":
        # Staying away takes a second step, which the interval after marking has only if it spans a skipped period.
        possible &= (period > cohort) | (moves[period] > 1)
    if responds and animals.has_secondaries:
        possible &= within >= behaviour
    elif responds:
        all_just_caught = (period == cohort + 1) & (by_cohort or isinstance(model, CJS))
        possible &= np.where(behaviour, period > cohort, ~all_just_caught)
    number = np.where(possible, possible.cumsum().reshape(possible.shape) - 1, -1)
    return States(number, period[possible], within[possible], cohort[possible], behaviour[possible])


def _held(model: OpenModel, animals: Animals, name: str, states: States) -> FloatArray:
    fixed = model.fixed.get(name, {})
    held = np.full(len(states.period), fixed if isinstance(fixed, float) else np.nan)
    shown = shown_period(name, states)
    for period, value in fixed.items() if isinstance(fixed, dict) else ():
        if period not in shown:
            raise ModelError(
                f"{name} runs from period {shown.min()} to {shown.max()}, so it cannot be fixed in {period}."
            )
        held[shown == period] = value
    if name == "p":
        held[(animals.history == NOT_SAMPLED).all(axis=0)[states.period, states.within]] = 0
    return held


def shown_period(name: str, states: States) -> IntArray:
    """From 1. An interval has the number of the period before it, but entrants that of the one that they join."""
    return states.period + 1 + (name == "pent")


def _profiles(data: Captures, model: OpenModel, animals: Animals, name: str) -> tuple[Domain, IntArray, pd.DataFrame]:
    table = animals.covariates[[column for column in animals.covariates if column in names_in(model, name)]]
    first, profile = distinct_rows([np.zeros(len(table), dtype=int), *(table[column].to_numpy() for column in table)])
    measured = [
        column
        for column in table
        if column in data.covariates and table[column].dtype == float
        if table[column].nunique() > 2 and not is_factor(model, column)
    ]
    levels = [animals.group * ("group" in table), *(table[one].to_numpy() for one in table if one not in measured)]
    means = {column: np.average(table[column], weights=animals.frequency) for column in measured}
    typical = table.iloc[distinct_rows(levels)[0]].assign(**means)
    both = pd.concat([table.iloc[first], typical])
    weights = np.append(np.bincount(profile, animals.frequency), np.zeros(len(typical)))
    domain = Domain({str(column): both[column].to_numpy() for column in table}, weights, {"group": data.groups})
    return domain, profile, typical.drop(columns=measured).set_axis(len(first) + np.arange(len(typical)))


def _state_domain(
    data: Captures, model: OpenModel, animals: Animals, name: str, states: States, kept: BoolArray
) -> Domain:
    period, within, cohort = states.period[kept], states.within[kept], states.cohort[kept]
    shown, times = shown_period(name, states)[kept], data.period_times
    by_occasion = name == "p" and animals.has_secondaries
    age = (times[period] - times[cohort]).round(6)
    factors = {"period": shown, "time": within + 1 if by_occasion else shown, "cohort": cohort + 1, "age": age}
    table: dict[str, Array] = {key: value.astype(float).astype(object) for key, value in factors.items()}
    table |= {"trend": times[period], "Age": age, "behaviour": states.behaviour[kept] * 1.0}
    table["transient"] = (period == cohort + (name == "p")) * 1.0
    for covariate in names_in(model, name) & set(data.occasion_covariates):
        column = data.occasion_covariates[covariate]
        check_column(column[np.isin(data.period, period)], "occasion", is_factor(model, covariate))
        of_periods = column.groupby(data.period).agg("mean" if column.dtype == float else "first")
        values = column.iloc[animals.occasion[period, within]] if by_occasion else of_periods.iloc[period]
        table[covariate] = values.to_numpy()
    levels = {key: list(map(label, np.unique(value).astype(float))) for key, value in factors.items()}
    return Domain(table, np.ones(len(period)), levels)
