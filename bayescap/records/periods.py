"""The time between occasions. An interval of 0 joins two occasions into one primary period, as in MARK."""

import numbers
import re
from dataclasses import replace
from typing import Any

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.errors import DataError, listing
from bayescap.records.captures import Captures
from bayescap.records.dates import ORDER_GUESSED, is_spacing_ambiguous, times_of
from bayescap.records.values import JOINT, as_floats, covariate_table

DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
# The unit of time is the first of these for which the median interval has at least this many days.
_LEAST_DAYS_FOR_UNIT = {"years": 180, "months": 20, "weeks": 5, "days": 0}
_SPREADSHEET_DAYS = 10_000, 80_000  # the years 1927 to 2119, as a spreadsheet counts days
_LONGEST_GAP_IN_PERIOD = 7  # days
_LEAST_BREAK_RATIO = 5  # a break between periods is at least this many times as long as the gaps within them


def with_intervals(data: Captures, intervals: Any, period_gap: Any = None, dayfirst: bool | None = None) -> Captures:
    """A copy of the data with the time between its occasions; see `CaptureData.with_intervals`."""
    if data.kind != "histories":
        raise DataError(f"Intervals need each animal's capture history, and these data are {data.kind}. Drop them.")
    if isinstance(intervals, str):
        lengths, note = _from_labels(data, intervals, _gap_in_days(period_gap), dayfirst)
        data = replace(data, layout=f"{data.layout}; {note}")
    elif period_gap is not None:
        raise DataError("period_gap= is for intervals that come from dates. Give intervals='dates', or leave it out.")
    else:
        lengths = _checked_intervals(intervals, len(data.occasions) - 1)
    if not lengths.any():
        raise DataError("Every interval is 0, so there is one period. For a closed population, leave intervals out.")
    lengths.flags.writeable = False
    return replace(data, intervals=lengths)


def with_interval_covariates(data: Captures, covariates: Any) -> Captures:
    """A copy of the data with covariates that have one value for each interval between periods.

    Each value is stored on the occasions of the period from which its interval starts.
    """
    table = covariate_table(covariates, data.n_periods - 1, "interval covariate")
    return data.with_occasion_covariates(table.reindex(data.period) if table.shape[1] else None)


def _numbers(values: Any) -> FloatArray:
    """The values as a flat array of floats, with NaN for any that is not a number."""
    return as_floats(np.array(values, dtype=object).ravel())


def _checked_intervals(intervals: Any, count: int) -> FloatArray:
    """The user's intervals as `count` lengths of time. A single number serves for all of them."""
    lengths = _numbers([intervals] * count if isinstance(intervals, numbers.Real) else intervals)
    if len(lengths) != count:
        raise DataError(
            f"{count + 1} occasions have {count} intervals between them, but {len(lengths)} were given. Give one for "
            "each pair of neighbouring occasions, with 0 for two in the same primary period."
        )
    if (faulty := ~(np.isfinite(lengths) & (lengths >= 0))).any():
        raise DataError(f"Interval {faulty.argmax() + 1} is not a length of time, 0 or more. Correct it.")
    return lengths


def _gap_in_days(period_gap: Any) -> float | None:
    """The number of days in a `period_gap`, which is a number, a timedelta, or text such as '10D' or '2W'."""
    if period_gap is None:
        return None
    text = str(getattr(period_gap, "days", period_gap)).strip().upper()
    (count,) = _numbers([text.rstrip("DW")])
    if not count >= 0:
        raise DataError(f"period_gap must be a number of days, or such as '10D' or '2W', not {period_gap!r}.")
    return float(count) * (7 if text.endswith("W") else 1)


def _from_labels(data: Captures, unit: str, period_gap: float | None, dayfirst: bool | None) -> tuple[FloatArray, str]:
    """The intervals between occasions that are named by dates or by numbers such as years, and a note on the method."""
    if unit not in ("dates", *DAYS_IN):
        raise DataError(f"intervals must be a list of numbers, or one of {listing(['dates', *DAYS_IN])}; not {unit!r}.")
    # A label that was made from several columns starts with the session, and ends with the date.
    first, last = ([label.split(JOINT)[part] for label in data.occasions] for part in (0, -1))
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
    if period_gap is not None:
        breaks = gaps > period_gap
    elif has_sessions:
        breaks = np.array(first[1:]) != np.array(first[:-1])
    else:
        breaks = gaps > (0 if days is None else _longest_gap_in_period(gaps))
    period = np.append(0, breaks.cumsum())
    mean_times = np.bincount(period, times) / np.bincount(period)
    between = np.diff(mean_times)
    note = f"{period[-1] + 1} periods, with intervals from the occasions' numbers"
    if days is not None and len(between):
        if unit == "dates":
            unit = next(name for name, least in _LEAST_DAYS_FOR_UNIT.items() if np.median(between) >= least)
        between, note = between / DAYS_IN[unit], f"{period[-1] + 1} periods, with intervals in {unit} from the dates"
    intervals = np.zeros(len(gaps))
    intervals[breaks] = between
    return intervals, note


def _day_numbers(labels: list[str], dayfirst: bool | None) -> FloatArray | None:
    """The day number of each label, or None if the labels are not dates.

    A date may be text, a number such as 20240601, or a spreadsheet's count of days.
    """
    serial = _numbers(labels)
    if ((serial > _SPREADSHEET_DAYS[0]) & (serial < _SPREADSHEET_DAYS[1])).all():
        return serial
    texts = [re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text) for text in labels]
    dates = times_of(texts, dayfirst, in_order=True)
    return None if dates is None else np.array([date.toordinal() for date in dates], dtype=float)


def _longest_gap_in_period(gaps: FloatArray) -> float:
    """The longest gap, in days, that lies within a primary period.

    Runs of a few days, with far longer breaks between them, are primary periods. If there are no such runs, the result
    is 0, and each day is its own period.
    """
    lengths = np.unique(gaps[gaps > 0])
    ratio_to_next = np.where(lengths[:-1] <= _LONGEST_GAP_IN_PERIOD, lengths[1:] / lengths[:-1], 0.0)
    return float(lengths[ratio_to_next.argmax()]) if ratio_to_next.max(initial=0) >= _LEAST_BREAK_RATIO else 0.0
