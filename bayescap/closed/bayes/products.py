"""The hazards of an additive design in PyTensor; `closed/additive.py` explains them. Arrays are (class, record)."""

from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayescap.closed.bayes.variables import Variables

_LEAST_HAZARD = 1e-8  # below this, the sum of the odds is nearer than their product can be


def hazards(add: Variables, beta: Any, offset: Any) -> Any:
    """`beta` is (column,), and `offset` (class, 1), or 0."""
    by_trial = (add.data("trial_part") * beta).sum(axis=1)
    by_animal = (add.data("animal_part") * beta[add.data("animal_columns")][:, None]).sum(axis=0, keepdims=True)
    centre = disconnected_grad(by_trial.mean())
    own, by_trial = by_animal + centre + offset, (by_trial - centre)[:, None, None]
    hazard, p = _hazard_and_p(add, disconnected_grad(own), disconnected_grad(by_trial))
    # A hazard's derivative by each trial's logit is p. The term added is 0, and lends it just that.
    stand_in = p.sum(axis=0) * own + (p * by_trial).sum(axis=0)
    return hazard + (stand_in - disconnected_grad(stand_in))


def _hazard_and_p(add: Variables, own: Any, by_trial: Any) -> tuple[Any, Any]:
    """Each 1 + odds is divided by the larger of 1 and exp(own), so that their product cannot overflow."""
    smaller, trial_odds = pt.exp(-abs(own)), pt.exp(by_trial)
    one, own_odds = pt.switch(own > 0, smaller, 1.0), pt.switch(own > 0, 1.0, smaller)
    odds = own_odds * trial_odds
    factor, p = one + odds, odds / (one + odds)
    if not add.structure.always_at_risk:
        at_risk = add.data("at_risk")[:, None]
        factor, p, trial_odds = pt.switch(at_risk, factor, 1.0), at_risk * p, at_risk * trial_odds
    hazard = add.data("n_trials") * pt.maximum(own, 0.0) + pt.log(factor.prod(axis=0))
    return pt.switch(hazard < _LEAST_HAZARD, own_odds / one * trial_odds.sum(axis=0), hazard), p
