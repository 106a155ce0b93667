"""Rules for integrating over a standard normal individual effect."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, roots_hermitenorm

from bayescap._arrays import FloatArray
from bayescap.errors import BayescapWarning, check_count
from bayescap.spec.design import Design

MAX_REFINEMENTS = 4
_MAX_NODES = 4001


@dataclass(frozen=True)
class Rule:
    nodes: FloatArray
    log_weight: FloatArray


NO_SPREAD = Rule(np.zeros(1), np.zeros(1))


def rule_for(design: Design, nodes: int | None = None, level: int = 0) -> Rule:
    """Gauss-Hermite with `nodes`, as in MARK; otherwise an even grid that gets finer with `level`.

    An animal's likelihood peaks within about 1 / (sigma * sqrt(information)) of its own effect. An even grid
    that resolves the peak converges exponentially, while Gauss-Hermite spends most nodes in the far tails.
    """
    if design.family != "logit-normal":
        return NO_SPREAD
    if nodes is not None:
        points, weights = roots_hermitenorm(check_count("nodes", nodes, 2))
        return Rule(points[weights > 0], np.log(weights[weights > 0] / weights.sum()))
    information = design.rows.captures.max() if design.poisson else len(design.states) / 4
    step = min(0.5, 0.62 / np.sqrt(information)) / 1.6**level
    reach = 6.0 + 1.5 * level
    points = np.linspace(-reach, reach, min(2 * int(np.ceil(reach / step)) + 1, _MAX_NODES + 500 * level))
    return Rule(points, -(points**2) / 2 - logsumexp(-(points**2) / 2))


def coarse_warning(rule: Rule, nodes: int | None, change: float) -> BayescapWarning:
    remedy = (
        "Leave nodes unset, so that the rule is chosen and checked, or raise it."
        if nodes is not None
        else "The heterogeneity is extreme: set nodes higher still, or compare with a mixture such as Mh2."
    )
    return BayescapWarning(
        "quadrature",
        f"Integrating over individual effects with {len(rule.nodes)} nodes is too coarse: a finer rule changes "
        f"the likelihood or the number unseen by {min(change, 9.99):.1%}. {remedy}",
    )
