"""Cells: one parameter's formula, laid out on every profile of animal in every state.

A profile is a distinct set of an animal's covariates. A state is whatever else the parameter may depend on, such as the
period. A cell is a profile in a state. Cell 0 stands for "does not apply", and the rest go profile by profile.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import Array, FloatArray, IntArray, distinct_rows
from bayescap._version import FORMAT
from bayescap.errors import ModelError, unknown
from bayescap.formulas import formula
from bayescap.formulas.coding import Domain
from bayescap.formulas.columns import check_column
from bayescap.formulas.formula import Term
from bayescap.parameters.labels import Label, Qualifier, Reported, qualifier
from bayescap.parameters.parameter import LINKS, Parameter
from bayescap.parameters.predictor import ONE_STATE, Predictor, make_predictor
from bayescap.records.captures import Captures

EDGE = 300.0  # the logit of a probability that is fixed at 1


@dataclass(frozen=True)
class Profiles:
    """The distinct sets of covariates among the animals, followed by the typical ones that a fit reports."""

    domain: Domain
    of_animal: IntArray
    typical: pd.DataFrame  # the levels of each typical profile, indexed by its number; measurements are at their means


@dataclass(frozen=True)
class Cells:
    parameter: Parameter
    profiles: Profiles
    fixed: FloatArray  # (state,): the value at which the parameter is fixed, or NaN
    predictor: Predictor | None  # None if it is fixed in every state
    inputs: dict[str, Array]  # the arrays from which a Likelihood works out each cell's linear predictor
    # A state for each value that is reported, by its symbol and qualifiers. It is worked out only when it is wanted.
    states_shown: Callable[[], Mapping[tuple[str, tuple[Qualifier, ...]], int]]
    with_slopes: Collection[str]  # the variables whose coefficients are reported

    def number(self, profile: Any, state: Any = 0) -> Any:
        """The cell of each profile in each state."""
        return 1 + profile * len(self.fixed) + state

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the fitted columns, of which the first is the intercept."""
        return () if self.predictor is None else self.predictor.basis.names

    @property
    def class_names(self) -> list[str]:
        """The names of the columns whose coefficients differ between a mixture's classes."""
        return [] if self.predictor is None else np.array(self.names)[self.predictor.basis.by_class].tolist()

    @cached_property
    def shown(self) -> list[tuple[Label, int, bool]]:
        """The label and the cell of each value that is reported, and whether it is fixed."""
        states, rows = self.states_shown(), []
        for profile, typical in self.profiles.typical.iterrows():
            levels = [qualifier(str(name), level) for name, level in typical.items() if name != "group"]
            for (symbol, qualifiers), state in states.items():
                label = Label(typical.get("group", "all"), symbol, (*qualifiers, *levels))
                rows.append((label, self.number(profile, state), not np.isnan(self.fixed[state])))
        return rows

    def slopes(self, coefficients: FloatArray) -> Iterator[Reported]:
        """The coefficients of covariates and trends in the user's units, from (column, batch) fitted ones."""
        if self.predictor is None or any("mixture" in term and len(term) > 1 for term in self.predictor.terms):
            return
        basis, by_term = self.predictor.basis, self.predictor.in_user_units(coefficients)
        has_slope = np.array([not formula.names_in_terms([term]).isdisjoint(self.with_slopes) for term in basis.terms])
        for term, weights in zip(basis.user_names, basis.to_user, strict=True):
            if weights.any() and has_slope[weights != 0].all():
                part = qualifier("term", term, f"{self.parameter.name}: {term}")
                yield Reported(Label("all", "beta", (part,), shows_symbol=False), "identity", by_term[term])


def profiles_of(
    data: Captures, table: pd.DataFrame, frequency: IntArray, group: IntArray, terms: Sequence[Term]
) -> Profiles:
    """The profiles that some terms tell apart. `table` has the covariates and the "group" of each distinct animal."""
    used, factors = formula.names_in_terms(terms), formula.written_as_factors(terms)
    columns = {str(name): column.to_numpy() for name, column in table.items() if name in used}
    first, profile = distinct_rows([np.zeros(len(table), dtype=int), *columns.values()])
    measured = [
        name
        for name, values in columns.items()
        if name in data.covariates and values.dtype == float and len(np.unique(values)) > 2 and name not in factors
    ]
    levels = [values for name, values in columns.items() if name not in measured]
    with_each_level = distinct_rows([group if "group" in columns else np.zeros_like(group), *levels])[0]
    means = {name: np.average(columns[name], weights=frequency) for name in measured}
    typical = table[list(columns)].iloc[with_each_level].assign(**means)
    domain = Domain(
        {name: np.append(values[first], typical[name].to_numpy()) for name, values in columns.items()},
        np.append(np.bincount(profile, frequency), np.zeros(len(typical))),
        {"group": data.groups},
    )
    return Profiles(domain, profile, typical.drop(columns=measured).set_axis(len(first) + np.arange(len(typical))))


def coded_cells(
    parameter: Parameter, terms: Sequence[Term], profiles: Domain, states: Domain, fixed: FloatArray, conventions: int
) -> tuple[Predictor | None, dict[str, Array]]:
    """The predictor and the inputs of some Cells. `states` holds only those that are not `fixed`."""
    is_free = np.isnan(fixed)
    profile, state = np.divmod(np.arange(len(profiles.weights) * len(fixed)), len(fixed))
    free = np.append(False, is_free[state])
    with np.errstate(divide="ignore"):
        on_link_scale = np.clip(LINKS[parameter.link].function(fixed), -EDGE, EDGE)
    offset = np.where(is_free, parameter.centre, on_link_scale)
    inputs: dict[str, Array] = {"offset": np.append(-EDGE, offset[state]), "free": free.astype(float)}
    if not is_free.any():
        return None, inputs

    place_among_free = np.cumsum(is_free) - 1
    observed = profile[free[1:]], place_among_free[state[free[1:]]]
    predictor = make_predictor(parameter, terms, profiles, states, observed, conventions)
    basis = predictor.basis
    x = basis.linear(*observed)
    # A cell that is not free points to a last row of zeros.
    inputs["table"] = np.vstack([parameter.scale * x.table, np.zeros(len(basis.names))])
    inputs["index"] = np.full((len(free), x.index.shape[1]), len(x.table))
    inputs["index"][free] = x.index
    inputs["class_columns"] = np.zeros((len(free), basis.by_class.sum()))
    inputs["class_columns"][free] = x.dense(basis.by_class)
    return predictor, inputs


def cells_by_animal(parameter: Parameter, text: str, data: Captures, conventions: int = FORMAT) -> Cells:
    """The cells of a parameter that does not change through time, with a profile for each row of the data."""
    terms, records = formula.parse(text), data.records
    table = data.covariates.assign(group=np.array(data.groups, dtype=object)[records.group])
    used = formula.names_in_terms(terms)
    for name in sorted(used):
        if name not in table:
            raise ModelError(unknown("name in the formula", name, table.columns))
        check_column(table[name], "row", name in formula.written_as_factors(terms))
    profiles, is_free = profiles_of(data, table, records.frequency, records.group, terms), np.full(1, np.nan)
    predictor, inputs = coded_cells(parameter, terms, profiles.domain, ONE_STATE, is_free, conventions)
    return Cells(parameter, profiles, is_free, predictor, inputs, lambda: {(parameter.name, ()): 0}, used - {"group"})
