"""Points: some values for all of a model's parameters, from either engine."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayescap._arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Points:
    """Either the sampler's draws, with the chains joined end to end, or the optimiser's vector `theta`.

    Maximum likelihood puts its estimate first. Any further points are the small steps that the delta method takes.
    """

    draws: Mapping[str, FloatArray] = field(default_factory=dict)  # by variable, each (point, ...)
    theta: FloatArray | None = None  # (entry, point, block)
    chains: int = 1
    is_prior: bool = False

    @classmethod
    def of_chains(cls, values: Mapping[str, FloatArray], is_prior: bool = False) -> "Points":
        """The points of a trace, in which each variable is (chain, draw, ...)."""
        chains, length = next(iter(values.values())).shape[:2]
        draws = {name: value.reshape(chains * length, *value.shape[2:]) for name, value in values.items()}
        return cls(draws, chains=chains, is_prior=is_prior)

    @property
    def count(self) -> int:
        return len(next(iter(self.draws.values()))) if self.theta is None else self.theta.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        """The number of chains, and the length of each."""
        return self.chains, self.count // self.chains

    def take(self, which: Any) -> "Points":
        theta = None if self.theta is None else self.theta[:, which]
        return replace(self, draws={name: value[which] for name, value in self.draws.items()}, theta=theta, chains=1)

    def spaced(self, most: int) -> IntArray:
        """The places of at most so many points, spread evenly through the chains."""
        taken = min(most, self.count)
        return np.arange(taken) * self.count // taken

    def of_each_chain(self, most: int) -> tuple[IntArray, IntArray]:
        """At most so many evenly spaced draws of a chain, and the places of those draws in all the chains."""
        chains, length = self.shape
        kept = np.arange(0, length, -(-length // most))
        return kept, (np.arange(chains)[:, None] * length + kept).ravel()
