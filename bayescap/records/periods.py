"""The time between occasions. An interval of 0 joins two occasions into one primary period, as in MARK."""

import numbers
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap.errors import DataError, listing
from bayescap.records.captures import Captures
from bayescap.records.dates import ORDER_GUESSED, is_spacing_ambiguous, times_of
from bayescap.records.values import JOINT, covariate_table

DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_LEAST_FOR_UNIT = {"years": 180, "months": 20, "weeks": 5, "days": 0}  # a typical interval, in days
_SERIAL_DAYS = 10_000, 80_000  # 1927 to 2119
_LONGEST_WITHIN, _CLEAR_BREAK = 7, 5  # days between the occasions of one period; and how much longer a break is


def with_intervals(data: Captures, intervals: Any, period_gap: Any = None, dayfirst: bool | None = None) -> Captures:
    if data.kind != "histories":
        raise DataError(f"Intervals need each animal's capture history, and these data are {data.kind}. Drop them.")
    if isinstance(intervals, str):
        found, how = _from_labels(data, intervals, _days(period_gap), dayfirst)
        data = replace(data, layout=f"{data.layout}; {how}")
    elif period_gap is not None:
        raise DataError("period_gap= is for intervals that come from dates. Give intervals='dates', or leave it out.")
    else:
        found = _checked(intervals, len(data.occasions) - 1)
    if not found.any():
        raise DataError("Every interval is 0, so there is one period. For a closed population, leave intervals out.")
    found.flags.writeable = False
    return replace(data, intervals=found)


def with_interval_covariates(data: Captures, covariates: Any) -> Captures:
    """Each value is kept on the occasions of the period that its interval starts from."""
    table = covariate_table(covariates, data.n_periods - 1, "interval covariate")
    return data.with_occasion_covariates(table.reindex(data.period) if table.shape[1] else None)


def _numbers(values: Any) -> FloatArray:
    return np.asarray(pd.to_numeric(np.array(values, dtype=object).ravel(), errors="coerce"), dtype=float)


def _checked(given: Any, count: int) -> FloatArray:
    found = _numbers([given] * count if isinstance(given, numbers.Real) else given)
    if len(found) != count:
        raise DataError(
            f"{count + 1} occasions have {count} intervals between them, but {len(found)} were given. Give one for "
            "each pair of neighbouring occasions, with 0 for two in the same primary period."
        )
    if (faulty := ~(np.isfinite(found) & (found >= 0))).any():
        raise DataError(f"Interval {faulty.argmax() + 1} is not a length of time, 0 or more. Correct it.")
    return found


def _days(period_gap: Any) -> float | None:
    if period_gap is None:
        return None
    text = str(getattr(period_gap, "days", period_gap)).strip().upper()
    (count,) = _numbers([text.rstrip("DW")])
    if not count >= 0:
        raise DataError(f"period_gap must be a number of days, or such as '10D' or '2W', not {period_gap!r}.")
    return float(count) * (7 if text.endswith("W") else 1)


def _from_labels(data: Captures, unit: str, period_gap: float | None, dayfirst: bool | None) -> tuple[FloatArray, str]:
    """The intervals, and how they were found, from occasions that are named by dates or by numbers such as years."""
    if unit not in ("dates", *DAYS_IN):
        raise DataError(f"intervals must be a list of numbers, or one of {listing(['dates', *DAYS_IN])}; not {unit!r}.")
    first, last = (([label.split(JOINT)[part] for label in data.occasions]) for part in (0, -1))
    has_sessions = first != last
    if ORDER_GUESSED in data.layout or (dayfirst is None and is_spacing_ambiguous(last, in_order=True)):
        raise DataError(
            "The occasions' dates could have the day or the month first, and the intervals depend on it. Read them "
            "with dayfirst=True or dayfirst=False."
        )
    days = _day_numbers(last, dayfirst)
    times = _numbers(first) if days is None else days
    gaps = np.diff(times)
    if not (gaps >= 0).all() or "numbered from 1" in data.layout or (days is None and unit != "dates"):
        raise DataError(
            f"The occasions {listing(data.occasions, 3)} are not dates in order that all groups share, so they do not "
            "give the intervals. List the intervals themselves."
        )
    if has_sessions and period_gap is None:
        breaks = np.array(first[1:]) != np.array(first[:-1])
    else:
        breaks = gaps > (period_gap if period_gap is not None else 0 if days is None else _longest_within(gaps))
    period = np.append(0, breaks.cumsum())
    between = np.diff(np.bincount(period, times) / np.bincount(period))
    how = f"{period[-1] + 1} periods, with intervals from the occasions' numbers"
    if days is not None and len(between):
        if unit == "dates":
            unit = next(name for name, least in _LEAST_FOR_UNIT.items() if np.median(between) >= least)
        between, how = between / DAYS_IN[unit], f"{period[-1] + 1} periods, with intervals in {unit} from the dates"
    intervals = np.zeros(len(gaps))
    intervals[breaks] = between
    return intervals, how


def _day_numbers(labels: list[str], dayfirst: bool | None) -> FloatArray | None:
    """If they are dates: as text, as numbers such as 20240601, or as a spreadsheet's count of days."""
    serial = _numbers(labels)
    if ((serial > _SERIAL_DAYS[0]) & (serial < _SERIAL_DAYS[1])).all():
        return serial
    texts = [re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text) for text in labels]
    dates = times_of(texts, dayfirst, in_order=True)
    return None if dates is None else np.array([date.toordinal() for date in dates], dtype=float)


def _longest_within(gaps: FloatArray) -> float:
    """Runs of a few days, with far longer breaks between them, are primary periods. Otherwise each day is its own."""
    lengths = np.unique(gaps[gaps > 0])
    jump = lengths[1:] / lengths[:-1] * (lengths[:-1] <= _LONGEST_WITHIN)
    return float(lengths[jump.argmax()]) if jump.max(initial=0) >= _CLEAR_BREAK else 0.0
