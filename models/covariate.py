"""Data augmentation with a covariate: heavier voles are easier to catch, and unseen ones were never weighed."""

import numpy as np
import pymc as pm

import bayescap as bc

table = bc.datasets.load("voles").to_frame().query("group == 'female'").drop(columns="group")  # simulated
data = bc.CaptureData.from_frame(table)
n, T, M = data.n_observed, 6, 200
y = np.append(table["ch"].str.count("1"), np.zeros(M - n, dtype=int))
mass = ((table["mass"] - table["mass"].mean()) / table["mass"].std(ddof=0)).to_numpy()

with pm.Model() as model:
    # Each of the M rows is a real animal with probability psi. A flat psi makes N uniform on 0..M.
    psi = pm.Uniform("psi", 0, 1)
    # Mass in the whole population. Its mean comes out below that of the voles caught.
    mean, sd = pm.Normal("mean", 0, 1), pm.LogNormal("sd", 0, 0.4)
    pm.Normal("seen_mass", mean, sd, observed=mass)
    unseen_mass = mean + sd * pm.Normal("unseen", 0, 1, shape=M - n)
    intercept, slope = pm.Logistic("intercept", 0, 1), pm.Normal("slope", 0, 1.5)
    p = pm.math.invlogit(intercept + slope * pm.math.concatenate([mass, unseen_mass]))
    pm.ZeroInflatedBinomial("y", psi=psi, n=T, p=p, observed=y)
    missed = (1 - p[n:]) ** T
    # By Bayes's rule, the chance that a row of zeros is a real animal that was missed every time.
    pm.Deterministic("real", psi * missed / (psi * missed + 1 - psi))
    trace = pm.sample(nuts_sampler="nutpie", target_accept=0.95, chains=4, random_seed=1, progressbar=False)

N = n + np.random.default_rng(1).binomial(1, trace.posterior["real"].to_numpy()).sum(axis=-1)
print(f"N: median {np.median(N):.0f}, central 95% {np.quantile(N, [0.025, 0.975])}")
