"""A formula on one plain table, with a row for each site or the like."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap.errors import DataError, ModelError, listing, unknown
from bayescap.formulas import formula
from bayescap.formulas.basis import independent_columns, make_basis
from bayescap.formulas.coding import Domain
from bayescap.formulas.formula import Term


@dataclass(frozen=True)
class Regression:
    names: tuple[str, ...]  # of the columns as they are fitted; the first is the intercept
    x: FloatArray  # (row, column)
    offset: FloatArray  # (row,), less its mean
    mean_offset: float
    user_names: tuple[str, ...]
    to_user: FloatArray

    def linear(self, coefficients: FloatArray) -> FloatArray:
        """(row, batch), from (column, batch)."""
        return self.offset[:, None] + self.x @ coefficients

    def in_user_units(self, coefficients: FloatArray) -> FloatArray:
        is_intercept = np.array([name == "intercept" for name in self.user_names])[:, None]
        return self.to_user @ coefficients - self.mean_offset * is_intercept


def names_in(text: str) -> list[str]:
    plain, offsets = formula.without_offsets(text)
    expressions = [*(factor for term in formula.parse(plain) for factor in term), *offsets]
    return sorted({name for expression in expressions for name in formula.variables(expression)})


def regression(text: str, table: pd.DataFrame, new: pd.DataFrame | None = None) -> Regression:
    """Both tables are indexed by name. With `new`, the result is for its rows, in the coding that `table` gives."""
    plain, offsets = formula.without_offsets(text)
    used, n = names_in(text), len(table)
    for rows in (table,) if new is None else (table, new):
        check_complete(rows, used)
    if new is not None:
        _check_levels(table, new, used, formula.parse(plain))
    both = table[used] if new is None else pd.concat([table[used], new[used]])
    weights = (np.arange(len(both)) < n) * 1.0
    columns = {str(name): column.to_numpy() for name, column in both.items()}
    basis = make_basis(formula.parse(plain), Domain(columns, weights, {}), Domain({}, np.ones(1), {}))
    x = basis.profile_part[:-1] * basis.state_part
    basis = basis.keep(kept := independent_columns(x[:n].T @ x[:n], basis.terms))
    offset = sum((formula.evaluate(one, columns, weights) for one in offsets), np.zeros(len(both)))
    if not np.isfinite(offset).all():
        raise DataError(
            f"The offset is not a finite number for {listing(both.index[~np.isfinite(offset)])}. An area or a length "
            "must be above 0."
        )
    rows_wanted, mean = slice(0, n) if new is None else slice(n, None), float(offset[:n].mean())
    return Regression(
        basis.names, x[rows_wanted, kept], offset[rows_wanted] - mean, mean, basis.user_names, basis.to_user
    )


def check_complete(table: pd.DataFrame, used: Sequence[str]) -> None:
    for name in used:
        if name not in table:
            raise ModelError(unknown("group covariate", name, table.columns) + " Add it with with_group_covariates.")
        column = table[name]
        if (missing := column.isna() | (np.isinf(column) if column.dtype == float else column == "")).any():
            raise DataError(
                f"Covariate {name!r} has no value for {listing(table.index[missing])}. Fill it in, or leave it out of "
                "the formula."
            )
        stray = pd.to_numeric(column, errors="coerce").isna()
        if column.dtype == object and 0 < stray.mean() < 0.5:
            raise DataError(
                f"Covariate {name!r} is mostly numbers, but not for {listing(table.index[stray])}. Correct it."
            )


def _check_levels(table: pd.DataFrame, new: pd.DataFrame, used: Sequence[str], terms: Sequence[Term]) -> None:
    for name in used:
        as_factor = any(f"{call}({formula.as_term(name)})" in term for term in terms for call in ("C", "factor"))
        is_factor = as_factor or table[name].dtype == object or new[name].dtype == object
        if is_factor and len(unseen := new[name][~new[name].isin(table[name])]):
            raise DataError(
                f"{name!r} is {listing(unseen.unique())} at a new site, and never at a sampled one, so its effect "
                f"is unknown. Use {listing(table[name].unique())}."
            )
