"""PyMC distributions for the record of an animal, given that it was seen, for use in models of your own.

In each, `p` may be any PyTensor expression. Heterogeneity is integrated out: `sigma` is the SD of logit p among
animals, and with `pi`, the shares of a mixture's classes, `p` takes a last axis for the class. Each distribution for a
closed population adds a variable `<name>_p_star`, the chance of being seen at all, from which `bayescap.draw_abundance`
gives N. Other options, such as `dims`, go to PyMC.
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
    """The capture histories of the animals seen in a closed population.

    Parameters
    ----------
    name
        The variable's name in the model.
    p, c
        The chances of a first capture and of a recapture, each broadcast against `observed`. By default `c` is `p`.
    sigma, pi
        Heterogeneity, if any: the SD of logit p among animals, or the shares of a mixture's classes.
    sampled
        0 where an animal could not have been caught. It is broadcast against `observed`.
    observed
        The histories, as an (animal, occasion) array of 0 and 1.
    **options
        Passed on to PyMC.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     _ = CaptureHistory("y", p=pm.Beta("p", 1, 1), observed=[[1, 0, 1], [0, 1, 0]])
    >>> list(model.named_vars)
    ['p', 'y_p_star', 'y']
    """
    y = _checked_counts(name, observed, 2, "an (animal, occasion) array of 0 and 1", most=1)
    _check_seen(name, y.sum(axis=1))
    is_sampled = _sampled_mask(name, y, sampled)
    logit_p, log_weight = _by_class(_logit(p), sigma, pi, y.shape[1])
    logit_c = logit_p if c is None else _by_class(_logit(c), sigma, pi, y.shape[1])[0]
    _add_p_star(name, records.hazard_of(logit_p, is_sampled), log_weight)
    parameters = logit_p, logit_c, log_weight, is_sampled, is_sampled, 1.0
    return records.history(name, *parameters, observed=_for_pymc(observed, y), class_name="CaptureHistory", **options)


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

    Parameters
    ----------
    name
        The variable's name in the model.
    p, occasions
        The chance of capture, and the number of occasions. `p` is one value, one for each animal, (animal, occasion),
        or (1, occasion).
    rate
        The mean number of sightings, in place of `p` and `occasions`. It is one value, or one for each animal.
    sigma, pi
        Heterogeneity, if any: the SD of logit p or log rate among animals, or the shares of a mixture's classes.
    observed
        Each animal's number of captures, which is at least 1.
    **options
        Passed on to PyMC.

    Examples
    --------
    >>> with pm.Model():
    ...     y = CaptureCount("y", p=0.5, occasions=2, observed=[1, 2])
    >>> np.exp(pm.logp(y, [1, 2]).eval()).round(3).tolist()
    [0.667, 0.333]
    """
    if (p is None) == (rate is None) or (p is None) != (occasions is None):
        raise ModelError(f"{name}: give p and occasions or, for sightings without fixed occasions, rate alone.")
    n_occasions = None if occasions is None else check_count("occasions", occasions)
    y = _checked_counts(name, observed, 1, "each animal's number of captures, none above the occasions", n_occasions)
    _check_seen(name, y)
    options |= {"observed": _for_pymc(observed, y), "class_name": "CaptureCount"}
    eta = pt.log(_as_float(rate)) if p is None else _logit(p)
    constant = eta.ndim < (2 if pi is None else 3)
    if constant:
        eta = pt.expand_dims(eta, -1 if pi is None else -2)
    if n_occasions is None:
        log_rate, log_weight = _by_class(eta, sigma, pi, 1, information=y.max())
        _add_p_star(name, pt.exp(log_rate[..., 0, :]), log_weight)
        return records.sightings(name, log_rate[..., 0, :], log_weight, **options)
    (logit_p, log_weight), all_sampled = _by_class(eta, sigma, pi, n_occasions), np.ones(n_occasions)
    _add_p_star(name, records.hazard_of(logit_p, all_sampled), log_weight)
    parameters = logit_p, logit_p, log_weight, all_sampled, all_sampled, 1.0
    return records.captures(name, *parameters, constant=constant, **options)


