"""Whether a covariate's values can go into a formula."""

import numpy as np
import pandas as pd

from bayescap.errors import DataError, listing, quoted


def check_column(column: pd.Series, what: str, is_factor: bool) -> None:
    """The index counts each `what` from 0."""
    _check_complete(column, what)
    if column.dtype == object and not is_factor:
        _check_not_mistyped(column, what)


def _check_complete(column: pd.Series, what: str) -> None:
    missing = column.isna() | (np.isinf(column) if column.dtype == float else column == "")
    if missing.any():
        raise DataError(
            f"Covariate {column.name!r} has no value in {what} {listing(column.index[missing] + 1, 5)}. Fill it in, "
            "or leave it out of the formula; leaving animals out would bias N low."
        )


def _check_not_mistyped(column: pd.Series, what: str) -> None:
    """One stray word would otherwise turn a measurement into a factor with a level for each value."""
    stray = pd.to_numeric(column, errors="coerce").isna()
    if 0 < stray.mean() < 0.5:
        row = int(stray.argmax())
        raise DataError(
            f"Covariate {column.name!r} is mostly numbers, but {what} {column.index[row] + 1} has "
            f"{quoted(column.iloc[row])}. Correct it, or write C({column.name}) if it is meant as a factor."
        )
