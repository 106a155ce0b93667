"""The distinct animals of a data set, as far as the covariates in a model tell them apart."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescap._arrays import Array, FloatArray, IntArray, distinct_rows
from bayescap.errors import BayescapWarning, ModelError, quoted
from bayescap.formulas import formula
from bayescap.formulas.columns import check_column, is_missing, trait
from bayescap.formulas.expressions import Term, as_term
from bayescap.inference.missing import MissingValues
from bayescap.inference.versions import missing_warning, with_versions
from bayescap.parameters.changing import Series, is_measured_at_capture
from bayescap.records.captures import Captures, Records

_MOST_FRACTIONAL_LEVELS = 12  # numbers with fractions can name a few levels, such as doses
_MOST_MISSING = 0.75  # as a share of the animals
_FOR_UNKNOWN = {"?", "-", "u", "unk", "unknown", "unsexed", "undetermined", "nd", "na", "n/a", "not recorded"}


@dataclass(frozen=True, eq=False)
class DistinctAnimals:
    """Animals with the same record and covariates share a row. One that lacks a value has a row for each version.

    `missing.py` explains the versions. The records count such animals under their first version, and the others have
    a frequency of 0.
    """

    data: Captures
    records: Records
    covariates: pd.DataFrame  # complete; for a covariate that changes, it holds the number of the animal's series
    weight: FloatArray  # the frequency, shared out among any versions, for centring and scaling
    series: dict[str, Series]
    missing: MissingValues | None = None
    _of_row: IntArray | None = None

    @property
    def of_row(self) -> IntArray:
        """For each row of the data, its distinct animal, or the first version of that."""
        return distinct_rows(self.data.records.columns())[1] if self._of_row is None else self._of_row

    def each_animal(self, frequency: IntArray) -> IntArray:
        """The distinct animal for each real one, in the order of the data's rows, given the versions' frequencies."""
        first_version = np.repeat(self.of_row, self.data.records.frequency)
        each = np.empty_like(first_version)
        each[np.argsort(first_version, kind="stable")] = np.repeat(np.arange(len(frequency)), frequency)
        return each

    def warnings(self) -> list[BayescapWarning]:
        return about_unknown_values(self.data, self.covariates)


def distinct_animals(
    data: Captures, names: Sequence[str], terms: Sequence[Term], block_of_group: IntArray | None = None
) -> DistinctAnimals:
    """Tally the data's rows by their records and by these covariates, which some `terms` use.

    If the groups share no parameters, `block_of_group` gives each its number among those that are fitted.
    """
    if not names:
        return DistinctAnimals(
            data, data.tally, pd.DataFrame(index=range(len(data.tally.group))), data.tally.frequency * 1.0, {}
        )
    factors, traits = formula.written_as_factors(terms), pd.DataFrame({name: trait(data, name) for name in names})
    for name in names:
        lacks = is_missing(traits[name])
        # With so little known, nothing says what the missing values could have been, and they are refused.
        is_too_little = (
            traits[name][~lacks].nunique() < 2 or data.records.frequency @ lacks > _MOST_MISSING * data.n_observed
        )
        check_column(traits[name] if is_too_little else traits[name][~lacks], "row", name in factors)
    _check_random_factors(data, traits, terms)
    keys = {name: traits[name].to_numpy() for name in names}
    keys |= {
        name: distinct_rows(data.changing_covariates[name].T)[1] for name in names if name in data.changing_covariates
    }
    source, of_row = distinct_rows(data.records.columns(*keys.values()))
    frequency = np.bincount(of_row, data.records.frequency, len(source)).astype(np.int64)
    table, weight, missing = traits.iloc[source].reset_index(drop=True), frequency * 1.0, None
    if table.apply(is_missing).any(axis=None):
        group = data.records.group[source]
        missing, animal, table, share = with_versions(table, frequency, group, factors, block_of_group)
        is_first_version = np.append(True, np.diff(animal) > 0)
        source, of_row = source[animal], np.flatnonzero(is_first_version)[of_row]
        frequency, weight = frequency[animal] * is_first_version, frequency[animal] * share
    series = {}
    for name in [name for name in names if name in data.changing_covariates]:
        values = _with_trait_if_blank(data.changing_covariates[name][source], table[name].to_numpy())
        first, table[name] = distinct_rows(values.T)
        series[name] = Series(values[first], is_measured_at_capture(data, name))
    records = replace(data.records.take(source), frequency=frequency)
    return DistinctAnimals(data, records, table, weight, series, missing, of_row)


def _with_trait_if_blank(values: Array, traits: Array) -> Array:
    """Some (animal, occasion) values, in which an animal that was never measured has its version's value throughout."""
    return np.where(pd.isna(values).all(axis=1, keepdims=True), traits[:, None], values)


def _check_random_factors(data: Captures, traits: pd.DataFrame, terms: Sequence[Term]) -> None:
    """Refuse a random effect whose levels are the values of a measurement, or are the animals themselves."""
    for term in (term for term in formula.random_terms(terms) if not term.knots):
        own = [name for name in term.factors if name in traits]
        for name in (name for name in own if traits[name].dtype == float):
            values = np.asarray(data.changing_covariates.get(name, traits[name]))
            values = np.unique(values[~np.isnan(values)])
            if len(values) > _MOST_FRACTIONAL_LEVELS and (values % 1).any():
                raise ModelError(
                    f"{term.text} takes each of the {len(values):,} values of {name!r} as a level, and {name!r} is a "
                    f"measurement. For a curve, write s({as_term(name)}). For chance differences between the "
                    "animals, use heterogeneity='logit-normal'."
                )
        if own and 2 * len(traits[own].drop_duplicates()) > data.n_observed:
            raise ModelError(
                f"{term.text} has about one level for each animal. The animals that were never caught have their own "
                "effects too, and such a term cannot allow for them. Use heterogeneity='logit-normal' in its place."
            )


def about_unknown_values(data: Captures, names: Iterable[str]) -> list[BayescapWarning]:
    """Warnings that count the missing values, and that point out a level which seems to mean "unknown"."""
    frequency, warnings = data.records.frequency, []
    for name in names:
        column = trait(data, name)
        if n_missing := int(frequency @ is_missing(column)):
            warnings.append(missing_warning(name, n_missing, data.n_observed))
        levels = column.dropna().unique() if column.dtype == object else []
        for level in [level for level in levels if level.casefold() in _FOR_UNKNOWN and len(levels) > 2][:1]:
            message = (
                f"The covariate {name!r} has the level {quoted(level)}, which was fitted like any other level. If "
                "it means 'not known', those animals were probably the ones caught least often. Their capture "
                f"probability is then too low, and N is too high. Read the data with missing=[{level!r}], and the "
                "model will allow for each value that they could have."
            )
            warnings.append(BayescapWarning("unknown-level", message))
    return warnings
