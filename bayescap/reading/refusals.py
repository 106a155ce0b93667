"""Ends a refusal with a complete call for each likely reading of the file.

Every call is tried before it is offered, so one that is printed is known to run, and says what it would read.
"""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from bayescap.errors import DataError, joined
from bayescap.records.captures import Captures

Reading = Mapping[str, Any]  # options of `bayescap.read`

_MOST_TRIALS = 12  # each reads the whole file again
_MOST_STEPS = 3  # a reading may itself be refused, and need further options
_ADDED_TO = ("ignore", "missing")  # the user's own values of these options are kept beside the new ones
_IN_METRES = ("units", "m")  # a default, which need not be typed


class Unsettled(DataError):
    """A refusal that options can settle. Each of `readings` has the options for one way to read the file."""

    def __init__(self, message: str, *readings: Reading) -> None:
        super().__init__(message)
        self.readings = readings


@contextmanager
def errors_naming(source: str) -> Iterator[None]:
    """Put the name of the source in front of any error about the data."""
    try:
        yield
    except DataError as error:
        separator = ", " if str(error).startswith(("line ", "row ")) else ": "
        raise Unsettled(f"{source}{separator}{error}", *getattr(error, "readings", ())) from None


def read_or_offer_calls(
    read: Callable[[Reading], Captures], arguments: Reading, function: str, source: Any
) -> Captures:
    """The result of `read(arguments)`. If that is refused, the error ends with the calls that would settle it.

    `function` is the name that the user calls, and `source` is the file or files, or None for a DataFrame.
    """
    try:
        return read(arguments)
    except Unsettled as refusal:
        message, readings = str(refusal), refusal.readings
    first_argument = "frame" if source is None else repr(_plain(source))
    calls = [
        f"  {function}({first_argument}, {_as_typed(options)})  # {_remark(data)}"
        for options, data in _successful_trials(read, arguments, readings)
    ]
    invitation = (
        "If the following line describes your data, paste it:"
        if len(calls) == 1
        else "Paste the line that describes your data:"
    )
    raise DataError("\n".join([f"{message} {invitation}", *calls]) if calls else message)


def _remark(data: Captures) -> str:
    """What a call reads, and the codes of any warnings that it gives."""
    codes = list(dict.fromkeys(warning.code for warning in data.warnings))
    return data.what_was_read() + (f" It warns of {joined(codes)}." if codes else "")


def _successful_trials(
    read: Callable[[Reading], Captures], arguments: Reading, readings: tuple[Reading, ...]
) -> Iterator[tuple[Reading, Captures]]:
    """The complete options of each reading that runs, with the data that it gives."""
    waiting = [(_combined(arguments, reading), 1) for reading in readings]
    tried = {_as_typed(arguments)}
    while waiting and len(tried) <= _MOST_TRIALS:
        options, step = waiting.pop(0)
        if _as_typed(options) in tried:
            continue
        tried.add(_as_typed(options))
        try:
            data = read(options)
        except Unsettled as refusal:
            if step < _MOST_STEPS:
                waiting += [(_combined(options, reading), step + 1) for reading in refusal.readings]
        except DataError:
            continue
        else:
            # A reading that itself leaves doubt about a column is no advice to give.
            is_doubted = any(warning.code in ("unused-column", "implausible-reading") for warning in data.warnings)
            if not is_doubted and data.n_observed > len(data.groups):
                yield options, data


def _combined(arguments: Reading, reading: Reading) -> Reading:
    """The user's options together with those of a reading."""
    combined = {**arguments, **reading}
    for name in _ADDED_TO:
        if name in reading and (own := _plain(arguments.get(name))) is not None:
            combined[name] = [*(own if isinstance(own, list) else [own]), *reading[name]]
    if "rename" in reading:
        combined["rename"] = {**(arguments.get("rename") or {}), **reading["rename"]}
    return combined


def _as_typed(options: Reading) -> str:
    """The options that are set, as the keyword arguments of a call."""
    is_off_by_default = ("own_occasions", "presence", "ignore")
    return ", ".join(
        f"{name}={name if _holds_a_frame(value) else repr(_plain(value))}"
        for name, value in sorted(options.items())
        if value is not None and (name not in is_off_by_default or _plain(value)) and (name, str(value)) != _IN_METRES
    )


def _holds_a_frame(value: Any) -> bool:
    """Whether an option is a DataFrame or a dict of them, which a call to paste shows only by the option's name."""
    return any(hasattr(one, "columns") for one in (value.values() if isinstance(value, Mapping) else [value]))


def _plain(value: Any) -> Any:
    """The value in the built-in types, whose printed form can be pasted without importing anything."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {_plain(name): _plain(entry) for name, entry in value.items()}
    if hasattr(value, "total_seconds"):
        hours = value.total_seconds() / 3600
        return f"{hours:g}h" if hours % 24 else f"{hours / 24:g}D"
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | set | range):
        return [_plain(entry) for entry in value]
    return value if isinstance(value, str | int | float | None) else str(value)
