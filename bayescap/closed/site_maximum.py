"""A closed model with a model for N across groups, fitted by maximum likelihood.

A site's N is its number seen plus the expected number unseen. Its variance adds that of the count to the estimates'.
"""

from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayescap import protocol
from bayescap._arrays import FloatArray
from bayescap._version import FORMAT
from bayescap.closed.across_groups import labelled_coefficients
from bayescap.closed.cautions import cautions
from bayescap.closed.checks.sites import site_checks
from bayescap.closed.fitted import Fitted
from bayescap.closed.labels import reported
from bayescap.closed.likelihood import Likelihood
from bayescap.closed.making import make_design
from bayescap.closed.ml import rules
from bayescap.closed.ml.goodness import GoodnessOfFit, goodness_of_fit
from bayescap.closed.ml.parameters import edges_of
from bayescap.closed.ml.sites import ONE_BLOCK, SiteObjective, SiteSolution, solve_sites
from bayescap.closed.ml.solve import QUADRATURE_TOLERANCE, RUNAWAY
from bayescap.closed.model import Model, homogeneous, options_of
from bayescap.engines.ml.information import STEP, Curvature, delta_method, with_steps
from bayescap.engines.ml.ratios import information_criterion
from bayescap.engines.ml.tables import Reported, parameter_row, table_of_rows
from bayescap.errors import BayescapWarning, ModelError, listing
from bayescap.records.captures import Captures
from bayescap.results.asymptotic import Estimated, Estimates
from bayescap.results.check import Check
from bayescap.results.intervals import z_value
from bayescap.variation.base import ZERO
from bayescap.variation.quadrature import Rule, coarse_warning


