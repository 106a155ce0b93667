"""What a Poisson regression can estimate from a table that has empty cells.

The cells with people in them fix the coefficients, except along some free directions. Three things can happen along a
free direction. If it raises the mean of one empty cell and lowers that of another, the likelihood has a peak. If it
lowers some and raises none, the likelihood rises without end, and the estimate does not exist. If it changes none, the
estimate is not identified.
"""

import numpy as np

from bayescap._arrays import BoolArray, FloatArray, slices
from bayescap.errors import ModelError
from bayescap.lists.cone import ROUNDING, projection

DOES_NOT_EXIST, NOT_IDENTIFIED = 1, 2  # the codes of Chan, Silverman and Vincent (2021)
_ENTRIES_AT_ONCE = 2_000_000  # Ctrl-C is heard only between calls to NumPy, so each is kept short


def obstacle(x: FloatArray, y: FloatArray) -> int:
    """0 if the estimate exists and is identified, and otherwise the sum of the codes above.

    `x` is the (cell, column) design matrix, and `y` holds the count in each cell.
    """
    free, slopes = _free_directions(x, y)
    if not free.shape[1]:
        return 0
    code = DOES_NOT_EXIST if _vanishing_cells(slopes).any() else 0
    return code + (NOT_IDENTIFIED if _null_space(slopes).shape[1] else 0)


def estimable_columns(x: FloatArray, y: FloatArray) -> BoolArray:
    """Whether each column's coefficient has one finite estimate, even if others run off to infinity."""
    free, slopes = _free_directions(x, y)
    while (vanishing := _vanishing_cells(slopes)).any():
        slopes = slopes[~vanishing]  # a cell whose mean has gone to 0 says nothing about the coefficients
    return _is_unmoved(free @ _null_space(slopes))


def identified_columns(x: FloatArray) -> BoolArray:
    """Whether each column's coefficient could be estimated if every cell had people in it."""
    return _is_unmoved(_null_space(x))


def _is_unmoved(directions: FloatArray) -> BoolArray:
    return np.linalg.norm(directions, axis=1) < ROUNDING


def _free_directions(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The free directions, (column, direction), and how each changes the log means of the empty cells.

    The second array is (cell, direction). Only the signs of its changes matter, so each row is scaled to length 1, and
    the cells that no direction changes are left out.
    """
    free = _null_space(x[y > 0])
    slopes = (x @ free)[y == 0]
    lengths = np.linalg.norm(slopes, axis=1)
    moves = lengths > ROUNDING
    return free, slopes[moves] / lengths[moves, None]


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


def _vanishing_cells(slopes: FloatArray) -> BoolArray:
    """The empty cells whose means fall along a direction that raises none; no cells if there is no such direction.

    We take the direction that lowers the cells most on average, and project it on to those that raise no cell. The
    projection is 0 just when the estimate exists.
    """
    if not slopes.size:
        return np.zeros(len(slopes), dtype=bool)
    if (direction := projection(-slopes.mean(axis=0), slopes)) is None:
        raise ModelError(
            "The table of lists is too sparse to tell which terms of this model can be estimated. Leave out some "
            "interactions, or merge the smallest lists."
        )
    return slopes @ direction < -100 * ROUNDING * np.linalg.norm(direction)
