"""Plots in matplotlib. Each takes `ax=` and returns the axes that it drew on.

>>> import bayescap as bc
>>> bc.plot.frequencies(bc.datasets.load("hares")).get_xlabel()
'Times seen'
"""

from typing import Any

from bayescap.display import model_plots
from bayescap.display.abundance_plots import abundance, difference, jolly_seber, models, posterior, profile, structures
from bayescap.display.data_plots import frequencies, histories, overlaps
from bayescap.display.model_plots import predictive
from bayescap.display.period_plots import by_period
from bayescap.display.site_plots import coefficients, effect
from bayescap.display.style import plain
from bayescap.errors import ModelError
from bayescap.results.answer import answer_of
from bayescap.results.units import position
from bayescap.workflow.ml_fit import MLFit
from bayescap.workflow.posterior import Posterior

__all__ = [
    "abundance",
    "by_period",
    "coefficients",
    "detection",
    "difference",
    "effect",
    "frequencies",
    "histories",
    "jolly_seber",
    "models",
    "overlaps",
    "posterior",
    "predictive",
    "prior_posterior",
    "profile",
    "structures",
    "study",
]


def detection(fit: Posterior | MLFit, group: object = None, *, ax: Any = None) -> Any:
    """The fitted distribution of p among all animals, seen or not, at average covariates.

    It is cumulative, so that classes and continuous families can be set side by side. N depends on its left end.
    """
    groups = fit.data.groups
    chosen = None if group is None else groups[position(groups, group)]
    answer = answer_of(fit)
    name, quantiles = answer.setup.detection(answer.points, chosen, model_plots.SHARES)
    label = plain(fit.model) + (f", {plain(name)}" if len(groups) > 1 else "")
    return model_plots.detection(quantiles, label, fit.data.n_occasions is None, ax)


def prior_posterior(post: Posterior, parameter: str | None = None, group: object = None, *, ax: Any = None) -> Any:
    """The prior and posterior of one row of `parameters()`; by default the one for heterogeneity, or else the first."""
    if not isinstance(post, Posterior):
        raise ModelError("Only a result from fit has a prior to draw.")
    run = answer_of(post)
    return model_plots.prior_posterior(run.prior.reported, run.reported, parameter, group, ax)


def study(result: Any, measure: str = "relative_bias", x: str | None = None, *, ax: Any = None) -> Any:
    """One measure against one scenario parameter, with a line for each estimator and bars of two Monte Carlo errors."""
    return result.plot(measure=measure, x=x, ax=ax)
