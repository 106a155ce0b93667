"""Tables with a row per animal or per history: a `ch` column, or a column per occasion."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from bayescap.data import roles, values
from bayescap.data.capture import CaptureData, assemble
from bayescap.data.dates import times_of
from bayescap.data.inp import from_cells
from bayescap.data.limits import check_size
from bayescap.data.options import Options
from bayescap.data.table import Column, Table, key
from bayescap.data.zeros import restored
from bayescap.errors import BayescapWarning, DataError, listing


def history_column(table: Table, options: Options) -> Column | None:
    if options.history is not None:
        return table.column(options.history[0]) if len(options.history) == 1 else None
    if named := table.pick(None, roles.HISTORY, "history", table.columns):
        return named
    taken = roles.named_by_user(table, options)
    candidates = [column for column in table.columns if column not in taken and _holds_histories(column)]
    if len(candidates) > 1:
        raise DataError(f"{listing(c.name for c in candidates)} could each hold the histories. Choose with history=.")
    return candidates[0] if candidates else None


def _holds_histories(column: Column) -> bool:
    if (column.binary and max(map(len, column.texts)) < 2) or key(column.name) in roles.ID | roles.FREQUENCY:
        return False
    if all(re.fullmatch(r"[01][.,]0+|[01]?", text) for text in column.texts):
        return False
    alike = column.each(lambda text: bool(re.fullmatch(r"[01.]+|1[.,][01]+[eE]\+?\d+", text)), bool)
    return bool(alike.mean() > 0.8 and column.each(lambda text: len(text) > 1, bool)[alike].mean() > 0.4)


def read_histories(table: Table, options: Options) -> CaptureData:
    options.refuse("a table of histories", "occasion")
    text = history_column(table, options)
    found: list[BayescapWarning] = []
    if text is not None:
        used, labels = [text], []
        layout = f"histories in column {text.name!r}"
    else:
        used = _occasion_columns(table, options)
        labels = [column.name for column in used] if table.has_header else []
        layout = f"a column for each occasion, {used[0].name!r} to {used[-1].name!r}"
    rest = [column for column in table.columns if column not in used]
    unlabelled = not table.has_header and options.frequency is None and options.group is None
    if unlabelled and rest and table.columns[0] is text and all(column.numeric for column in rest):
        # A MARK file in all but its semicolons.
        return from_cells(np.column_stack([column.cells for column in table.columns]), table.place, options, [])
    options.refuse("a table", "group_names")
    parts = roles.assign(table, options, rest)
    if text is not None:
        matrix = restored(text.cells, options.n_occasions, table.place)
    else:
        check_size(table.rows, len(used))
        matrix = np.column_stack([column.marks() for column in used])
        if options.n_occasions not in (None, len(used)):
            raise DataError(f"it has {len(used)} occasion columns, not {options.n_occasions}. Name them with history=.")
    if isinstance(options.occasions, list):
        labels = [values.label(label) for label in options.occasions]
    if not table.has_header:
        parts = roles.name_unlabelled(parts, options, repeated=len(np.unique(matrix, axis=0)) < len(matrix))
    frequencies: Any = None
    if parts.frequency is not None:
        frequencies = values.whole_numbers(parts.frequency.counts(), "frequency", table.place, signed=True)
    if parts.lost is not None:
        frequencies = np.where(parts.lost.marks() == 1, -1, 1) * (1 if frequencies is None else np.abs(frequencies))
    found += roles.repeated_ids(parts)
    seen, occasions = matrix, None
    if parts.times_seen is not None:
        # What to_frame() gives for counts: the order of the captures is not real.
        seen, occasions = values.whole_numbers(parts.times_seen.counts(), "count", table.place), matrix.shape[1]
        if not np.array_equal(matrix, np.arange(occasions) < seen[:, None]):
            seen, occasions = matrix, None
    return assemble(
        seen,
        frequencies,
        parts.group and parts.group.labels(),
        parts.covariate_frame(),
        occasions=occasions,
        labels=values.unique_names(labels, "occasion"),
        layout="; ".join([layout, *parts.describe(), *table.notes]),
        warnings=found,
        place=table.place,
    )


def numbered_families(columns: list[Column]) -> list[list[Column]]:
    """Sets of two or more columns named alike but for a number, such as y1, y2, y3, or all named by dates."""
    families: dict[str, list[Column]] = defaultdict(list)
    for column in columns:
        if re.fullmatch(r"[xX]?\d+[-/. ]\w+([-/. ,]+\d+.*)?|[A-Za-z]{3,9}\.? \d+,? \d{4}", column.name):
            families["/date"].append(column)
        elif match := re.fullmatch(r"(\D*?)[\W_]*\d+(\D*)", column.name):
            families[key(match[1]) + "/" + key(re.sub("^(st|nd|rd|th)", "", match[2]))].append(column)
    return [family for name, family in families.items() if len(family) > 1 and name != "column/"]


def _occasion_columns(table: Table, options: Options) -> list[Column]:
    if options.history is not None:
        return [table.column(name) for name in options.history]
    taken = roles.named_by_user(table, options)
    free = [column for column in table.columns if column not in taken]
    if table.has_header:
        free = [column for column in free if key(column.name) not in roles.KNOWN]
        # One wrong cell must be reported, not turn its column into a covariate.
        families = [f for f in numbered_families(free) if sum(column.binary for column in f) >= len(f) / 2]
        if len(families) == 1:
            _check_no_stragglers(table, families[0], free)
            return _in_order(families[0], options)
    binary = [column for column in free if column.binary]
    if len(binary) < 2:
        raise DataError(
            f"no histories were found among its columns ({listing(c.name for c in table.columns)}). Name the history "
            "column(s) with history=, or for a row per capture give id= and occasion=, or set layout=."
        )
    first, last = (table.columns.index(column) for column in (binary[0], binary[-1]))
    run = [column for column in table.columns[first : last + 1] if column not in taken]
    if table.has_header and options.covariates is None and options.n_occasions != len(binary):
        raise DataError(
            f"the 0/1 columns {listing(c.name for c in binary)} could each be an occasion, a group or a covariate. "
            "Name the occasions with history=, or the others with group= and covariates= (an empty list for none)."
        )
    if table.has_header:
        return binary
    edges = [table.columns[j] for j in (first - 1, last + 1) if 0 <= j < len(table.columns)]
    for column in edges:
        marks = column.each(lambda text: text in ("0", "1"), bool)
        if column not in taken and "0" in column.texts and marks.mean() > 0.8:
            column.marks()
    for column in (run[0], run[-1]):
        if column.texts == ["1"] and table.rows > 8 and options.n_occasions != len(run):
            raise DataError(
                f"{column.name!r} is always 1, so it could be an occasion or a frequency. Settle it with "
                f"occasions= or frequency={column.name!r}."
            )
    return run


def _check_no_stragglers(table: Table, family: list[Column], free: list[Column]) -> None:
    """A 0/1 column among the occasions, or one that is named almost like them, may be a mistyped occasion."""
    positions = [table.columns.index(column) for column in family]
    for column in free:
        inside = min(positions) < table.columns.index(column) < max(positions)
        beside = table.columns.index(column) in (min(positions) - 1, max(positions) + 1)
        unnamed = re.fullmatch(r"column\d+", column.name) or re.search(r"\d", column.name)
        if column not in family and column.binary and not column.blank and (inside or (beside and unnamed)):
            raise DataError(
                f"the 0/1 column {column.name!r} could be an occasion like {family[0].name!r}, a group or a covariate. "
                "Name the occasions with history=, or name it in group= or covariates=."
            )


def _in_order(family: list[Column], options: Options) -> list[Column]:
    """Sort occasion columns by their numbers or dates, since a pivot table sorts them as text."""
    names = [column.name for column in family]
    if all(len(re.findall(r"\d+", name)) == 1 for name in names) and not all(
        "-" in name[1:] and name[0].isdigit() for name in names
    ):
        times: Any = [int(re.findall(r"\d+", name)[0][:18]) for name in names]
    else:
        times = times_of([re.sub(r"^[xX](?=\d)", "", name) for name in names], options.dayfirst, in_order=True)
        if times is None:
            return family
    if len(set(times)) < len(times):
        raise DataError(f"two of the occasion columns {listing(names)} have the same number or date. Rename one.")
    return [family[i] for i in np.argsort(times, kind="stable")]
