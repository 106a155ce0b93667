"""An open model, fitted by maximum likelihood."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayescap import protocol
from bayescap._arrays import FloatArray, slices
from bayescap._version import FORMAT
from bayescap.engines.ml.information import STEP, Curvature, delta_method
from bayescap.engines.ml.ratios import boundary_p_value, check_c_hat, information_criterion, variances_p_value
from bayescap.engines.ml.tables import Reported, Row, parameter_row, table_of_rows
from bayescap.errors import BayescapWarning, ModelError, check_choice, check_count, listing, of_groups
from bayescap.open import abundance, labels
from bayescap.open.algebra import cost
from bayescap.open.cautions import cautions
from bayescap.open.design import Design
from bayescap.open.fitted import Fitted
from bayescap.open.goodness import GoodnessOfFit, goodness_of_fit
from bayescap.open.likelihood import Likelihood
from bayescap.open.model import CJS, OpenModel, homogeneous
from bayescap.open.solve import Problem, Solution
from bayescap.records.captures import Captures
from bayescap.results.asymptotic import Estimates
from bayescap.results.intervals import lognormal, z_value
from bayescap.variation.base import ZERO
from bayescap.variation.quadrature import coarse_warning

_NONE_MISSED, _BOUNDLESS = 1e-3, 1e4  # animals; and N over the number seen in the whole study
_COARSE = 0.01  # in the log likelihood
_MOST_DRAWS, _LEAST_DRAWS = 2000, 100  # for the variance of the number missed, given the parameters
_NO_PROFILE = "Open models have no profile limits for N. Use interval='lognormal', or the Bayesian fit."


class Maximum(protocol.Maximum):
    def __init__(self, problem: Problem, solution: Solution, c_hat: float) -> None:
        self._problem, self._solution, self._design = problem, solution, (design := problem.design)
        self.data, self.model, self.nodes, self.c_hat = design.data, design.model, problem.nodes, c_hat
        self.likelihood = "conditional" if problem.unseen is None else "full"
        self._classes, self._confounding = problem.classes(solution.levels), problem.confounding
        self._curvature = Curvature(solution.information[None])
        self.neg2loglik = -2 * problem.reported_log_likelihood(solution.theta, self._classes)
        nuisance = len(design.cells["pent"].names) if design.form.entry and design.is_given_first_period else 0
        self.n_parameters = len(solution.theta) - self._confounding.n_lost - nuisance
        self.condition_number = float(self._curvature.condition[0])
        values = problem.layout.values(solution.theta[:, None])
        self.fitted = Fitted(design, self._classes, lambda most: values, self._heterogeneity_p_value)
        self.estimates = self._estimates()
        self.warnings = (*cautions(design, self._confounding), *self._about_the_optimum())

    def qaicc(self, c_hat: float) -> float:
        """As in MARK, the sample size is all captures; but for CJS without a mixture, the releases."""
        animals = self._design.animals
        size = animals.frequency @ (animals.history == 1).sum(axis=(1, 2))
        if isinstance(self.model, CJS) and not self._design.form.mixed:
            size = self._design.recaught.sum() + self._design.pieces["end"].total(animals.frequency).sum()
        return float(information_criterion(self.neg2loglik / c_hat, self.n_parameters, size))

    def _with_slopes(self, quantities: Any) -> tuple[FloatArray, FloatArray]:
        """Of a function of the Likelihood and theta that gives (..., batch): its value, and its (entry, ...) slopes."""
        theta, size = self._solution.theta[:, None], len(self._solution.theta)
        points = theta + STEP * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])
        with np.errstate(all="ignore"):
            parts = [points[:, part] for part in slices(points.shape[1], cost(self._design, self._classes))]
            found = np.concatenate([quantities(self._problem.at(part, self._classes), part) for part in parts], axis=-1)
            return found[..., 0], np.moveaxis(found[..., 1 : size + 1] - found[..., size + 1 :], -1, 0) / (2 * STEP)

    def _ever(self, at: Likelihood, theta: FloatArray) -> FloatArray:
        if (unseen := self._problem.unseen) is None:
            return abundance.super_population(self._design, at)
        return unseen.seen[:, None] + np.exp(theta[self._problem.layout.part["f0"]])

    def _size(self, at: Likelihood, theta: FloatArray) -> FloatArray:
        design, unseen = self._design, self._problem.unseen
        if unseen is None:
            return abundance.realised(design, at, None)
        if not design.is_given_first_period:
            return abundance.by_group(
                design, design.strata, abundance.recruits_and_size(design, at, self._ever(at, theta))[1]
            )
        size = np.where(design.empty.is_empty[design.group_of(design.strata)].T[..., None], 0, np.nan * theta[0])
        size[unseen.place] = self._ever(at, theta)
        return abundance.by_group(design, design.strata, size) + design.empty.known_present[..., None]

    def _sampling_variance(self) -> FloatArray:
        design, theta = self._design, self._solution.theta[:, None]
        if self._problem.unseen is not None:
            return np.zeros(design.has_n.shape)
        if design.is_closed_within_periods:
            return abundance.horvitz_thompson(design, self._problem.at(theta, self._classes), variance=True)[..., 0]
        each, rng = cost(design, self._classes), np.random.default_rng(0)
        parts = slices(int(np.clip(5_000_000 // each, _LEAST_DRAWS, _MOST_DRAWS)), each)
        likelihoods = (self._problem.at(theta.repeat(part.stop - part.start, axis=1), self._classes) for part in parts)
        return np.concatenate([abundance.realised(design, at, rng) for at in likelihoods], axis=-1).var(axis=-1)

    def _estimates(self) -> Estimates:
        design, seen = self._design, self.data.units.to_numpy() * 1.0
        value, slopes = self._with_slopes(self._size)
        known = (design.has_n & ~self._confounding.abundance).ravel() & ~np.isnan(value.ravel())
        value, slopes = np.where(known, value.ravel(), 1.0), np.nan_to_num(slopes.reshape(len(slopes), -1) * known)
        covariance, adrift = self._curvature.of(value[:, None], slopes[..., None])
        is_infinite = value > _BOUNDLESS * self.data.n_observed
        # MARK's POPAN gives the number expected, which can lie below the number caught.
        floor = 0 * seen if self.likelihood == "full" and not design.is_given_first_period else seen
        value = np.select([~known, is_infinite, value - floor < _NONE_MISSED], [np.nan, np.inf, floor], value)
        with np.errstate(all="ignore"):
            sampling = self._sampling_variance().ravel()
        covariance = np.where(known & known[:, None], covariance[..., 0], np.nan)
        # An N near 0 moves in proportion along the flat axes of a survival or a recruitment that is estimated at 0.
        is_near_zero = design.empty.borrows_p.ravel() & (value < 1)
        unbounded = known & ((adrift[:, 0] & ~is_near_zero) | is_infinite)
        missed = self._chance_missed() ** (1 / self.c_hat) * known
        return Estimates(value, covariance * self.c_hat, sampling * self.c_hat, floor, unbounded, chance_missed=missed)

    def _chance_missed(self) -> FloatArray:
        """For each empty period that borrows p, the chance that an animal there was missed; 0 for the other units."""
        borrows_p = self._design.empty.borrows_p.ravel()
        if not borrows_p.any():
            return np.zeros(len(borrows_p))
        at = self._problem.at(self._solution.theta[:, None], self._classes)
        return borrows_p * np.clip(1 - abundance.capture_probability(self._design, at).ravel(), 1e-300, 1)

    def abundance(self, level: float = 0.95, *, quantity: str = "N") -> pd.DataFrame:
        table = self.lognormal_table(level, quantity)
        return table.assign(lower=table["lower"].clip(lower=np.fmin(table["observed"], table["estimate"])))

    @cached_property
    def _reported(self) -> list[Reported]:
        """Each value is at the estimate, and then with each entry raised by a step."""
        design, layout, theta = self._design, self._problem.layout, self._solution.theta[:, None]
        shift = layout.values(theta).shift
        ordered = shift and "pi" not in self.model.fixed
        order = np.argsort(next(iter(shift.values()))[0, :, 0]) if ordered else None
        named: list[Reported] = []

        def quantities(at: Likelihood, points: FloatArray) -> FloatArray:
            named[:] = labels.reported(design, at.values, order)
            if not design.is_given_first_period:
                named.extend(labels.derived(design, at, self._ever(at, points)))
            return np.array([one.value for one in named])

        value, slopes = self._with_slopes(quantities)
        stepped = np.vstack([value, value + STEP * slopes]).T
        return [replace(one, value=own) for one, own in zip(named, stepped, strict=True)]

    def parameters(self, level: float) -> pd.DataFrame:
        covariance, flat = self._curvature.covariance[..., 0] * self.c_hat, self._curvature.flat_axes[..., 0]
        rows: dict[tuple[str, str], Row] = {}
        for one in self._reported:
            found = delta_method(one.value, one.link, covariance, flat, z_value(level))
            is_zero = (
                one.link == "log" and found.estimate < ZERO and (one.name.startswith("sigma") or not found.identified)
            )
            row = parameter_row(one, found, 0.0 if is_zero else None)
            if one.symbol in ("N_super", "N_gross", "B") and not row[4]:
                row = self._number_of_animals(one, row, level)
            is_confounded = (one.group, one.name) in self._confounding.parameters
            rows[one.group, one.name] = (np.nan, np.nan, np.nan, np.nan, "confounded") if is_confounded else row
        return table_of_rows(rows)

    @cached_property
    def _sampling_variances(self) -> dict[tuple[str, str], float]:
        with np.errstate(all="ignore"):
            return labels.sampling_variances(
                self._design, self._problem.at(self._solution.theta[:, None], self._classes)
            )

    def _number_of_animals(self, one: Reported, row: Row, level: float) -> Row:
        """The row with the chance of who was caught added to its SE. The full likelihood has that in its f0 already.

        The limits of a total over the whole study stay above the number seen.
        """
        estimate, se, *_ = row
        if self._problem.unseen is None:
            se = np.sqrt(se**2 + self.c_hat * self._sampling_variances[one.group, one.name])
        if one.symbol == "B":
            with np.errstate(over="ignore"):
                factor = np.exp(z_value(level) * se / estimate)
            return estimate, se, estimate / factor, estimate * factor, ""
        lower, upper = lognormal(estimate, se, self.data.observed[one.group], level)
        return estimate, se, float(lower), float(upper), ""

    def main_parameters(self) -> pd.DataFrame:
        table = self.parameters(0.95)
        return table[[not labels.is_derived(name) for _, name in table.index]]

    def _about_the_optimum(self) -> list[BayescapWarning]:
        found, solution, status = [], self._solution, self.main_parameters()["status"]
        if (unbounded := self.estimates.unbounded).any():
            message = (
                f"These data put no upper limit on N{of_groups(self.data.units.index[unbounded])} under this model. "
                "Fit a simpler one, or use the Bayesian fit."
            )
            found.append(BayescapWarning("ridge", message))
        elif len(names := status.index[status == "not identified"].unique("parameter")):
            message = f"These data are too few to estimate {listing(names)}. Fit a simpler model."
            found.append(BayescapWarning("boundary", message))
        if len(names := status.index[status == "boundary"].unique("parameter")):
            message = (
                f"{listing(names)} lie at the edge of their range, and are taken as known there, so other intervals "
                "are too short. Fit a simpler model, or use the Bayesian fit."
            )
            found.append(BayescapWarning("boundary", message))
        if not solution.converged:
            message = "The search stopped before it settled, so this may not be the maximum. Fit a simpler model."
            found.append(BayescapWarning("not-converged", message))
        if solution.coarseness > _COARSE:
            found.append(coarse_warning(self._classes.count, self.nodes, solution.coarseness))
        return found

    def profile_table(self, level: float) -> pd.DataFrame:
        raise ModelError(_NO_PROFILE)

    def profile(self, group: object, abundance: Any) -> pd.Series:
        raise ModelError(_NO_PROFILE)

    def goodness_of_fit(self) -> GoodnessOfFit:
        return goodness_of_fit(self.data)

    @cached_property
    def _alike(self) -> "Maximum":
        return maximise(
            self.data, homogeneous(self.model), likelihood=self.likelihood, conventions=self._design.conventions
        )

    def heterogeneity_test(self) -> protocol.HeterogeneityTest:
        layout = self._problem.layout
        if not (df := layout.part["f0"].start - layout.n_coefficients):
            raise ModelError(f"{self.model} estimates no heterogeneity to test. Add heterogeneity='logit-normal'.")
        statistic = np.maximum((self._alike.neg2loglik - self.neg2loglik) / self.c_hat, 0)
        corrected = boundary_p_value(statistic, df) if self._design.form.mixed else variances_p_value(statistic, df)
        return protocol.HeterogeneityTest(float(statistic), int(df), float(corrected), float(chdtrc(df, statistic)))

    def _heterogeneity_p_value(self) -> float:
        return self.heterogeneity_test().p_value if self._design.varies else np.nan

    def runs_away_idly(self) -> bool:
        return self._design.varies and bool(self.estimates.unbounded.any()) and self._heterogeneity_p_value() > 0.05

    def saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        solution = asdict(self._solution)
        arrays = {name: solution.pop(name) for name in ("theta", "information")}
        about = {"likelihood": self.likelihood, "nodes": self.nodes, "c_hat": self.c_hat, "solution": solution}
        return about | {"conventions": self._design.conventions}, arrays


def _problem(data: Captures, model: OpenModel, likelihood: str, nodes: int | None, conventions: int) -> Problem:
    """CJS has no N in its likelihood, so it is the same whichever is asked for."""
    check_choice("likelihood", likelihood, ("conditional", "full"))
    full = likelihood == "full" and not isinstance(model, CJS)
    return Problem(Design(data, model, conventions), full, None if nodes is None else check_count("nodes", nodes, 2))


def maximise(
    data: Captures,
    model: OpenModel,
    *,
    likelihood: str = "conditional",
    nodes: int | None = None,
    c_hat: float = 1.0,
    conventions: int = FORMAT,
) -> Maximum:
    c_hat, problem = check_c_hat(c_hat), _problem(data, model, likelihood, nodes, conventions)
    fit = Maximum(problem, problem.solve(), c_hat)
    if fit.likelihood != likelihood:
        message = (
            "CJS takes each first capture as given and has no N in its likelihood, so likelihood='full' changes "
            "nothing. Leave it out, or fit POPAN."
        )
        fit.warnings += (BayescapWarning("option-ignored", message),)
    return fit


def restore_maximum(data: Captures, model: OpenModel, about: dict[str, Any], arrays: dict[str, Any]) -> Maximum:
    solution = Solution(**arrays, **about["solution"] | {"levels": tuple(about["solution"]["levels"])})
    return Maximum(
        _problem(data, model, about["likelihood"], about["nodes"], about["conventions"]), solution, about["c_hat"]
    )
