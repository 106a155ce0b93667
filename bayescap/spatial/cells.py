"""Codes the formulas of a spatial model on plain tables, and lays each out as the Cells that a Declaration takes.

A formula is coded once, on a table that does not depend on how finely the likelihood is summed. So its coefficients
mean the same on every mask.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import Array
from bayescap.errors import DataError, quoted
from bayescap.formulas import formula
from bayescap.formulas.columns import is_missing, stray_text
from bayescap.formulas.domains import Domain, Domains
from bayescap.parameters.cells import Cells, Profiles
from bayescap.parameters.parameter import Parameter
from bayescap.parameters.predictor import Predictor, make_predictor
from bayescap.records.captures import Captures

_LEVELS_AT_MOST = 2  # a number with so few distinct values is reported at each, like a factor
_MOST_SHOWN = 200


def coded(parameter: Parameter, text: str, table: pd.DataFrame, data: Captures, conventions: int) -> Predictor:
    """The predictor of a formula, on a table that has a row for each distinct set of its variables."""
    plain, offsets = formula.without_offsets(text)
    terms, names = formula.parse(plain), [name for name in formula.names_in(text) if name in table]
    for name in names:
        _check_values(table[name], parameter.name, name in {"group", "time", *formula.written_as_factors(terms)})
    columns = {name: table[name].to_numpy() for name in names}
    rows = Domain(columns, np.ones(len(table)), {"group": data.groups, "time": data.occasions})
    every_row = np.arange(len(table)), np.zeros(len(table), dtype=np.int64)
    return make_predictor(parameter, terms, Domains(rows), every_row, conventions, offsets)


def _check_values(column: pd.Series, parameter: str, is_factor: bool) -> None:
    if is_missing(column).any():
        raise DataError(
            f"{column.name!r} is in the formula for {parameter}, but some detectors, cells, occasions or groups have "
            "no value for it. Fill those in, or leave it out of the formula."
        )
    if column.dtype == object and not is_factor and column.name != "detector" and (stray := stray_text(column)).any():
        raise DataError(
            f"{column.name!r} is mostly numbers, but also has {quoted(column[stray].iloc[0])}. Correct it, or write "
            f"C({column.name}) if it is meant as a factor."
        )


def cells_at(predictor: Predictor, rows: pd.DataFrame, always_shown: Collection[str] = ()) -> Cells:
    """The Cells in which row r of a table is cell r + 1. Those of the values that a fit reports come after them."""
    typical, held = _typical_rows(predictor, always_shown)
    every_row = pd.concat([rows[[name for name in typical if name in rows]], typical], ignore_index=True)
    if not every_row.shape[1]:
        every_row = pd.DataFrame(index=range(len(rows) + len(typical)))
    columns, count = predictor.columns_for(every_row), len(every_row)
    x = np.vstack([np.zeros(columns.x.shape[1]), columns.x])
    inputs: dict[str, Array] = {
        "offset": np.append(0.0, predictor.parameter.centre + columns.offset),
        "free": np.append(0.0, np.ones(count)),
        "table": x,
        "index": np.arange(count + 1)[:, None],
        "class_columns": x[:, predictor.basis.by_class],
    }
    if columns.random is not None:
        known = columns.random.known  # every row has equally many entries
        inputs["random_index"] = np.pad(known.indices.reshape(count, -1), ((1, 0), (0, 0))).astype(np.int64)
        inputs["random_weight"] = np.pad(known.data.reshape(count, -1), ((1, 0), (0, 0)))
    labels = typical.drop(columns=held).set_axis(len(rows) + np.arange(len(typical)))
    profiles = Profiles(predictor.profiles, np.zeros(0, dtype=np.int64), labels, {})
    shown: Any = {(predictor.parameter.name, ()): 0}
    return Cells(predictor.parameter, profiles, np.full((1, 1), np.nan), predictor, inputs, lambda _: shown, held)


def _typical_rows(predictor: Predictor, always_shown: Collection[str]) -> tuple[pd.DataFrame, list[str]]:
    """A row for each combination of levels, with the measurements at their means; and the names of those.

    A random effect of the detector has too many levels to list, so those rows are at a typical level.
    """
    own = predictor.profiles.table
    table = pd.DataFrame(
        {name: pd.Series(values, dtype=values.dtype) for name, values in own.items()},
        index=range(len(predictor.profiles.weights)),
    )
    held = [
        name
        for name in table
        if predictor.levels_of(name) is None and name not in always_shown and table[name].nunique() > _LEVELS_AT_MOST
    ]
    table = table.assign(**{name: table[name].mean() for name in held})
    for name in predictor.random_factors - {"group", *always_shown}:
        table[name] = pd.Series("(typical)", table.index, dtype=object)
        held.append(name)
    return (table.drop_duplicates() if table.shape[1] else table.iloc[:1]).head(_MOST_SHOWN), held


def share_cells(parameter: Parameter, n_groups: int, n_kinds: int, data: Captures, conventions: int) -> Cells:
    """The cells of the log odds of each kind of animal against the first, in each group. Cell 0 is the first kind's."""
    count = n_groups * (n_kinds - 1)
    table = pd.DataFrame({"stratum": pd.Series([f"s{number}" for number in range(count)], dtype=object)})
    cells = cells_at(coded(parameter, "~ stratum" if count > 1 else "~ 1", table, data, conventions), table)
    return replace(cells, states_shown=lambda _: {})
