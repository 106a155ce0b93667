"""A formula on one plain table, with a row for each site or the like."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap._version import FORMAT
from bayescap.errors import DataError, ModelError, listing, unknown
from bayescap.formulas import formula
from bayescap.formulas.aliasing import estimable, is_estimable, null_space
from bayescap.formulas.basis import Basis, make_basis
from bayescap.formulas.coding import Domain


@dataclass(frozen=True)
class Regression:
    basis: Basis
    x: FloatArray  # (row, column)
    offset: FloatArray  # (row,), less its mean
    mean_offset: float

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the columns as they are fitted. The first is the intercept."""
        return self.basis.names

    def linear(self, coefficients: FloatArray) -> FloatArray:
        """(row, batch), from (column, batch)."""
        return self.offset[:, None] + self.x @ coefficients

    def in_user_units(self, coefficients: FloatArray) -> FloatArray:
        is_intercept = np.array([name == "intercept" for name in self.basis.user_names])[:, None]
        return self.basis.in_user_units(coefficients) - self.mean_offset * is_intercept


def names_in(text: str) -> list[str]:
    plain, offsets = formula.without_offsets(text)
    expressions = [*(factor for term in formula.parse(plain) for factor in term), *offsets]
    return sorted({name for expression in expressions for name in formula.variables(expression)})


def regression(
    text: str, table: pd.DataFrame, new: pd.DataFrame | None = None, conventions: int = FORMAT
) -> Regression:
    """Both tables are indexed by name. With `new`, the result is for its rows, in the coding that `table` gives."""
    plain, offsets = formula.without_offsets(text)
    used, n = names_in(text), len(table)
    factors = formula.written_as_factors(formula.parse(plain))
    for rows in (table,) if new is None else (table, new):
        check_complete(rows, used, factors)
    if new is not None:
        _check_levels(table, new, used, factors)
    both = table[used] if new is None else pd.concat([table[used], new[used]])
    weights = (np.arange(len(both)) < n) * 1.0
    columns = {str(name): column.to_numpy() for name, column in both.items()}
    basis = make_basis(formula.parse(plain), Domain(columns, weights, {}), Domain({}, np.ones(1), {}))
    x = basis.profile_part[:-1] * basis.state_part
    gram = x[:n].T @ x[:n]
    basis, kept = estimable(basis, gram, conventions)
    if basis.aliased and len(unknown_rows := both.index[n:][~is_estimable(x[n:], null_space(gram))]):
        raise DataError(
            f"No sampled site has a combination of covariates like that of {listing(unknown_rows)}, so {text!r} says "
            "nothing about N there. Leave those sites out, or fit a simpler formula."
        )
    offset = sum((formula.evaluate(one, columns, weights) for one in offsets), np.zeros(len(both)))
    if not np.isfinite(offset).all():
        raise DataError(
            f"The offset is not a finite number for {listing(both.index[~np.isfinite(offset)])}. An area or a length "
            "must be above 0."
        )
    rows_wanted, mean = slice(0, n) if new is None else slice(n, None), float(offset[:n].mean())
    return Regression(basis, x[rows_wanted, kept], offset[rows_wanted] - mean, mean)


def check_complete(table: pd.DataFrame, used: Sequence[str], factors: Collection[str]) -> None:
    """Refuses group covariates with gaps, or with stray text among numbers unless they are written as `factors`."""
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
        if column.dtype == object and name not in factors and 0 < stray.mean() < 0.5:
            raise DataError(
                f"Covariate {name!r} is mostly numbers, but not for {listing(table.index[stray])}. Correct it, or "
                f"write C({formula.as_term(name)}) if it is meant as a factor."
            )


def _check_levels(table: pd.DataFrame, new: pd.DataFrame, used: Sequence[str], factors: Collection[str]) -> None:
    for name in used:
        is_factor = name in factors or table[name].dtype == object or new[name].dtype == object
        if is_factor and len(unseen := new[name][~new[name].isin(table[name])]):
            raise DataError(
                f"{name!r} is {listing(unseen.unique())} at a new site, and never at a sampled one, so its effect "
                f"is unknown. Use {listing(table[name].unique())}."
            )
