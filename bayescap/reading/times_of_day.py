"""Separates times of day from dates, and reads them as seconds after midnight."""

import re

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.reading.table import Column

_CLOCK = re.compile(r"(\d{1,2})[:h](\d{2})(?::(\d{2})(?:[.,]\d+)?)?\s*(?:([ap])\.?m\.?)?\s*(?:z|utc|[+-]\d{2}:?\d{2})?")
_DAY_AND_CLOCK = r"^(?P<day>.*?)(?:[ T]+(?P<clock>\d{1,2}:\d{2}.*))?$"
_ISO = r"^\d{4}-\d{2}-\d{2}[ T]\d{2}:\d{2}"


def day_and_clock(column: Column) -> tuple[Column, Column | None]:
    """Split texts such as '2024-05-01 23:50' into a column of days and a column of times, if there are any.

    A large export has a million such texts, but few distinct days and times, so the parts are much quicker to read.
    """
    if ":" not in "".join(column.texts):
        return column, None
    import pyarrow as pa
    import pyarrow.compute as pc

    texts = pa.array([text.replace("\n", " ") for text in column.texts], pa.large_string())
    if pc.all(pc.match_substring_regex(texts, _ISO)).as_py():
        parts = [pc.utf8_slice_codeunits(texts, 0, 10), pc.utf8_slice_codeunits(texts, 11)]
    else:
        parts = pc.extract_regex(texts, _DAY_AND_CLOCK).flatten()
    day, clock = (
        Column(column.name, np.asarray(part.indices, np.int64)[column.codes], part.dictionary.to_pylist(), column.place)
        for part in map(pc.dictionary_encode, parts)
    )
    return day, None if clock.blank else clock


def seconds_of_day(column: Column) -> FloatArray:
    """Each row's time in seconds after midnight, or NaN if it has none.

    Whole numbers are hours, unless some are past 24. Then they are hours and minutes, such as 2350.
    """
    if all(re.fullmatch(r"[0-9]{1,4}|", text) for text in column.texts):
        hours, minutes = np.divmod(column.numbers, 100) if np.nanmax([0, *column.numbers]) > 24 else (column.numbers, 0)
        return np.where((hours <= 24) & (minutes < 60), hours * 3600 + minutes * 60, np.nan)
    return column.each(_seconds, float)


def _seconds(text: str) -> float:
    """The seconds after midnight of a time such as '23:50' or '11:50 pm'; NaN if the text is no time."""
    match = _CLOCK.fullmatch(text.lower())
    if not match:
        return np.nan
    hour, minute, second, am_or_pm = int(match[1]), int(match[2]), int(match[3] or 0), match[4]
    if hour > (12 if am_or_pm else 24) or minute > 59:
        return np.nan
    if am_or_pm:
        hour = hour % 12 + (12 if am_or_pm == "p" else 0)
    return hour * 3600 + minute * 60 + second
