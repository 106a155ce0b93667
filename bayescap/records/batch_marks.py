"""Batch marks, which say that an animal was caught before but not which animal it is.

Without heterogeneity, the likelihood depends only on how many marked and unmarked animals were at large and were
caught on each occasion. So any histories with those totals can stand in for the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescap._arrays import Array, IntArray
from bayescap.errors import DataError
from bayescap.records.assemble import assemble
from bayescap.records.captures import Captures
from bayescap.records.limits import check_size
from bayescap.records.statistics import caught_after, caught_before, group_totals
from bayescap.records.values import NOT_SAMPLED

_MOST_ANIMALS = 10**9 - 1  # NumPy's limit for drawing without replacement


@dataclass(frozen=True)
class Series:
    """One group's counts, by occasion."""

    caught: IntArray
    recaptured: IntArray
    released: IntArray
    places: Sequence[str]  # of each occasion, for messages

    @property
    def at_large(self) -> IntArray:
        """The marked animals just before each occasion."""
        return np.append(0, np.cumsum(self.released - self.recaptured)[:-1])


def from_series(series: dict[str, Series], layout: str, labels: Sequence[str] = ()) -> Captures:
    occasions = max(len(one.caught) for one in series.values())
    check_size(0, occasions)
    parts = [_histories(_checked(one), occasions) for one in series.values()]
    histories, frequency = (np.concatenate(part) for part in zip(*parts, strict=True))
    group = pd.Categorical.from_codes(np.repeat(np.arange(len(parts)), [len(f) for _, f in parts]), list(series))
    return replace(assemble(histories, frequency, group, labels=labels, layout=layout), has_batch_marks=True)


def _checked(one: Series) -> Series:
    rules = (
        (one.recaptured > one.caught, "{m:,} were recaptured, but only {n:,} caught. The catch includes recaptures."),
        (one.released > one.caught, "{r:,} were released, but only {n:,} caught. Count only animals from this catch."),
        (
            one.recaptured > one.at_large,
            "{m:,} were recaptured, but only {large:,} marked animals were at large. Check the counts and their "
            "order; animals marked in an earlier study count as unmarked.",
        ),
    )
    for broken, message in rules:
        for t in np.flatnonzero(broken)[:1]:
            counts = {"n": one.caught[t], "m": one.recaptured[t], "r": one.released[t], "large": one.at_large[t]}
            raise DataError(f"{one.places[t]}: {message.format(**counts)}")
    if one.caught.sum() > _MOST_ANIMALS:
        raise DataError(f"{one.places[0]}: batch marks can count up to {_MOST_ANIMALS:,} animals. Check the counts.")
    return one


def _histories(one: Series, occasions: int) -> tuple[IntArray, IntArray]:
    """Histories, and their frequencies, negative for the lost. Who is recaptured is drawn, always with one seed."""
    rng, blank = np.random.default_rng(0), np.full((1, occasions), NOT_SAMPLED, dtype=np.int8)
    blank[:, : len(one.caught)] = 0
    alive, count = blank[:0], np.zeros(0, dtype=np.int64)
    finished: list[tuple[Array, Array]] = [(blank, np.zeros(1, dtype=np.int64))]  # keeps an empty group's occasions
    for t, (n, m, released) in enumerate(zip(one.caught, one.recaptured, one.released, strict=True)):
        again = rng.multivariate_hypergeometric(count, m) if m else np.zeros_like(count)
        caught, in_hand = np.concatenate([alive, blank]), np.append(again, n - m)
        caught[:, t] = 1
        lost = rng.multivariate_hypergeometric(in_hand, n - released)
        finished.append((caught[lost > 0], -lost[lost > 0]))
        alive, count = np.concatenate([alive, caught]), np.append(count - again, in_hand - lost)
        alive, count = alive[count > 0], count[count > 0]
        check_size(len(alive), occasions)
    histories, frequencies = zip(*finished, (alive, count), strict=True)
    return np.concatenate(histories), np.concatenate(frequencies)


def totals(data: Captures) -> tuple[IntArray, IntArray, IntArray]:
    """The animals caught, recaptured and released, each (group, occasion), from any histories."""
    tally = data.tally
    caught = tally.histories == 1
    lost = caught & tally.lost[:, None] & ~caught_after(caught)
    n, m, gone = (group_totals(tally, one, len(data.groups)) for one in (caught, caught & caught_before(caught), lost))
    return n, m, n - gone


def as_table(data: Captures) -> pd.DataFrame:
    """A row for each occasion on which a group was sampled."""
    group, occasion = np.nonzero(data.sampled)
    counts = dict(zip(("caught", "recaptured", "released"), (one[data.sampled] for one in totals(data)), strict=True))
    groups = pd.Categorical.from_codes(group, list(data.groups))
    return pd.DataFrame({"group": groups, "occasion": np.array(data.occasions)[occasion], **counts})
