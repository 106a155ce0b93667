"""Writing data back out, for MARK, RMark and spreadsheets."""

import csv
import io
import json
import re
from typing import Any

import numpy as np
import pandas as pd

from bayescap._files import PathLike, expand_home, replacing
from bayescap.errors import BayescapWarning, DataError, emit, listing
from bayescap.reading.cells import FORMULA_STARTS
from bayescap.reading.inp import LABELS
from bayescap.records.batch_marks import as_table
from bayescap.records.captures import Captures
from bayescap.records.values import NOT_SAMPLED, history_text, label, natural_key


def write(data: Captures, path: PathLike) -> None:
    suffix = expand_home(path).suffix.lower()
    writers = {".inp": _inp, ".csv": _csv, ".txt": _rmark}
    if suffix not in writers:
        raise DataError(f"Cannot tell the format of {path}. End its name in .inp, .csv or .txt.")
    if data.kind == "batch" and suffix != ".csv":
        raise DataError("MARK and RMark need histories, and batch marks have none. Write a .csv instead.")
    if data.are_lists and suffix != ".csv":
        raise DataError("MARK and RMark would take lists for occasions in order. Write a .csv instead.")
    text = writers[suffix](data)
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())
    left = [*data.occasion_covariates, *data.group_covariates]
    if data.effort is not None:
        left.append("effort")
    if data.intervals is not None:
        left.append("intervals")
    if left:
        message = (
            f"The file has no place for {listing(left)}, which belong to occasions or groups. Keep the original, or "
            "add them again after reading."
        )
        emit([BayescapWarning("not-written", message)])


def as_text(cell: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a cell as a formula. `read` removes it."""
    return f"'{cell}" if cell.startswith((*FORMULA_STARTS, "'")) else cell


def _number(value: float, missing: str) -> str:
    return missing if np.isnan(value) else label(value) if abs(value) < 1e15 else repr(float(value))


def _rows(data: Captures, missing: str) -> list[Any]:
    """The header, and then each row, as text."""
    frame = as_table(data) if data.kind == "batch" else data.to_frame()
    if "lost_on_capture" in frame:
        frame["freq"] *= np.where(frame.pop("lost_on_capture"), -1, 1)
    # A group with no animals has no row of its own, so it is given one with a frequency of 0.
    empty = [group for group, seen in data.observed.items() if not seen]
    if empty and len(frame) and data.kind != "batch":
        rows = frame.iloc[[0] * len(empty)].assign(group=empty, freq=0)
        if data.schedule is not None and not data.are_lists:
            rows["ch"] = history_text(np.where(data.schedule[data.observed.to_numpy() == 0], 0, NOT_SAMPLED))
        frame = pd.concat([frame, rows])
    if data.groups == ("all",):
        del frame["group"]
    columns = [
        [_number(value, missing) for value in column]
        if column.dtype.kind in "if"
        else [as_text(value) if isinstance(value, str) else missing for value in column]
        for _, column in frame.items()
    ]
    return [[as_text(str(name)) for name in frame.columns], *zip(*columns, strict=True)]


def _csv(data: Captures) -> str:
    out = io.StringIO()
    csv.writer(out).writerows(_rows(data, ""))
    return out.getvalue()


def _rmark(data: Captures) -> str:
    """For RMark's import.chdata: `ch` first, and fields split at any white space unless they are quoted."""
    if data.kind == "counts":
        raise DataError("RMark needs histories, and these data hold only counts. Write a .csv instead.")

    def field(cell: str) -> str:
        return '"' + cell.replace('"', '""') + '"' if re.search(r"""[\s"'#]""", cell) else cell

    return "".join("\t".join(map(field, row)) + "\n" for row in _rows(data, "NA"))


def _inp(data: Captures) -> str:
    if data.kind == "counts":
        raise DataError("A MARK file needs histories, and these data hold only counts. Write a .csv instead.")
    records, numbers, factors = data.records, {}, {}
    for name, column in data.covariates.items():
        if column.dtype == float:
            numbers[name] = column
            continue
        # MARK takes only numbers, so a text covariate becomes 0/1 columns against its first level.
        levels = factors[name] = sorted(column.dropna().unique(), key=natural_key) or [""]
        for title, level in [(f"{name}[{level}]", level) for level in levels[1:]] or [(name, None)]:
            numbers[title] = (column == level).astype(float).where(column.notna())
    labels = {"groups": data.groups, "covariates": list(numbers), "factors": factors, "occasions": data.occasions}
    safe = re.sub(r"[*/;]", lambda match: f"\\u{ord(match[0]):04x}", json.dumps(labels))
    frequencies = np.zeros((len(records.group), len(data.groups)), dtype=np.int64)
    frequencies[np.arange(len(frequencies)), records.group] = np.where(records.lost, -1, 1) * records.frequency
    columns = [history_text(records.histories), *frequencies.T.astype(str)]
    columns += [[_number(value, ".") for value in column] for column in numbers.values()]
    return "\r\n".join([f"/* {LABELS} {safe} */", *(" ".join(row) + ";" for row in zip(*columns, strict=True)), ""])
