"""The priors of a Bayesian result in words, and the section of a report on them."""

from typing import Any, NamedTuple

import pandas as pd

from bayescap.display.report.blocks import Block, Table
from bayescap.errors import joined
from bayescap.inference.description import Description
from bayescap.priors import ON_LOGIT, Prior, own_priors
from bayescap.workflow.reporting import columns
from bayescap.workflow.reporting.subject import Subject

# What each field of Priors is on, unless the model's own description says otherwise.
_ON = {
    "effects": "each effect on the link scale, with covariates standardised and factors summing to zero",
    "sigma": "the standard deviation among individuals on the link scale (sigma)",
    "tau": "the precision of the beta distribution or the shape of the gamma (tau)",
    "gap": "the step on the link scale from each latent class to the next",
    "pi": "the shares of the latent classes",
    "alpha": "the probability of correct identification",
    "between_groups": "the standard deviation of each detection parameter among the groups",
    "abundance_intercept": "the log of an average group's expected abundance",
    "abundance_effects": "each standardised effect on log abundance",
    "abundance_cv": "the coefficient of variation of expected abundance among the groups",
    "covariate_mean": "the population mean of each standardised covariate",
    "covariate_sd": "the population standard deviation of each standardised covariate",
    "covariate_levels": "the log odds of the levels of a factor, or of the values that a missing covariate may have",
    "random_effects": "the standard deviation of each random effect on the link scale",
    "smooths": "the typical distance of each smooth from a straight line, on the link scale",
}
_MEANINGS = {
    "name": "This is the argument of bayescap.Priors that sets the prior.",
    "prior": "This is the distribution, with its parameters as PyMC names them. Its sigma is a scale, not a variance.",
    "on": "This is the quantity that has the prior.",
    "models": "These are the models that use the prior.",
}
_SHIFTS = {
    "prior": "This is the prior that was changed. The row “as fitted” has the priors of this report.",
    "parameter": "This is the value that the row is for.",
    "median_shift": "This is how far the estimate moves, divided by the width of the interval as fitted. The "
    "percentage under “What was found” differs, because it divides the move by the estimate itself.",
    "upper_shift": "This is how far the upper limit moves, divided by the width of the interval as fitted. The "
    "percentage under “What was found” differs, because it divides the move by the upper limit itself.",
}


class PriorUsed(NamedTuple):
    """One prior in words."""

    name: str
    prior: str
    on: str


def priors_used(subject: Subject) -> dict[PriorUsed, list[str]]:
    """Each prior that any of the models uses, with the names of those models."""
    used: dict[PriorUsed, list[str]] = {}
    for model, fit in subject.fits.items():
        own = [
            *_on_n(fit, subject.descriptions[model]),
            *(_described(subject, model, *named) for named in fit.plan.priors_used.items()),
        ]
        for prior in own:
            used.setdefault(prior, []).append(model)
    return used


def _on_n(fit: Any, description: Description) -> list[PriorUsed]:
    """The prior on N, unless the model has no N or has a formula for it or for density."""
    if fit.has_model_for_n or fit.setup.space is not None or fit.point_estimates().isna().all():
        return []
    priors, sizes = fit.plan.priors, fit.plan.graph.augmented_sizes
    text = description.default_prior_on_n if priors.abundance == "1/N" else "a uniform prior"
    of_groups = " of each group" if len(fit.data.groups) > 1 else ""
    on = description.priors.get("abundance", f"the population size{of_groups}")
    if priors.max_abundance is not None:
        on += f", up to {priors.max_abundance:,}"
    elif sizes:
        low, high = min(sizes.values()), max(sizes.values())
        on += f", up to the augmented size of {low:,}" + (f" to {high:,}" if high > low else "")
    used = [PriorUsed("abundance", text, on)]
    has_empty_group = (fit.point_estimates().notna() & (fit.data.units == 0)).any()
    if has_empty_group and fit.plan.graph.has_prior_on_n and priors.abundance == "1/N":
        used.append(PriorUsed("abundance", "Jeffreys's prior", "the size of any group in which nothing was seen"))
    return used


def _described(subject: Subject, model: str, name: str, prior: Prior) -> PriorUsed:
    fit = subject.fits[model]
    values = ", ".join(f"{key}={value:g}" for key, value in prior.parameters.items())
    text = f"{prior.distribution}({values})" if values else str(prior)
    rows = {own: row for row, own in own_priors(fit.plan.priors).items()}
    if name in rows:
        return PriorUsed("coefficients", text, f"the term {rows[name][1]} of {rows[name][0]}, in the data's own units")
    parameters = [one.parameter for one in fit.setup.predictors.values() if one.parameter.prior == name]
    intercepts = [f"the intercept of {one.link}({one.name})" for one in parameters]
    on = subject.descriptions[model].priors.get(name)
    if on is None:
        on = joined([_ON[name], *intercepts] if name == "effects" else [_ON[name]] if name in _ON else intercepts)
    if name in ON_LOGIT and prior.distribution == "Beta":
        # A Beta prior applies to the probability itself.
        on = on.removeprefix("the logit of ") if on.startswith("the logit of ") else f"the inverse logit of {on}"
    return PriorUsed(name, text, on or name)


def priors_section(subject: Subject) -> list[Block]:
    """The table of the priors, and from an analysis the answer under other priors."""
    if not subject.is_bayesian:
        return []
    used = priors_used(subject)
    table = pd.DataFrame(list(used)).set_index("name")
    if any(len(models) < len(subject.fits) for models in used.values()):
        table["models"] = ["all" if len(own) == len(subject.fits) else "; ".join(own) for own in used.values()]
    blocks: list[Block] = [Table("priors", "The priors", table, _MEANINGS)]
    if subject.is_from_own_trace:
        return [
            *blocks,
            "These are the priors of the model as it was built. Anything that you changed or added is not shown.",
        ]
    if subject.analysed is None or (sensitivity := subject.analysed.sensitivity) is None:
        return [*blocks, "This report does not try other priors. A fit's prior_sensitivity() method does that."]
    is_n = sensitivity.subject == "N"
    whose = "Abundance" if is_n else f"The estimate of {sensitivity.subject}"
    meanings = columns.estimates(subject, "", is_averaged=is_n) | _SHIFTS
    caption = f"{whose} under other reasonable priors"
    return [*blocks, *sensitivity.summary().notes, Table("prior_sensitivity", caption, sensitivity.table, meanings)]
