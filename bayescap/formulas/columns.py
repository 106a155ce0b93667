"""Whether a covariate's values can go into a formula."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from bayescap.errors import DataError, ModelError, listing, quoted, unknown
from bayescap.formulas import formula


def is_missing(column: pd.Series) -> pd.Series:
    """Whether each value is blank, or is an infinite number."""
    return column.isna() | (np.isinf(column) if column.dtype == float else column == "")


def check_column(column: pd.Series, what: str, is_factor: bool) -> None:
    """Refuses a covariate of animals or occasions that has gaps or stray text. Its index counts each `what` from 0."""
    if (missing := is_missing(column)).any():
        raise DataError(
            f"Covariate {column.name!r} has no value in {what} {listing(column.index[missing] + 1, 5)}. Fill it in, "
            "or leave it out of the formula; leaving animals out would bias N low."
        )
    if column.dtype == object and not is_factor and (stray := stray_text(column)).any():
        row = int(stray.argmax())
        raise DataError(
            f"Covariate {column.name!r} is mostly numbers, but {what} {column.index[row] + 1} has "
            f"{quoted(column.iloc[row])}. Correct it, or write C({column.name}) if it is meant as a factor."
        )


def stray_text(column: pd.Series) -> pd.Series:
    """Whether each value is text in a column that is mostly numbers.

    One stray word would otherwise turn a measurement into a factor with a level for each value.
    """
    is_text = pd.to_numeric(column, errors="coerce").isna()
    return is_text & (is_text.mean() < 0.5)


def check_group_columns(table: pd.DataFrame, used: Sequence[str], factors: Collection[str]) -> None:
    """Refuses group covariates with gaps, or with stray text among numbers unless they are written as `factors`."""
    for name in used:
        if name not in table:
            raise ModelError(unknown("group covariate", name, table.columns) + " Add it with with_group_covariates.")
        column = table[name]
        if (missing := is_missing(column)).any():
            raise DataError(
                f"Covariate {name!r} has no value for {listing(table.index[missing])}. Fill it in, or leave it out of "
                "the formula."
            )
        if column.dtype == object and name not in factors and (stray := stray_text(column)).any():
            raise DataError(
                f"Covariate {name!r} is mostly numbers, but not for {listing(table.index[stray])}. Correct it, or "
                f"write C({formula.as_term(name)}) if it is meant as a factor."
            )
