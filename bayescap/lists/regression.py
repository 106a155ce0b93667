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
class SparseTable:
    """One group's table, without the terms that have nobody on all of their lists.

    Such a term has a coefficient of minus infinity, so it and its cells drop out.
    """

    every_column: FloatArray  # (cell, column), without the intercept; all the groups share this array
    y: FloatArray  # the counts in the cells that are kept
    cells: BoolArray  # which cells are kept
    columns: BoolArray  # which columns are kept

    def design_matrix(self) -> FloatArray:
        """The kept cells by the kept columns, with the intercept first. It can be large, so no group stores its own."""
        return with_intercept(self.every_column[self.cells][:, self.columns])


def with_intercept(columns: FloatArray) -> FloatArray:
    return np.column_stack([np.ones(len(columns)), columns])


def without_empty_terms(design: Design, counts: FloatArray) -> SparseTable:
    """The table of one group's (cell,) counts. An empty term for heterogeneity is dropped, but its cells stay."""
    columns, n_terms = design.columns, design.n_terms
    empty = np.count_nonzero(columns[counts > 0], axis=0) == 0
    cells = np.count_nonzero(columns[:, :n_terms][:, empty[:n_terms]], axis=1) == 0
    return SparseTable(columns, counts[cells], cells, ~empty)


def _information(x: FloatArray, mean: FloatArray) -> FloatArray:
    """X' diag(mean) X, written as a symmetric product because that takes half the time."""
    weighted = x * np.sqrt(mean)[:, None]
    return weighted.T @ weighted


class _Poisson:
    """The Poisson log likelihood with its gradient and information, as `newton.maximise` takes them."""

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
    """One group's fit. `beta` holds the intercept, and then the coefficient of each column that is kept."""

    table: SparseTable
    beta: FloatArray
    converged: bool

    @cached_property
    def mean(self) -> FloatArray:
        """The expected count in each cell that is kept."""
        return np.exp(self.table.design_matrix() @ self.beta)

    @property
    def expected(self) -> FloatArray:
        """The expected count in every cell, with 0 in those that were dropped."""
        every = np.zeros(len(self.table.cells))
        every[self.table.cells] = self.mean
        return every

    @cached_property
    def covariance_root(self) -> FloatArray:
        """A matrix R for which R R' is the covariance. An eigenvalue lost in rounding gives a vast, finite variance."""
        information = _information(self.table.design_matrix(), self.mean)
        scale = np.sqrt(np.diag(information))
        eigenvalues, eigenvectors = np.linalg.eigh(information / np.outer(scale, scale))
        return eigenvectors / scale[:, None] / np.sqrt(np.maximum(eigenvalues, np.finfo(float).eps))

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
    solution = maximise(_Poisson(x, y), start[:, None], np.zeros(1, dtype=np.int64))
    return solution.theta[:, 0], bool(solution.converged[0])


def _fit_group(design: Design, counts: FloatArray) -> Regression | int:
    """The fit to one group's (cell,) counts, or the code of the `obstacle` to it.

    Chao's terms may not be negative, so the first that is gets dropped, and so on until none is left.
    """
    table = without_empty_terms(design, counts)
    while not (code := obstacle(x := table.design_matrix(), table.y)):
        fit, kept = Regression(table, *poisson_estimates(x, table.y)), np.flatnonzero(table.columns)
        negative = kept[(kept >= design.n_terms) & (fit.beta[1:] < 0)]
        if design.model.heterogeneity != "chao" or not len(negative):
            return fit
        table = replace(table, columns=table.columns & (np.arange(len(table.columns)) != negative[0]))
    return code


def fit_groups(design: Design) -> list[Regression | int]:
    """The fit in each group that has people, or the code of the `obstacle` to it."""
    return [_fit_group(design, counts) for counts in design.counts]
