"""Projects a direction on to a cone, by the active-set method for non-negative least squares (Lawson and Hanson).

SciPy's `nnls` solves the same problem, but takes up constraints that are broken only by rounding, which are common in a
table of lists, and then loses its way. Like a linear programme, it also runs as one call that Ctrl-C cannot stop.
"""

import numpy as np

from bayescap._arrays import FloatArray

ROUNDING = 1e-8  # a length or a cosine that is smaller than this is taken to be 0
_STEPS_PER_DIMENSION, _SHORTLIST = 50, 500


def projection(target: FloatArray, normals: FloatArray) -> FloatArray | None:
    """The point z nearest to `target` for which `normals @ z <= 0`; or None if the search does not settle.

    `normals` is (constraint, dimension), and each of its rows has length 1.
    """
    binding, shortlist, point = _Binding(target), normals[:0], target
    for _ in range(_STEPS_PER_DIMENSION * len(target)):
        if (length := np.linalg.norm(point)) < ROUNDING:
            return np.zeros_like(point)
        # Most constraints never bind, so all of them are looked at only when those on the shortlist are met.
        if not (shortlist @ point > ROUNDING * length).any():
            excess = normals @ point
            if excess.max() <= ROUNDING * length:
                return point
            shortlist = normals[np.argsort(-excess)[:_SHORTLIST]]
        binding.add(shortlist[np.argmax(shortlist @ point)])
        point = binding.residual()
    return None


class _Binding:
    """The normals of the constraints that bind, as a QR decomposition, and their positive weights in the target."""

    def __init__(self, target: FloatArray) -> None:
        self._target = target
        self._weights: FloatArray = np.zeros(0)
        self._q, self._r = np.eye(len(target)), np.zeros((len(target), 0))

    def residual(self) -> FloatArray:
        """The part of the target that is at right angles to every binding normal."""
        rest = self._q[:, len(self._weights) :]
        return rest @ (self._target @ rest)

    def add(self, normal: FloatArray) -> None:
        """Bind one more constraint, and release any whose weight would then be negative."""
        from scipy.linalg import qr_delete, qr_insert

        self._q, self._r = qr_insert(self._q, self._r, normal, len(self._weights), which="col")
        self._weights = np.append(self._weights, 0.0)
        while len(negative := np.flatnonzero((wanted := self._least_squares()) < 0)):
            # Move towards the least-squares weights, until the first of them reaches 0.
            shares = self._weights[negative] / (self._weights - wanted)[negative]
            released = negative[shares.argmin()]
            moved = np.maximum(self._weights + shares.min() * (wanted - self._weights), 0)
            self._weights = np.delete(moved, released)
            self._q, self._r = qr_delete(self._q, self._r, released, which="col")
        self._weights = wanted

    def _least_squares(self) -> FloatArray:
        from scipy.linalg import solve_triangular

        count = len(self._weights)
        return solve_triangular(self._r[:count], self._target @ self._q[:, :count])
