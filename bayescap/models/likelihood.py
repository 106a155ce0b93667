"""The likelihood as a PyTensor graph; `spec/design.py` explains its cells, rows and strata.

Each family returns the log probability of all histories seen, and p_star as (stratum, block).
"""

from typing import Any

import pytensor.tensor as pt

from bayescap.models.parameters import Detection, Variables, log_sum_exp


def histories(add: Variables, at: Detection) -> tuple[Any, Any]:
    eta = _linear(add, at.beta)
    if add.structure.family == "beta-binomial":
        return _beta_binomial(add, eta, at.tau)
    if add.structure.family == "negative-binomial":
        return _negative_binomial(add, eta, at.tau)
    log_p, p_star = _homogeneous(add, eta, at) if at.offset is None else _classes(add, eta, at)
    return log_p + (add.data("statistic") * at.beta.T).sum(), p_star


def _linear(add: Variables, beta: Any) -> Any:
    """X beta, (cell, block)."""
    if not add.structure.sparse:
        return pt.dot(add.data("design_matrix"), beta.T)
    return pt.dot(add.data("design_table"), beta.T)[add.data("design_index")].sum(axis=0)


def _times(matrix: Any, values: Any) -> Any:
    """A matrix times the first axis of a two- or three-dimensional tensor."""
    if values.ndim == 2:
        return pt.dot(matrix, values)
    flat = pt.dot(matrix, values.reshape((values.shape[0], -1)))
    return flat.reshape((matrix.shape[0], values.shape[1], values.shape[2]))


def _hazard(add: Variables, exposure: str, cumulant: Any) -> Any:
    """Minus the log chance of no capture under each row of an exposure matrix."""
    if not add.structure.sparse:
        return _times(add.data(exposure), cumulant)
    rows = add.data("seen" if exposure == "missed_exposure" else "row_weight").shape[0]
    value = pt.shape_padright(add.data(f"{exposure}_value"), cumulant.ndim - 1)
    total = pt.zeros((rows, *tuple(cumulant.shape)[1:]))
    return add.by_block(total[add.data(f"{exposure}_row")].inc(value * cumulant[add.data(f"{exposure}_column")]), 1)


def _cumulant(add: Variables, eta: Any) -> Any:
    return pt.exp(eta) if add.structure.poisson else pt.softplus(eta)


def _with_misreading(add: Variables, log_row: Any, log_misread: Any, alpha: Any) -> Any:
    """An animal seen once may instead have been misread at that capture, and so never matched again."""
    once = add.data("seen_once")[:, None]
    reference = once * log_misread + (1 - once) * log_row
    return reference + pt.log(alpha * pt.exp(log_row - reference) + once * (1 - alpha))


def _homogeneous(add: Variables, eta: Any, at: Detection) -> tuple[Any, Any]:
    cumulant = _cumulant(add, eta)
    p_star = -pt.expm1(-_hazard(add, "missed_exposure", cumulant))
    if at.alpha is None:
        return -(add.data("cell_exposure") * cumulant).sum(), p_star
    log_row, log_misread = (-_hazard(add, name, cumulant) for name in ("row_exposure", "misread_exposure"))
    return (add.data("row_weight") * _with_misreading(add, log_row, log_misread, at.alpha)).sum(), p_star


def _classes(add: Variables, eta: Any, at: Detection) -> tuple[Any, Any]:
    if at.slopes is None:
        shift, captured = at.offset, add.data("row_captures")[:, None, None] * at.offset
    else:
        shift, captured = (_times(add.data(name), at.slopes) for name in ("class_design", "class_captures"))
    cumulant = _cumulant(add, eta[:, :, None] + shift)
    row_pi = stratum_pi = at.log_pi
    if add.structure.pi_by_group and add.has("pi"):
        row_pi, stratum_pi = (at.log_pi[add.data(name)][:, None] for name in ("row_pi_set", "stratum_pi_set"))
        cumulant, captured = (pt.specify_broadcastable(value, 1) for value in (cumulant, captured))

    def mixed(exposure: str) -> Any:
        return log_sum_exp(captured + row_pi - _hazard(add, exposure, cumulant))

    log_row = mixed("row_exposure")
    if at.alpha is not None:
        log_row = _with_misreading(add, log_row, mixed("misread_exposure"), at.alpha)
    p_star = (pt.exp(stratum_pi) * -pt.expm1(-_hazard(add, "missed_exposure", cumulant))).sum(axis=2)
    return (add.data("row_weight") * log_row).sum(), p_star


def _beta_binomial(add: Variables, eta: Any, tau: Any) -> tuple[Any, Any]:
    step = add.data("steps") / tau[:, None]
    mean, rest = pt.sigmoid(eta)[:, :, None], pt.sigmoid(-eta)[:, :, None]
    log_p = (add.data("reach_captures") * pt.log(mean + step) + add.data("reach_misses") * pt.log(rest + step)).sum()
    log_p -= (add.data("reach_trials") * pt.log1p(step)).sum()
    hazard = pt.log1p(mean / (rest + step))[add.data("stratum_cell")]
    return log_p, -pt.expm1(-(hazard * add.data("stratum_steps")[:, None]).sum(axis=2))


def _negative_binomial(add: Variables, eta: Any, tau: Any) -> tuple[Any, Any]:
    spread = pt.softplus(eta - pt.log(tau))
    y, cell = add.data("row_captures")[:, None], add.data("row_cell")
    log_p = (add.data("row_weight") * (y * eta[cell] - (y + tau) * spread[cell])).sum()
    log_p += (add.data("reach_captures") * pt.log1p(add.data("steps") / tau[:, None])).sum()
    return log_p, -pt.expm1(-tau * spread[add.data("stratum_cell")])
