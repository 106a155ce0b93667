"""PyMC distributions for the record of an animal, given that it was seen; for models of your own.

In each, `p` may be any PyTensor expression. Heterogeneity is integrated out: `sigma` is the SD of logit p among
animals, and with `pi`, the shares of a mixture's classes, `p` takes a last axis for the class. Each closed one adds a
variable `<name>_p_star`, the chance of being seen at all, from which `bayescap.draw_abundance` gives N. Other options,
such as `dims`, go to PyMC.
"""

from typing import Any

import numpy as np

from bayescap._imports import import_pymc
from bayescap.errors import DataError, ModelError, check_count
from bayescap.variation.logit_normal import LogitNormal

pm = import_pymc()

import pytensor.tensor as pt  # noqa: E402

from bayescap.closed.bayes import records  # noqa: E402
from bayescap.open import distribution as open_distribution  # noqa: E402

__all__ = ["CJS", "CaptureCount", "CaptureHistory", "Removal"]

_LEVEL = 2  # of the quadrature rule; good for a sigma up to about 4


def CaptureHistory(
    name: str,
    *,
    p: Any,
    c: Any = None,
    sigma: Any = None,
    pi: Any = None,
    sampled: Any = None,
    observed: Any,
    **options: Any,
) -> Any:
    """Histories as an (animal, occasion) array of 0 and 1.

    `p` and `c`, the chances of a first capture and of a recapture, are broadcast against it; so is `sampled`, which
    is 0 where an animal could not have been caught.

    >>> with pm.Model() as model:
    ...     _ = CaptureHistory("y", p=pm.Beta("p", 1, 1), observed=[[1, 0, 1], [0, 1, 0]])
    >>> list(model.named_vars)
    ['p', 'y_p_star', 'y']
    """
    y = _checked(name, observed, 2, "an (animal, occasion) array of 0 and 1", most=1)
    _check_seen(name, y.sum(axis=1))
    open_on = _open_on(name, y, sampled)
    logit_p, log_weight = _classes(_logit(p), sigma, pi, y.shape[1])
    logit_c = logit_p if c is None else _classes(_logit(c), sigma, pi, y.shape[1])[0]
    _keep_p_star(name, records.hazard_of(logit_p, open_on), log_weight)
    parameters = logit_p, logit_c, log_weight, open_on, open_on, 1.0
    return records.history(name, *parameters, observed=_as_given(observed, y), class_name="CaptureHistory", **options)


def CaptureCount(
    name: str,
    *,
    p: Any = None,
    occasions: int | None = None,
    rate: Any = None,
    sigma: Any = None,
    pi: Any = None,
    observed: Any,
    **options: Any,
) -> Any:
    """How often each animal was seen: on so many `occasions` with `p`, or with no fixed occasions at a `rate`.

    `p` and `rate` are one value, or one for each animal. `p` may also be (animal, occasion), or (1, occasion).

    >>> with pm.Model():
    ...     y = CaptureCount("y", p=0.5, occasions=2, observed=[1, 2])
    >>> np.exp(pm.logp(y, [1, 2]).eval()).round(3).tolist()
    [0.667, 0.333]
    """
    if (p is None) == (rate is None) or (p is None) != (occasions is None):
        raise ModelError(f"{name}: give p and occasions or, for sightings without fixed occasions, rate alone.")
    most = None if occasions is None else check_count("occasions", occasions)
    y = _checked(name, observed, 1, "each animal's number of captures, none above the occasions", most)
    _check_seen(name, y)
    options |= {"observed": _as_given(observed, y), "class_name": "CaptureCount"}
    eta = pt.log(_real(rate)) if p is None else _logit(p)
    constant = eta.ndim < (2 if pi is None else 3)
    if constant:
        eta = pt.expand_dims(eta, -1 if pi is None else -2)
    if most is None:
        log_rate, log_weight = _classes(eta, sigma, pi, 1, information=y.max())
        _keep_p_star(name, pt.exp(log_rate[..., 0, :]), log_weight)
        return records.sightings(name, log_rate[..., 0, :], log_weight, **options)
    (logit_p, log_weight), every = _classes(eta, sigma, pi, most), np.ones(most)
    _keep_p_star(name, records.hazard_of(logit_p, every), log_weight)
    return records.captures(name, logit_p, logit_p, log_weight, every, every, 1.0, constant=constant, **options)


def Removal(name: str, *, p: Any, sigma: Any = None, pi: Any = None, observed: Any, **options: Any) -> Any:
    """The catch on each pass, given the total: (pass,) or (site, pass). `p` is broadcast against it.

    A row with a single 1 is one animal's record.

    >>> with pm.Model() as model:
    ...     _ = Removal("catch", p=0.5, observed=[45, 11, 18])
    >>> print(model["catch_p_star"].eval().round(3))
    0.875
    """
    y = _checked(name, observed, None, "the catch on each pass, as (pass,) or (site, pass)", None)
    logit_p, log_weight = _classes(_logit(p), sigma, pi, y.shape[-1])
    hazard = pt.softplus(logit_p)
    escaped = pt.exp(log_weight[..., None, :] + hazard - hazard.cumsum(axis=-2))
    first_caught = (escaped * pt.sigmoid(logit_p)).sum(axis=-1)
    _keep_p_star(name, hazard.sum(axis=-2), log_weight)
    share = first_caught / first_caught.sum(axis=-1, keepdims=True)
    return pm.Multinomial(name, n=y.sum(axis=-1), p=share, observed=_as_given(observed, y), **options)


