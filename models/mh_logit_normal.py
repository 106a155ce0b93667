"""Mh by data augmentation: each animal has its own p, normal on the logit scale."""

import numpy as np
import pymc as pm

import bayescap as bc

data = bc.datasets.load("hares")
n, T, M = data.n_observed, 6, 300
table = data.to_frame()
# How often each hare was caught, and then M - n rows of zeros: hares that may or may not exist.
y = np.append(np.repeat(table["times_seen"], table["freq"]), np.zeros(M - n, dtype=int))

with pm.Model() as model:
    # Each of the M rows is a real animal with probability psi. A flat psi makes N uniform on 0..M.
    psi = pm.Uniform("psi", 0, 1)
    mean = pm.Logistic("mean", 0, 1)
    sigma = pm.HalfNormal("sigma", 1.5)
    # Every row gets its own effect, even the rows that may not be animals.
    p = pm.math.invlogit(mean + sigma * pm.Normal("effect", 0, 1, shape=M))
    pm.ZeroInflatedBinomial("y", psi=psi, n=T, p=p, observed=y)
    missed = (1 - p[n:]) ** T
    # By Bayes's rule, the chance that a row of zeros is a real animal that was missed every time.
    pm.Deterministic("real", psi * missed / (psi * missed + 1 - psi))
    trace = pm.sample(nuts_sampler="nutpie", target_accept=0.95, chains=4, random_seed=1, progressbar=False)

N = n + np.random.default_rng(1).binomial(1, trace.posterior["real"].to_numpy()).sum(axis=-1)
print(f"N: median {np.median(N):.0f}, central 95% {np.quantile(N, [0.025, 0.975])}")
