"""An open model's parameters by name, and what is derived from them."""

from collections.abc import Iterator

import numpy as np
from scipy.special import logit

from bayescap._arrays import FloatArray, IntArray
from bayescap.engines.ml.tables import Reported
from bayescap.formulas import formula
from bayescap.open import abundance
from bayescap.open.algebra import evaluate
from bayescap.open.animals import BUILT_IN, OF_PERIODS, marked_terms, names_in
from bayescap.open.cells import Cells, shown_period
from bayescap.open.classes import median_animals
from bayescap.open.design import Design
from bayescap.open.likelihood import Likelihood, Values
from bayescap.open.model import POPAN, terms_of
from bayescap.records.values import NOT_SAMPLED, label

DERIVED = ("pent", "B", "N_gross", "lambda", "seniority")  # a short table leaves these out


def _named(group: str, symbol: str, place: str, link: str, value: FloatArray, fixed: bool = False) -> Reported:
    """A parameter with a name such as "phi[period 2]", in which "phi" is the symbol and "period 2" the place."""
    return Reported(group, f"{symbol}[{place}]" if place else symbol, link, value, fixed, symbol, place)


def reported(design: Design, values: Values, order: IntArray | None = None) -> list[Reported]:
    """At average covariates, and for the median animal. `order` lists a mixture's classes as they are to be shown."""
    at, fixed = evaluate(design, median_animals(design.model), values), design.model.fixed
    order = np.arange(len(values.log_pi)) if order is None else order
    found: list[Reported] = []
    for name, cells in design.cells.items():
        if name != "pent":
            found += _of_cells(design, cells, at.linear(name), order)
        if name in design.model.formulas:
            found += _slopes(design, cells, values)
    with np.errstate(divide="ignore"):
        for name, sigma in values.sigma.items():
            found.append(_named("all", f"sigma_{name}", "", "log", np.log(np.abs(sigma)), f"sigma_{name}" in fixed))
        for number, odds in enumerate(logit(np.exp(values.log_pi[order])) if design.form.mixed else (), 1):
            found.append(_named("all", "pi", f"class {number}", "logit", odds, "pi" in fixed))
    return found


def _of_cells(design: Design, cells: Cells, eta: FloatArray, order: IntArray) -> Iterator[Reported]:
    link, states = "log" if cells.name == "f" else "logit", state_names(design, cells)
    for profile, own in cells.typical.iterrows():
        levels = [f"{name} {label(value)}" for name, value in own.items() if name != "group"]
        for (symbol, *parts), state in states.items():
            is_fixed, by_class = not np.isnan(cells.held[state]), eta[1 + profile * len(cells.held) + state]
            has_classes = cells.name in design.form.mixed and not is_fixed
            for number, value in enumerate(by_class[order] if has_classes else by_class[:1], 1):
                inside = ", ".join([*parts, *levels, *([f"class {number}"] if has_classes else [])])
                yield _named(own.get("group", "all"), symbol, inside, link, value, is_fixed)


def state_names(design: Design, cells: Cells) -> dict[tuple[str, ...], int]:
    """A symbol and its qualifiers for each value that the formula allows, with a state that has it."""
    data, animals, name, states = design.data, design.animals, cells.name, cells.states
    used, marked = names_in(design.model, name), marked_terms(data, design.model, name)
    occasional, is_within = bool(used & set(data.occasion_covariates)), name == "p" and animals.has_secondaries
    of_periods = set(OF_PERIODS) - {"time"} if is_within else set(OF_PERIODS)
    by_period = occasional or bool(used & of_periods)
    by_period |= isinstance(design.model.fixed.get(name), dict)
    sampled = (animals.history != NOT_SAMPLED).any(axis=0)[states.period, states.within] | (name != "p")
    age = data.period_times[states.period] - data.period_times[states.cohort]
    is_new = states.period == states.cohort + (name == "p")
    found: dict[tuple[str, ...], int] = {}
    for state in np.flatnonzero(sampled)[np.argsort(states.behaviour[sampled], kind="stable")]:
        parts = {
            f"period {shown_period(name, states)[state]}": by_period,
            f"time {states.within[state] + 1}": is_within and (occasional or "time" in used),
            f"cohort {states.cohort[state] + 1}": "cohort" in marked,
            f"age {age[state]:.6g}": bool(marked & {"age", "Age"}),
            "newly marked" if is_new[state] else "others": "transient" in marked,
        }
        symbol = "c" if states.behaviour[state] else name
        found.setdefault((symbol, *(part for part, applies in parts.items() if applies)), int(state))
    return found


