"""The variables that a formula may name, gathered from the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescap._arrays import Array, IntArray, distinct_rows
from bayescap.closed.model import FIRST_PASS, Model, terms_of, variation_of
from bayescap.errors import ModelError, unknown
from bayescap.formulas import formula
from bayescap.formulas.coding import Domain
from bayescap.formulas.columns import check_column, check_group_columns
from bayescap.formulas.formula import Term
from bayescap.records.captures import Captures, Records
from bayescap.records.sites import group_table


@dataclass(frozen=True)
class Variables:
    """The terms and variables that a model uses on one data set."""

    terms: tuple[Term, ...]
    individual: tuple[str, ...]
    by_group: bool
    by_occasion: bool
    behaviour: bool
    by_depletion: bool  # recaptures say nothing about p, so N rests on the fall in first captures
    of_group: tuple[str, ...] = ()  # the group covariates that detection depends on


def resolve(data: Captures, model: Model) -> Variables:
    """Finds each name in a model's formula in the data, and refuses names that these data cannot supply."""
    terms = terms_of(model)
    if data.are_lists:
        terms = _for_lists(model, terms)
    removal = data.kind == "removals" or "c" in model.fixed
    if removal:
        # No recapture is left for a behavioural response to act on.
        terms = tuple(term for term in terms if "behaviour" not in term)
    if not variation_of(model).has_named_classes:
        terms = tuple(tuple(name for name in term if name != "mixture") for term in terms)
    used = formula.names_in_terms(terms)
    individual, occasional = list(data.covariates.columns), list(data.occasion_covariates.columns)
    only_of_groups = {*data.group_covariates, *data.group_labels} - {*formula.BUILT_IN, *individual, *occasional}
    of_group = tuple(sorted(used & only_of_groups))
    known = [*formula.BUILT_IN, FIRST_PASS, *individual, *occasional, *data.group_covariates, *of_group]
    for name in sorted(used - set(known)):
        raise ModelError(unknown("name in the formula", name, known))
    if model.name.startswith("~"):
        for name in (*individual, *occasional):
            if formula.ALIASES.get(name, name) in used & set(formula.BUILT_IN):
                raise ModelError(f"The covariate {name!r} has the name of a built-in term. Rename the covariate.")
    by_occasion = bool(used & {"time", "trend", *occasional} or FIRST_PASS in used - {*individual, *of_group})
    if of_group and model.pooling == "none":
        raise ModelError(
            f"With pooling='none' each group has its own detection, so {of_group[0]!r} adds nothing. Drop one."
        )
    factors = formula.written_as_factors(terms)
    if of_group:
        check_group_columns(group_table(data).set_axis(list(data.groups)), of_group, factors)
    if data.kind == "counts" and (by_occasion or "behaviour" in used or model.misidentification or "c" in model.fixed):
        raise ModelError(
            f"{model} needs to know on which occasions animals were caught, but these data hold only how often. "
            "Use M0, Mh, Mh2 or another model without time or behaviour."
        )
    if "group" in used and model.pooling != "complete":
        raise ModelError(f"pooling={model.pooling!r} already lets groups differ. Drop 'group' from the formula.")
    for table, what in ((data.covariates, "row"), (data.occasion_covariates, "occasion")):
        for name in sorted(used & set(table.columns) - set(formula.BUILT_IN)):
            check_column(table[name], what, name in factors)
    chosen = tuple(name for name in individual if name in used and name not in formula.BUILT_IN)
    behaviour = "behaviour" in used
    return Variables(terms, chosen, "group" in used, by_occasion, behaviour, removal or behaviour, of_group)


def _for_lists(model: Model, terms: tuple[Term, ...]) -> tuple[Term, ...]:
    """The terms with `list` renamed to `time`. Terms that need the occasions to be in order are refused."""
    used = formula.names_in_terms(terms)
    if used & {"behaviour", "trend", FIRST_PASS} or model.misidentification or "c" in model.fixed:
        raise ModelError(
            f"{model} needs occasions that come in order, and lists have none. Use LogLinear, in which lists may "
            "depend on each other, or latent classes: Model('~ list * mixture')."
        )
    return tuple(tuple("time" if name == "list" else name for name in term) for term in terms)


def tallied(data: Captures, variables: Variables) -> tuple[Records, pd.DataFrame]:
    """The distinct animals, as far as the model can tell them apart, and the covariates that it uses."""
    if not variables.individual:
        return data.tally, pd.DataFrame(index=range(len(data.tally.group)))
    used = data.covariates[list(variables.individual)]
    records, source = data.records.tally(*(column.to_numpy() for _, column in used.items()))
    return records, used.iloc[source].reset_index(drop=True)


def profile_domain(
    covariates: pd.DataFrame, group: IntArray, weights: Array, groups: tuple[str, ...]
) -> tuple[Domain, IntArray]:
    """The distinct profiles, and each row's profile."""
    columns = {str(name): column.to_numpy() for name, column in covariates.items()}
    first, profile = distinct_rows([group, *columns.values()])
    table = {name: column[first] for name, column in columns.items()}
    table["group"] = np.array(groups, dtype=object)[group[first]]
    return Domain(table, np.bincount(profile, weights, len(first)), {"group": groups}), profile


def state_domain(data: Captures, variables: Variables) -> tuple[Domain, IntArray]:
    """The distinct states, and the state of each (occasion, caught before)."""
    occasion, before = np.indices((data.n_occasions or 1, 2)).reshape(2, -1)
    time_key = occasion if variables.by_occasion else np.zeros_like(occasion)
    mark_key = before if variables.behaviour else np.zeros_like(before)
    first, state = distinct_rows([time_key, mark_key])
    state_occasion = occasion[first]
    table: dict[str, Array] = {}
    if variables.by_occasion:
        table = {str(name): column.to_numpy()[state_occasion] for name, column in data.occasion_covariates.items()}
        table.setdefault(FIRST_PASS, (state_occasion == 0).astype(float))
        table |= {"time": np.array(data.occasions, dtype=object)[state_occasion], "trend": state_occasion.astype(float)}
    table["behaviour"] = before[first].astype(float)
    return Domain(table, np.ones(len(first)), {"time": data.occasions}), state.reshape(-1, 2)
