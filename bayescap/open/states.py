"""The parameters of open models, and the states over which each can vary.

A step is an occasion for p, and an interval for the rest. A state is a step, together with the animal's cohort and
whether it was just caught, where the formula asks for those. `parameters/cells.py` crosses them with the profiles.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayescap._arrays import Array, BoolArray, FloatArray, IntArray
from bayescap.errors import ModelError
from bayescap.formulas.coding import Domain
from bayescap.formulas.columns import check_column
from bayescap.open.histories import BUILT_IN, OF_PERIODS, Animals, is_factor, marked_terms, names_in
from bayescap.open.model import CJS, OpenModel, terms_of
from bayescap.parameters.cells import Cells, coded_cells, profiles_of
from bayescap.parameters.labels import Qualifier, qualifier
from bayescap.parameters.parameter import Parameter
from bayescap.records.captures import Captures
from bayescap.records.values import NOT_SAMPLED, label

PARAMETERS = {
    "phi": Parameter("phi", "logit", "survival", "survival", starts=(0.5,)),
    "p": Parameter("p", "logit", "capture", "intercept", starts=(-0.5,)),
    # The prior on entering in a later period lies about these log odds, against being there from the start.
    "pent": Parameter("pent", "log", "recruitment", "recruitment", centre=-1.0),
    "f": Parameter("f", "log", "recruitment", "recruitment"),
    "gamma": Parameter("gamma", "logit", "emigration", "emigration", starts=(-1.0,)),
    "gamma_prime": Parameter("gamma_prime", "logit", "emigration", "emigration", starts=(-1.0, 1.0, -1.0)),
}
_MARKOVIAN_STARTS = (-1.0, -1.0, 0.5)  # for gamma, since with gamma_prime the likelihood can have a second peak


@dataclass(frozen=True)
class States:
    number: IntArray  # (step, cohort, just caught), with length 1 where the formula does not ask; -1 if impossible
    period: IntArray  # (state,), from 0; an interval has the one that it starts from
    shown_period: IntArray  # from 1; entrants have the period that they join
    within: IntArray  # the occasion within the period
    cohort: IntArray
    just_caught: IntArray


@dataclass(frozen=True)
class CellsInTime(Cells):
    states: States

    def at(self, profile: Any, step: Any, cohort: Any = 0, just_caught: Any = 0) -> IntArray:
        """The cell of an animal with each profile, at each step."""
        number = self.states.number
        state = number[step, cohort if number.shape[1] > 1 else 0, just_caught if number.shape[2] > 1 else 0]
        return np.where(state < 0, 0, self.number(profile, state))


def make_cells(
    data: Captures, model: OpenModel, animals: Animals, name: str, moves: IntArray, conventions: int
) -> CellsInTime:
    """One parameter's cells. `moves` is the number of steps that temporary emigration takes in each interval."""
    parameter, terms = _parameter(data, model, name), terms_of(model, name)
    states = _states(data, model, animals, name, moves)
    profiles = profiles_of(data, animals.covariates, animals.frequency, animals.group, terms)
    fixed = _fixed_values(model, animals, name, states)
    domain = _state_domain(data, model, animals, name, states, np.isnan(fixed))
    predictor, inputs = coded_cells(parameter, terms, profiles.domain, domain, fixed, conventions)
    if name == "phi":
        inputs["length"] = np.append(
            1.0, np.tile(np.diff(data.period_times)[states.period], len(profiles.domain.weights))
        )
    if name == "pent":
        inputs["offset"][0] = 0.0  # the log odds of being there from the start
    factors = set(profiles.typical.select_dtypes(exclude=float))
    with_slopes = {"trend", "Age"} | names_in(model, name) - set(BUILT_IN) - factors
    # The odds of entry mean little alone, so `abundance.py` reports the shares that follow from them.
    shown: Any = dict if name == "pent" else partial(_states_shown, data, model, animals, name, states)
    return CellsInTime(parameter, profiles, fixed, predictor, inputs, shown, with_slopes, states)


def _parameter(data: Captures, model: OpenModel, name: str) -> Parameter:
    """Survival and recruitment are scaled so that their priors suit any unit of time.

    At coefficients of 0, half of the animals survive an average interval, and the rest are replaced.
    """
    parameter = replace(PARAMETERS[name], is_nuisance=name not in model.formulas)
    if name == "gamma" and model.emigration == "markovian":
        return replace(parameter, starts=_MARKOVIAN_STARTS)
    if name not in ("phi", "f"):
        return parameter
    interval = float(np.diff(data.period_times).mean())
    log_survival = np.log(0.5) / interval
    deaths = -np.expm1(log_survival)
    centre = log_survival - np.log(deaths) if name == "phi" else np.log(deaths)
    return replace(parameter, centre=float(centre), scale=float(0.5 / interval / deaths))


