"""A spread of models of every kind, and the numbers of each fit that a release is held to."""

from functools import cache

import numpy as np
from arviz_stats.base import array_stats

import bayescap as bc

SEASONS = {"N": 250, "periods": 5, "phi": 0.75, "p": 0.45}
SIMULATED = {
    "removals": {"N": {"a": 200, "b": 120}, "occasions": 4, "p": 0.4, "removal": True, "effort": [2, 1, 1, 1]},
    "batch marks": {"N": 400, "occasions": 4, "p": 0.25, "batch": True},
    "sightings": {"N": 150, "rate": 2.0, "sigma": 0.6},
    "sites": {"generator": "sites", "sites": 12, "mean": 12, "cv": 0.4, "occasions": 3, "p": 0.45}
    | {"group_covariates": {"cover": (0, 1)}, "abundance_effects": {"cover": 0.5}},
    "seasons": SEASONS | {"generator": "seasons", "intervals": [1, 2, 1, 0.5], "losses": 0.03},
    "herds": SEASONS | {"generator": "seasons", "N": {"a": 150, "b": 250}, "effects": {"phi": 0.5}, "sigma": 0.8},
    "robust": SEASONS | {"generator": "seasons", "occasions": 3, "p": 0.35, "gamma": 0.2, "gamma_prime": 0.6},
    "lists": {"generator": "lists", "N": 1500, "p": [0.2, 0.3, 0.15, 0.25], "interactions": {"A:B": 0.8}, "sigma": 0.5},
}
SITES = bc.Model("M0", abundance="~ cover", abundance_family="negative-binomial")

# Each case is a data set's name, a model, and any options of the fit.
BY_MAXIMUM_LIKELIHOOD = [
    *(("hares", name, {}) for name in ("M0", "Mh", "Mh2", "Mh-beta")),
    *(("mice", name, {}) for name in ("Mt", "Mb", "Mtbh")),
    ("mice", "Mt", {"likelihood": "full"}),
    ("mice", bc.Model("Mt", fixed={"alpha": 0.95}), {}),
    ("voles", "~ group * mass + time", {}),
    ("voles", "~ mass + I(mass**2) + behaviour", {"c_hat": 1.5}),
    ("trout", "M0", {}),
    ("removals", "~ group", {}),
    ("batch marks", "Mt", {}),
    ("sightings", "Mh-gamma", {}),
    ("sites", SITES, {}),
    ("sites", bc.Model("~ cover", abundance="~ cover"), {}),
    ("seasons", bc.CJS("~ period", "~ period"), {}),
    ("seasons", bc.CJS("~ transient", "~ behaviour"), {}),
    ("seasons", bc.POPAN(pent="~ period"), {}),
    ("seasons", bc.POPAN(p="~ trend", pent="~ period"), {"likelihood": "full"}),
    ("seasons", bc.Pradel(f="~ trend"), {"c_hat": 1.5}),
    ("herds", bc.CJS("~ x + group"), {}),
    ("herds", bc.POPAN(pent="~ period", heterogeneity="logit-normal"), {}),
    ("robust", bc.RobustDesign(emigration="markovian"), {}),
    ("robust", bc.RobustDesign(p="Mb", emigration="random"), {"likelihood": "full"}),
    ("lists", bc.LogLinear(), {}),
    ("lists", bc.LogLinear(".^2"), {"c_hat": 1.5}),
    ("lists", bc.LogLinear("A * B", heterogeneity="darroch"), {}),
]
BAYESIAN = [
    ("hares", "Mh", {}),
    ("mice", "Mtb", {}),
    ("mice", "M0", {"method": "augmentation"}),
    ("voles", "~ group + mass", {}),
    ("trout", bc.Model("M0", pooling="partial"), {}),
    ("sites", SITES, {}),
    ("herds", bc.CJS("~ x"), {}),
    ("seasons", bc.POPAN(pent="~ period"), {}),
    ("seasons", bc.Pradel(), {}),
    ("robust", bc.RobustDesign(emigration="markovian"), {}),
    ("lists", bc.LogLinear("A * B"), {}),
]


@cache
def data_named(name):
    return bc.simulate(**SIMULATED[name], seed=1) if name in SIMULATED else bc.datasets.load(name)


def title(case):
    name, model, options = case
    return "; ".join([name, str(model), *(f"{option}={value}" for option, value in options.items())])


def by_row(table):
    """Each row's estimate, SE and limits, under its label."""
    return {str(label): row.tolist() for label, row in table[["estimate", "se", "lower", "upper"]].iterrows()}


def maximum_of(case):
    name, model, options = case
    fit = bc.fit_ml(data_named(name), model, checks=False, **options)
    return by_row(fit.abundance()) | by_row(fit.parameters()) | {"fit": [fit.neg2loglik, fit.n_parameters, fit.aicc]}


def posterior_of(case, cuts=None):
    """For N and each parameter in `idata`: three cuts, the share of draws up to each, and its Monte Carlo error.

    By default the cuts are at about the 15th, 50th and 85th percentiles.
    """
    name, model, options = case
    posterior = bc.fit(data_named(name), model, seed=1, checks=False, **options).idata["posterior"]
    found = {}
    for variable in ("N", "p", "c", "sigma", "beta", "phi", "gamma", "gamma_prime", "f", "N_super", "abundance_cv"):
        if variable not in posterior:
            continue
        draws = posterior[variable].to_numpy()
        draws = draws.reshape(*draws.shape[:2], -1)[..., -1]  # the last group, period or term stands for the rest
        at = np.quantile(draws, [0.15, 0.5, 0.85]).tolist() if cuts is None else cuts[variable]
        below = [(draws <= cut).astype(float) for cut in at]
        errors = [float(one.std() / np.sqrt(array_stats.ess(one, method="mean"))) for one in below]
        found[variable] = {"cuts": at, "shares": [float(one.mean()) for one in below], "errors": errors}
    return found
