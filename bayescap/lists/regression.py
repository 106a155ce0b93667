"""Poisson regression on one group's table, which may be sparse (Chan, Silverman and Vincent 2021)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlogy

from bayescap._arrays import BoolArray, FloatArray, IntArray
from bayescap.engines.ml.newton import maximise

DOES_NOT_EXIST, NOT_IDENTIFIED = 1, 2


@dataclass(frozen=True)
class Sparse:
    """A term with nobody on all of its lists has a coefficient of minus infinity, so it and its cells drop out."""

    x: FloatArray  # (cell, column), of those that are kept; the intercept is first
    y: FloatArray
    cells: BoolArray
    columns: BoolArray  # without the intercept


def without_empty_terms(columns: FloatArray, counts: FloatArray, n_heterogeneity: int = 0) -> Sparse:
    """The last columns are for heterogeneity. An empty one of those is only left out."""
    empty = counts @ np.abs(columns) == 0
    n_terms = columns.shape[1] - n_heterogeneity
    cells = ~columns[:, :n_terms][:, empty[:n_terms]].any(axis=1)
    return Sparse(np.column_stack([np.ones(cells.sum()), columns[np.ix_(cells, ~empty)]]), counts[cells], cells, ~empty)


def obstacle(table: Sparse) -> int:
    """0 if the estimate exists and is identified, and otherwise the sum of the codes above.

    It exists if some table with no empty cell has the same margins, which is a linear programme.
    """
    x, y = table.x, table.y
    if np.linalg.matrix_rank(x[y > 0]) == x.shape[1]:
        return 0
    from scipy.optimize import linprog

    # Each cell is the least one, plus something. Existence depends only on which cells are empty.
    found = linprog(np.append(-1, 0 * y), A_eq=np.column_stack([x.sum(axis=0), x.T]), b_eq=(y > 0) @ x)
    exists = found.status == 0 and found.x[0] > 1e-9
    return DOES_NOT_EXIST * (not exists) + NOT_IDENTIFIED * int(np.linalg.matrix_rank(x.T @ x) < x.shape[1])


class _Poisson:
    def __init__(self, x: FloatArray, y: FloatArray) -> None:
        self._x, self._y = x, y[:, None]

    def __call__(self, theta: FloatArray, block: IntArray) -> tuple[FloatArray, FloatArray]:
        log_mean = np.minimum(self._x @ theta, 300)
        mean = np.exp(log_mean)
        return (self._y * log_mean - mean).sum(axis=0), self._x.T @ (self._y - mean)

    def information(self, theta: FloatArray, block: IntArray, gradient: FloatArray | None = None) -> FloatArray:
        return ((self._x.T * np.exp(np.minimum(self._x @ theta[:, 0], 300))) @ self._x)[None]


@dataclass(frozen=True)
class Regression:
    table: Sparse
    beta: FloatArray
    converged: bool

    @property
    def mean(self) -> FloatArray:
        return np.exp(self.table.x @ self.beta)

    @property
    def expected(self) -> FloatArray:
        """In every cell."""
        every = np.zeros(len(self.table.cells))
        every[self.table.cells] = self.mean
        return every

    @property
    def covariance(self) -> FloatArray:
        return np.linalg.inv((self.table.x.T * self.mean) @ self.table.x)

    @property
    def neg2loglik(self) -> float:
        y, mean = self.table.y, self.mean
        return float(-2 * (xlogy(y, mean) - mean - gammaln(y + 1)).sum())

    @property
    def deviance(self) -> float:
        y = self.table.y
        return max(float(2 * (xlogy(y, y) - xlogy(y, self.mean)).sum()), 0.0)


def regression(table: Sparse, start: FloatArray | None = None) -> Regression:
    x, y = table.x, table.y
    if start is None:
        weighted = x.T * (y + 1e-3)
        start = np.linalg.lstsq(weighted @ x, weighted @ np.log(y + 1e-3))[0]
    found = maximise(_Poisson(x, y), start[:, None], np.zeros(1, dtype=np.int64))
    return Regression(table, found.theta[:, 0], bool(found.converged[0]))


def fit_table(
    columns: FloatArray, counts: FloatArray, n_heterogeneity: int = 0, at_least_0: bool = False
) -> Regression | int:
    """Or else the `obstacle`. `at_least_0` drops the first negative heterogeneity term until none is left."""
    columns, first = columns.copy(), columns.shape[1] - n_heterogeneity
    while not (code := obstacle(table := without_empty_terms(columns, counts, n_heterogeneity))):
        found, kept = regression(table), np.flatnonzero(table.columns)
        negative = kept[(kept >= first) & (found.beta[1:] < 0)]
        if not at_least_0 or not len(negative):
            return found
        columns[:, negative[0]] = 0
    return code
