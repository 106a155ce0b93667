"""The options of `read`."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

from bayescap.errors import DataError, listing, unknown
from bayescap.reading.cells import cell_text

LAYOUTS = ("inp", "histories", "long", "counts", "removals", "abundance", "batch", "lists")
SECONDS_IN_DAY = 86_400
_UNITS = {"h": 3600, "hour": 3600, "d": SECONDS_IN_DAY, "day": SECONDS_IN_DAY, "w": 604_800, "week": 604_800}
# Those that make sense only where each row is a capture with a time.
OF_TIMES = ("occasion_length", "day_starts", "own_occasions")


@dataclass(frozen=True)
class Options:
    group: list[str] | None = None
    group_names: list[str] | None = None
    covariates: list[str] | None = None
    history: list[str] | None = None
    frequency: str | None = None
    id: list[str] | None = None
    occasion: list[str] | None = None
    occasions: int | list[Any] | dict[str, list[str]] | None = None
    sheet: str | int | None = None
    layout: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    where: dict[str, list[str]] | None = None
    ignore: list[str] | None = None
    missing: list[str] | None = None
    header: int | None = None  # 0 for none
    occasion_length: int | None = None  # in seconds
    day_starts: int | None = None  # in seconds after midnight
    own_occasions: bool | None = None
    lost: dict[str, list[str]] | None = None  # with no values, the usual words
    presence: bool | None = None
    transpose: bool | None = None
    intervals: Any = None
    period_gap: Any = None

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        known = [field.name for field in fields(cls)]
        for name in given.keys() - known:
            raise DataError(unknown("option", name, known))
        given = {name: value for name, value in given.items() if value is not None}
        for name in ("group", "group_names", "covariates", "history", "id", "occasion", "ignore", "missing"):
            if name in given:
                given[name] = _texts(given[name]) if name == "missing" else [str(one) for one in _several(given[name])]
                if not given[name] and name not in ("covariates", "ignore", "missing"):
                    raise DataError(f"{name}= is empty. Name something, or leave it out.")
        for name, check in _CHECKS.items():
            if name in given:
                given[name] = check(given[name])
        if given.get("layout") not in (None, *LAYOUTS):
            raise DataError(unknown("layout", given["layout"], LAYOUTS))
        switched_off = [
            name for name in ("ignore", "missing", "where", "presence", "own_occasions") if not given.get(name)
        ]
        return cls(**{name: value for name, value in given.items() if name not in switched_off})

    @property
    def n_occasions(self) -> int | None:
        if isinstance(self.occasions, dict):
            return None
        return len(self.occasions) if isinstance(self.occasions, list) else self.occasions

    def refuse(self, layout: str, *names: str) -> None:
        """An option that would be ignored means that the file is not what the user thinks."""
        given = [f"{name}=" for name in names if getattr(self, name) is not None]
        if "own_occasions" in names and isinstance(self.occasions, dict):
            given.append("occasions by group")
        if given:
            raise DataError(
                f"it reads as {layout}, to which {listing(given)} does not apply. Leave that out, or set layout=."
            )


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _texts(values: Any) -> list[str]:
    return ["" if value is None or value != value else cell_text(value) for value in _several(values)]


def _occasions(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {" / ".join(_texts(group)): _texts(days) for group, days in given.items()}
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    if not isinstance(given, Integral) or int(given) < 1:
        raise DataError(f"occasions must be a positive whole number, a list, or a dict of lists, not {given!r}.")
    return int(given)


def _where(given: Any) -> dict[str, list[str]]:
    if not isinstance(given, Mapping):
        raise DataError(f"where must be a dict of columns and values, such as {{'site': 'north'}}, not {given!r}.")
    return {str(column): _texts(values) for column, values in given.items()}


def _lost(given: Any) -> dict[str, list[str]]:
    if isinstance(given, Mapping):
        return {str(column): _texts(values) for column, values in given.items()}
    return {str(column): [] for column in _several(given)}


def _header(given: Any) -> int:
    if given is True or not isinstance(given, Integral) or int(given) < 0:
        raise DataError(f"header must be its row's number, counted from 1, or False for none; not {given!r}.")
    return int(given)


def _length(given: Any) -> int:
    text = f"{given.total_seconds() / 3600:g}h" if hasattr(given, "total_seconds") else str(given)
    match = re.fullmatch(r"([0-9]{1,5})?\s*(h|hour|d|day|w|week)?s?", text.strip().lower())
    if not match or not (match[1] or match[2]) or not int(match[1] or 1):
        raise DataError(f"occasion_length must be such as '7D', '2W' or '12h', not {given!r}.")
    return int(match[1] or 1) * _UNITS[match[2] or "d"]


def _day_start(given: Any) -> int:
    match = re.fullmatch(r"([01]?[0-9]|2[0-3])(?::([0-5][0-9])(?::00)?)?", str(given).strip())
    if not match:
        raise DataError(f"day_starts must be a time of day, such as '12:00', not {given!r}.")
    return int(match[1]) * 3600 + int(match[2] or 0) * 60


_CHECKS = {
    "occasions": _occasions,
    "where": _where,
    "lost": _lost,
    "header": _header,
    "occasion_length": _length,
    "day_starts": _day_start,
}
