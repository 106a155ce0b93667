"""Mh2 by data augmentation: animals belong to a shy class or a bold one, and we do not see which."""

import numpy as np
import pymc as pm

import bayescap as bc

data = bc.datasets.load("hares")
n, T, M = data.n_observed, 6, 200
table = data.to_frame()
# How often each hare was caught, and then M - n rows of zeros: hares that may or may not exist.
y = np.append(np.repeat(table["times_seen"], table["freq"]), np.zeros(M - n, dtype=int))

with pm.Model() as model:
    # Each of the M rows is a real animal with probability psi. A flat psi makes N uniform on 0..M.
    psi = pm.Uniform("psi", 0, 1)
    bold = pm.Uniform("bold", 0, 1)  # the share of bold animals
    gap = pm.HalfNormal("gap", 2.5)  # positive, so that the two labels cannot swap
    mean = pm.Logistic("mean", 0, 1)  # logit p of the average animal
    p_shy, p_bold = pm.math.invlogit(mean - bold * gap), pm.math.invlogit(mean + (1 - bold) * gap)
    # A row is not an animal, a shy one or a bold one. Summing over the three leaves no discrete unknown.
    shy_row, bold_row = (pm.math.exp(pm.logp(pm.Binomial.dist(T, p), y)) for p in (p_shy, p_bold))
    pm.Potential("y", pm.math.log((1 - psi) * (y == 0) + psi * ((1 - bold) * shy_row + bold * bold_row)).sum())
    missed = (1 - bold) * (1 - p_shy) ** T + bold * (1 - p_bold) ** T
    # By Bayes's rule, the chance that a row of zeros is a real animal that was missed every time.
    pm.Deterministic("real", psi * missed / (psi * missed + 1 - psi))
    trace = pm.sample(nuts_sampler="nutpie", target_accept=0.95, chains=4, random_seed=1, progressbar=False)

N = n + np.random.default_rng(1).binomial(M - n, trace.posterior["real"].to_numpy())
print(f"N: median {np.median(N):.0f}, central 95% {np.quantile(N, [0.025, 0.975])}")
