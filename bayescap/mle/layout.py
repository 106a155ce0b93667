"""The unconstrained vector that is optimised, and its starting values.

Sigma enters as itself, and 1 / tau and the odds against alpha as squares. The likelihood is then even in
each, so "no heterogeneity" and "no errors" are ordinary stationary points, reached in a few steps.
"""

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.likelihood.core import Parameters
from bayescap.likelihood.quadrature import Rule
from bayescap.spec.design import Design


class Layout:
    """Maps (entry, batch) vectors to Parameters, and derivatives back."""

    def __init__(self, design: Design, rule: Rule) -> None:
        self.design, self.rule, self.fixed = design, rule, design.model.fixed
        mixture = design.family == "mixture"
        self.classes = design.model.classes if mixture else len(rule.nodes)
        sizes = {
            "beta": len(design.basis.names),
            "spread": design.closed_form or (design.family == "logit-normal" and "sigma" not in self.fixed),
            "gamma": mixture * len(design.class_columns) * (self.classes - 1),
            "pi": (mixture and "pi" not in self.fixed) * design.n_pi_sets * (self.classes - 1),
            "alpha": design.model.misidentification and "alpha" not in self.fixed,
        }
        ends = np.cumsum(list(sizes.values())).tolist()
        self.part = {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}
        self.free = {name for name, size in sizes.items() if size}
        self.size: int = ends[-1]

    def spread(self, theta: FloatArray) -> FloatArray:
        if "spread" in self.free:
            return theta[self.part["spread"]][0]
        return np.full(theta.shape[1], self.fixed.get("sigma", 0.0))

    def unpack(self, theta: FloatArray) -> Parameters:
        design, batch, spread = self.design, theta.shape[1], self.spread(theta)
        log_pi = np.broadcast_to(self.rule.log_weight[None, :, None], (design.n_pi_sets, self.classes, batch))
        gamma = np.zeros((len(design.class_columns), self.classes, batch))
        if design.family == "logit-normal":
            gamma[0] = self.rule.nodes[:, None] * spread
        elif design.family == "mixture":
            gamma[:, 1:] = theta[self.part["gamma"]].reshape(len(gamma), -1, batch)
            log_pi = np.zeros(log_pi.shape)
            if "pi" in self.free:
                log_pi[:, 1:] = theta[self.part["pi"]].reshape(len(log_pi), -1, batch)
                log_pi -= np.logaddexp.reduce(log_pi, axis=1, keepdims=True)
            else:
                log_pi += np.log(self.fixed["pi"])[:, None]
        alpha = np.full(batch, self.fixed.get("alpha", 1.0))
        if "alpha" in self.free:
            alpha = 1 / (1 + theta[-1] ** 2)
        return Parameters(theta[self.part["beta"]], gamma, log_pi, spread**2, alpha)

    def pull_back(self, theta: FloatArray, at: Parameters, derivative: Parameters) -> FloatArray:
        batch = theta.shape[1]
        gradient = np.empty_like(theta)
        gradient[self.part["beta"]] = derivative.beta
        if self.design.closed_form:
            gradient[self.part["spread"]] = 2 * self.spread(theta) * derivative.dispersion
        elif "spread" in self.free:
            gradient[self.part["spread"]] = self.rule.nodes @ derivative.gamma[0]
        if "gamma" in self.free:
            gradient[self.part["gamma"]] = derivative.gamma[:, 1:].reshape(-1, batch)
        if "pi" in self.free:
            on_odds = derivative.log_pi - np.exp(at.log_pi) * derivative.log_pi.sum(axis=1, keepdims=True)
            gradient[self.part["pi"]] = on_odds[:, 1:].reshape(-1, batch)
        if "alpha" in self.free:
            gradient[-1] = -2 * theta[-1] * at.alpha**2 * derivative.alpha
        return gradient

    def starts(self) -> FloatArray:
        """The same starting points every time: (entry, start, block)."""
        design, records = self.design, self.design.animals.records
        seen = design.strata.seen.sum(axis=0)
        mean = np.bincount(design.animals.block, records.captures * 1.0 * records.frequency, len(seen)) / seen
        if design.poisson:
            intercept = np.log(np.maximum(mean - 1 / mean, 1 / seen))
        else:
            occasions = len(design.states)
            p = np.clip((mean - 1 / mean) / (occasions - 1 / occasions), 0.5 / seen / occasions, 0.99)
            intercept = np.zeros_like(p) - 1 if design.variables.by_depletion else np.log(p / (1 - p))
        offsets = self._mixture_starts() if design.family == "mixture" else np.zeros((self.size, 1))
        offsets[self.part["spread"]] = 0.4 if design.closed_form else 0.7
        offsets[self.part["alpha"]] = 0.3
        theta = np.repeat(offsets[:, :, None], len(seen), axis=2)
        theta[0] += intercept
        return theta

    def _mixture_starts(self) -> FloatArray:
        classes, columns = self.classes, len(self.design.class_columns)
        simple = classes == 2 and columns == 1
        shapes = [(reach, tilt) for reach in (1.5, 4.0) for tilt in (-3.0, -1.0, 0.0, 1.5)]
        shapes *= 1 if simple else 5
        jitter = np.random.default_rng(0).normal(size=(self.size, len(shapes)))
        jitter[:, :8] = 0
        theta = np.zeros_like(jitter)
        rank = np.linspace(0, 1, classes)
        for i, (reach, tilt) in enumerate(shapes):
            pi = np.exp(tilt * rank) / np.exp(tilt * rank).sum()
            gamma = np.zeros((columns, classes - 1))
            gamma[0] = reach * rank[1:]
            theta[0, i] = -reach * pi @ rank
            theta[self.part["gamma"], i] = gamma.ravel() + jitter[self.part["gamma"], i]
            if "pi" in self.free:
                odds = np.tile(tilt * rank[1:], self.design.n_pi_sets)
                theta[self.part["pi"], i] = odds + 0.7 * jitter[self.part["pi"], i]
        if "pi" in self.free:
            return theta
        # Fixed shares belong to particular classes, so either end may be the more catchable.
        mirrored = -theta
        return np.concatenate([theta, mirrored], axis=1)
