"""Mh-beta by data augmentation: each animal's p comes from a beta distribution."""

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
    mu = pm.Uniform("mu", 0, 1)  # the mean of p
    tau = pm.LogNormal("tau", 1.5, 1.25)  # the larger, the more alike the animals
    # Integrating over p turns the binomial into a beta-binomial.
    chance = pm.math.exp(pm.logp(pm.BetaBinomial.dist(n=T, alpha=mu * tau, beta=(1 - mu) * tau), np.arange(T + 1)))
    pm.Potential("y", pm.math.log(psi * chance[y] + (1 - psi) * (y == 0)).sum())
    missed = chance[0]
    # By Bayes's rule, the chance that a row of zeros is a real animal that was missed every time.
    pm.Deterministic("real", psi * missed / (psi * missed + 1 - psi))
    trace = pm.sample(nuts_sampler="nutpie", target_accept=0.95, chains=4, random_seed=1, progressbar=False)

N = n + np.random.default_rng(1).binomial(M - n, trace.posterior["real"].to_numpy())
print(f"N: median {np.median(N):.0f}, central 95% {np.quantile(N, [0.025, 0.975])}")
