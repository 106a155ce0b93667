"""Array types and the few numeric helpers that every layer uses."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]


def distinct_rows(columns: Iterable[Array]) -> tuple[IntArray, IntArray]:
    """A representative of each distinct row, in sorted order, and each row's place among them."""
    key: Any = 0
    span = 1
    for column in columns:
        least = int(column.min()) if column.dtype.kind in "biu" and len(column) else None
        if least is not None and (radix := int(column.max()) - least + 1) <= 2**20:
            if radix == 1 and np.ndim(key):
                continue
            codes = np.subtract(column, least, dtype=np.int64)
        else:
            codes = pd.factorize(column, sort=True)[0] + 1  # a missing value's is -1
            radix = int(codes.max(initial=0)) + 1
        if span * radix >= 2**62:
            key, seen = pd.factorize(key, sort=True)
            span = len(seen)
        key = key * radix + codes
        span *= radix
    if span <= 8 * len(key):
        occurs = np.bincount(key) > 0
        place, seen = (np.cumsum(occurs) - 1)[key], np.flatnonzero(occurs)
    else:
        place, seen = pd.factorize(key, sort=True)
    first = np.empty(len(seen), dtype=np.int64)
    first[place[::-1]] = np.arange(len(place) - 1, -1, -1)
    return first, place


def slices(count: int, cost: int, budget: int = 500_000) -> Iterator[slice]:
    """Cut `count` items of `cost` array elements each into pieces of about `budget` elements."""
    step = max(1, budget // max(cost, 1))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def zero_sum_basis(size: int) -> FloatArray:
    """Orthonormal columns that each sum to zero, (size, size - 1).

    Independent normal coefficients on them give every level the same prior, whatever its position.
    """
    row, column = np.indices((size, size - 1))
    steps = np.where(row <= column, -1.0, np.where(row == column + 1, column + 1.0, 0.0))
    return steps / np.sqrt((column + 1) * (column + 2))


def carried_forward(carry: FloatArray, added: FloatArray) -> FloatArray:
    """x[0] = added[0], and x[t + 1] = carry[t] @ x[t] + added[t + 1].

    `carry` is (step, to state, from state, ...), and `added` (step, state, ...).
    """
    x = np.array(np.broadcast_to(added, np.broadcast_shapes(added.shape, carry[:, 0].shape)))
    for t in range(len(x) - 1):
        for state in range(x.shape[1]):
            x[t + 1] += carry[t, :, state] * x[t, state]
    return x


def carried_back(carry: FloatArray, added: FloatArray) -> FloatArray:
    """The transpose: x[t] = carry[t].T @ x[t + 1] + added[t]."""
    x = np.array(added)
    for t in range(len(x) - 2, -1, -1):
        for state in range(x.shape[1]):
            x[t] += carry[t, state] * x[t + 1, state]
    return x