def Removal(name: str, *, p: Any, sigma: Any = None, pi: Any = None, observed: Any, **options: Any) -> Any:
    """The catch on each pass of a removal study, given the total catch.

    Parameters
    ----------
    name
        The variable's name in the model.
    p
        The chance that a pass catches an animal that is still there. It is broadcast against `observed`.
    sigma, pi
        Heterogeneity, if any: the SD of logit p among animals, or the shares of a mixture's classes.
    observed
        The catches, as (pass,) or (site, pass). A row with a single 1 is one animal's record.
    **options
        Passed on to PyMC.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     _ = Removal("catch", p=0.5, observed=[45, 11, 18])
    >>> print(model["catch_p_star"].eval().round(3))
    0.875
    """
    y = _checked_counts(name, observed, None, "the catch on each pass, as (pass,) or (site, pass)", None)
    logit_p, log_weight = _by_class(_logit(p), sigma, pi, y.shape[-1])
    hazard = pt.softplus(logit_p)
    escaped = pt.exp(log_weight[..., None, :] + hazard - hazard.cumsum(axis=-2))
    first_caught = (escaped * pt.sigmoid(logit_p)).sum(axis=-1)
    _add_p_star(name, hazard.sum(axis=-2), log_weight)
    share = first_caught / first_caught.sum(axis=-1, keepdims=True)
    return pm.Multinomial(name, n=y.sum(axis=-1), p=share, observed=_for_pymc(observed, y), **options)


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
    """Cormack-Jolly-Seber histories, given each animal's first capture. Whether it is alive or dead is summed out.

    Parameters
    ----------
    name
        The variable's name in the model.
    phi
        Survival, broadcast against (animal, interval).
    p
        The chance of recapture at each interval's end, broadcast in the same way. It may also have an unused value for
        the first occasion.
    sigma, pi
        Heterogeneity, if any: the SD of logit p among animals, or the shares of a mixture's classes. With `pi`, both
        `phi` and `p` take a last axis for the class.
    sampled
        0 where an animal could not have been caught.
    lost
        1 for each animal that was not released after its last capture.
    observed
        The histories, as an (animal, occasion) array of 0 and 1.
    **options
        Passed on to PyMC.

    Examples
    --------
    >>> with pm.Model():
    ...     y = CJS("y", phi=0.5, p=0.5, observed=[[1, 0, 1], [0, 1, 0]])
    >>> np.exp(pm.logp(y, [[1, 0, 1], [0, 1, 0]]).eval()).round(4).tolist()
    [0.0625, 0.75]
    """
    y = _checked_counts(name, observed, 2, "an (animal, occasion) array of 0 and 1", most=1)
    _check_seen(name, y.sum(axis=1))
    n_occasions, is_sampled = y.shape[1], _sampled_mask(name, y, sampled)
    p, phi = _as_float(p), _as_float(phi)
    if pi is None:
        p, phi = p[..., None], phi[..., None]
    p, phi = (pt.atleast_2d(rate) if rate.ndim < 2 else rate for rate in (p, phi))
    if phi.type.shape[-2] not in (None, 1, n_occasions - 1):
        raise ModelError(
            f"{name}: phi has {phi.type.shape[-2]} values where the {n_occasions - 1} intervals go. Correct it."
        )
    if p.type.shape[-2] != 1:
        p = pt.specify_shape(p[..., 1 - n_occasions :, :], (*[None] * (p.ndim - 2), n_occasions - 1, None))
    # Here and below, adding zeros broadcasts an array to every class and interval.
    p_by_class = p[..., 0] if pi is None else p + pt.zeros_like(_as_float(pi))[..., None, :]
    logit_p, log_weight = _by_class(_logit(p_by_class), sigma, pi, n_occasions - 1)
    p_recapture = pt.sigmoid(logit_p) + pt.zeros_like(log_weight)[..., None, :]
    p_by_occasion = pt.concatenate([p_recapture[..., :1, :], p_recapture], axis=-2) * is_sampled[..., None]
    phi = pt.switch((phi >= 0) & (phi <= 1), phi, np.nan)
    phi = phi + np.zeros((n_occasions - 1, 1)) + pt.zeros_like(log_weight)[..., None, :]
    first_capture = np.eye(n_occasions, dtype=np.int64)[y.argmax(axis=1)]
    is_lost = np.zeros(len(y)) + (0 if lost is None else lost)
    parameters = phi, p_by_occasion, log_weight, first_capture, is_lost
    return open_distribution.history(name, *parameters, observed=_for_pymc(observed, y), **options)