def _states(data: Captures, model: OpenModel, animals: Animals, name: str, moves: IntArray) -> States:
    responds, by_cohort = "behaviour" in names_in(model, name), bool(marked_terms(data, model, name))
    if responds and name != "p":
        raise ModelError(f"behaviour is a term for p, not for {name}. For the interval after marking, use transient.")
    periods, withins = np.arange(data.n_periods - 1), np.zeros(data.n_periods - 1, dtype=np.int64)
    if name == "p":
        periods, withins = np.nonzero(animals.occasion >= 0)
    step, cohort, just_caught = np.indices((len(periods), data.n_periods if by_cohort else 1, 2 if responds else 1))
    period, within = periods[step], withins[step]
    possible = period >= cohort
    if name == "p" and isinstance(model, CJS):
        possible = period > cohort  # the first capture is taken as given
    if name == "gamma_prime":
        # Staying away takes a second step, which the interval after marking has only if it spans a skipped period.
        possible &= (period > cohort) | (moves[period] > 1)
    if responds and animals.has_secondaries:
        possible &= within >= just_caught
    elif responds:
        all_just_caught = (period == cohort + 1) & (by_cohort or isinstance(model, CJS))
        possible &= np.where(just_caught, period > cohort, ~all_just_caught)
    number = np.where(possible, possible.cumsum().reshape(possible.shape) - 1, -1)
    shown = period[possible] + (2 if name == "pent" else 1)
    return States(number, period[possible], shown, within[possible], cohort[possible], just_caught[possible])


def _fixed_values(model: OpenModel, animals: Animals, name: str, states: States) -> FloatArray:
    """The value at which the parameter is fixed in each state, or NaN. Where nothing was sampled, p is 0."""
    asked, shown = model.fixed.get(name, {}), states.shown_period
    fixed = np.full(len(shown), asked if isinstance(asked, float) else np.nan)
    for period, value in asked.items() if isinstance(asked, dict) else ():
        if period not in shown:
            raise ModelError(
                f"{name} runs from period {shown.min()} to {shown.max()}, so it cannot be fixed in {period}."
            )
        fixed[shown == period] = value
    if name == "p":
        fixed[~_was_sampled(animals, states)] = 0
    return fixed


def _was_sampled(animals: Animals, states: States) -> BoolArray:
    return (animals.history != NOT_SAMPLED).any(axis=0)[states.period, states.within]


def _ages(data: Captures, states: States) -> FloatArray:
    """The time since marking, in each state."""
    return (data.period_times[states.period] - data.period_times[states.cohort]).round(6)


def _is_newly_marked(name: str, states: States) -> BoolArray:
    """Whether each state is the first that a cohort meets: its first interval, or for p its first recapture."""
    return states.period == states.cohort + (1 if name == "p" else 0)


def _state_domain(
    data: Captures, model: OpenModel, animals: Animals, name: str, states: States, kept: BoolArray
) -> Domain:
    """The variables that a formula may use, in each of the states that are `kept`."""
    period, within, shown = states.period[kept], states.within[kept], states.shown_period[kept]
    by_occasion, age = name == "p" and animals.has_secondaries, _ages(data, states)[kept]
    factors = {"period": shown, "time": within + 1 if by_occasion else shown, "cohort": states.cohort[kept] + 1}
    table: dict[str, Array] = {
        key: value.astype(float).astype(object) for key, value in (factors | {"age": age}).items()
    }
    levels = {key: list(map(label, np.unique(value))) for key, value in table.items()}
    table |= {"trend": data.period_times[period], "Age": age, "behaviour": states.just_caught[kept].astype(float)}
    table["transient"] = _is_newly_marked(name, states)[kept].astype(float)
    for covariate in names_in(model, name) & set(data.occasion_covariates):
        column = data.occasion_covariates[covariate]
        check_column(column[np.isin(data.period, period)], "occasion", is_factor(model, covariate))
        of_periods = column.groupby(data.period).agg("mean" if column.dtype == float else "first")
        values = column.iloc[animals.occasion[period, within]] if by_occasion else of_periods.iloc[period]
        table[covariate] = values.to_numpy()
    return Domain(table, np.ones(len(period)), levels)


def _states_shown(
    data: Captures, model: OpenModel, animals: Animals, name: str, states: States
) -> dict[tuple[str, tuple[Qualifier, ...]], int]:
    """A symbol and its qualifiers for each value that the formula allows, with a state that has that value."""
    used, marked = names_in(model, name), marked_terms(data, model, name)
    has_covariate, by_occasion = bool(used & set(data.occasion_covariates)), name == "p" and animals.has_secondaries
    period_terms = set(OF_PERIODS) - {"time"} if by_occasion else set(OF_PERIODS)
    by_period = has_covariate or bool(used & period_terms) or isinstance(model.fixed.get(name), dict)
    sampled = np.flatnonzero(_was_sampled(animals, states) | (name != "p"))
    age, is_new, shown = _ages(data, states), _is_newly_marked(name, states), dict[Any, int]()
    for state in sampled[np.argsort(states.just_caught[sampled], kind="stable")]:
        applies = {
            qualifier("period", int(states.shown_period[state])): by_period,
            qualifier("time", int(states.within[state]) + 1): by_occasion and (has_covariate or "time" in used),
            qualifier("cohort", int(states.cohort[state]) + 1): "cohort" in marked,
            qualifier("age", float(age[state]), f"age {age[state]:.6g}"): bool(marked & {"age", "Age"}),
            qualifier("transient", int(is_new[state]), "newly marked" if is_new[state] else "others"): "transient"
            in marked,
        }
        qualifiers = tuple(part for part, is_used in applies.items() if is_used)
        shown.setdefault(("c" if states.just_caught[state] else name, qualifiers), int(state))
    return shown
