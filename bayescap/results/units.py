"""Which N a user means: a group's, or in an open population a group's in one period. The results are weights."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import BoolArray, FloatArray
from bayescap.errors import BayescapWarning, ModelError, emit, listing, of_groups, unknown
from bayescap.records.captures import Captures
from bayescap.records.values import label
from bayescap.results.times import group_times


def position(groups: tuple[str, ...], group: object) -> int:
    if label(group) not in groups:
        raise ModelError(unknown("group", group, groups))
    return groups.index(label(group))


class Groups:
    def __init__(self, data: Captures) -> None:
        self.data, self.count = data, len(data.units)

    def position(self, key: object) -> int:
        return position(self.data.groups, key)

    def name(self, key: object) -> str:
        return str(key)

    def pair(self, a: object, b: object) -> FloatArray:
        weights, first, second = np.zeros(self.count), self.position(a), self.position(b)
        if first == second:
            raise ModelError(f"Both groups are {a!r}. Name two different ones.")
        weights[[first, second]] = 1, -1
        return weights

    def pairs(self) -> list[tuple[Any, Any]]:
        return [(a, b) for b, a in itertools.combinations(self.data.groups, 2)]

    def total(self, groups: Sequence[object] | None, period: int | None = None) -> FloatArray:
        if period is not None:
            raise ModelError("A closed population has one N for the whole study. Leave period out.")
        return self._ones(self._chosen(groups))

    def _chosen(self, groups: Sequence[object] | None) -> Sequence[object]:
        return self.data.groups if groups is None else [groups] if isinstance(groups, str) else groups

    def _ones(self, keys: Sequence[object]) -> FloatArray:
        if not len(keys):
            raise ModelError("Name at least one group to total, or leave groups out for all.")
        return np.isin(np.arange(self.count), [self.position(key) for key in keys]) * 1.0

    def times(self, times: Any, group: object, known: Any) -> tuple[FloatArray, str]:
        """For a trend, each unit's time or NaN; and those in words. `known` says which units have an estimate."""
        if group is not None:
            raise ModelError("In a closed population the trend runs across the groups. Leave group out.")
        at = group_times(self.data, times)
        order = [(self.data.groups[g], label(at[g])) for g in np.argsort(at, kind="stable") if np.isfinite(at[g])]
        return at, ", ".join(name if name == time else f"{name}: {time}" for name, time in order)


class Periods(Groups):
    """A key is (group, period); or with one group, just the period."""

    def _key(self, key: object) -> tuple[int, int]:
        groups, last = self.data.groups, self.data.n_periods
        if not isinstance(key, tuple | list) and len(groups) == 1:
            key = groups[0], key
        if not isinstance(key, tuple | list) or len(key) != 2:
            raise ModelError(f"N differs between periods. Name a group and a period, such as ({groups[0]!r}, 2).")
        if label(key[1]) not in map(str, range(1, last + 1)):
            raise ModelError(f"There is no period {key[1]!r}. They are numbered from 1 to {last}.")
        return position(groups, key[0]), int(label(key[1]))

    def position(self, key: object) -> int:
        group, period = self._key(key)
        return group * self.data.n_periods + period - 1

    def name(self, key: object) -> str:
        group, period = self._key(key)
        return (f"{self.data.groups[group]}, " if len(self.data.groups) > 1 else "") + f"period {period}"

    def pairs(self) -> list[tuple[Any, Any]]:
        """Each period against the one before, and then the groups within each period."""
        periods = range(1, self.data.n_periods + 1)
        in_time = [((group, t), (group, t - 1)) for group in self.data.groups for t in periods[1:]]
        return in_time + [((a, t), (b, t)) for a, b in super().pairs() for t in periods]

    def total(self, groups: Sequence[object] | None, period: int | None = None) -> FloatArray:
        chosen = self._chosen(groups)
        if period is None and not all(isinstance(key, tuple) for key in chosen):
            raise ModelError(
                "A sum over periods would count the same animals again. Give period=; for all that were ever there, "
                "see N_super in the parameters() of a POPAN model."
            )
        return self._ones(chosen if period is None else [(group, period) for group in chosen])

    def times(self, times: Any, group: object, known: Any) -> tuple[FloatArray, str]:
        groups, count = self.data.groups, self.data.n_periods
        if group is None and len(groups) > 1:
            raise ModelError(f"Each group has its own trend. Give group=, one of {listing(groups)}.")
        start, at = self.position((groups[0] if group is None else group, 1)), np.full(self.count, np.nan)
        own = at[start : start + count]
        if times is None:
            has_estimate = known[start : start + count]
            own[:] = np.where(has_estimate, self.data.period_times, np.nan)
            if 2 <= has_estimate.sum() < count:
                emit([_left_out_of_trend(self.data.units.iloc[start : start + count][~has_estimate])])
        elif isinstance(times, Mapping):
            own[[self._key((groups[0], period))[1] - 1 for period in times]] = list(times.values())
        elif np.shape(times) == (count,):
            own[:] = times
        if len(set(own[np.isfinite(own)])) < 2:
            raise ModelError(f"A trend needs two or more periods with an N, and a time for each of the {count} here.")
        periods = ", ".join(map(str, np.flatnonzero(np.isfinite(own)) + 1))
        return at, (f"{group}, " if group is not None else "") + f"periods {periods}"


def _left_out_of_trend(catch: pd.Series) -> BayescapWarning:
    """The warning for a trend that omits these periods, each given with the number caught in it."""
    message = f"This trend leaves out the N{of_groups(catch.index)}, for which the model has no estimate."
    if not catch.all():
        message += f" Nothing was caught{of_groups(catch.index[catch == 0])}, so it may hide a collapse."
    return BayescapWarning("left-out", f"{message} It describes only the other periods; give times= to choose them.")


def blank_units(data: Captures, is_blank: BoolArray) -> list[BayescapWarning]:
    """The warning for a total, contrast or trend that needs the N of some units that have none."""
    if not is_blank.any():
        return []
    message = (
        f"There is no estimate of N{of_groups(data.units.index[is_blank])}, so whatever needs it is left blank too. "
        "The fit's own warnings say why. Name only the others, or fit a model that estimates it."
    )
    return [BayescapWarning("left-out", message)]


def units_of(data: Captures) -> Groups:
    return Periods(data) if data.by_period else Groups(data)
