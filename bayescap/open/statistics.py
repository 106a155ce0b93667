"""What each animal adds to the statistics by which a fit is checked."""

from dataclasses import dataclass

import numpy as np

from bayescap._arrays import Array, IntArray
from bayescap.open.design import Design
from bayescap.records.statistics import caught_after, caught_before, next_capture

CATCH, RECAPTURES = "catch per occasion", "recaptures per occasion"
AGAIN, NEW_AGAIN = "seen again", "newly marked seen again"
GAPS, PERIODS, WITHIN, ARRIVALS = "gaps between captures", "periods caught in", "captures in a period", "new animals"
_MOST_CELLS = 8


@dataclass(frozen=True)
class Feature:
    values: Array  # (animal, cell)
    cells: list[str]
    axis: str
    advice: str


def features(design: Design, history: IntArray) -> dict[str, Feature]:
    """`history` is laid out as in Animals."""
    marks, count = history == 1, design.n_periods
    caught, periods = marks.any(axis=2), [str(t + 1) for t in range(count)]
    old, again = caught_before(caught), caught & caught_after(caught)
    by_occasion = {
        CATCH: Feature(caught, periods, "Period", "Let p depend on period."),
        RECAPTURES: Feature((caught & old)[:, 1:], periods[1:], "Period", "Let p depend on period."),
    }
    if design.animals.has_secondaries:
        in_use = design.animals.occasion >= 0
        advice = "Let p depend on period and time."
        by_occasion = {CATCH: Feature(marks[:, in_use], list(design.data.occasions), "Occasion", advice)}
    gap = (next_capture(caught) - np.arange(count)) * again
    unequal = "Allow for differences between animals, with heterogeneity='logit-normal'."
    found = {
        **by_occasion,
        AGAIN: Feature(again[:, :-1], periods[:-1], "Period of release", "Let phi depend on period."),
        NEW_AGAIN: Feature((again & ~old)[:, :-1], periods[:-1], "Period of marking", "Try CJS(phi='~ transient')."),
        GAPS: Feature(*_tally(gap, count - 1), "Periods to next capture", "Allow for trap dependence or emigration."),
        PERIODS: Feature(*_tally(caught.sum(axis=1, keepdims=True), count), "Periods", unequal),
    }
    if design.animals.has_secondaries:
        found[WITHIN] = Feature(*_tally(marks.sum(axis=2), marks.shape[2]), "Times caught", unequal)
    return found


def _tally(numbers: IntArray, most: int) -> tuple[IntArray, list[str]]:
    """How many of each row's numbers are 1, 2, ..."""
    top = min(most, _MOST_CELLS)
    values = np.column_stack([(np.minimum(numbers, top) == k).sum(axis=1) for k in range(1, top + 1)])
    return values, [str(k) + ("+" if k == top < most else "") for k in range(1, top + 1)]
