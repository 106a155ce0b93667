"""An analysis's checks and priors, in plain words."""

from collections.abc import Sequence

from bayescap.results.check import CLOSURE, FAILED, NOT_POSSIBLE, PASSED, Check
from bayescap.workflow.sensitivity import Sensitivity, has_evidence, leaning_limit

_FEW = 20  # animals; a change of one or two among fewer is no large share


def about_checks(checks: Sequence[Check]) -> list[str]:
    closure = next((check for check in checks if check.name == CLOSURE), None)
    others = [check for check in checks if check is not closure and check.verdict != NOT_POSSIBLE]
    said = {
        PASSED: "no sign of arrivals or losses.",
        FAILED: "FAILED; see the warning.",
        NOT_POSSIBLE: "cannot be checked.",
    }
    fit = "cannot be checked" if not others else "FAILED; see the warning"
    if others and all(check.verdict != FAILED for check in others):
        fit = "no sign of misfit"
    if closure is None:
        return [f"Fit: {fit}."]
    return [f"Closure: {said.get(closure.verdict, closure.reading[0].lower() + closure.reading[1:])} Fit: {fit}."]


def about_priors(sensitivity: Sensitivity) -> list[str]:
    """How far other priors move the answer, and whether its upper limit leans on them."""
    table, subject = sensitivity.table, sensitivity.subject
    if not has_evidence(table):
        return []
    limits = table[["estimate", "upper"]].dropna()
    fitted = limits.groupby(level=limits.index.names[:-1]).transform("first")
    median, upper = ((limits - fitted) / fitted.clip(lower=_FEW if subject == "N" else 0.1)).abs().max()
    moves = f"other reasonable ones move {subject} by {_at_most(median)}, and its upper limit by {_at_most(upper)}."
    return [" ".join(["Priors:", moves, *leaning_limit(sensitivity)])]


def _at_most(share: float) -> str:
    return "under 1%" if share <= 0.005 else f"up to {share:.0%}"
