"""Poisson regression on one group's table, which may be sparse (Chan, Silverman and Vincent 2021)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln, xlogy

from bayescap._arrays import BoolArray, FloatArray, IntArray
from bayescap.engines.ml.newton import maximise
from bayescap.lists.design import Design
from bayescap.lists.estimability import obstacle

_LARGEST_LOG_MEAN = 200  # a trial step that goes further would overflow when its gradient is squared


@dataclass(frozen=True)
class Sparse:
    """A term with nobody on all of its lists has a coefficient of minus infinity, so it and its cells drop out."""

    every_column: FloatArray  # (cell, column), without the intercept; all the groups share this array
    y: FloatArray  # the counts in the cells that are kept
    cells: BoolArray  # which cells are kept
    columns: BoolArray  # which columns are kept

    def design_matrix(self) -> FloatArray:
        """The kept cells by the kept columns, with the intercept first. It can be large, so no group stores its own."""
        return with_intercept(self.every_column[self.cells][:, self.columns])


def with_intercept(columns: FloatArray) -> FloatArray:
    return np.column_stack([np.ones(len(columns)), columns])


def without_empty_terms(columns: FloatArray, counts: FloatArray, n_heterogeneity: int = 0) -> Sparse:
    """The last columns are for heterogeneity. An empty one of those is only left out."""
    empty = np.count_nonzero(columns[counts > 0], axis=0) == 0
    n_terms = columns.shape[1] - n_heterogeneity
    cells = np.count_nonzero(columns[:, :n_terms][:, empty[:n_terms]], axis=1) == 0
    return Sparse(columns, counts[cells], cells, ~empty)


def _information(x: FloatArray, mean: FloatArray) -> FloatArray:
    """X' diag(mean) X, written as a symmetric product because that takes half the time."""
    weighted = x * np.sqrt(mean)[:, None]
    return weighted.T @ weighted


class _Poisson:
    def __init__(self, x: FloatArray, y: FloatArray) -> None:
        self._x, self._y = x, y[:, None]

    def __call__(self, theta: FloatArray, block: IntArray) -> tuple[FloatArray, FloatArray]:
        log_mean = np.minimum(self._x @ theta, _LARGEST_LOG_MEAN)
        mean = np.exp(log_mean)
        return (self._y * log_mean - mean).sum(axis=0), self._x.T @ (self._y - mean)

    def information(self, theta: FloatArray, block: IntArray, gradient: FloatArray | None = None) -> FloatArray:
        return _information(self._x, np.exp(np.minimum(self._x @ theta[:, 0], _LARGEST_LOG_MEAN)))[None]


@dataclass(frozen=True)
class Regression:
    table: Sparse
    beta: FloatArray
    converged: bool

    @cached_property
    def mean(self) -> FloatArray:
        """The expected count in each cell that is kept."""
        return np.exp(self.table.design_matrix() @ self.beta)

    @property
    def expected(self) -> FloatArray:
        """In every cell."""
        every = np.zeros(len(self.table.cells))
        every[self.table.cells] = self.mean
        return every

    @cached_property
    def covariance_root(self) -> FloatArray:
        """A matrix R for which R R' is the covariance. An axis lost in rounding gets a vast but finite variance."""
        information = _information(self.table.design_matrix(), self.mean)
        scale = np.sqrt(np.diag(information))
        eigenvalues, axes = np.linalg.eigh(information / np.outer(scale, scale))
        return axes / scale[:, None] / np.sqrt(np.maximum(eigenvalues, np.finfo(float).eps))

    @cached_property
    def covariance(self) -> FloatArray:
        return self.covariance_root @ self.covariance_root.T

    @property
    def neg2loglik(self) -> float:
        y, mean = self.table.y, self.mean
        return float(-2 * (xlogy(y, mean) - mean - gammaln(y + 1)).sum())

    @property
    def deviance(self) -> float:
        y = self.table.y
        return max(float(2 * (xlogy(y, y) - xlogy(y, self.mean)).sum()), 0.0)


def poisson_estimates(x: FloatArray, y: FloatArray, start: FloatArray | None = None) -> tuple[FloatArray, bool]:
    """The coefficients of a Poisson regression of `y` on `x`, and whether the search for them settled."""
    if start is None:
        padded = y + 1e-3
        start = np.linalg.lstsq(_information(x, padded), (padded * np.log(padded)) @ x)[0]
    found = maximise(_Poisson(x, y), start[:, None], np.zeros(1, dtype=np.int64))
    return found.theta[:, 0], bool(found.converged[0])


def fit_table(
    columns: FloatArray, counts: FloatArray, n_heterogeneity: int = 0, at_least_0: bool = False
) -> Regression | int:
    """The fit to one group's counts, or the code of the `obstacle` to it.

    With `at_least_0`, the first negative term for heterogeneity is dropped, and so on until none is left.
    """
    table, first = without_empty_terms(columns, counts, n_heterogeneity), columns.shape[1] - n_heterogeneity
    while not (code := obstacle(x := table.design_matrix(), table.y)):
        found, kept = Regression(table, *poisson_estimates(x, table.y)), np.flatnonzero(table.columns)
        negative = kept[(kept >= first) & (found.beta[1:] < 0)]
        if not at_least_0 or not len(negative):
            return found
        table = replace(table, columns=table.columns & (np.arange(len(table.columns)) != negative[0]))
    return code


def fit_groups(design: Design) -> list[Regression | int]:
    """The fit in each group that has people, or the code of the `obstacle` to it."""
    at_least_0 = design.model.heterogeneity == "chao"
    return [fit_table(design.columns, counts, len(design.heterogeneity), at_least_0) for counts in design.counts]