class SiteMaximum(protocol.Maximum):
    likelihood = "across groups"

    def __init__(self, solution: SiteSolution, nodes: int | None, c_hat: float) -> None:
        objective, theta = solution.objective, solution.theta
        self._solution, self._objective, self._design = solution, objective, objective.design
        self.data, self.model, self.nodes, self.c_hat = objective.design.data, objective.design.model, nodes, c_hat
        self.neg2loglik, self.n_parameters = -2 * solution.loglik, len(theta)
        self._curvature = Curvature(objective.information(theta[:, None], ONE_BLOCK))
        self.condition_number = float(self._curvature.condition[0])
        self._steps, self._at = with_steps(theta), objective.parameters(theta[:, None])
        self.estimates = self._at_sampled_sites()
        self.fitted = Fitted(objective.likelihood, lambda *_: self._at, self._own_checks)
        self.warnings = (*cautions(self._design), *self._cautions())

    def qaicc(self, c_hat: float) -> float:
        size = rules.sample_sizes(self._design).sum()
        return float(information_criterion(self.neg2loglik / c_hat, self.n_parameters, size))

    def _estimates(self, size: FloatArray, sampling: FloatArray, floor: FloatArray, shared: Any = 0.0) -> Estimates:
        """`size` is (site, step)."""
        value, slopes = size[:, :1], ((size[:, 1:] - size[:, :1]) / STEP).T[:, :, None]
        with np.errstate(all="ignore"):
            total, total_slopes = value.sum(axis=0, keepdims=True), slopes.sum(axis=1, keepdims=True)
            variance, adrift = self._curvature.of(total, total_slopes)
            far = total.item() > RUNAWAY * self.data.n_observed and floor.any()
            lost = (
                adrift.any()
                or not self._solution.converged
                or not variance.item() < ((1.5 if far else 30) * total) ** 2
            )
            covariance = (
                slopes[:, :, 0].T @ self._curvature.covariance[:, :, 0] @ slopes[:, :, 0] + shared
            ) * self.c_hat
        estimate = np.where(lost and far, np.inf, value[:, 0])
        return Estimates(estimate, covariance, sampling * self.c_hat, floor, np.full(len(value), bool(lost)), True)

    def _at_sampled_sites(self) -> Estimates:
        at, seen = self._objective.at_sites(self._steps), self._objective.sites.seen
        alpha, unseen = self._objective.parameters(self._steps).alpha, at.unseen[:, 0]
        sampling = alpha[0] ** 2 * unseen * (1 + unseen * at.unseen_dispersion[:, 0])
        sampling += (seen + unseen) * alpha[0] * (1 - alpha[0]) * ("alpha" in self.model.fixed)
        shared = np.outer(seen + unseen, seen + unseen) * at.factor_variance[0]
        return self._estimates(
            alpha * (seen[:, None] + at.unseen), sampling, rules.least_abundance(self._design), shared
        )

    def predicted(self, new: Captures) -> Estimated:
        objective, steps = self._objective, self._steps
        linear = objective.sites.at(new).linear(steps[objective.coefficients])
        mean = np.exp(np.minimum(linear, 200)) * objective.parameters(steps).alpha
        scatter = mean[:, 0] * (1 + mean[:, 0] * objective.dispersion(steps)[0])
        return Estimated(new, self._estimates(mean, scatter, np.zeros(len(mean))))

    def parameters(self, level: float) -> pd.DataFrame:
        objective, theta, sites = self._objective, self._solution.theta, self._objective.sites
        at = objective.parameters(self._steps)
        coefficients = labelled_coefficients(sites, self._steps[objective.coefficients], at.alpha)
        shown = [Reported("all", name, "identity", value) for name, value in coefficients.items()]
        edges = edges_of(objective.layout, theta[objective.detection, None])[0]
        if sites.is_overdispersed:
            shown.append(Reported("all", "abundance_cv", "log", np.log(np.maximum(np.abs(self._steps[-1]), 1e-300))))
            edges |= {"abundance_cv": 0.0} if abs(theta[-1]) < ZERO else {}
        covariance, flat = self.c_hat * self._curvature.covariance[:, :, 0], self._curvature.flat_axes[:, :, 0]
        rows = {}
        for one in (*shown, *reported(self._design, at, 0)):
            interval = delta_method(one.value, one.link, covariance, flat, z_value(level))
            rows[one.group, one.name] = parameter_row(one, interval, edges.get(one.name))
        return table_of_rows(rows)

    def _cautions(self) -> list[BayescapWarning]:
        found, total, rule = [], self.total(None), self._objective.layout.rule
        if self.estimates.unbounded.any():
            message = (
                "The likelihood is flat, or still rising, as N grows, so N has no upper limit. Fit a simpler model."
            )
            found.append(BayescapWarning("infinite-estimate" if np.isinf(total.estimate) else "ridge", message))
        elif total.se > 0.5 * total.estimate:
            message = "The SE is over half of the total N, so the intervals are unreliable. Use the Bayesian fit."
            found.append(BayescapWarning("imprecise", message))
        status = self.parameters(0.95)["status"].droplevel("group").drop("abundance_cv", errors="ignore")
        if len(doubtful := status.index[status.isin(["boundary", "not identified"])]) and not found:
            message = (
                f"On a boundary or not identified, and so without an SE: {listing(doubtful)}. The intervals treat them "
                "as known, and may be too short. A simpler model will fit about as well."
            )
            found.append(BayescapWarning("boundary", message))
        if self._solution.quadrature_error > QUADRATURE_TOLERANCE and not self.estimates.unbounded.any():
            found.append(coarse_warning(len(rule.nodes), self.nodes, self._solution.quadrature_error))
        return found

    def _own_checks(self) -> list[Check]:
        theta = self._solution.theta[:, None]
        at, dispersion = self._objective.at_sites(theta), float(self._objective.dispersion(theta)[0])
        return site_checks(self._objective.sites, np.log(at.expected * at.p_star + 1e-300)[:, 0], dispersion)

    def _no_profile(self) -> NoReturn:
        raise ModelError("A model for N across groups sums each N out, so it has no profile. Use the default interval.")

    def profile_table(self, level: float) -> pd.DataFrame:
        self._no_profile()

    def profile(self, group: object, abundance: Any) -> pd.Series:
        self._no_profile()

    def goodness_of_fit(self) -> GoodnessOfFit:
        return goodness_of_fit(self._objective.likelihood, self._at, self._objective.layout.size)

    def heterogeneity_test(self) -> protocol.HeterogeneityTest:
        if not rules.estimates_heterogeneity(self._design):
            raise ModelError(f"{self.model} estimates no heterogeneity to test. Fit a model such as 'Mh'.")
        plain, across = homogeneous(self.model), {"abundance_family": self.model.abundance_family}
        alike = Model(plain.name, **options_of(plain) | across, abundance=self.model.abundance)
        null = maximise_sites(self.data, alike, conventions=self._design.conventions)
        statistic, df = max(null.neg2loglik - self.neg2loglik, 0) / self.c_hat, self.n_parameters - null.n_parameters
        corrected = rules.corrected_p_value(self._design, np.array(statistic), df)
        return protocol.HeterogeneityTest(statistic, df, float(corrected), float(chdtrc(df, statistic)))

    def runs_away_idly(self) -> bool:
        total = self.total(None)
        return rules.runs_away_idly(self, self._design, np.nan_to_num(total.se / total.estimate, nan=np.inf))

    def saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        about = {name: getattr(self._solution, name) for name in ("loglik", "converged", "quadrature_error")}
        about |= {"nodes": self.nodes, "c_hat": self.c_hat, "conventions": self._design.conventions}
        return about, {"theta": self._solution.theta, **vars(self._objective.layout.rule)}


def _likelihood(data: Captures, model: Model, nodes: int | None, conventions: int) -> Likelihood:
    if model.pooling != "complete":
        raise ModelError(
            "By maximum likelihood, a model for N across groups needs pooling='complete'. Let detection differ by a "
            "group covariate or by 'group' in its formula, or use fit."
        )
    return Likelihood(make_design(data, model, conventions=conventions).with_own_nodes(nodes))


def maximise_sites(
    data: Captures, model: Model, nodes: int | None = None, c_hat: float = 1.0, conventions: int = FORMAT
) -> SiteMaximum:
    likelihood = _likelihood(data, model, nodes, conventions)
    assert likelihood.design.sites is not None
    return SiteMaximum(solve_sites(likelihood, likelihood.design.sites, nodes), nodes, c_hat)


def restore_sites(data: Captures, model: Model, about: dict[str, Any], arrays: dict[str, Any]) -> SiteMaximum:
    likelihood = _likelihood(data, model, about["nodes"], about["conventions"])
    assert likelihood.design.sites is not None
    objective = SiteObjective(likelihood, likelihood.design.sites, Rule(arrays["nodes"], arrays["log_weight"]))
    found = (about[name] for name in ("loglik", "converged", "quadrature_error"))
    return SiteMaximum(SiteSolution(objective, arrays["theta"], *found), about["nodes"], about["c_hat"])
