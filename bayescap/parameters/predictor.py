"""Predictor: a parameter's formula, coded on the data. It can be evaluated there, or at new values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayescap._arrays import Array, FloatArray, IntArray
from bayescap._version import FORMAT
from bayescap.errors import DataError, listing
from bayescap.formulas import formula
from bayescap.formulas.aliasing import estimable, is_estimable, null_space
from bayescap.formulas.basis import Basis, make_basis
from bayescap.formulas.coding import Domain
from bayescap.formulas.formula import Term
from bayescap.parameters.parameter import Parameter
from bayescap.records.values import label

# A parameter that does not change through time has one state, which has no variables.
ONE_STATE = Domain({}, np.ones(1), {})


@dataclass(frozen=True)
class Columns:
    """A predictor's design matrix on some rows."""

    x: FloatArray  # (row, column)
    offset: FloatArray  # (row,), measured from its mean in the data

    def linear(self, coefficients: FloatArray) -> FloatArray:
        """The (row, batch) linear predictor, from (column, batch) coefficients."""
        return self.offset[:, None] + self.x @ coefficients


@dataclass(frozen=True, eq=False)
class Predictor:
    """One parameter's formula as a design matrix, which can be worked out on the data's rows or on new ones.

    A row is a profile (an animal's covariates) in a state (such as a period). The Predictor keeps the profiles and
    states on which it was coded, since they set its centring, scaling and levels.
    """

    parameter: Parameter
    terms: tuple[Term, ...]
    profiles: Domain
    states: Domain
    code: Callable[[Domain, Domain], Basis]  # gives every column of the formula, on any profiles and states
    basis: Basis  # the columns that the data can estimate
    kept: IntArray  # their places among all the columns
    unknown_directions: FloatArray  # (column, direction): how the coefficients can move without changing the fit
    offsets: tuple[str, ...] = ()

    @cached_property
    def variables(self) -> set[str]:
        """The covariates and built-in terms that the formula names, apart from a mixture's class."""
        return formula.names_in_terms([*self.terms, self.offsets]) - {"mixture"}

    @cached_property
    def mean_offset(self) -> float:
        return float(np.average(_offset(self.offsets, self.profiles), weights=self.profiles.weights))

    @cached_property
    def on_profiles(self) -> Columns:
        """The columns for each of the data's profiles, in the first state. The basis's last row is not a profile."""
        x = self.basis.profile_part[:-1] * self.basis.state_part[0]
        return Columns(x, _offset(self.offsets, self.profiles) - self.mean_offset)

    def at(self, table: pd.DataFrame) -> Columns:
        """The columns for new rows, which need a value for each of the formula's `variables`.

        The rows join the data's with a weight of 0, so they get the same coding and have no say in it.
        """
        if missing := sorted(self.variables - set(table.columns)):
            raise DataError(f"{self.parameter.name} depends on {listing(missing)}. Give a value for each.")
        of_profiles = self.variables & set(self.profiles.table)
        profiles = self._extended(self.profiles, table, of_profiles)
        states = self._extended(self.states, table, self.variables - of_profiles)
        new = np.arange(-len(table), 0)
        x = self.code(profiles, states).rows(len(profiles.weights) + new, len(states.weights) + new)
        if len(unknown := table.index[~is_estimable(x, self.unknown_directions)]):
            raise DataError(
                f"The data have no combination of covariates like that of {listing(unknown)}, so they say nothing "
                f"about {self.parameter.meaning} there. Leave those out, or fit a simpler formula."
            )
        offset = _check_offset(_offset(self.offsets, profiles)[new], table.index)
        return Columns(x[:, self.kept], offset - self.mean_offset)

    def in_user_units(self, coefficients: FloatArray) -> dict[str, FloatArray]:
        """Each term's (batch,) coefficient in the user's units, from (column, batch) fitted ones."""
        values = self.parameter.scale * self.basis.in_user_units(coefficients)
        by_term = dict(zip(self.basis.user_names, values, strict=True))
        by_term["intercept"] = by_term["intercept"] + self.parameter.centre - self.mean_offset
        return by_term

    def _extended(self, domain: Domain, table: pd.DataFrame, names: set[str]) -> Domain:
        columns = {name: np.append(domain.table[name], self._like(domain.table[name], table[name])) for name in names}
        return Domain(columns, np.append(domain.weights, np.zeros(len(table))), domain.levels)

    def _like(self, known: Array, new: pd.Series) -> Array:
        """A covariate's new values, written as the data's are. A factor can only take a level that the data have."""
        is_numeric = known.dtype != object and pd.api.types.is_numeric_dtype(new)
        if is_numeric and new.name not in formula.written_as_factors(self.terms):
            return new.to_numpy(dtype=float)
        levels = {label(level): level for level in known}
        if unseen := [text for text in dict.fromkeys(map(label, new)) if text not in levels]:
            raise DataError(
                f"{new.name!r} is {listing(unseen)} in a new row, and never in the data, so its effect is unknown. "
                f"Use {listing(levels)}."
            )
        return np.array([levels[label(value)] for value in new], dtype=known.dtype)


def _offset(expressions: tuple[str, ...], profiles: Domain) -> FloatArray:
    parts = (formula.evaluate(expression, profiles.table, profiles.weights) for expression in expressions)
    return sum(parts, np.zeros(len(profiles.weights)))


def _check_offset(offset: FloatArray, rows: pd.Index) -> FloatArray:
    if len(faulty := rows[~np.isfinite(offset)]):
        raise DataError(
            f"The offset is not a finite number for {listing(faulty)}. An area or a length must be above 0."
        )
    return offset


def make_predictor(
    parameter: Parameter,
    terms: Sequence[Term],
    profiles: Domain,
    states: Domain,
    observed: tuple[IntArray, IntArray],
    conventions: int = FORMAT,
    offsets: tuple[str, ...] = (),
) -> Predictor:
    """Code a formula, and refuse or drop what the data cannot estimate.

    `observed` holds the profile and the state of each cell that has data.
    """
    code = partial(make_basis, terms, conventions=conventions)
    every_column = code(profiles, states)
    gram = every_column.linear(*observed).gram()
    basis, kept = estimable(every_column, gram, conventions)
    directions = null_space(gram) if basis.aliased else np.zeros((len(gram), 0))
    return Predictor(parameter, tuple(terms), profiles, states, code, basis, kept, directions, offsets)


def table_predictor(parameter: Parameter, text: str, table: pd.DataFrame, conventions: int = FORMAT) -> Predictor:
    """The predictor for a formula on one plain table, with a row for each site or the like. It may have offsets."""
    plain, offsets = formula.without_offsets(text)
    rows = Domain({name: table[name].to_numpy() for name in formula.names_in(text)}, np.ones(len(table)), {})
    observed = np.arange(len(table)), np.zeros(len(table), dtype=np.int64)
    _check_offset(_offset(offsets, rows), table.index)
    return make_predictor(parameter, formula.parse(plain), rows, ONE_STATE, observed, conventions, offsets)