def _sampled_mask(name: str, y: Any, sampled: Any) -> Any:
    """1 where an animal could have been caught and 0 elsewhere, in a shape that broadcasts against `y`."""
    is_sampled = np.ones(y.shape[1]) if sampled is None else (np.asarray(sampled) > 0) * np.ones(y.shape[1])
    if (y > is_sampled).any():
        raise DataError(f"{name}: an animal was caught on an occasion that was not sampled. Correct one of the two.")
    return is_sampled


def _as_float(value: Any) -> Any:
    """The value as a PyTensor tensor of doubles."""
    return pt.as_tensor(np.asarray(value, dtype=float) if isinstance(value, float | int) else value).astype("float64")


def _logit(p: Any) -> Any:
    """The logit of p, kept finite so that a p of exactly 0 or 1 spoils no gradient. It is NaN outside that range."""
    p = _as_float(p)
    inside = pt.clip(p, 1e-300, 1 - 1e-16)
    return pt.switch((p >= 0) & (p <= 1), pt.log(inside) - pt.log1p(-inside), np.nan)


def _by_class(eta: Any, sigma: Any, pi: Any, occasions: int, information: float | None = None) -> tuple[Any, Any]:
    """The linear predictor for each latent class, (..., occasion, class), and the classes' log weights.

    The classes are a mixture's with `pi`, the nodes of a quadrature rule with `sigma`, and otherwise a single one.
    """
    if sigma is not None and pi is not None:
        raise ModelError("Give one kind of heterogeneity: sigma, or pi.")
    log_weight = pt.zeros(1)
    if pi is not None:
        if eta.ndim == 0 or eta.type.shape[-1] == 1:
            raise ModelError("With pi, p needs a last axis with a value for each class.")
        log_weight = pt.log(_as_float(pi))
    elif sigma is None:
        eta = eta[..., None]
    else:
        rule = LogitNormal().rule(information or occasions / 4, None, _LEVEL)
        eta, log_weight = eta[..., None] + _as_float(sigma)[..., None, None] * rule.nodes, pt.as_tensor(rule.log_weight)
    if eta.ndim > 1 and eta.type.shape[-2] not in (None, 1, occasions):
        raise ModelError(
            f"p has {eta.type.shape[-2]} values where the {occasions} occasions go. For one per animal, use p[:, None]."
        )
    return eta + np.zeros((occasions, 1)), log_weight


def _add_p_star(name: str, hazard: Any, log_weight: Any) -> None:
    """Adds `<name>_p_star` to the model. `hazard` is minus the log of each class's chance of never being seen."""
    pm.Deterministic(f"{name}_p_star", records.p_star_of(hazard, log_weight))


def _checked_counts(name: str, observed: Any, ndim: int | None, what: str, most: int | None) -> Any:
    """The observed data as integers, once their shape and range are checked. `what` describes them for the error."""
    try:
        y = np.asarray(observed.eval() if isinstance(observed, pt.Variable) else observed, dtype=float)
    except (TypeError, ValueError):
        y = np.array(np.nan)
    shaped = y.size and (y.ndim in (1, 2) if ndim is None else y.ndim == ndim)
    if not shaped or not ((y >= 0) & (y == y.round()) & (y <= (most or 1e15))).all():
        raise DataError(f"{name}: observed must be {what}, in whole numbers with none missing.")
    return y.astype(np.int64)


def _for_pymc(observed: Any, checked: Any) -> Any:
    """The user's own tensor if `observed` is one, so that a pm.Data stays changeable, or else the checked array."""
    return observed if isinstance(observed, pt.Variable) else checked


def _check_seen(name: str, captures: Any) -> None:
    """Raises DataError if any animal has no capture."""
    if not captures.all():
        raise DataError(
            f"{name}: row {np.argmin(captures) + 1} has no capture, and this distribution is for animals that were "
            "seen. Leave out the rows of zeros; draw_abundance adds the unseen."
        )
