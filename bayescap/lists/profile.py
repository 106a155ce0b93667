"""The multinomial likelihood of one group's N, maximised over the log-linear coefficients."""

from functools import cached_property

import numpy as np
from scipy.special import gammaln, xlogy

from bayescap._arrays import FloatArray, IntArray
from bayescap.lists.design import Design
from bayescap.lists.regression import Regression, poisson_estimates

_FURTHEST = 12.0  # in the log of the number unseen, beyond its estimate


class ListProfiles:
    """The profile of each group that has people."""

    def __init__(self, design: Design, fits: list[Regression]) -> None:
        self.groups = design.fitted_groups
        self._of_group = dict(zip(self.groups, map(Profile, fits), strict=True))

    @property
    def peaks(self) -> FloatArray:
        """The number unseen in each group at its maximum, and the log likelihood there: (2, group)."""
        return np.transpose([profile.peak for profile in self._of_group.values()])

    def limits(self, groups: IntArray, deviance: float) -> FloatArray:
        return np.transpose([self._of_group[group].limits(deviance) for group in groups])

    def deviances(self, group: int, sizes: FloatArray) -> FloatArray:
        return np.array([self._of_group[group].deviance(size) for size in sizes])


class Profile:
    def __init__(self, fit: Regression) -> None:
        self._fit, self.seen = fit, float(fit.table.y.sum())

    def log_likelihood(self, unseen: float) -> float:
        """With the unseen as one more cell."""
        y, size = np.append(unseen, self._fit.table.y), self.seen + unseen
        along = self._fit.covariance[0] / self._fit.covariance[0, 0]
        start = self._fit.beta + along * (np.log(unseen + 0.5) - self._fit.beta[0])
        x = np.vstack([np.eye(1, len(start)), self._fit.table.design_matrix()])
        mean = np.exp(x @ poisson_estimates(x, y, start)[0])
        return float(gammaln(size + 1) - gammaln(unseen + 1) + xlogy(y, mean / mean.sum()).sum())

    @cached_property
    def peak(self) -> tuple[float, float]:
        """The number unseen, and the log likelihood there."""
        from scipy.optimize import minimize_scalar

        most = float(np.logaddexp(self._fit.beta[0], 0)) + 1
        found = minimize_scalar(lambda x: -self.log_likelihood(np.expm1(x)), bounds=(0, most), options={"xatol": 1e-7})
        return float(np.expm1(found.x)) * bool(found.x > 1e-4), float(-found.fun)

    def deviance(self, size: float) -> float:
        return max(2 * (self.peak[1] - self.log_likelihood(size - self.seen)), 0.0)

    def limits(self, cut: float) -> tuple[float, float]:
        from scipy.optimize import brentq

        def excess(x: float) -> float:
            return self.deviance(self.seen + np.expm1(x)) - cut

        centre = float(np.log1p(self.peak[0]))
        lower = brentq(excess, 0, centre, xtol=1e-8) if excess(0) > 0 else 0.0
        beyond = next((centre + step for step in (1, 3, 6, _FURTHEST) if excess(centre + step) > 0), None)
        upper = np.inf if beyond is None else brentq(excess, centre, beyond, xtol=1e-8)
        return self.seen + float(np.expm1(lower)), self.seen + float(np.expm1(upper))
