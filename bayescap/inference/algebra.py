"""The few array operations in which a declared likelihood is written, and their versions in NumPy and autograd."""

from functools import cache
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.special import digamma, expit, gammaln, softmax

from bayescap._arrays import Array, FloatArray, IntArray, carried_back, carried_forward

_SMALL = 12_000  # elements; below this a sparse matrix takes longer to make than it saves


class Algebra(Protocol):
    """`xp` is a module with NumPy's exp, log, expm1, dot, concatenate and ones_like."""

    xp: Any

    def softplus(self, x: Any) -> Any:
        """The log of 1 + exp(x), which is minus the log of 1 - p if x is the logit of p."""

    def log_sum_exp(self, x: Any, axis: int) -> Any: ...

    def log_gamma(self, x: Any) -> Any:
        """The native back end cannot differentiate this, so a model that takes it of a parameter is sampled by PyMC."""

    def take(self, values: Any, index: Any) -> Any:
        """The rows of `values` that `index` names."""

    def add_up(self, values: Any, target: Any, like: Any) -> Any:
        """Each row of `values`, added into its `target` among as many rows as `like` has."""

    def end_to_end(self, values: Any) -> Any:
        """The same values, with their first two axes as one."""

    def carried_forward(self, carry: Any, added: Any) -> Any:
        """The forward pass of a hidden Markov model, as in `_arrays.carried_forward`."""


def added_up(values: FloatArray, target: IntArray, size: int) -> FloatArray:
    """The sum of the values that have each target. `values` starts with `target`'s axes, and the result with `size`."""
    rest, count = values.shape[target.ndim :], target.size
    if values.size < _SMALL:
        width = int(np.prod(rest))
        place = target.reshape(-1, 1) * width + np.arange(width)
        return np.bincount(place.ravel(), values.ravel(), size * width).reshape(size, *rest) * 1.0
    adder = sparse.csc_array((np.ones(count), target.ravel(), np.arange(count + 1)), (size, count))
    return (adder @ values.reshape(count, int(np.prod(rest)))).reshape(size, *rest)


def _softplus(x: FloatArray) -> FloatArray:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def _log_sum_exp(x: FloatArray, axis: int) -> FloatArray:
    top = x.max(axis=axis, keepdims=True)
    return np.log(np.exp(x - top).sum(axis=axis)) + top.squeeze(axis)


def _take(values: FloatArray, index: IntArray) -> FloatArray:
    return values[index]


class InNumPy:
    """The Algebra in NumPy."""

    def __init__(self) -> None:
        self.xp: Any = np
        self.softplus, self.log_sum_exp, self.take, self.log_gamma = _softplus, _log_sum_exp, _take, gammaln
        self.added_up, self.carried = added_up, carried_forward

    def add_up(self, values: Any, target: IntArray, like: Array) -> Any:
        return self.added_up(values, target, len(like))

    def end_to_end(self, values: Any) -> Any:
        return self.xp.reshape(values, (-1, *values.shape[2:]))

    def carried_forward(self, carry: Any, added: Any) -> Any:
        return self.carried(carry, added + np.zeros(carry[:, 0].shape))


NUMPY: Any = InNumPy()


@cache
def differentiable() -> Any:
    """The same Algebra, with a rule that tells autograd how to pass a gradient back through each operation."""
    import autograd.numpy
    from autograd.extend import defvjp, defvjp_argnums, primitive

    algebra = InNumPy()
    # autograd has its own log gamma, but that imports much of SciPy, which takes longer than most fits.
    algebra.xp, algebra.log_gamma = autograd.numpy, primitive(gammaln)
    algebra.softplus, algebra.log_sum_exp, algebra.take = map(primitive, (_softplus, _log_sum_exp, _take))
    algebra.added_up, algebra.carried = primitive(added_up), primitive(carried_forward)
    defvjp(algebra.log_gamma, lambda _, x: lambda gradient: gradient * digamma(x))
    defvjp(algebra.softplus, lambda _, x: lambda gradient: gradient * expit(x))
    defvjp(algebra.log_sum_exp, lambda _, x, axis: lambda gradient: np.expand_dims(gradient, axis) * softmax(x, axis))
    defvjp(algebra.take, lambda _, values, index: lambda gradient: added_up(gradient, index, len(values)))
    defvjp(algebra.added_up, lambda _, values, target, size: lambda gradient: gradient[target])
    defvjp_argnums(algebra.carried, _through_forward_pass)
    return algebra


def _through_forward_pass(wanted: tuple[int, ...], x: FloatArray, arguments: tuple[FloatArray, ...], _: Any) -> Any:
    def pull_back(gradient: FloatArray) -> list[FloatArray]:
        by_added, by_carry = carried_back(arguments[0], gradient), np.zeros(arguments[0].shape)
        by_carry[:-1] = by_added[1:, :, None] * x[:-1, None]
        return [(by_carry, by_added)[place] for place in wanted]

    return pull_back
