"""Field records with one row per capture."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import IntArray, distinct_rows
from bayescap.data import roles, values
from bayescap.data.capture import CaptureData, assemble
from bayescap.data.dates import parse_date, times_of
from bayescap.data.limits import check_size
from bayescap.data.options import Options
from bayescap.data.sources import cell_text
from bayescap.data.table import NUMBER, Column, Table, key
from bayescap.errors import BayescapWarning, DataError, listing, quoted

_OUTCOME = {"caught", "captured", "capture", "detected", "detection", "seen", "present", "y", "value", "observed"}


def read_long(table: Table, options: Options) -> CaptureData:
    options.refuse("a row per capture", "group_names", "history")
    free = [column for column in table.columns if column not in roles.named_by_user(table, options)]
    exact = [column for column in free if key(column.name) in ("occasion", "occ")]
    when = table.pick(options.occasion, roles.OCCASION, "occasion", exact or free)
    ids = [table.column(name) for name in options.id] if options.id else [table.pick(None, roles.ID, "id", free)]
    if when is None or ids[0] is None:
        raise DataError(
            f"a row per capture needs id= and occasion=, from among {listing(c.name for c in table.columns)}."
        )
    session = next((column for column in free if key(column.name) == "session" and column is not when), None)
    if session and options.group is None and not any(key(column.name) in roles.GROUP for column in free):
        options = replace(options, group=session.name)
    options = replace(options, id=[column.name for column in ids if column])
    parts = roles.assign(table, options, [column for column in table.columns if column is not when])
    for column in (*parts.ids, when):
        if column.missing.any():
            raise DataError(
                f"{table.place(int(column.missing.argmax()))} has no {column.name!r} ({column.missing.sum():,} such "
                "rows). Fill it in or remove the row; list occasions on which nothing was caught with occasions=."
            )
    occasion, labels, found = _occasions(when, options)
    first, animal = distinct_rows(column.codes for column in parts.ids)
    check_size(len(first), len(labels))
    caught, parts = _outcome(parts, options, table.rows)
    matrix = np.zeros((len(first), len(labels)), dtype=np.int8)
    matrix[animal[caught], occasion[caught]] = 1
    repeats = int(caught.sum() - matrix.sum())
    found += _near_duplicates(parts.ids[0])

    order = np.lexsort((occasion, animal))
    groups = None
    if parts.group is not None:
        source, conflict = _per_animal(parts.group, animal, order, len(first), parts.ids[0])
        if conflict:
            raise DataError(
                f"{conflict}. Correct the group; or, if ids start again in each group, give "
                f"id=[{parts.group.name!r}, {parts.ids[0].name!r}]."
            )
        groups = parts.group.labels()[source]
    covariates, changing = {}, []
    for column in parts.covariates:
        source, conflict = _per_animal(column, animal, order, len(first), parts.ids[0])
        if conflict and options.covariates is None:
            changing.append((column.name, conflict))
            continue
        if conflict:
            found.append(
                BayescapWarning("conflicting-covariate", f"{conflict}. Each animal's earliest value was used.")
            )
        covariates[column.name] = column.values()[source]
    if changing:
        message = (
            f"{listing(name for name, _ in changing)} change within animals and were left out ({changing[0][1]}). "
            "Name one in covariates= to use each animal's earliest value."
        )
        found.append(BayescapWarning("conflicting-covariate", message))
    layout = [f"a row per capture ({table.rows:,} rows), occasions in {when.name!r}", *parts.describe()]
    layout.append(f"{repeats:,} repeat{'s' * (repeats != 1)} within an occasion collapsed")
    lost = np.zeros(len(first)) if parts.lost is None else np.bincount(animal, parts.lost.marks() == 1)
    return assemble(
        matrix,
        np.where(lost > 0, -1, 1),
        groups,
        pd.DataFrame(covariates) if covariates else None,
        labels=labels,
        layout="; ".join([*layout, *table.notes]),
        warnings=found + _own_dates(matrix, groups, when),
        place=lambda row: table.place(int(first[row])),
    )


def _outcome(parts: roles.Roles, options: Options, rows: int) -> tuple[Any, roles.Roles]:
    """Which rows are captures. A table of every animal on every occasion has a column that says."""
    if parts.frequency is not None:
        return values.whole_numbers(parts.frequency.counts(), "count", parts.frequency.place) > 0, parts
    for column in parts.covariates:
        if key(column.name) in _OUTCOME and column.binary and options.covariates is None and len(column.texts) > 1:
            others = [other for other in parts.covariates if other is not column]
            return column.marks() == 1, replace(parts, covariates=others, frequency=column)
    return np.ones(rows, dtype=bool), parts


def _sort_keys(texts: list[str], when: Column, dayfirst: bool | None, listed: bool) -> list[Any]:
    """Numbers, dates, or labels such as 'night 3'."""
    if all(NUMBER.fullmatch(text) for text in texts):
        return [float(text.replace(",", ".")) for text in texts]
    if dates := times_of(texts, dayfirst):
        return dates
    stems = [re.fullmatch(r"(\D*)([0-9]{1,9})", text) for text in texts]
    if all(stems) and len({key(stem[1]) for stem in stems if stem}) == 1:
        return [float(stem[2]) for stem in stems if stem]
    if listed:
        return texts

    def is_date(text: str) -> bool:
        return any(parse_date(text, choice) for choice in ((True, False) if dayfirst is None else (dayfirst,)))

    usual = is_date if sum(map(is_date, texts)) > len(texts) / 2 else NUMBER.fullmatch
    where = when.first(lambda text: not usual(text)) or f"column {when.name!r}"
    raise DataError(
        f"{where} is not a number or a date like the others, so the occasions have no order. Correct it, or list "
        "the occasions in order with occasions=."
    )


def _occasions(when: Column, options: Options) -> tuple[IntArray, list[str], list[BayescapWarning]]:
    listed = [cell_text(item) for item in options.occasions] if isinstance(options.occasions, list) else []
    check_size(0, options.n_occasions or 0)
    if isinstance(options.occasions, int) and when.whole:
        listed = [str(t + 1) for t in range(options.occasions)]
    keys = _sort_keys([*when.texts, *listed], when, options.dayfirst, bool(listed))
    own, ordered = keys[: len(when.texts)], keys[len(when.texts) :] or list(set(keys))
    if len(set(ordered)) < len(ordered):
        raise DataError("occasions= lists one occasion twice. Remove the repeat.")
    ordered = ordered if isinstance(keys[0], str) else sorted(ordered)
    check_size(0, len(ordered))
    position = {time: t for t, time in enumerate(ordered)}
    if strays := {text for text, time in zip(when.texts, own, strict=True) if time not in position}:
        raise DataError(f"{when.first(strays.__contains__)} is not among the occasions given. Add it to occasions=.")
    if options.n_occasions not in (None, len(ordered)):
        raise DataError(f"it has {len(ordered)} dates, not {options.n_occasions}. List them all with occasions=.")
    found = []
    numbered = (
        not listed and isinstance(ordered[0], float) and 0 <= ordered[0] <= 2 and ordered[-1] < 2 * len(ordered) + 2
    )
    if numbered and (gaps := [t for t in range(1, int(ordered[-1])) if t not in position]):
        message = (
            f"No capture has {when.name} {listing(gaps)}, so that is not counted as an occasion. If it was "
            f"sampled and nothing was caught, set occasions={int(ordered[-1])}."
        )
        found.append(BayescapWarning("occasion-gap", message))
    return np.array([position[time] for time in own])[when.codes], [values.label(time) for time in ordered], found


def _per_animal(column: Column, animal: IntArray, order: IntArray, count: int, ids: Column) -> tuple[IntArray, str]:
    """The row with each animal's earliest value, and a description of any disagreement."""
    known = order[~column.missing[order]]
    source = np.empty(count, dtype=np.int64)
    source[animal[order[::-1]]] = order[::-1]
    source[animal[known[::-1]]] = known[::-1]
    compared = column.numbers if column.numeric else column.codes
    differing = known[compared[known] != compared[source[animal[known]]]]
    if not len(differing):
        return source, ""
    row, earlier = int(differing[0]), int(source[animal[differing[0]]])
    one, other = (f"{quoted(column.texts[column.codes[i]])} on {column.place(i)}" for i in (earlier, row))
    return source, (
        f"{column.name!r} differs between the captures of {len(np.unique(animal[differing])):,} animal(s): "
        f"{quoted(ids.texts[ids.codes[row]])} has {one} and {other}"
    )


def _near_duplicates(ids: Column) -> list[BayescapWarning]:
    """Ids such as 'a12' and 'A12', or '007' and '7', are probably one animal, and would lose a recapture."""
    folded = pd.Index([text.casefold().lstrip("0").removesuffix(".0") for text in ids.texts])
    if not folded.has_duplicates:
        return []
    alike = np.array(ids.texts, dtype=object)[folded == folded[folded.duplicated()][0]]
    message = (
        f"Ids such as {listing(alike)} differ only in letter case or zeros, and were taken as different animals "
        f"({folded.duplicated().sum():,} cases). If they are the same, correct them: each one raises N."
    )
    return [BayescapWarning("similar-ids", message)]


def _own_dates(matrix: IntArray, groups: Any, when: Column) -> list[BayescapWarning]:
    if groups is None:
        return []
    catches = pd.DataFrame(matrix).groupby(np.asarray(groups)).sum()
    if len(catches) < 2 or (catches > 0).sum().max() > 1:
        return []
    message = (
        f"No two groups share a value of {when.name!r}, so each group is taken to have been sampled, and missed, on "
        "the others' occasions. If each had its own days, use a column that numbers its visits as occasion=."
    )
    return [BayescapWarning("separate-occasions", message)]
