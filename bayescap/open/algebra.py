"""The likelihood's Algebra in NumPy, which autograd can differentiate."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit, softmax

from bayescap._arrays import Array, FloatArray, IntArray, carried_back, carried_forward
from bayescap.open.classes import Classes
from bayescap.open.design import Design
from bayescap.open.likelihood import Likelihood, Values

_SMALL = 12_000  # elements; below this a sparse matrix takes longer to make than it saves


def added_up(values: FloatArray, target: IntArray, size: int) -> FloatArray:
    """`values` starts with `target`'s axes, and the result with one of length `size`."""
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


class Plain:
    def __init__(self) -> None:
        self.xp: Any = np
        self.softplus, self.log_sum_exp, self.take = _softplus, _log_sum_exp, _take
        self.added_up, self.carried = added_up, carried_forward

    def add_up(self, values: Any, target: IntArray, like: Array) -> Any:
        return self.added_up(values, target, len(like))

    def end_to_end(self, values: Any) -> Any:
        return self.xp.reshape(values, (-1, *values.shape[2:]))

    def carried_forward(self, carry: Any, added: Any) -> Any:
        return self.carried(carry, added + np.zeros(carry[:, 0].shape))


@cache
def differentiable() -> Plain:
    import autograd.numpy
    from autograd.extend import defvjp, defvjp_argnums, primitive

    do = Plain()
    do.xp = autograd.numpy
    do.softplus, do.log_sum_exp, do.take = primitive(_softplus), primitive(_log_sum_exp), primitive(_take)
    do.added_up, do.carried = primitive(added_up), primitive(carried_forward)
    defvjp(do.softplus, lambda _, x: lambda slope: slope * expit(x))
    defvjp(do.log_sum_exp, lambda _, x, axis: lambda slope: np.expand_dims(slope, axis) * softmax(x, axis))
    defvjp(do.take, lambda _, values, index: lambda slope: added_up(slope, index, len(values)))
    defvjp(do.added_up, lambda _, values, target, size: lambda slope: slope[target])
    defvjp_argnums(do.carried, _carried_slopes)
    return do


def _carried_slopes(wanted: tuple[int, ...], x: FloatArray, arguments: tuple[FloatArray, ...], _: Any) -> Any:
    def pull_back(slope: FloatArray) -> list[FloatArray]:
        in_added, in_carry = carried_back(arguments[0], slope), np.zeros(arguments[0].shape)
        in_carry[:-1] = in_added[1:, :, None] * x[:-1, None]
        return [(in_carry, in_added)[one] for one in wanted]

    return pull_back


def evaluate(
    design: Design, classes: Classes, values: Values, cases: Mapping[str, Array] | None = None, do: Any = None
) -> Likelihood:
    inputs = {**design.inputs, **classes.inputs, **(design.cases if cases is None else cases)}
    return Likelihood(do or Plain(), design.form, inputs.__getitem__, values)


def cost(design: Design, classes: Classes, cases: Mapping[str, Array] | None = None) -> int:
    """About the size of the largest array, for one of a batch."""
    entries = len((cases or design.cases)["visit_piece"]) + len(design.inputs["visit_outcome"])
    return (design.size * design.n_states**2 + entries) * classes.count


def log_animals(design: Design, at: Likelihood) -> FloatArray:
    """Each distinct animal's log probability, given what its model takes as given. `at` has `design.by_animal`."""
    if not design.form.entry:
        return at.log_cases
    if design.is_given_first_period:
        return at.log_cases - np.log(at.averaged(at.first_caught)[design.first, design.stratum])
    return at.log_cases - np.log(at.p_star)[design.stratum]
