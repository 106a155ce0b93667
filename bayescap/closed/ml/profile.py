"""Profile-likelihood limits for N."""

from functools import cached_property

import numpy as np

from bayescap._arrays import FloatArray, IntArray
from bayescap.closed.ml.objective import Objective
from bayescap.closed.ml.solve import Solution, solve
from bayescap.engines.ml import profile

# A profile that has not fallen far enough by this multiple of the number seen has no upper limit.
_FAR = 1e6


def can_profile(solution: Solution) -> bool:
    """Whether each group's N is its number seen plus a single f0."""
    design = solution.likelihood.design
    strata = design.by_group((design.strata.seen > 0).astype(float))
    return not (design.variables.individual or design.model.misidentification or (strata > 1).any())


class Profile:
    """The full likelihood as a function of N, for groups in different blocks. It is searched in log(1 + f0)."""

    def __init__(self, solution: Solution, groups: IntArray) -> None:
        design = solution.likelihood.design
        block = design.group_block[groups]
        strata = (design.strata.group[:, block] == groups) & (design.strata.seen[:, block] > 0)
        pool = design.unseen_pool[strata.argmax(axis=0)]
        self.seen = design.observed[groups]
        self._infinite = solution.infinite.ravel()[groups]

        def objective_at(log_f0: FloatArray, chosen: IntArray) -> Objective:
            fixed_f0 = np.full((design.unseen_pool.max() + 1, len(design.blocks)), np.nan)
            fixed_f0[pool[np.searchsorted(block, chosen)], chosen] = np.expm1(log_f0)
            return Objective(solution.likelihood, solution.rule, True, fixed_f0)

        f0 = np.maximum(np.minimum(solution.abundance.ravel()[groups], _FAR * self.seen) - self.seen, 0.0)
        best = np.log1p(f0), solution.theta[:, block]
        starts = solution.objective.layout.starts()[:, :8, block]
        self._curve = profile.Profile(objective_at, block, solution.loglik[block], best, starts)
        self._centre = best[0]

    def deviance(self, abundance: float) -> float:
        """Twice the fall in log likelihood from its maximum, for the first group."""
        return float(self._curve.deviance(np.log1p(abundance - self.seen[:1]), np.arange(1))[0])

    def limits(self, cut: float) -> tuple[FloatArray, FloatArray]:
        """The values of N on either side of the estimate at which the deviance reaches `cut`."""
        upper = self._curve.crossing(cut, np.where(self._infinite, self._centre, np.log1p(_FAR * self.seen)))
        lower = self._curve.crossing(cut, np.zeros(len(self.seen)))
        return self.seen + np.expm1(np.nan_to_num(lower)), self.seen + np.expm1(np.nan_to_num(upper, nan=np.inf))


def profile_limits(solution: Solution, groups: IntArray, cut: float) -> FloatArray:
    """The (lower and upper, group) limits of N, for groups in order. Those in one block go one at a time."""
    if not len(groups):
        return np.zeros((2, 0))
    batches = [groups] if len(solution.likelihood.design.blocks) > 1 else groups[:, None]
    return np.concatenate([Profile(solution, batch).limits(cut) for batch in batches], axis=1)


class Profiles:
    """A fit's profiles, by the places of its groups among the data's. They always come from the full likelihood."""

    def __init__(self, solution: Solution, nodes: int | None) -> None:
        self._solution, self._nodes = solution, nodes
        self.groups = np.array(solution.likelihood.design.group_places)

    @cached_property
    def _full(self) -> Solution:
        return self._solution if self._solution.full else solve(self._solution.likelihood.design, True, self._nodes)

    def limits(self, groups: IntArray, deviance: float) -> FloatArray:
        return profile_limits(self._full, np.searchsorted(self.groups, groups), deviance)

    def deviances(self, group: int, sizes: FloatArray) -> FloatArray:
        curve = Profile(self._full, np.searchsorted(self.groups, [group]))
        return np.array([curve.deviance(size) for size in sizes])
