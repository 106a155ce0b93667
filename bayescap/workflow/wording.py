"""An analysis's checks and priors, in plain words."""

from collections.abc import Sequence

from bayescap._version import versions
from bayescap.results.check import CLOSURE, FAILED, NOT_POSSIBLE, PASSED, Check
from bayescap.workflow.kinds import kind_of, search_for
from bayescap.workflow.ranking import Ranking
from bayescap.workflow.sensitivity import Sensitivity, has_evidence, leaning_limit

_FEW_ANIMALS = 20  # animals; a change of one or two among fewer is no large share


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
    median, upper = ((limits - fitted) / fitted.clip(lower=_FEW_ANIMALS if subject == "N" else 0.1)).abs().max()
    moves = f"other reasonable ones move {subject} by {_at_most(median)}, and its upper limit by {_at_most(upper)}."
    return [" ".join(["Priors:", moves, *leaning_limit(sensitivity)])]


def _at_most(share: float) -> str:
    return "under 1%" if share <= 0.005 else f"up to {share:.0%}"


def methods(ranking: Ranking, screened: int) -> str:
    fits, bayesian = list(ranking.fits.values()), not ranking.ml
    text = kind_of(ranking.best.model).sentences.methods.format(models="; ".join(ranking.fits)) + " "
    if screened and bayesian and not search_for(ranking.data).chooses_models:
        text += f"To show how N moves with the interactions, {screened} others were fitted by maximum likelihood. "
    elif screened and bayesian:
        text += f"They were the plausible ones, by AICc, among {screened} fitted by maximum likelihood. "
    used = ranking.best.versions or versions()
    if bayesian:
        priors = {name: prior for fit in fits for name, prior in fit.plan.priors_used.items()}
        on_n = ranking.best.plan.priors
        bound = on_n.max_abundance
        of_n = f"{on_n.abundance} on N{f' up to {bound}' if bound is not None else ''}, and "
        text += (
            f"Priors were {of_n if ranking.best.plan.graph.has_prior_on_n else ''}"
            f"{', '.join(f'{name} ~ {prior}' for name, prior in priors.items())}. "
            f"Each model was sampled by NUTS in 4 chains of "
            f"at least {min(fit.settings.draws for fit in fits):,} draws, "
            f"with seed {ranking.best.settings.seed}. "
            "Models were weighted by PSIS leave-one-out cross-validation with a Bayesian bootstrap. "
            "Estimates are posterior medians with 95% highest-posterior-density intervals. "
        )
    else:
        used = {name: used[name] for name in ("bayescap", "python", "numpy", "scipy")}
        text += (
            "Estimates are by maximum likelihood, averaged with AICc weights. Standard errors include the spread "
            "between models, and intervals take the number never seen to be lognormal. "
        )
    return text + "Software: " + ", ".join(f"{name} {number}" for name, number in used.items()) + "."
