"""The paragraph on methods that ends a report."""

from bayescap._version import versions
from bayescap.workflow.comparison.ranking import Ranking
from bayescap.workflow.kinds import kind_of, search_for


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
