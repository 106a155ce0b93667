"""What a Poisson regression can estimate from a table that has empty cells.

The cells with people in them fix the coefficients, except along some free directions. Three things can happen along a
free direction. If it raises the mean of one empty cell and lowers that of another, the likelihood has a peak. If it
lowers some and raises none, the likelihood rises without end, and the estimate does not exist. If it changes none, the
estimate is not identified.
"""

import numpy as np

from bayescap._arrays import BoolArray, FloatArray, slices
from bayescap.errors import ModelError

DOES_NOT_EXIST, NOT_IDENTIFIED = 1, 2  # the codes of Chan, Silverman and Vincent (2021)
_ENTRIES_AT_ONCE = 2_000_000  # Ctrl-C is heard only between calls to NumPy, so each is kept short
ROUNDING = 1e-8  # a length or a cosine that is smaller than this is taken to be 0
_STEPS_PER_DIMENSION, _SHORTLIST = 50, 500


def obstacle(x: FloatArray, y: FloatArray) -> int:
    """0 if the estimate exists and is identified, and otherwise the sum of the codes above.

    `x` is the (cell, column) design matrix, and `y` holds the count in each cell.
    """
    free, changes = _free_directions(x, y)
    if not free.shape[1]:
        return 0
    code = DOES_NOT_EXIST if _vanishing_cells(changes).any() else 0
    return code + (NOT_IDENTIFIED if _null_space(changes).shape[1] else 0)


def estimable_columns(x: FloatArray, y: FloatArray) -> BoolArray:
    """Whether each column's coefficient has one finite estimate, even if others run off to infinity."""
    free, changes = _free_directions(x, y)
    while (vanishing := _vanishing_cells(changes)).any():
        changes = changes[~vanishing]  # a cell whose mean has gone to 0 says nothing about the coefficients
    return _is_determined(free @ _null_space(changes))


def identified_columns(x: FloatArray) -> BoolArray:
    """Whether each column's coefficient could be estimated if every cell had people in it."""
    return _is_determined(_null_space(x))


def _is_determined(directions: FloatArray) -> BoolArray:
    """Whether each coefficient stays the same along all of the (column, direction) directions."""
    return np.linalg.norm(directions, axis=1) < ROUNDING


def _free_directions(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The free directions, (column, direction), and how each changes the log means of the empty cells.

    The second array is (cell, direction). Only the signs of its changes matter, so each row is scaled to length 1, and
    the cells that no direction changes are left out.
    """
    free = _null_space(x[y > 0])
    changes = (x @ free)[y == 0]
    lengths = np.linalg.norm(changes, axis=1)
    moves = lengths > ROUNDING
    return free, changes[moves] / lengths[moves, None]


def _null_space(matrix: FloatArray) -> FloatArray:
    """An orthonormal basis, (column, direction), of the vectors that the matrix takes to 0."""
    n_rows, n_columns = matrix.shape
    if not matrix.size:
        return np.eye(n_columns)
    triangle = matrix[:0]
    for rows in slices(n_rows, n_columns, _ENTRIES_AT_ONCE):
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, matrix[rows]]), mode="r"))
    _, singular_values, axes = np.linalg.svd(triangle)
    return axes[np.count_nonzero(singular_values > ROUNDING) :].T


def _vanishing_cells(changes: FloatArray) -> BoolArray:
    """The empty cells whose means fall along a direction that raises none; no cells if there is no such direction.

    We take the direction that lowers the cells most on average, and project it on to those that raise no cell. The
    projection is 0 just when the estimate exists.
    """
    if not changes.size:
        return np.zeros(len(changes), dtype=bool)
    if (direction := projection(-changes.mean(axis=0), changes)) is None:
        raise ModelError(
            "The table of lists is too sparse to tell which terms of this model can be estimated. Leave out some "
            "interactions, or merge the smallest lists."
        )
    return changes @ direction < -100 * ROUNDING * np.linalg.norm(direction)


def projection(target: FloatArray, normals: FloatArray) -> FloatArray | None:
    """The point z nearest to `target` for which `normals @ z <= 0`, or None if the search does not settle.

    `normals` is (constraint, dimension), and each of its rows has length 1. This is Lawson and Hanson's active-set
    method for non-negative least squares. SciPy's `nnls` solves the same problem, but takes up constraints that are
    broken only by rounding, which are common in a table of lists, and then loses its way. Like a linear programme, it
    also runs as one call that Ctrl-C cannot stop.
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
        """The weights of the binding normals that come nearest to the target, whatever their signs."""
        from scipy.linalg import solve_triangular

        count = len(self._weights)
        return solve_triangular(self._r[:count], self._target @ self._q[:, :count])
