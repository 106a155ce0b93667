"""Mh on the hares, with the same marginal likelihood, written by hand and given to pm.sample."""

import numpy as np
import pymc as pm

f, occasions = np.array([25, 22, 13, 5, 1, 2]), 6
nodes, weights = np.polynomial.hermite_e.hermegauss(31)
with pm.Model():
    eta = pm.Logistic("mu", 0, 1) + pm.HalfNormal("sigma", 1.5) * nodes
    terms = (
        np.log(weights / weights.sum()) + np.arange(occasions + 1)[:, None] * eta - occasions * pm.math.log1pexp(eta)
    )
    log_p = pm.math.logsumexp(terms, axis=1, keepdims=False)
    p_star = pm.Deterministic("p_star", 1 - pm.math.exp(log_p[0]))
    pm.Potential("likelihood", (f * (log_p[1:] - pm.math.log(p_star))).sum())
    trace = pm.sample(2000, tune=600, chains=4, target_accept=0.9, random_seed=1, progressbar=False)
print(np.median(f.sum() + np.random.default_rng(1).negative_binomial(f.sum(), trace.posterior["p_star"])))
