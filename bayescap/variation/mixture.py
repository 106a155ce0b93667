"""Finite mixtures: a few latent classes of animals, each with its own offset and its own share of the population."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayescap._arrays import FloatArray, zero_sum_basis
from bayescap.errors import ModelError, listing
from bayescap.variation.base import GraphOffsets, Offsets, Shape, ShapeParameter, Variation
from bayescap.variation.quadrature import Rule

# Each start is a pair: the distance on the logit scale from the first class to the last, and the log odds of the last
# class's share against the first's.
_STARTS = [(distance, tilt) for distance in (1.5, 4.0) for tilt in (-3.0, -1.0, 0.0, 1.5)]
_JITTERED_COPIES = 4  # of each start, with more than two classes or with classes that cross other terms


class Mixture(Variation):
    """An animal is in class k with probability pi_k, and that class's offset is added to its logit."""

    name = "mixture"
    priors, fixable, simulated_by = ("gap", "pi"), ("pi",), ("pi", "offsets")
    variables = ("class_offset", "class_effect", "pi")
    has_offsets = has_named_classes = True

    @property
    def label(self) -> str:
        return f"{self.classes}-class"

    @property
    def is_trivial(self) -> bool:
        return self.classes == 1 or 1 in self.fixed.get("pi", ())

    @property
    def n_shape_parameters(self) -> int:
        return (self.classes - 1) * (1 if "pi" in self.fixed else 2)

    def n_classes(self, rule: Rule) -> int:
        return self.classes

    def labels(self, at: Offsets) -> list[ShapeParameter]:
        log_odds = at.log_pi - np.log(-np.expm1(np.minimum(at.log_pi, 0)))
        return [
            ShapeParameter("pi", "logit", log_odds[pi_set, k], "pi" in self.fixed, pi_set, k + 1)
            for pi_set, k in np.ndindex(*log_odds.shape[:2])
        ]

    def quantiles(self, shares: FloatArray, at: Offsets, p_given: Callable[[Offsets], FloatArray]) -> FloatArray:
        p = p_given(at)
        cumulative_share = np.take_along_axis(np.exp(at.log_pi[0]), p.argsort(axis=0), 0).cumsum(axis=0)
        class_rank = (shares[:, None, None] > cumulative_share[:-1]).sum(axis=1)
        return np.take_along_axis(np.sort(p, axis=0), class_rank, 0)

    # The free vector holds the offsets of every class but the first, and then their log odds against the first.

    def _n_offsets(self, shape: Shape) -> int:
        return shape.n_class_columns * (self.classes - 1)

    def n_free(self, shape: Shape) -> int:
        return self._n_offsets(shape) + (0 if "pi" in self.fixed else shape.n_pi_sets * (self.classes - 1))

    def from_free(self, free: FloatArray, shape: Shape) -> Offsets:
        offsets, log_odds = np.split(free, [self._n_offsets(shape)])
        batch = free.shape[1]
        gamma = np.zeros((shape.n_class_columns, self.classes, batch))
        gamma[:, 1:] = offsets.reshape(len(gamma), -1, batch)
        log_pi = np.zeros((shape.n_pi_sets, self.classes, batch))
        if "pi" in self.fixed:
            log_pi += np.log(self.fixed["pi"])[:, None]
        else:
            log_pi[:, 1:] = log_odds.reshape(len(log_pi), -1, batch)
            log_pi -= np.logaddexp.reduce(log_pi, axis=1, keepdims=True)
        return Offsets(gamma, log_pi, np.zeros(batch))

    def pull_back(self, free: FloatArray, at: Offsets, derivative: Offsets, shape: Shape) -> FloatArray:
        parts = [derivative.gamma]
        if "pi" not in self.fixed:
            parts.append(derivative.log_pi - np.exp(at.log_pi) * derivative.log_pi.sum(axis=1, keepdims=True))
        return np.concatenate([part[:, 1:].reshape(-1, free.shape[1]) for part in parts])

    def starts(self, shape: Shape) -> tuple[FloatArray, FloatArray]:
        """Starts with the classes evenly spaced. The intercept shifts so that the mean logit stays where it was."""
        is_simple = self.classes == 2 and shape.n_class_columns == 1
        patterns = _STARTS * (1 if is_simple else 1 + _JITTERED_COPIES)
        noise = np.random.default_rng(0).normal(size=(shape.n_coefficients + self.n_free(shape), len(patterns)))
        free = noise[shape.n_coefficients :]
        free[:, : len(_STARTS)] = 0
        offsets, log_odds = np.split(free, [self._n_offsets(shape)])
        log_odds *= 0.7
        position, intercept = np.linspace(0, 1, self.classes), np.zeros(len(patterns))
        for start, (distance, tilt) in enumerate(patterns):
            pi = np.exp(tilt * position) / np.exp(tilt * position).sum()
            intercept[start] = -distance * pi @ position
            offsets[: self.classes - 1, start] += distance * position[1:]
            log_odds[:, start] += np.resize(tilt * position[1:], len(log_odds))
        if "pi" not in self.fixed:
            return free, intercept
        # Fixed shares belong to particular classes, so either end may be the more catchable.
        return np.hstack([free, -free]), np.append(intercept, -intercept)

    def relabelled(self, free: FloatArray, shape: Shape) -> tuple[FloatArray, FloatArray | float]:
        """The same fit with its classes ordered from the least to the most catchable, unless their shares are fixed."""
        if "pi" in self.fixed:
            return free, 0.0
        offsets = self.from_free(free, shape)
        order = np.argsort(offsets.gamma[0], axis=0)[None]
        gamma, log_pi = np.take_along_axis(offsets.gamma, order, 1), np.take_along_axis(offsets.log_pi, order, 1)
        against_first = [(value[:, 1:] - value[:, :1]).reshape(-1, free.shape[1]) for value in (gamma, log_pi)]
        return np.concatenate(against_first), gamma[:, 0]

    @classmethod
    def add_variables(cls, add: Any) -> GraphOffsets:
        import pytensor.tensor as pt

        by_group = add.structure.pi_by_group
        if by_group and add.has("pi"):
            pi = add.draw("pi", "pi", ("group", "class"))
        else:
            pi = add.common("pi", "pi", ("class",))
        # Each class lies above the first by the sum of the positive gaps below it, which keeps the classes in order.
        ladder = (add.common("gap", "gap", ("class_step",))[:, :, None] * add.data("class_above")).sum(axis=1)
        # The offsets are centred on the average animal, so the intercept is well determined even when a class is nearly
        # empty.
        mean_pi = pi.mean(axis=0) if by_group else pi
        offset = add.derived("class_offset", ladder - (mean_pi * ladder).sum(axis=1, keepdims=True), ("class",))
        slopes = None
        if add.structure.crossed:
            contrasts = add.common("class_effect", "effects", ("class_coefficient", "class_step"))
            slopes = (contrasts[:, :, None, :] * add.data("class_contrasts")).sum(axis=-1).dimshuffle(1, 0, 2)
            slopes = pt.concatenate([offset[None], slopes])
        return GraphOffsets(offset, slopes, pt.log(pi))

    def inputs(self, rule: Rule) -> dict[str, Any]:
        above = np.triu(np.ones((self.classes, self.classes)), 1)[:-1]
        return {"class_contrasts": zero_sum_basis(self.classes), "class_above": above}

    def coords(self, class_coefficients: list[str]) -> dict[str, list[Any]]:
        classes = list(range(1, self.classes + 1))
        return {"class": classes, "class_step": classes[:-1], "class_coefficient": class_coefficients}

    def from_draws(self, own: Mapping[str, FloatArray], batch: int, shape: Shape) -> Offsets:
        gamma = own["class_offset"][None]
        if "class_effect" in own:
            gamma = np.concatenate([gamma, zero_sum_basis(self.classes) @ own["class_effect"]])
        log_pi = np.log(np.maximum(own["pi"], 1e-300))
        return Offsets(gamma, np.broadcast_to(log_pi, (shape.n_pi_sets, self.classes, batch)), np.zeros(batch))

    @classmethod
    def draw_offsets(cls, rng: np.random.Generator, size: int, values: Mapping[str, FloatArray]) -> FloatArray:
        pi, offsets = values["pi"], values["offsets"]
        if len(offsets) != len(pi):
            raise ModelError(f"pi and offsets need an entry for each class, not {listing([pi, offsets])}.")
        return offsets.reshape(len(pi), -1)[rng.choice(len(pi), size, p=pi / pi.sum())]
