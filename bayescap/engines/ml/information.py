"""What the information matrix at a maximum says: covariances, flat directions, and the delta method."""

from collections.abc import Callable

import numpy as np

from bayescap._arrays import BoolArray, FloatArray, IntArray

STEP = 1e-5  # for differentiating a derived quantity
# The likelihood is flat along an axis whose eigenvalue is below the first, or below the largest over the second.
_LEAST_EIGENVALUE, _CONDITION_LIMIT = 1e-4, 1e10
_MOST_DRIFT = 1e-3  # along a flat axis, as a share of the quantity


def by_differences(
    objective: Callable[[FloatArray, IntArray], tuple[FloatArray, FloatArray]],
    theta: FloatArray,
    block: IntArray,
    gradient: FloatArray | None = None,
) -> FloatArray:
    """Minus the Hessian, (batch, entry, entry), by differences of the gradient. They are one-sided if that is given."""
    size, batch = theta.shape

    def gradients(step: float) -> FloatArray:
        points = theta[:, None] + step * np.eye(size)[:, :, None]
        return objective(points.reshape(size, -1), np.tile(block, size))[1].reshape(size, size, batch)

    if gradient is None:
        information = (gradients(-1e-4) - gradients(1e-4)) / 2e-4
    else:
        information = (gradient[:, None] - gradients(1e-6)) / 1e-6
    return (information + information.swapaxes(0, 1)).transpose(2, 0, 1) / 2


class Information:
    """The principal axes of some (batch, entry, entry) information matrices. No covariance includes the flat axes."""

    def __init__(self, matrices: FloatArray) -> None:
        self._eigenvalues, self._axes = np.linalg.eigh(matrices)
        self._is_flat = self._eigenvalues < np.maximum(_LEAST_EIGENVALUE, self._eigenvalues[:, -1:] / _CONDITION_LIMIT)
        self._variance = np.where(self._is_flat, 0.0, 1 / np.maximum(self._eigenvalues, _LEAST_EIGENVALUE))

    @property
    def covariance(self) -> FloatArray:
        """The covariance of the estimates: (entry, entry, batch)."""
        return ((self._axes * self._variance[:, None]) @ self._axes.swapaxes(1, 2)).transpose(1, 2, 0)

    @property
    def covariance_root(self) -> FloatArray:
        """A matrix that gives the covariance when it is multiplied by its own transpose: (entry, axis, batch)."""
        return (self._axes * np.sqrt(self._variance)[:, None]).transpose(1, 2, 0)

    @property
    def flat_axes(self) -> FloatArray:
        """The axes as (entry, axis, batch), with zeros in place of those that are not flat."""
        return (self._axes * self._is_flat[:, None]).transpose(1, 2, 0)

    @property
    def condition(self) -> FloatArray:
        """The condition number of each matrix."""
        least, most = self._eigenvalues[:, 0], self._eigenvalues[:, -1]
        with np.errstate(all="ignore"):
            return np.where((least > 0) & ~self._is_flat.all(axis=1), most / least, np.inf)

    def delta_method(self, value: FloatArray, gradient: FloatArray) -> tuple[FloatArray, BoolArray]:
        """The covariance of some positive quantities (quantity, quantity, batch), and which move along a flat axis.

        `value` is (quantity, batch), and `gradient` (entry, quantity, batch).
        """
        along = np.einsum("bij,imb->mbj", self._axes, gradient)
        is_adrift = (self._is_flat & ~(np.abs(along) <= _MOST_DRIFT * value[:, :, None])).any(axis=2)
        return np.einsum("mbj,bj,nbj->mnb", along, self._variance, along), is_adrift


def with_steps(theta: FloatArray) -> FloatArray:
    """Some (entry, block) estimates, then the same with each entry raised by a step, and then with each lowered.

    The result is (entry, point, block). Blocks share nothing, so they can all take each step at once.
    """
    identity = np.eye(len(theta))
    return theta[:, None] + STEP * np.hstack([np.zeros((len(theta), 1)), identity, -identity])[:, :, None]


def value_and_gradient(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A quantity's value and its (..., entry) gradient, from its (..., point) values at the points of `with_steps`."""
    size = values.shape[-1] // 2
    return values[..., 0], (values[..., 1 : size + 1] - values[..., size + 1 :]) / (2 * STEP)
