"""A closed model, fitted by maximum likelihood."""

from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayescap import protocol
from bayescap._arrays import FloatArray, IntArray
from bayescap.closed.cautions import apart_by_group, cautions
from bayescap.closed.fitted import Fitted
from bayescap.closed.likelihood import Likelihood, Parameters
from bayescap.closed.ml import rules
from bayescap.closed.ml.cautions import about_abundance, about_parameters, about_quadrature
from bayescap.closed.ml.empty_groups import chance_missed
from bayescap.closed.ml.goodness import GoodnessOfFit, goodness_of_fit
from bayescap.closed.ml.parameters import parameter_table
from bayescap.closed.ml.profile import Profile, can_profile, profile_limits
from bayescap.closed.ml.solve import Solution, solve
from bayescap.closed.model import Model, as_model
from bayescap.closed.site_maximum import maximise_sites, restore_sites
from bayescap.engines.ml.ratios import check_c_hat, information_criterion
from bayescap.errors import ModelError, check_choice, check_count
from bayescap.records.captures import Captures
from bayescap.results.asymptotic import Estimates
from bayescap.results.totals import separate_estimates
from bayescap.results.units import position
from bayescap.variation.quadrature import Rule

_SAVED = [field.name for field in fields(Solution) if field.name not in ("likelihood", "full", "rule")]


