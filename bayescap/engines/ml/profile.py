"""Profile-likelihood limits for one quantity, in a batch of problems at once."""

from collections.abc import Callable

import numpy as np

from bayescap._arrays import FloatArray, IntArray
from bayescap.engines.ml.newton import Objective, best_of

_TOLERANCE, _MAX_STEPS = 1e-5, 60


class Profile:
    """Some blocks' likelihoods, each as a function of one quantity x and maximised over everything else."""

    def __init__(
        self,
        held_at: Callable[[FloatArray, IntArray], Objective],
        block: IntArray,
        maximum: FloatArray,
        best: tuple[FloatArray, FloatArray],
        starts: FloatArray,
    ) -> None:
        """`held_at` takes each of some blocks' x, and those blocks.

        `best` is x and theta at each `maximum`. `starts` (entry, start, problem) join the nearest optimum so far.
        """
        self._held_at, self._block, self._maximum, self._starts = held_at, block, maximum, starts
        self._centre = best[0]
        self._visited = [{float(x): theta} for x, theta in zip(best[0], best[1].T, strict=True)]

    def deviance(self, x: FloatArray, which: IntArray) -> FloatArray:
        """Twice the fall in log likelihood from its maximum, for the problems `which`."""
        visited, block = [self._visited[problem] for problem in which], self._block[which]
        nearest = np.transpose([_nearest(own, at) for own, at in zip(visited, x, strict=True)])
        starts = np.concatenate([nearest[:, None], self._starts[:, :, which]], axis=1)
        theta, value, _ = best_of(self._held_at(x, block), starts, block)
        for own, at, found in zip(visited, x, theta.T, strict=True):
            own[float(at)] = found
        return 2 * (self._maximum[which] - value)

    def crossing(self, cut: float, end: FloatArray) -> FloatArray:
        """Where each deviance reaches `cut` on the way from the best x to `end`; NaN if it does not."""

        def excess(x: FloatArray, which: IntArray) -> FloatArray:
            # The root of a deviance is nearly straight.
            return np.sqrt(np.clip(self.deviance(x, which), 0, 1e6 * cut)) - np.sqrt(cut)

        inner, below = self._centre.astype(float), np.full(len(end), -np.sqrt(cut))
        outer, above, step = inner.copy(), below.copy(), 0.4
        while len(going := np.flatnonzero((above <= 0) & (outer != end))):
            inner[going], below[going] = outer[going], above[going]
            left = end[going] - inner[going]
            outer[going] = np.where(step < np.abs(left), inner[going] + np.copysign(step, left), end[going])
            above[going], step = excess(outer[going], going), 1.5 * step
        return _root(excess, (inner, below), (outer, above))


def _nearest(visited: dict[float, FloatArray], x: float) -> FloatArray:
    return visited[min(visited, key=lambda one: abs(one - x))]


def _root(
    function: Callable[[FloatArray, IntArray], FloatArray],
    kept: tuple[FloatArray, FloatArray],
    latest: tuple[FloatArray, FloatArray],
) -> FloatArray:
    """By false position with the Illinois rule, between points and values of opposite sign; NaN for any other."""
    (a, at_a), (b, at_b) = kept, latest
    bracketed = at_b > 0
    going = np.flatnonzero(bracketed)
    for _ in range(_MAX_STEPS):
        if not len(going):
            break
        x = b[going] - at_b[going] * (b - a)[going] / (at_b - at_a)[going]
        at_x = function(x, going)
        crossed = at_x * at_b[going] < 0
        a[going], at_a[going] = np.where(crossed, b[going], a[going]), np.where(crossed, at_b[going], at_a[going] / 2)
        b[going], at_b[going] = x, at_x
        going = going[(np.abs(at_x) > _TOLERANCE / 10) & (np.abs(b - a)[going] > _TOLERANCE)]
    return np.where(bracketed, b, np.nan)