def _slopes(design: Design, cells: Cells, values: Values) -> Iterator[Reported]:
    """The coefficients of covariates and trends, in the user's units. In a mixture they are the first class's."""
    name, basis = cells.name, cells.basis
    factors = set(cells.typical.select_dtypes(exclude=float))
    numeric = {"trend", "Age"} | names_in(design.model, name) - set(BUILT_IN) - factors
    if basis is None or any("mixture" in term and len(term) > 1 for term in terms_of(design.model, name)):
        return
    has_number = np.array([any(numeric & formula.variables(factor) for factor in term) for term in basis.terms])
    slopes = cells.scale * basis.in_user_units(values.beta[name])
    for column, weights, slope in zip(basis.user_names, basis.to_user, slopes, strict=True):
        if weights.any() and has_number[weights != 0].all():
            yield Reported("all", f"{name}: {column}", "identity", slope, symbol="beta", place=f"{name}: {column}")


def derived(design: Design, at: Likelihood, ever: FloatArray) -> list[Reported]:
    """What follows from entries, for a super-population of `ever` in each (stratum, batch)."""
    strata, intervals = design.strata, np.diff(design.data.period_times)[:, None]
    each, size = abundance.recruits_and_size(design, at, ever, losses=False)
    gross = abundance.gross_recruits(at, each)
    left = abundance.recruits_and_size(design, at, ever)[1]  # growth is what it would have been with no losses
    recruits, size, gross, left = (abundance.by_group(design, strata, one) for one in (each, size, gross, left))
    found = []
    for place in np.flatnonzero(design.data.observed):
        group, new, total = design.data.groups[place], recruits[place], recruits[place].sum(axis=0)
        with np.errstate(all="ignore"):
            found.append(_named(group, "N_super", "", "log", np.log(total)))
            if isinstance(design.model, POPAN):
                found.append(_named(group, "N_gross", "", "log", np.log(gross[place].sum(axis=0))))
                series = {"pent": ("logit", logit(new / total), 1)}
            else:
                growth, senior = np.diff(np.log(size[place]), axis=0) / intervals, 1 - new[1:] / left[place, 1:]
                series = {"lambda": ("log", growth, 1), "seniority": ("logit", logit(senior), 2)}
            series["B"] = "log", np.log(new[1:]), 2
        for name, (link, by_period, start) in series.items():
            is_fixed = name == "lambda" and name in design.model.fixed
            found += [_named(group, name, f"period {t}", link, v, is_fixed) for t, v in enumerate(by_period, start)]
    return found


def sampling_variances(design: Design, at: Likelihood) -> dict[tuple[str, str], float]:
    """The variance that the chance of who was caught adds to each derived number of animals, by group and name.

    Each is a sum over strata of a multiple of n / p_star, whose squared CV is (1 - p_star) / n. `at` is one estimate.
    """
    recruits = abundance.recruits_and_size(design, at, abundance.super_population(design, at))[0]
    by_stratum = {"N_super": recruits.sum(axis=0), "N_gross": abundance.gross_recruits(at, recruits).sum(axis=0)}
    by_stratum |= {f"B[period {period}]": own for period, own in enumerate(recruits[1:], 2)}
    squared_cv, groups = (1 - at.p_star[:, 0]) / design.seen, design.data.groups
    variances: dict[tuple[str, str], float] = {}
    for name, count in by_stratum.items():
        by_group = np.bincount(design.group_of(design.strata), count[:, 0] ** 2 * squared_cv, len(groups))
        variances |= {(group, name): float(variance) for group, variance in zip(groups, by_group, strict=True)}
    return variances


def is_derived(name: str) -> bool:
    return name.partition("[")[0] in DERIVED
