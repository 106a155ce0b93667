"""Fits many simulated replicates at once, as the groups of one data set that share nothing."""

from functools import lru_cache

import numpy as np
import pandas as pd

from bayescap.closed.ml.goodness import deviance, fletcher, frequency_cells, history_statistics
from bayescap.closed.ml.maximum import corrected_p_value, least_abundance, ml_design, parameter_counts, sample_sizes
from bayescap.closed.ml.profile import can_profile, profile_limits
from bayescap.closed.ml.solve import Solution, solve
from bayescap.closed.model import Model, homogeneous, options_of
from bayescap.engines.ml.ratios import information_criterion
from bayescap.records.captures import Captures
from bayescap.results.asymptotic import standard_error_and_limits
from bayescap.results.intervals import z_value


def fit_each_group(data: Captures, model: Model, likelihood: str, profile: bool = True) -> pd.DataFrame:
    """What `fit_ml` gives for each group alone, with `p_value` from the test for heterogeneity.

    Without `profile`, an estimate equal to the number seen gets no interval, which for mixtures saves most of the time.
    """
    apart = Model(model.name, **{**options_of(model), "pooling": "none"})
    solution = _solved(data, apart, likelihood)
    design = solution.likelihood.design
    layout, table = solution.objective.layout, _abundances(solution, profile)
    sizes = parameter_counts(solution), sample_sizes(design)
    table["aicc"] = information_criterion(-2 * solution.loglik, *sizes)
    table["boundary"] |= layout.animals_alike(solution.theta)
    if design.variation.n_shape_parameters:
        null = _solved(data, homogeneous(apart), likelihood)
        statistic = np.maximum(2 * (solution.loglik - null.loglik), 0)
        table["p_value"] = corrected_p_value(design, statistic, layout.size - len(null.theta))
    if "sigma" in design.variation.variables:
        table["sigma"] = np.abs(solution.parameters.spread)
    if data.kind in ("histories", "lists"):
        with np.errstate(all="ignore"):
            statistics = history_statistics(solution.likelihood, solution.parameters)
            table["c_hat"] = fletcher(*statistics, np.array(1.0 + layout.size))
            table["g2"] = deviance(*frequency_cells(design, solution.parameters))
    return table.reindex(list(data.groups)).fillna({"failure": "no animal was seen"})


@lru_cache(maxsize=4)
def _solved(data: Captures, model: Model, likelihood: str) -> Solution:
    """The Solution, cached because a model with equal catchability is often both an estimator and another's null."""
    return solve(ml_design(data, model, likelihood), likelihood == "full")


def _abundances(solution: Solution, profile: bool) -> pd.DataFrame:
    """The table of each replicate's N. A replicate with no upper limit is a failure, and has no interval."""
    design, estimate, infinite = solution.likelihood.design, solution.abundance[0], solution.infinite[0]
    floor, unbounded = least_abundance(design), infinite | solution.ridge[0]
    variance = solution.abundance_covariance[0, 0] + solution.sampling[0]
    columns = standard_error_and_limits(estimate, variance, floor, unbounded, 0.95)
    at_floor = (estimate <= floor) & ~unbounded
    for limit in ("lower", "upper"):
        columns[limit][unbounded | at_floor] = np.nan
    if profile and solution.full and can_profile(solution):
        limits = profile_limits(solution, np.flatnonzero(at_floor), z_value(0.95) ** 2)
        columns["lower"][at_floor], columns["upper"][at_floor] = limits
    return pd.DataFrame(columns, list(design.groups)).assign(
        estimate=np.select([infinite, unbounded], [np.inf, np.nan], estimate),
        failure=np.select([infinite, unbounded], ["infinite-estimate", "ridge"], ""),
        boundary=at_floor,
    )
