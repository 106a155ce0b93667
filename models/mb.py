"""Mb by data augmentation: capture probability changes from p to c after the first capture."""

import numpy as np
import pymc as pm

import bayescap as bc

data = bc.datasets.load("mice")  # simulated
n, T, M = data.n_observed, 8, 300
table = data.to_frame()
# A row of 0s and 1s for each mouse, and then M - n rows of zeros: mice that may or may not exist.
y = np.repeat([list(map(int, history)) for history in table["ch"]], table["freq"], axis=0)
y = np.vstack([y, np.zeros((M - n, T), dtype=int)])
marked = (y.cumsum(axis=1) - y) > 0

with pm.Model() as model:
    # Each of the M rows is a real animal with probability psi. A flat psi makes N uniform on 0..M.
    psi = pm.Uniform("psi", 0, 1)
    logit_p = pm.Logistic("logit_p", 0, 1)  # uniform on p
    response = pm.Normal("response", 0, 1.5)  # above 0 for trap-happy animals
    # NUTS cannot sample the 0/1 indicator of being real, so it is summed out of each row.
    if_real = pm.logp(pm.Bernoulli.dist(logit_p=logit_p + response * marked), y).sum(axis=1)
    pm.Potential("y", pm.math.log(psi * pm.math.exp(if_real) + (1 - psi) * (y.sum(axis=1) == 0)).sum())
    missed = (1 - pm.math.invlogit(logit_p)) ** T  # an animal never caught never reaches c
    # By Bayes's rule, the chance that a row of zeros is a real animal that was missed every time.
    pm.Deterministic("real", psi * missed / (psi * missed + 1 - psi))
    trace = pm.sample(nuts_sampler="nutpie", target_accept=0.95, chains=4, random_seed=1, progressbar=False)

N = n + np.random.default_rng(1).binomial(M - n, trace.posterior["real"].to_numpy())
print(f"N: median {np.median(N):.0f}, central 95% {np.quantile(N, [0.025, 0.975])}")
