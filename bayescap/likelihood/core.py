"""Log probabilities of a Design's rows and strata, with their analytic derivatives.

Every array ends in a batch axis. Optimiser starts, groups, replicates and posterior draws all use it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayescap._arrays import Array, FloatArray, IntArray
from bayescap.likelihood import closed_forms
from bayescap.spec.design import Design, indicator

_DENSE_LIMIT = 4_000
_TINY = 1e-300


class Parameters(NamedTuple):
    """Parameter values, or the derivatives with respect to them."""

    beta: FloatArray  # (column, batch)
    gamma: FloatArray  # (class column, class, batch)
    log_pi: FloatArray  # (pi set, class, batch)
    dispersion: FloatArray  # (batch,): 1 / tau
    alpha: FloatArray  # (batch,)

    def take(self, which: Any) -> Parameters:
        return Parameters(*(value[..., which] for value in self))


@dataclass(frozen=True)
class Evaluation:
    log_row: FloatArray  # (row, batch), without the sufficient statistic's term
    log_p_star: FloatArray  # (stratum, batch)
    # The derivative of sum(a * log_row) + sum(b * log_p_star), given a and b.
    pull_back: Callable[[FloatArray, FloatArray], Parameters]


class _Map:
    """A matrix that acts on an array's first axis; dense when it is small."""

    def __init__(self, matrix: Any) -> None:
        if sparse.issparse(matrix) and matrix.shape[0] * matrix.shape[1] <= _DENSE_LIMIT:
            matrix = matrix.toarray()
        self._matrix, self._transpose = matrix, matrix.T

    def __call__(self, values: Array) -> FloatArray:
        return _along_first(self._matrix, values)

    def back(self, values: Array) -> FloatArray:
        return _along_first(self._transpose, values)


def _along_first(matrix: Any, values: Array) -> FloatArray:
    return (matrix @ values.reshape(len(values), -1)).reshape(matrix.shape[0], *values.shape[1:])


def softplus_and_slope(eta: FloatArray) -> tuple[FloatArray, FloatArray]:
    """log(1 + exp(eta)), and the logistic function."""
    odds = np.exp(np.minimum(eta, 40))
    return np.maximum(np.log1p(odds), eta), odds / (1 + odds)


