"""Plots in matplotlib. Each takes `ax=` and returns the axes that it drew on.

>>> import bayescap as bc
>>> bc.plot.frequencies(bc.datasets.load("hares")).get_xlabel()
'Times seen'
"""

from bayescap.display.abundance_plots import abundance, difference, jolly_seber, models, posterior, profile
from bayescap.display.data_plots import frequencies, histories
from bayescap.display.model_plots import detection, predictive, prior_posterior, study

__all__ = [
    "abundance",
    "detection",
    "difference",
    "frequencies",
    "histories",
    "jolly_seber",
    "models",
    "posterior",
    "predictive",
    "prior_posterior",
    "profile",
    "study",
]
