"""Finds the lists that add nothing to the others, so that a table of several lists is in effect one of two.

A third list shows whether two others depend on each other through its own people: some are on one of the two, some on
both, and some on neither. It cannot do so if it is empty, lies within one of them, or shares almost nobody with them.
"""

import itertools

import numpy as np
from scipy.special import betainc

from bayescap._arrays import BoolArray, FloatArray
from bayescap.lists.design import cells_of

FEW_PEOPLE = 5
_BY_CHANCE = 0.001  # a p-value, for one list to lie within another
_SMALL_SHARE = 0.25  # of the overlap between the two main lists


class Overlaps:
    """How the lists overlap in one group, from its count in each cell. Lists are given by their places."""

    def __init__(self, counts: FloatArray, n_lists: int) -> None:
        self._people = counts[counts > 0]
        self._on = cells_of(n_lists)[counts > 0].astype(bool)  # (filled cell, list)
        self._shared = (self._on.T * self._people) @ self._on  # (list, list)
        self._sizes = np.diag(self._shared)

    def used_lists(self) -> list[int]:
        """The lists that have anyone on them."""
        return np.flatnonzero(self._sizes).tolist()

    def duplicates(self) -> list[tuple[int, int]]:
        """The pairs of lists that name the same people, or very nearly."""
        pairs = itertools.combinations(self.used_lists(), 2)
        return [(a, b) for a, b in pairs if self._lies_within(a, b) and self._lies_within(b, a)]

    def rests_on_two_lists(self) -> bool:
        """Whether all the lists but two are empty, lie within another, or share almost nobody with those two."""
        distinct = self.used_lists()
        for one in sorted(distinct, key=self._sizes.__getitem__):
            if any(self._lies_within(one, other) for other in distinct if other != one):
                distinct.remove(one)
        if len(distinct) <= 2:
            return True
        main = max(itertools.combinations(distinct, 2), key=self._shared.__getitem__)
        rest = [one for one in distinct if one not in main]
        links = self._people[self._on_any(list(main)) & self._on_any(rest)].sum()
        # Where every overlap is small, no list is more to blame than another.
        return bool(links < min(FEW_PEOPLE, _SMALL_SHARE * self._shared[main]))

    def _on_any(self, lists: list[int]) -> BoolArray:
        return self._on[:, lists].sum(axis=1) > 0

    def _lies_within(self, inner: int, outer: int) -> bool:
        """Whether `outer` misses hardly anyone on `inner`, though it misses many of those on the other lists."""
        missed = self._sizes[inner] - self._shared[inner, outer]
        if missed >= FEW_PEOPLE:
            return False
        on_others = self._on_any([one for one in range(len(self._sizes)) if one not in (inner, outer)])
        others_missed = self._people[on_others & ~self._on[:, outer]].sum()
        if others_missed < FEW_PEOPLE:
            return False  # a list that has nearly everyone holds every other list, and that is no fault
        if not missed and self._sizes[inner] == self._sizes[outer] >= FEW_PEOPLE:
            return True
        # If both were missed at one rate, the misses would divide between them in proportion to their sizes.
        others = self._people[on_others].sum()
        return bool(betainc(others_missed, missed + 1, others / (others + self._sizes[inner])) < _BY_CHANCE)
