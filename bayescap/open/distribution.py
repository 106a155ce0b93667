"""The distribution of one animal's history in the CJS model, for users' own PyMC models.

`phi` is (..., interval, class), `p` (..., occasion, class), and `log_weight` (..., class).
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import softmax

from bayescap.engines.bayes.builder import log_sum_exp

_SIGNATURE = "(i,k),(t,k),(k),(t),()->(t)"


def _log_probability(y: Any, phi: Any, p: Any, log_weight: Any, first: Any, lost: Any) -> Any:
    """The log probability of a history after its first capture, whose occasion `first` marks with a 1."""
    n_occasions = y.type.shape[-1] or first.type.shape[-1]
    marked, to_come = pt.cumsum(first, axis=-1) > 0, pt.cumsum(y[..., ::-1], axis=-1)[..., ::-1] > 0
    known_alive = (marked[..., :-1] & to_come[..., 1:])[..., None]
    outcome = pt.switch(y[..., 1:, None], p[..., 1:, :], 1 - p[..., 1:, :])
    total = log_weight + pt.log(pt.switch(known_alive, phi * outcome, 1.0)).sum(axis=-2)
    never_again, after_last = pt.ones_like(total), pt.ones_like(total)
    for t in range(n_occasions - 2, -1, -1):
        never_again = 1 - phi[..., t, :] + phi[..., t, :] * (1 - p[..., t + 1, :]) * never_again
        is_last = to_come[..., t] & ~to_come[..., t + 1] & pt.eq(lost, 0)
        after_last = pt.switch(is_last[..., None], never_again, after_last)
    starts_right = pt.eq(pt.switch(marked & pt.eq(first, 0), 0, y), first).all(axis=-1)
    return pt.switch(starts_right, log_sum_exp(total + pt.log(after_last)), -np.inf)


def _draw(phi: Any, p: Any, log_weight: Any, first: Any, lost: Any, rng: Any = None, size: Any = None) -> Any:
    """Simulate histories. Losses on capture are not drawn, since the model takes them as given."""
    shape = np.broadcast_shapes(
        phi.shape[:-2], p.shape[:-2], log_weight.shape[:-1], first.shape[:-1], tuple(size or ())
    )
    cumulative = np.broadcast_to(softmax(log_weight, axis=-1), (*shape, log_weight.shape[-1])).cumsum(axis=-1)
    latent_class = (rng.random((*shape, 1)) > cumulative[..., :-1]).sum(axis=-1)[..., None, None]
    phi, p = (
        np.take_along_axis(np.broadcast_to(rate, (*shape, *rate.shape[-2:])), latent_class, -1)[..., 0]
        for rate in (phi, p)
    )
    marked = np.cumsum(first, axis=-1)[..., :-1] > 0
    alive = marked & ~np.logical_or.accumulate(marked & (rng.random(phi.shape) > phi), axis=-1)
    history = np.array(np.broadcast_to(first, p.shape), dtype=np.int64)
    history[..., 1:] += alive & (rng.random(phi.shape) < p[..., 1:])
    return history


def history(name: str, phi: Any, p: Any, log_weight: Any, first: Any, lost: Any, **options: Any) -> Any:
    """A PyMC variable that holds each animal's history."""
    return pm.CustomDist(
        name,
        *(phi, p, log_weight, first, lost),
        logp=_log_probability,
        random=_draw,
        signature=_SIGNATURE,
        dtype="int64",
        class_name="CJS",
        **options,
    )
