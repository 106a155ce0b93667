"""Maximises many small, independent log likelihoods at once, by damped Newton steps.

SciPy's optimisers take one problem at a time, and their overhead per call is several times the cost of
these likelihoods. Starts, groups and replicates are therefore stepped together.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayescap._arrays import BoolArray, FloatArray, IntArray
from bayescap._progress import optimiser_reached

_TOLERANCE = 1e-9  # a problem has converged when its predicted gain in log likelihood is below this
_MAX_STEPS = 150  # and one more for each entry, since many entries can each take some steps to reach a boundary
_MAX_RADIUS = 4.0  # of the trust region


class Objective(Protocol):
    """The log likelihoods of a batch of problems.

    `theta` is (entry, batch). `block` is (batch,), and says which block of the data each problem is for.
    """

    def __call__(self, theta: FloatArray, block: IntArray) -> tuple[FloatArray, FloatArray]:
        """The log likelihoods, (batch,), with -inf where one is undefined, and their gradients, (entry, batch)."""

    def information(self, theta: FloatArray, block: IntArray, gradient: FloatArray | None = None) -> FloatArray:
        """The observed information, which is minus the Hessian: (batch, entry, entry)."""


@dataclass(frozen=True)
class Optimum:
    """Where the search ended for each problem, the log likelihood there, and whether the search converged."""

    theta: FloatArray  # (entry, problem)
    value: FloatArray
    converged: BoolArray
    information: FloatArray  # (problem, entry, entry), as it was when last worked out, a few small steps before the end


def best_of(objective: Objective, start: FloatArray, block: IntArray) -> tuple[FloatArray, FloatArray, BoolArray]:
    """The best optimum of each block, from starting values `start` of shape (entry, start, block).

    It returns the parameters, (entry, block), the log likelihoods, (block,), and whether each converged.
    """
    n_entries, n_starts, n_blocks = start.shape
    optimum = maximise(objective, start.reshape(n_entries, -1), np.tile(block, n_starts))
    value = optimum.value.reshape(n_starts, n_blocks)
    # Among optima that tie, the earliest start wins, so that rounding cannot change the answer.
    best_start = np.argmax(value >= value.max(axis=0) - 1e-7, axis=0)
    best = best_start * n_blocks + np.arange(n_blocks)
    return optimum.theta[:, best], optimum.value[best], optimum.converged[best]


def maximise(objective: Objective, start: FloatArray, block: IntArray, tolerance: float = _TOLERANCE) -> Optimum:
    """Climbs from each column of `start`, (entry, problem), by Newton steps within a trust region."""
    optimiser_reached(0)
    theta = start.copy()
    value, gradient = objective(theta, block)
    converged = np.zeros(len(block), dtype=bool)
    information = np.zeros((len(block), len(theta), len(theta)))
    # A problem is stale if its information must be worked out again, and active until it converges.
    stale = np.ones(len(block), dtype=bool)
    radius, promised = np.full(len(block), 1.5), list[float]()
    active = np.flatnonzero(np.isfinite(value))
    for n_steps in range(1, _MAX_STEPS + len(theta)):
        if not len(active):
            break
        renew = active[stale[active]]
        if len(renew):
            information[renew] = objective.information(theta[:, renew], block[renew], gradient[:, renew])
        step, predicted_gain = _newton_steps(information[active], gradient[:, active], radius[active])
        noise = _TOLERANCE + 1e-14 * np.abs(value[active])
        new_value, new_gradient = objective(theta[:, active] + step, block[active])
        actual_gain = new_value - value[active]
        accepted = actual_gain > -noise
        moved, step_length = active[accepted], np.linalg.norm(step, axis=0)
        # The information is costly, so it is reused while it still predicts the gradient well.
        gradient_shrank = np.linalg.norm(new_gradient, axis=0) < 0.1 * np.linalg.norm(gradient[:, active], axis=0)
        stale[active] = np.where(accepted, ~gradient_shrank, ~stale[active] & (radius[active] > step_length))
        theta[:, moved] += step[:, accepted]
        value[moved], gradient[:, moved] = new_value[accepted], new_gradient[:, accepted]
        wider = np.minimum(np.maximum(radius[active], 2 * step_length), _MAX_RADIUS)
        # The radius holds along each axis, so with many axes a quarter of the step's length can still exceed it.
        narrower = np.minimum(step_length / 4, radius[active] / 2)
        radius[active] = np.where(actual_gain > 0.25 * predicted_gain - noise, wider, narrower)
        converged[active] = predicted_gain < np.maximum(noise, tolerance)
        active = active[~converged[active]]
        promised.append(float(predicted_gain.max()))
        optimiser_reached(n_steps / (n_steps + _steps_left(promised, tolerance)))
    return Optimum(theta, value, converged, information)


def _steps_left(promised: list[float], tolerance: float) -> float:
    """A guess at the steps to come, from how fast the gain that each step promised has been falling of late."""
    if not tolerance < promised[-1] < math.inf:
        return 0.0
    recent = promised[-10:]
    fall = math.log(max(recent) / recent[-1]) / len(recent)
    return math.log(promised[-1] / tolerance) / min(max(fall, 0.3), 3.0)


def _newton_steps(information: FloatArray, gradient: FloatArray, radius: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Uphill steps, (entry, problem), and their predicted gains in log likelihood, (problem,).

    `information` is (problem, entry, entry) and `gradient` is (entry, problem). No step goes further than its problem's
    `radius` along any eigenvector of the information.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    magnitudes = np.abs(eigenvalues)
    rotated_gradient = np.einsum("pij,ip->pj", eigenvectors, gradient)
    move = np.clip(rotated_gradient / np.maximum(magnitudes, 1e-12), -radius[:, None], radius[:, None])
    # At a saddle the gradient vanishes, but either way along an eigenvector with a negative eigenvalue is uphill.
    negative = eigenvalues < -1e-4 - 1e-5 * magnitudes.max(axis=1, keepdims=True)
    escape = np.copysign(np.maximum(np.abs(move), 0.1 * radius[:, None]), rotated_gradient)
    move = np.where(negative, escape, move)
    gain = (rotated_gradient * move - 0.5 * np.where(negative, eigenvalues, magnitudes) * move**2).sum(axis=1)
    return np.einsum("pij,pj->ip", eigenvectors, move), gain
