"""What is the same in the draws of any model."""

from collections.abc import Mapping

import numpy as np

from bayescap._arrays import FloatArray, IntArray


class EndToEnd:
    """Each variable's chains, joined into one axis of draws."""

    def __init__(self, values: Mapping[str, FloatArray]) -> None:
        self.shape: tuple[int, ...] = next(iter(values.values())).shape[:2]
        self.count = self.shape[0] * self.shape[1]
        self.values = {name: value.reshape(self.count, *value.shape[2:]) for name, value in values.items()}

    def survival(self) -> dict[tuple[str, str], FloatArray]:
        """The draws of each estimated survival. Only open models have any."""
        return {}

    def spaced(self, most: int) -> IntArray:
        """At most so many draws, evenly through the chains."""
        return np.arange(taken := min(most, self.count)) * self.count // taken

    def of_each_chain(self, most: int) -> tuple[IntArray, IntArray]:
        """At most so many evenly spaced draws of a chain, and the places of those in all the chains."""
        kept = np.arange(0, self.shape[1], -(-self.shape[1] // most))
        return kept, (np.arange(self.shape[0])[:, None] * self.shape[1] + kept).ravel()
