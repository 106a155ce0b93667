"""Differences between animals that a model leaves out: unexplained, by covariate, or by group."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc, ndtri

from bayescap._arrays import FloatArray, IntArray, distinct_rows
from bayescap.closed.design import Design
from bayescap.closed.likelihood import Likelihood
from bayescap.closed.making import make_design
from bayescap.closed.ml.objective import Objective
from bayescap.closed.model import Model, estimates_alpha, homogeneous, options_of
from bayescap.closed.wording import advice
from bayescap.engines.ml.newton import best_of
from bayescap.engines.ml.ratios import variances_p_value
from bayescap.errors import BayescapError
from bayescap.formulas.formula import as_term
from bayescap.formulas.usable import usable_covariates
from bayescap.records.captures import Captures
from bayescap.records.values import NOT_SAMPLED
from bayescap.results.check import Check, judged

_HETEROGENEITY_SIZE, _COVARIATE_SIZE, _GROUP_SIZE = 0.01, 0.005, 0.005
_NODES = 3  # enough to see that animals differ, though not to say by how much
_MOST_GROUPS, _MOST_ANIMALS = 20, 4_000
_BINS, _WORTH_BINNING = 50, 1_000
_LEAST_EXPLAINED = 0.002  # of the variance in captures; less would hardly move N


def heterogeneity_p_value(design: Design) -> float:
    """The likelihood-ratio test of equal catchability, given the model's other terms. NaN if there can be none."""
    plain = homogeneous(design.model)
    options: dict[str, Any] = {
        name: value for name, value in options_of(plain).items() if not name.startswith("abundance")
    }
    options["pooling"] = "complete" if plain.pooling == "complete" else "none"
    try:
        data = _manageable(design)
        null = make_design(data, Model(plain.name, **options))
        varied = make_design(data, Model(plain.name, **options, heterogeneity="logit-normal"))
    except BayescapError:
        return np.nan
    blocks = np.arange(len(null.blocks))
    without = Objective(Likelihood(null), null.rule(), False)
    theta, before, _ = best_of(without, without.layout.starts(), blocks)
    with_spread = Objective(Likelihood(varied), varied.rule(_NODES), False)
    start = np.insert(theta, with_spread.layout.among_animals.start, 0.5, axis=0)
    after = best_of(with_spread, start[:, None], blocks)[1]
    gains = np.maximum(after - before, 0)
    return float(variances_p_value(2 * gains[np.isfinite(gains)].sum(), len(blocks)))


def _manageable(design: Design) -> Captures:
    """The largest groups, and a sample of their animals if each must be worked out alone."""
    data = _in_bins(design.data, design.variables.individual)
    rows = np.arange(len(data.records.group))
    if len(design.blocks) > 1 or design.variables.by_group:
        largest = np.argsort(-data.observed.to_numpy(), kind="stable")[:_MOST_GROUPS]
        rows = rows[np.isin(data.records.group, largest)]
    if design.variables.individual and len(rows) > _MOST_ANIMALS:
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_ANIMALS, replace=False))
    if len(rows) == len(data.records.group):
        return data
    return replace(data, records=data.records.take(rows), covariates=data.covariates.iloc[rows].reset_index(drop=True))


def _in_bins(data: Captures, used: tuple[str, ...]) -> Captures:
    """A covariate with very many values takes its mean within bins. What that hides is too little to show."""
    many = [
        name
        for name in used
        if data.covariates[name].dtype == float and data.covariates[name].nunique() > _WORTH_BINNING
    ]
    if not many:
        return data
    binned = {}
    for name in many:
        column = data.covariates[name]
        # The bins are even in normal scores, so that the tails get narrow ones.
        bins = np.round(ndtri((column.rank() - 0.5) / len(column)) * _BINS / 7)
        binned[name] = column.groupby(bins).transform("mean")
    return replace(data, covariates=data.covariates.assign(**binned))


def heterogeneity_check(design: Design) -> list[Check]:
    if design.variation.varies or estimates_alpha(design.model) or np.isnan(p_value := heterogeneity_p_value(design)):
        return []
    failure = (
        "Animals differ in catchability ({p}), and the model takes them to be alike. The hard ones to catch are "
        "undercounted, so N is too low and its interval too short."
    )
    return [judged("heterogeneity", p_value, _HETEROGENEITY_SIZE, failure, advice(design.model, "heterogeneity"))]


