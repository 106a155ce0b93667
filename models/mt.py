"""Mt by data augmentation: a capture probability for each occasion."""

import numpy as np
import pymc as pm

import bayescap as bc

data = bc.datasets.load("mice")  # simulated
n, T, M = data.n_observed, 8, 300
table = data.to_frame()
# A row of 0s and 1s for each mouse, and then M - n rows of zeros: mice that may or may not exist.
y = np.repeat([list(map(int, history)) for history in table["ch"]], table["freq"], axis=0)
y = np.vstack([y, np.zeros((M - n, T), dtype=int)])

with pm.Model() as model:
    # Each of the M rows is a real animal with probability psi. A flat psi makes N uniform on 0..M.
    psi = pm.Uniform("psi", 0, 1)
    mean = pm.Logistic("mean", 0, 1)  # uniform on the probability scale
    time = pm.Normal("time", 0, 1.5, shape=T)
    p = pm.math.invlogit(mean + time - time.mean())
    # NUTS cannot sample the 0/1 indicator of being real, so it is summed out of each row.
    if_real = pm.logp(pm.Bernoulli.dist(p), y).sum(axis=1)
    pm.Potential("y", pm.math.log(psi * pm.math.exp(if_real) + (1 - psi) * (y.sum(axis=1) == 0)).sum())
    missed = pm.math.exp(pm.math.log(1 - p).sum())
    # By Bayes's rule, the chance that a row of zeros is a real animal that was missed every time.
    pm.Deterministic("real", psi * missed / (psi * missed + 1 - psi))
    trace = pm.sample(nuts_sampler="nutpie", target_accept=0.95, chains=4, random_seed=1, progressbar=False)

N = n + np.random.default_rng(1).binomial(M - n, trace.posterior["real"].to_numpy())
print(f"N: median {np.median(N):.0f}, central 95% {np.quantile(N, [0.025, 0.975])}")