def CJS(
    name: str,
    *,
    phi: Any,
    p: Any,
    sigma: Any = None,
    pi: Any = None,
    sampled: Any = None,
    lost: Any = None,
    observed: Any,
    **options: Any,
) -> Any:
    """Histories as an (animal, occasion) array of 0 and 1, given each first capture; alive and dead are summed out.

    `phi` is broadcast against (animal, interval). So is `p`, the chance of recapture at each interval's end, though it
    may have an unused value for the first occasion too. With `pi`, both take a last axis for the class. `sampled` is
    0 where an animal could not have been caught, and `lost` is 1 for one that was not released after its last capture.

    >>> with pm.Model():
    ...     y = CJS("y", phi=0.5, p=0.5, observed=[[1, 0, 1], [0, 1, 0]])
    >>> np.exp(pm.logp(y, [[1, 0, 1], [0, 1, 0]]).eval()).round(4).tolist()
    [0.0625, 0.75]
    """
    y = _checked(name, observed, 2, "an (animal, occasion) array of 0 and 1", most=1)
    _check_seen(name, y.sum(axis=1))
    count, open_on = y.shape[1], _open_on(name, y, sampled)
    p, phi = _real(p), _real(phi)
    if pi is None:
        p, phi = p[..., None], phi[..., None]
    p, phi = (pt.atleast_2d(one) if one.ndim < 2 else one for one in (p, phi))
    if phi.type.shape[-2] not in (None, 1, count - 1):
        raise ModelError(f"{name}: phi has {phi.type.shape[-2]} values where the {count - 1} intervals go. Correct it.")
    if p.type.shape[-2] != 1:
        p = pt.specify_shape(p[..., 1 - count :, :], (*[None] * (p.ndim - 2), count - 1, None))
    by_class = p[..., 0] if pi is None else p + pt.zeros_like(_real(pi))[..., None, :]
    logit_p, log_weight = _classes(_logit(by_class), sigma, pi, count - 1)
    later = pt.sigmoid(logit_p) + pt.zeros_like(log_weight)[..., None, :]
    every = pt.concatenate([later[..., :1, :], later], axis=-2) * open_on[..., None]
    phi = (
        pt.switch((phi >= 0) & (phi <= 1), phi, np.nan)
        + np.zeros((count - 1, 1))
        + pt.zeros_like(log_weight)[..., None, :]
    )
    first, is_lost = np.eye(count, dtype=np.int64)[y.argmax(axis=1)], np.zeros(len(y)) + (0 if lost is None else lost)
    return open_distribution.history(
        name, phi, every, log_weight, first, is_lost, observed=_as_given(observed, y), **options
    )


def _open_on(name: str, y: Any, sampled: Any) -> Any:
    open_on = np.ones(y.shape[1]) if sampled is None else (np.asarray(sampled) > 0) * np.ones(y.shape[1])
    if (y > open_on).any():
        raise DataError(f"{name}: an animal was caught on an occasion that was not sampled. Correct one of the two.")
    return open_on


def _real(value: Any) -> Any:
    return pt.as_tensor(np.asarray(value, dtype=float) if isinstance(value, float | int) else value).astype("float64")


def _logit(p: Any) -> Any:
    """Kept finite, so that a p of exactly 0 or 1 spoils no gradient. One outside those has no density."""
    p = _real(p)
    inside = pt.clip(p, 1e-300, 1 - 1e-16)
    return pt.switch((p >= 0) & (p <= 1), pt.log(inside) - pt.log1p(-inside), np.nan)


def _classes(eta: Any, sigma: Any, pi: Any, occasions: int, information: float | None = None) -> tuple[Any, Any]:
    """Logits as (..., occasion, class), and the classes' log weights."""
    if sigma is not None and pi is not None:
        raise ModelError("Give one kind of heterogeneity: sigma, or pi.")
    log_weight = pt.zeros(1)
    if pi is not None:
        if eta.ndim == 0 or eta.type.shape[-1] == 1:
            raise ModelError("With pi, p needs a last axis with a value for each class.")
        log_weight = pt.log(_real(pi))
    elif sigma is None:
        eta = eta[..., None]
    else:
        rule = LogitNormal().rule(information or occasions / 4, None, _LEVEL)
        eta, log_weight = eta[..., None] + _real(sigma)[..., None, None] * rule.nodes, pt.as_tensor(rule.log_weight)
    if eta.ndim > 1 and eta.type.shape[-2] not in (None, 1, occasions):
        raise ModelError(
            f"p has {eta.type.shape[-2]} values where the {occasions} occasions go. For one per animal, use p[:, None]."
        )
    return eta + np.zeros((occasions, 1)), log_weight


def _keep_p_star(name: str, hazard: Any, log_weight: Any) -> None:
    pm.Deterministic(f"{name}_p_star", records.p_star_of(hazard, log_weight))


def _checked(name: str, observed: Any, ndim: int | None, what: str, most: int | None) -> Any:
    try:
        y = np.asarray(observed.eval() if isinstance(observed, pt.Variable) else observed, dtype=float)
    except (TypeError, ValueError):
        y = np.array(np.nan)
    shaped = y.size and (y.ndim in (1, 2) if ndim is None else y.ndim == ndim)
    if not shaped or not ((y >= 0) & (y == y.round()) & (y <= (most or 1e15))).all():
        raise DataError(f"{name}: observed must be {what}, in whole numbers with none missing.")
    return y.astype(np.int64)


def _as_given(observed: Any, checked: Any) -> Any:
    return observed if isinstance(observed, pt.Variable) else checked


def _check_seen(name: str, captures: Any) -> None:
    if not captures.all():
        raise DataError(
            f"{name}: row {np.argmin(captures) + 1} has no capture, and this distribution is for animals that were "
            "seen. Leave out the rows of zeros; draw_abundance adds the unseen."
        )