def covariate_checks(design: Design) -> list[Check]:
    """Each covariate that is left out. A model with heterogeneity takes up their effects unasked."""
    data, used = design.data, design.variables.individual
    if design.variation.varies or not data.covariates.shape[1]:
        return []
    unused = [name for name in usable_covariates(data).individual if name not in used]
    checks = []
    for name in unused:
        failure = f"Capture depends on {name!r} ({{p}}), which the model leaves out, so N is too low."
        remedy = advice(design.model, as_term(name))
        p_value = _association(data, _columns(data.covariates[name]), used, data.records.group)
        checks.append(judged(f"covariate {name}", p_value, _COVARIATE_SIZE / len(unused), failure, remedy))
    return checks


def group_check(design: Design) -> list[Check]:
    data, variables = design.data, design.variables
    if len(design.groups) == len(design.blocks) or variables.by_group or design.model.pi_by_group:
        return []
    if variables.of_group or (data.effort is not None and np.ptp(data.effort, axis=0).any()):
        return []  # the groups are then expected to differ
    # The largest groups are tested; the rest stand together.
    rank = np.argsort(np.argsort(-data.observed.to_numpy(), kind="stable"))
    members = _columns(pd.Series(np.minimum(rank, _MOST_GROUPS)[data.records.group], dtype=object))
    failure = (
        "The groups differ in detection ({p}), and the model shares it. N is too low where animals are harder to "
        "catch and too high elsewhere, so differences between groups are wrong."
    )
    p_value = _association(data, members, variables.individual, np.zeros_like(data.records.group))
    return [judged("groups", p_value, _GROUP_SIZE, failure, "Run analyse, or use pooling='none'.")]


def _columns(covariate: pd.Series) -> FloatArray:
    if covariate.dtype == float:
        return ((covariate - covariate.mean()) / covariate.std()).to_numpy()[:, None]
    codes = pd.factorize(covariate)[0]
    return (codes[:, None] == np.arange(1, codes.max() + 1)).astype(float)


def _association(data: Captures, tested: FloatArray, given: tuple[str, ...], group: IntArray) -> float:
    """An F test of whether columns predict how often animals were caught, or how soon they were removed.

    Animals are compared only with those of the same `group` and dots, and the model's own covariates are allowed for.
    """
    records = data.records
    removed = data.kind == "removals"
    outcome = (records.histories == 1).argmax(axis=1) if removed else np.log(records.captures)
    weight = records.frequency * (removed | ~records.lost)
    sampled = records.histories != NOT_SAMPLED
    stratum = distinct_rows([group, *sampled.T[~sampled.all(axis=0)]])[1]
    known: list[FloatArray] = [np.zeros((len(outcome), 0))]
    for name in given:
        columns = _columns(data.covariates[name])
        known += [columns, columns**2] if data.covariates[name].dtype == float else [columns]

    def within_strata(values: FloatArray) -> FloatArray:
        totals = np.zeros((stratum.max() + 1, values.shape[1]))
        np.add.at(totals, stratum, values * weight[:, None])
        means = totals / np.maximum(np.bincount(stratum, weight), 1)[:, None]
        return (values - means[stratum]) * np.sqrt(weight)[:, None]

    y = within_strata(outcome[:, None] * 1.0)[:, 0]
    squares, ranks = [], []
    for x in (within_strata(np.column_stack(known)), within_strata(np.column_stack([*known, tested]))):
        slopes, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-9)
        squares.append(float(((y - x @ slopes) ** 2).sum()))
        ranks.append(int(rank))
    df, spare = ranks[1] - ranks[0], weight.sum() - len(np.unique(stratum[weight > 0])) - ranks[1]
    explained = squares[0] - squares[1]
    if df < 1 or spare < 10 or squares[0] < 1e-9 or explained < _LEAST_EXPLAINED * squares[0]:
        return 1.0
    return float(fdtrc(df, spare, explained / df / max(squares[1] / spare, 1e-300)))
