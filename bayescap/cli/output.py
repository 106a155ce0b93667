"""Prints results to stdout as text or JSON, prints warnings to stderr, and writes a command's files.

Each file is checked before the work begins, and a failure to write one never costs the printed result.
"""

import ast
import json
import math
import os
import re
import shlex
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayescap._files import PathLike, check_writable, expand_home, why_not_written
from bayescap.cli.export import flattened
from bayescap.errors import BayescapWarning, DataError

_FLAGS = (
    "group_names|group|covariates|history|frequency|id|occasions|occasion_length|occasion|sheet|layout|encoding|where|"
    "ignore|missing|header|day_starts|own_occasions|lost|presence|transpose|dayfirst|augment|intervals|period_gap|"
    "changing|rename|moved|time_unit|period_labels|age_classes|initial_age|c_hat|at|detectors|detector|units|habitat|"
    "mask|buffer|spacing"
)
_CHOICES = "method|likelihood|pooling|interval|heterogeneity|abundance_family|detection"
_TEXT, _NUMBER = r"""(?:'[^']*'|"[^"]*")""", r"\d+(?:\.\d+)?"
_LIST, _BY_LEVEL = rf"\[(?:(?:{_TEXT}|{_NUMBER})(?:, )?)*\]", rf"\{{(?:{_TEXT}: {_NUMBER}(?:, )?)+\}}"
_VALUE = rf"{_LIST}|\{{{_TEXT}: (?:{_TEXT}|{_BY_LEVEL})\}}|{_TEXT}|True|False|{_NUMBER}"
_OPTION = re.compile(rf"(?<![\w'-])(?:({_FLAGS})=({_VALUE})?|({_CHOICES})=({_TEXT}))")
_CALL = re.compile(r"  (bc\.read\(.*\))  # (The data were read as .*)")  # as a refusal offers it, on a line of its own


def as_flags(message: str) -> str:
    """Rewrite the Python arguments that a message names as flags, ready to be pasted into a command."""
    message = message.replace("dayfirst=True or dayfirst=False", "--dayfirst or --monthfirst")
    message = message.replace("Use the Bayesian fit, bayescap.fit, or", "Make the fit Bayesian, or")
    return " ".join(
        _as_command(call[1], call[2])
        if (call := _CALL.fullmatch(line))
        else _OPTION.sub(lambda match: _flag(match[1] or match[3], match[2] or match[4]), line)
        for line in message.split("\n")
    )


def _as_command(call: str, remark: str) -> str:
    """A complete call of `bc.read`, as the command that reads the same file in the same way."""
    parsed: Any = ast.parse(call, mode="eval").body
    source = ast.literal_eval(parsed.args[0])
    parts = [shlex.quote(path) for path in ([source] if isinstance(source, str) else source)]
    for keyword in parsed.keywords:
        value = ast.literal_eval(keyword.value)
        if keyword.arg == "dayfirst":
            parts.append("--dayfirst" if value else "--monthfirst")
        elif keyword.arg == "occasions" and isinstance(value, dict):
            parts.append(_typed("occasions", ";".join(f"{name}={_with_commas(own)}" for name, own in value.items())))
        elif isinstance(value, dict):
            parts += [_typed(keyword.arg, {name: _with_commas(entry)}) for name, entry in value.items()]
        else:
            parts.append(_typed(keyword.arg, value))
    return f"`bayescap describe {' '.join(parts)}` ({remark})"


def _flag(name: str, literal: str | None) -> str:
    """One argument and its Python literal, as they would be typed on the command line."""
    try:
        value = ast.literal_eval(literal or "True")
    except (SyntaxError, ValueError):
        return f"--{name.replace('_', '-')} {literal}"
    return _typed(name, value)


def _typed(name: str, value: Any) -> str:
    """One argument and its value, as they would be typed on the command line."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    if isinstance(value, dict):
        ((column, chosen),) = value.items()
        by_level = isinstance(chosen, dict) and ",".join(f"{level}={number}" for level, number in chosen.items())
        value = f"{column}:{by_level}" if by_level else f"{column}={chosen}"
    text = _with_commas(value)
    return f"--{flag}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}"


def _with_commas(value: Any) -> str:
    """One value, or a list of them, as it is typed after a flag."""
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def warn(warnings: Iterable[BayescapWarning]) -> None:
    """Print warnings to stderr, wrapped, and with flags in place of Python's arguments."""
    for warning in warnings:
        text = "".join(c if c.isprintable() else " " for c in as_flags(f"Warning {warning}"))
        print(textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False), file=sys.stderr)


def _as_json(value: Any) -> Any:
    """A value in the types that JSON has. A table becomes a list of rows, and NaN and infinity become null."""
    if hasattr(value, "reset_index"):
        return _as_json(flattened(value).to_dict("records"))
    if isinstance(value, dict):
        return {str(key): _as_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(entry) for entry in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show(summary: Any, fields: dict[str, Any] | None) -> None:
    """Print a Summary or, if `fields` are given, one JSON object."""
    if fields is None:
        _print_result(str(replace(summary, warnings=())))
    else:
        warnings = [{"code": warning.code, "message": warning.message} for warning in summary.warnings]
        _print_result(json.dumps(_as_json({**fields, "warnings": warnings}), indent=2, allow_nan=False))
    warn(summary.warnings)


def _print_result(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # the reader has stopped, as `head` does, and Typer ends quietly
        raise
    except OSError as error:
        # Python flushes stdout again at exit, which would print the system's own complaint after ours.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise DataError(f"Cannot write the printed result where it was sent: {why_not_written(error)}") from None


def check_destinations(outputs: Mapping[str, Path | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse an output that cannot be written, or that would overwrite an input or another output.

    `outputs` holds the path given for each flag, or None if the flag was not used.
    """
    input_files = [expand_home(path) for path in inputs if path is not None]
    flag_of: dict[str, str] = {}
    for flag, path in outputs.items():
        if path is None:
            continue
        target = check_writable(path)
        if target.exists() and any(os.path.exists(file) and target.samefile(file) for file in input_files):
            raise DataError(f"{path} holds this command's data, and would be overwritten. Choose another name.")
        other = flag_of.setdefault(os.path.normcase(target), flag)
        if other != flag:
            raise DataError(f"{other} and {flag} both name {path}. Give each its own file.")


@contextmanager
def then_writing(*writes: tuple[Path | None, Callable[[Path], object]]) -> Iterator[None]:
    """Run the block, which prints the result, and then call each writer whose path was given.

    Every file is tried even if the printing or another file fails. The failures are then raised as one error.
    """
    try:
        yield
    finally:
        failures = []
        for path, write in writes:
            try:
                if path is not None:
                    write(path)
            except DataError as error:
                failures.append(str(error))
        if failures:
            raise DataError(" ".join(failures))