class Maximum(protocol.Maximum):
    def __init__(self, solution: Solution, nodes: int | None = None, c_hat: float = 1.0) -> None:
        design = self._design = solution.likelihood.design
        self._solution, self._places = solution, design.group_places
        self.data, self.model, self.nodes, self.c_hat = design.data, design.model, nodes, c_hat
        self._profile_limits: dict[float, FloatArray] = {}  # by level
        self.likelihood = "full" if solution.full else "conditional"
        self.neg2loglik = float(-2 * solution.loglik.sum())
        self.n_parameters = int(rules.parameter_counts(solution).sum())
        self.condition_number = float(solution.condition.max())
        self.estimates, self.fitted = self._collect(), Fitted(solution.likelihood, self._of_block)
        self.warnings = (
            *cautions(design, borrowing=np.asarray(self.estimates.chance_missed) > 0),
            *about_abundance(solution, np.diag(self.estimates.covariance_of("N"))[self._places]),
            *about_parameters(solution),
            *(separate_estimates(self.lognormal_table()) if apart_by_group(design) else ()),
            *about_quadrature(solution, nodes),
        )

    def qaicc(self, c_hat: float) -> float:
        size = rules.sample_sizes(self._design).sum()
        return float(information_criterion(self.neg2loglik / c_hat, self.n_parameters, size))

    def abundance(self, level: float = 0.95, *, quantity: str = "N") -> pd.DataFrame:
        """Profile limits stand in wherever there is no SE."""
        table = self.lognormal_table(level, quantity)
        if not can_profile(self._solution):
            return table
        return self._with_profiles(table, np.flatnonzero(table["se"].isna().to_numpy()[self._places]), level)

    def profile_table(self, level: float) -> pd.DataFrame:
        return self._with_profiles(self.lognormal_table(level), np.arange(len(self._places)), level)

    def _with_profiles(self, table: pd.DataFrame, groups: IntArray, level: float) -> pd.DataFrame:
        known = self._profile_limits.setdefault(level, np.full((2, len(self._places)), np.nan))
        if len(wanted := groups[np.isnan(known[0, groups])]):
            known[:, wanted] = profile_limits(self._full, wanted, level, self.c_hat)
        rows, (lower, upper) = np.array(self._places)[groups], known[:, groups]
        table.iloc[rows, 3:] = np.column_stack([lower, np.where(self.estimates.unbounded[rows], np.inf, upper)])
        return table

    def profile(self, group: object, abundance: Any) -> pd.Series:
        name = self._design.groups[0] if group is None else self.data.groups[position(self.data.groups, group)]
        if name not in self._design.groups:
            raise ModelError(f"No animal was seen in group {name!r}, so it has no profile. Choose another.")
        profile = Profile(self._full, np.array([self._design.groups.index(name)]), self.c_hat)
        (seen,) = profile.seen
        if abundance is None:
            (lower,), (upper,) = profile.limits(0.99)
            ends = np.log1p(np.array([lower, min(upper, 20 * lower)]) - seen)
            abundance = seen + np.expm1(np.linspace(ends[0], ends[1], 40))
        grid = np.atleast_1d(np.asarray(abundance, dtype=float))
        if not (grid >= seen).all():
            raise ModelError(f"N cannot be below the {seen:.0f} animals seen. Raise the values.")
        return pd.Series([profile.deviance(value) for value in grid], pd.Index(grid, name="N"), name="deviance")

    def parameters(self, level: float) -> pd.DataFrame:
        return parameter_table(self._solution, level, self.c_hat)

    def goodness_of_fit(self) -> GoodnessOfFit:
        return goodness_of_fit(self._solution.likelihood, self._parameters, len(self._solution.theta))

    def heterogeneity_test(self) -> protocol.HeterogeneityTest:
        if not rules.estimates_heterogeneity(self._design):
            raise ModelError(f"{self.model} estimates no heterogeneity to test. Fit a model such as 'Mh'.")
        null = rules.with_equal_catchability(self._solution)
        statistic = np.maximum(2 * (self._solution.loglik.sum() - null.loglik.sum()) / self.c_hat, 0)
        df = self._solution.theta.size - null.theta.size
        corrected = rules.corrected_p_value(self._design, statistic, df)
        return protocol.HeterogeneityTest(float(statistic), df, float(corrected), float(chdtrc(df, statistic)))

    def runs_away_idly(self) -> bool:
        with np.errstate(invalid="ignore"):
            cv = np.sqrt(np.diag(self.estimates.covariance_of("N"))) / self.estimates.value
        return rules.runs_away_idly(self, self._design, float(np.fmax.reduce(cv, initial=0)))

    def saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        about: dict[str, Any] = {"likelihood": self.likelihood, "nodes": self.nodes, "c_hat": self.c_hat}
        arrays = {name: getattr(self._solution, name) for name in _SAVED} | vars(self._solution.rule)
        return about | {"conventions": self._design.conventions}, arrays

    def _of_block(self, block: int, most: int) -> Parameters:
        return self._parameters.take([block])

    @cached_property
    def _parameters(self) -> Parameters:
        return self._solution.parameters

    @cached_property
    def _full(self) -> Solution:
        if not can_profile(self._solution):
            raise ModelError(
                "A profile needs N in the likelihood, and it is not there with individual covariates, "
                "misidentification, or '.' occasions that differ within a group. Use interval='lognormal'."
            )
        return self._solution if self._solution.full else solve(self._design, True, self.nodes)

    def _collect(self) -> Estimates:
        solution, fitted, size = self._solution, self._places, len(self.data.groups)

        def spread_out(values: Any, missing: Any = np.nan) -> Any:
            result = np.full(size, missing)
            result[fitted] = values.ravel()
            return result

        within = solution.abundance_covariance
        covariance = np.full((size, size), np.nan)
        covariance[np.ix_(fitted, fitted)] = within[:, :, 0] if within.shape[2] == 1 else np.diag(within[0, 0])
        missed = np.zeros(size) if (solution.infinite | solution.ridge).any() else chance_missed(solution)
        has_estimate = spread_out(np.ones(len(fitted), dtype=bool), False) | (missed > 0)
        covariance[np.outer(has_estimate, has_estimate) & np.logical_or.outer(missed, missed)] = 0
        if_empty = np.where(missed > 0, 0.0, np.nan)
        return Estimates(
            spread_out(np.where(solution.infinite, np.inf, solution.abundance), if_empty),
            covariance * self.c_hat,
            spread_out(solution.sampling, if_empty) * self.c_hat,
            spread_out(rules.least_abundance(self._design), if_empty),
            spread_out(solution.infinite | solution.ridge, False),
            chance_missed=missed ** (1 / self.c_hat),
        )


def maximise(
    data: Captures, model: Model | str, *, likelihood: str = "conditional", nodes: int | None = None, c_hat: float = 1.0
) -> protocol.Maximum:
    c_hat = check_c_hat(c_hat)
    nodes = None if nodes is None else check_count("nodes", nodes, 2)
    if (model := as_model(model)).abundance:
        check_choice("likelihood", likelihood, rules.LIKELIHOODS)
        return maximise_sites(data, model, nodes, c_hat)
    design = rules.ml_design(data, model, likelihood, nodes)
    return Maximum(solve(design, likelihood == "full", nodes), nodes, c_hat)


def restore_maximum(data: Captures, model: Model, about: dict[str, Any], arrays: dict[str, Any]) -> protocol.Maximum:
    if model.abundance:
        return restore_sites(data, model, about, arrays)
    likelihood = Likelihood(rules.ml_design(data, model, about["likelihood"], about["nodes"], about["conventions"]))
    rule = Rule(arrays.pop("nodes"), arrays.pop("log_weight"))
    return Maximum(Solution(likelihood, about["likelihood"] == "full", rule, **arrays), about["nodes"], about["c_hat"])
