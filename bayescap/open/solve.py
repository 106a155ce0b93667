"""Finds the maximum of an open model's likelihood, conditional or full."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaln

from bayescap._arrays import FloatArray
from bayescap.engines.ml.automatic import Differentiated
from bayescap.engines.ml.newton import best_of
from bayescap.errors import ModelError
from bayescap.open import abundance
from bayescap.open.algebra import Plain, cost, differentiable, evaluate, log_animals
from bayescap.open.animals import marked_terms
from bayescap.open.classes import Classes, Levels, classes_of, median_animals, refined
from bayescap.open.confounding import confounding
from bayescap.open.design import Design
from bayescap.open.likelihood import Likelihood
from bayescap.open.values import Layout

_TOLERANCE, _SAMPLING_TOLERANCE = 0.002, 0.02  # of quadrature, in the log likelihood
_PRIOR_SPREAD, _FURTHEST = 1.5, 4.0  # about how far the default priors let a parameter go
_ONLY = np.zeros(1, dtype=np.int64)


class Unseen:
    """The full likelihood's binomial terms, each with an f0: one for each group, or in a robust design each period."""

    def __init__(self, design: Design) -> None:
        self._design, group = design, design.group_of(design.strata)
        if len(set(group)) < len(group) or marked_terms(design.data, design.model, "p"):
            raise ModelError(
                "The full likelihood needs all of a group's animals to have one chance of being seen, and with "
                "individual covariates, cohorts or '.' occasions they do not. Use likelihood='conditional'."
            )
        by_period = abundance.caught(design)[group, :, 0].T
        self.place = np.nonzero(by_period if design.is_given_first_period else design.seen)
        self.seen = (by_period if design.is_given_first_period else design.seen)[self.place]
        # MARK's POPAN counts the orders in which the unmarked could be caught.
        self._constant = 0.0 if design.is_given_first_period else -gammaln(design.newly_caught + 1).sum()

    def chances(self, at: Likelihood) -> tuple[Any, Any]:
        """Of being seen and of being missed: (f0, batch)."""
        if self._design.is_given_first_period:
            return at.averaged(at.caught("stratum"))[self.place], at.averaged(at.missed("stratum"))[self.place]
        return at.p_star, at.averaged(at.strata.ends.sum(axis=(0, 1)))

    def log_likelihood(self, at: Likelihood, log_f0: Any, xp: Any, log_gamma: Any) -> Any:
        (seen, missed), f0, n = self.chances(at), xp.exp(log_f0), self.seen[:, None]
        terms = log_gamma(n + f0 + 1) - log_gamma(f0 + 1) + f0 * xp.log(missed + 1e-300) + n * xp.log(seen)
        return terms.sum(axis=0) + self._constant


@dataclass(frozen=True)
class Solution:
    theta: FloatArray  # (entry,)
    information: FloatArray
    levels: Levels
    coarseness: float  # how far a finer rule moves the log likelihood
    converged: bool


class Problem:
    def __init__(self, design: Design, full: bool, nodes: int | None) -> None:
        self.design, self.nodes, self.confounding = design, nodes, confounding(design)
        self.unseen = Unseen(design) if full else None
        self.layout = Layout(design, len(self.unseen.seen) if self.unseen else 0)

    def classes(self, levels: Levels) -> Classes:
        return classes_of(self.design.model, self.nodes, levels)

    def at(self, theta: FloatArray, classes: Classes) -> Likelihood:
        return evaluate(self.design, classes, self.layout.values(theta))

    def objective(self, classes: Classes, full: bool = True) -> Differentiated:
        from autograd.scipy.special import gammaln as log_gamma

        def log_likelihood(theta: Any) -> Any:
            do = differentiable()
            at = evaluate(self.design, classes, self.layout.values(theta, do), do=do)
            if self.unseen is None or not full:
                return at.total
            return at.total + self.unseen.log_likelihood(at, theta[self.layout.part["f0"]], do.xp, log_gamma)

        return Differentiated(log_likelihood, 4 * cost(self.design, classes))

    def reported_log_likelihood(self, theta: FloatArray, classes: Classes) -> float:
        """A robust design's leaves out any entries, so that it compares with one that has none."""
        design, column = self.design, theta[:, None]
        at = evaluate(design, classes, self.layout.values(column), design.by_animal, Plain())
        total = design.animals.frequency @ log_animals(design, at)
        if self.unseen is not None:
            total = total + self.unseen.log_likelihood(at, column[self.layout.part["f0"]], np, gammaln)
        return float(total[0])

    def solve(self) -> Solution:
        design, layout, levels = self.design, self.layout, self.design.first_levels
        theta, converged = self._best(median_animals(design.model), layout.plain_starts(), layout.n_coefficients)
        if design.varies:
            theta, converged = self._best(self.classes(levels), layout.starts_about(theta), layout.part["f0"].start)
        if self.unseen is not None:
            seen, missed = self.unseen.chances(self.at(theta[:, None], self.classes(levels)))
            theta[layout.part["f0"]] = np.log(self.unseen.seen * (missed / seen)[:, 0] + 1e-3)
            theta, converged = self._best(self.classes(levels), theta[:, None], layout.size)
        while True:
            finer, coarseness = refined(levels, partial(self._total, theta[:, None], None), _TOLERANCE)
            if self.nodes is not None:
                coarseness = abs(
                    self._total(theta[:, None], self.nodes, levels) - self._total(theta[:, None], None, finer)
                )[0]
            if self.nodes is not None or finer == levels:
                break
            levels = finer
            theta, converged = self._best(self.classes(levels), theta[:, None], layout.size)
        information = self.objective(self.classes(levels)).information(theta[:, None], _ONLY)[0]
        return Solution(theta, information, levels, coarseness, converged)

    def _total(self, theta: FloatArray, nodes: int | None, levels: Levels) -> FloatArray:
        return self.at(theta, classes_of(self.design.model, nodes, levels)).total

    def levels_for_sampling(self) -> Levels:
        """The roughest rules that will do at the estimate, and at sigmas as large as a posterior is likely to reach."""
        solution, points = self.solve(), []
        covariance = np.linalg.inv(solution.information + np.eye(len(solution.theta)) / _PRIOR_SPREAD**2)
        for name in self.design.form.normal:
            for entry in range(self.layout.size)[self.layout.part[f"sigma_{name}"]]:
                along = (
                    np.copysign(2, solution.theta[entry]) * covariance[entry] / np.sqrt(abs(covariance[entry, entry]))
                )
                points.append(solution.theta + along)
        theta = np.clip(np.column_stack([solution.theta, *points]), -_FURTHEST, _FURTHEST)
        return refined((0,) * len(solution.levels), partial(self._total, theta, None), _SAMPLING_TOLERANCE)[0]

    def _best(self, classes: Classes, starts: FloatArray, n_free: int) -> tuple[FloatArray, bool]:
        """Over the first `n_free` entries, with the rest at 0."""
        objective = self.objective(classes, full=n_free > self.layout.part["f0"].start).within(n_free, self.layout.size)
        theta, value, converged = best_of(objective, starts[:n_free, :, None], _ONLY)
        if not np.isfinite(value[0]):
            raise ModelError(f"The likelihood of {self.design.model} cannot be worked out. Check the intervals' unit.")
        return np.pad(theta[:, 0], (0, self.layout.size - n_free)), bool(converged[0])
