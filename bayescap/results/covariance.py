"""The covariance of the units' estimates of N, in a form that need not hold a number for every pair of units."""

from dataclasses import dataclass

import numpy as np

from bayescap._arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class Covariance:
    """It is `factor @ factor.T`, plus `dense` if there is one.

    Thousands of sites whose N rests on a few shared coefficients need only a factor with a few columns.
    """

    factor: FloatArray  # (unit, independent error)
    dense: FloatArray | None = None  # (unit, unit)

    @classmethod
    def of_matrix(cls, matrix: FloatArray) -> "Covariance":
        return cls(np.zeros((len(matrix), 0)), matrix)

    def __add__(self, other: "Covariance") -> "Covariance":
        dense = [part.dense for part in (self, other) if part.dense is not None]
        return Covariance(np.hstack([self.factor, other.factor]), sum(dense[1:], dense[0]) if dense else None)

    def scaled(self, scale: FloatArray) -> "Covariance":
        """The covariance when each unit is multiplied by its `scale`. A scale of 0 also clears a blank."""
        is_kept = scale != 0
        factor = np.where(is_kept[:, None], self.factor, 0) * scale[:, None]
        if self.dense is None:
            return Covariance(factor)
        return Covariance(factor, np.where(np.outer(is_kept, is_kept), self.dense, 0) * np.outer(scale, scale))

    def diagonal(self) -> FloatArray:
        return (self.factor**2).sum(axis=1) + (0.0 if self.dense is None else np.diag(self.dense))

    def matrix(self) -> FloatArray:
        return self.factor @ self.factor.T + (0.0 if self.dense is None else self.dense)

    def variance_of_sum(self, weights: FloatArray, used: BoolArray) -> float:
        """The variance of a weighted sum of the units that are `used`. There is a weight for each of those."""
        from_dense = 0.0 if self.dense is None else weights @ self.dense[np.ix_(used, used)] @ weights
        return float(((weights @ self.factor[used]) ** 2).sum() + from_dense)