def _mix(log_terms: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The log of the sum over axis 1, and each term's share."""
    if log_terms.shape[1] == 1:
        return log_terms[:, 0], np.ones((1, 1, 1))
    top = log_terms.max(axis=1)
    terms = np.exp(log_terms - top[:, None])
    total = terms.sum(axis=1)
    terms /= total[:, None]
    return top + np.log(total), terms


class Likelihood:
    """Evaluates one Design."""

    def __init__(self, design: Design) -> None:
        self.design = design
        rows, strata, patterns = design.rows, design.strata, design.exposure.shape[0]
        self._table, self._gather = _Map(design.x.table), _Map(design.x.gather)
        self._z = _Map(design.x.dense(design.class_columns))
        self._class_captures = _Map(rows.class_captures)
        self._exposure = _Map(design.exposure)
        self._of_row = _Map(indicator(rows.pattern, patterns))
        self._of_stratum = _Map(indicator(strata.pattern, patterns))
        self._of_misread = _Map(indicator(rows.misread_pattern, patterns))
        self._row_set = _Map(indicator(rows.pi_set, design.n_pi_sets))
        self._stratum_set = _Map(indicator(strata.pi_set, design.n_pi_sets))

    def cost(self, classes: int) -> int:
        """Array elements per batch entry, for sizing batches."""
        design = self.design
        depth = len(design.states) if design.family == "beta-binomial" else classes
        return (design.exposure.shape[1] + len(design.rows.pattern)) * depth

    def __call__(self, parameters: Parameters) -> Evaluation:
        eta = self._gather(self._table(parameters.beta))
        if self.design.closed_form:
            return self._closed_form(eta, parameters)
        return self._classes(eta, parameters)

    def log_p_star(self, parameters: Parameters) -> FloatArray:
        """The same as calling, but without the work on the histories."""
        if self.design.closed_form:
            return self(parameters).log_p_star
        hazard = self._hazard(self._gather(self._table(parameters.beta)), parameters.gamma)[0]
        return np.log(self._caught(hazard, parameters.log_pi)[1])

    def _hazard(self, shared: FloatArray, gamma: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Minus the log chance of no capture (pattern, class, batch), and each cell's mean."""
        eta = shared[:, None] + self._z(gamma) if len(gamma) else shared[:, None]
        if self.design.poisson:
            cumulant = slope = np.exp(np.minimum(eta, 200))
        else:
            cumulant, slope = softplus_and_slope(eta)
        return self._exposure(cumulant), slope

    def _caught(self, hazard: FloatArray, log_pi: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each class's part of p_star, and p_star. 1 - P(missed) would lose every digit when p is near 0."""
        strata = self.design.strata
        caught = -np.expm1(-hazard[strata.pattern]) * np.exp(log_pi)[strata.pi_set]
        return caught, np.clip(caught.sum(axis=1), _TINY, 1)

    def _classes(self, shared: FloatArray, parameters: Parameters) -> Evaluation:
        design, rows, strata = self.design, self.design.rows, self.design.strata
        _, gamma, log_pi, _, alpha = parameters
        mixed = len(gamma) > 0
        hazard, slope = self._hazard(shared, gamma)
        caught, p_star = self._caught(hazard, log_pi)
        start = self._class_captures(gamma) + log_pi[rows.pi_set] if mixed else 0.0
        log_row, share = _mix(start - hazard[rows.pattern])
        if design.model.misidentification:
            log_misread, misread_share = _mix(start - hazard[rows.misread_pattern])
            single = (rows.captures == 1)[:, None]
            read = np.where(single, np.exp(np.minimum(log_row - log_misread, 0)), 1.0)
            total = np.maximum(alpha * read + single * (1 - alpha), _TINY)
            log_row = np.where(single, log_misread, log_row) + np.log(total)

        def pull_back(on_row: FloatArray, on_stratum: FloatArray) -> Parameters:
            on_p_star = (on_stratum / p_star)[:, None]
            on_hazard = self._of_stratum.back(on_p_star * np.exp(log_pi[strata.pi_set] - hazard[strata.pattern]))
            on_alpha = np.zeros_like(alpha)
            if design.model.misidentification:
                on_alpha = (on_row * (read - single) / total).sum(axis=0)
                on_misread = (on_row * single * (1 - alpha) / total)[:, None] * misread_share
                on_class = (on_row * alpha * read / total)[:, None] * share
                on_hazard -= self._of_row.back(on_class) + self._of_misread.back(on_misread)
                on_class = on_class + on_misread
            else:
                on_class = on_row[:, None] * share
                on_hazard -= self._of_row.back(on_class)
            on_eta = self._exposure.back(on_hazard) * slope
            on_gamma, on_log_pi = gamma, log_pi
            if mixed:
                on_gamma = self._z.back(on_eta) + self._class_captures.back(on_class)
                on_log_pi = self._row_set.back(on_class) + self._stratum_set.back(on_p_star * caught)
            on_beta = self._table.back(self._gather.back(on_eta.sum(axis=1)))
            return Parameters(on_beta, on_gamma, on_log_pi, np.zeros_like(alpha), on_alpha)

        return Evaluation(log_row, np.log(p_star), pull_back)

    def _closed_form(self, eta: FloatArray, parameters: Parameters) -> Evaluation:
        design = self.design
        cell, trials, captures = self._cases
        form = closed_forms.negative_binomial if design.poisson else closed_forms.beta_binomial
        value, by_eta, by_dispersion = form(eta, parameters.dispersion, cell, captures, trials)
        n_rows = len(design.rows.pattern)
        p_star = np.clip(-np.expm1(value[n_rows:]), _TINY, 1)

        def pull_back(on_row: FloatArray, on_stratum: FloatArray) -> Parameters:
            on_value = np.concatenate([on_row, -on_stratum * np.exp(value[n_rows:]) / p_star])
            on_eta = self._exposure_of_cases.back(on_value * by_eta)
            on_beta = self._table.back(self._gather.back(on_eta))
            return parameters._replace(beta=on_beta, dispersion=(on_value * by_dispersion).sum(axis=0))

        return Evaluation(value[:n_rows], np.log(p_star), pull_back)

    @cached_property
    def _cases(self) -> tuple[IntArray, IntArray, IntArray]:
        return closed_forms.cases(self.design)

    @cached_property
    def _exposure_of_cases(self) -> _Map:
        return _Map(indicator(self._cases[0], self.design.exposure.shape[1]))

    def log_animals(self, parameters: Parameters) -> FloatArray:
        """Log probability of each distinct animal's history given that it was seen, (animal, batch)."""
        animals, at = self.design.animals, self(parameters)
        own = animals.statistic @ parameters.beta + animals.constant[:, None]
        return own + at.log_row[animals.row] - at.log_p_star[animals.stratum]
