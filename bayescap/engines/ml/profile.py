"""Profile-likelihood limits for one quantity, in a batch of problems at once."""

from collections.abc import Callable

import numpy as np

from bayescap._arrays import FloatArray, IntArray
from bayescap.engines.ml.newton import Objective, best_of

# These limit the search for the point where a deviance reaches its cut-off.
_TOLERANCE, _MAX_STEPS = 1e-5, 60


class Profile:
    """The profile log likelihoods of some blocks: each is a function of one quantity x, maximised over all else."""

    def __init__(
        self,
        held_at: Callable[[FloatArray, IntArray], Objective],
        block: IntArray,
        maximum: FloatArray,
        best: tuple[FloatArray, FloatArray],
        starts: FloatArray,
    ) -> None:
        """Sets up one problem for each entry of `block`.

        `held_at(x, block)` gives the objective for some blocks, with each one's quantity fixed at its x. `maximum` is
        each problem's greatest log likelihood, and `best` is the x, (problem,), and theta, (entry, problem), at which
        that is reached. Every refit starts from the optimum at the nearest x so far, and from `starts`, (entry, start,
        problem).
        """
        self._objective_at, self._block, self._maximum, self._starts = held_at, block, maximum, starts
        self._best_x, best_theta = best
        # For each problem, the optimal theta at every x that has been tried.
        self._visited = [{float(x): theta} for x, theta in zip(self._best_x, best_theta.T, strict=True)]

    def deviance(self, x: FloatArray, which: IntArray) -> FloatArray:
        """Twice the fall in log likelihood from its maximum, at one x for each of the problems numbered in `which`."""
        visited, block = [self._visited[problem] for problem in which], self._block[which]
        nearest = np.transpose([_nearest(optima, point) for optima, point in zip(visited, x, strict=True)])
        starts = np.concatenate([nearest[:, None], self._starts[:, :, which]], axis=1)
        theta, value, _ = best_of(self._objective_at(x, block), starts, block)
        for optima, point, optimum in zip(visited, x, theta.T, strict=True):
            optima[float(point)] = optimum
        return 2 * (self._maximum[which] - value)

    def crossing(self, cut: float, end: FloatArray) -> FloatArray:
        """The x at which each deviance reaches `cut` on the way from the best x to `end`, or NaN if it does not."""

        def excess(x: FloatArray, which: IntArray) -> FloatArray:
            # The square root of a deviance is nearly linear in x, which suits the root finder.
            return np.sqrt(np.clip(self.deviance(x, which), 0, 1e6 * cut)) - np.sqrt(cut)

        # Step outward, ever further, until the crossing lies between the inner and the outer point.
        inner, inner_excess = self._best_x.astype(float), np.full(len(end), -np.sqrt(cut))
        outer, outer_excess, step = inner.copy(), inner_excess.copy(), 0.4
        while len(active := np.flatnonzero((outer_excess <= 0) & (outer != end))):
            inner[active], inner_excess[active] = outer[active], outer_excess[active]
            remaining = end[active] - inner[active]
            further = inner[active] + np.copysign(step, remaining)
            outer[active] = np.where(step < np.abs(remaining), further, end[active])
            outer_excess[active], step = excess(outer[active], active), 1.5 * step
        return _root(excess, (inner, inner_excess), (outer, outer_excess))


def _nearest(visited: dict[float, FloatArray], x: float) -> FloatArray:
    """The optimal theta at the visited point that is nearest to x."""
    return visited[min(visited, key=lambda point: abs(point - x))]


def _root(
    function: Callable[[FloatArray, IntArray], FloatArray],
    kept: tuple[FloatArray, FloatArray],
    latest: tuple[FloatArray, FloatArray],
) -> FloatArray:
    """The root of `function` in each problem, by false position with the Illinois rule.

    `kept` and `latest` are the ends of the bracket, each a pair of points and the function's values there. The value at
    `kept` is not positive. The result is NaN where the value at `latest` is not positive either.
    """
    (a, f_a), (b, f_b) = kept, latest
    bracketed = f_b > 0
    active = np.flatnonzero(bracketed)
    for _ in range(_MAX_STEPS):
        if not len(active):
            break
        x = b[active] - f_b[active] * (b - a)[active] / (f_b - f_a)[active]
        f_x = function(x, active)
        crossed = f_x * f_b[active] < 0
        a[active] = np.where(crossed, b[active], a[active])
        f_a[active] = np.where(crossed, f_b[active], f_a[active] / 2)
        b[active], f_b[active] = x, f_x
        active = active[(np.abs(f_x) > _TOLERANCE / 10) & (np.abs(b - a)[active] > _TOLERANCE)]
    return np.where(bracketed, b, np.nan)
