"""Array types and the few numeric helpers that every layer uses."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescap._progress import still_working

FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]


def distinct_rows(columns: Iterable[Array]) -> tuple[IntArray, IntArray]:
    """Finds the distinct rows of a table that is given as its columns, each (row,).

    It returns the first row of each distinct kind, with the kinds in sorted order, and the number of each row's kind.
    Those are the index and inverse of `np.unique(table, axis=0)`, found without sorting the rows.
    """
    # Each row becomes one integer key, in which each column is a digit with its own radix.
    key: Any = 0
    n_keys = 1
    for column in columns:
        least = int(column.min()) if column.dtype.kind in "biu" and len(column) else None
        if least is not None and (radix := int(column.max()) - least + 1) <= 2**20:
            if radix == 1 and np.ndim(key):
                continue
            codes = np.subtract(column, least, dtype=np.int64)
        else:
            codes = pd.factorize(column, sort=True)[0] + 1  # a missing value's is -1
            radix = int(codes.max(initial=0)) + 1
        if n_keys * radix >= 2**62:
            # Renumber the keys that occur, so that the next digit cannot overflow.
            key, distinct = pd.factorize(key, sort=True)
            n_keys = len(distinct)
        key = key * radix + codes
        n_keys *= radix
    if n_keys <= 8 * len(key):
        # With few possible keys, counting them is quicker than hashing.
        occurs = np.bincount(key) > 0
        inverse, distinct = (np.cumsum(occurs) - 1)[key], np.flatnonzero(occurs)
    else:
        inverse, distinct = pd.factorize(key, sort=True)
    first = np.empty(len(distinct), dtype=np.int64)
    # The last write wins, so writing in reverse leaves each kind's first row.
    first[inverse[::-1]] = np.arange(len(inverse) - 1, -1, -1)
    return first, inverse


def slices(count: int, cost: int, budget: int = 500_000) -> Iterator[slice]:
    """Cut `count` items of `cost` array elements each into pieces of about `budget` elements."""
    step = max(1, budget // max(cost, 1))
    for start in range(0, count, step):
        still_working()
        yield slice(start, min(start + step, count))


def zero_sum_basis(size: int) -> FloatArray:
    """Orthonormal columns that each sum to zero, (size, size - 1).

    Independent normal coefficients on them give every level the same prior, whatever its position.
    """
    row, column = np.indices((size, size - 1))
    steps = np.where(row <= column, -1.0, np.where(row == column + 1, column + 1.0, 0.0))
    return steps / np.sqrt((column + 1) * (column + 2))


def carried_forward(carry: FloatArray, added: FloatArray) -> FloatArray:
    """Solves the linear recurrence x[0] = added[0], x[t + 1] = carry[t] @ x[t] + added[t + 1].

    `carry` is (step, to state, from state, ...). `added` and the result are (step, state, ...).
    """
    x = np.array(np.broadcast_to(added, np.broadcast_shapes(added.shape, carry[:, 0].shape)))
    for t in range(len(x) - 1):
        for state in range(x.shape[1]):
            x[t + 1] += carry[t, :, state] * x[t, state]
    return x


def carried_back(carry: FloatArray, added: FloatArray) -> FloatArray:
    """Solves the transpose of `carried_forward`, with the same shapes: x[t] = carry[t].T @ x[t + 1] + added[t]."""
    x = np.array(added)
    for t in range(len(x) - 2, -1, -1):
        for state in range(x.shape[1]):
            x[t] += carry[t, state] * x[t + 1, state]
    return x
