"""Lets a few animals stand in for many that differ only in their measurements.

The log probability of a history is a smooth function of a measurement such as mass, so a polynomial follows it closely.
A polynomial is fixed by its values at a few masses. The sum over hundreds of animals is therefore a weighted sum over
a few stand-ins, whose weights are worked out once. A likelihood that is written in this way is called condensed.

A *set* is the animals that differ in nothing but their measurements and their records. A *copy* is one record with the
measurements of one of its set's stand-ins. A copy's weight need not be a whole number, or even positive.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import qr

from bayescap._arrays import FloatArray, IntArray, distinct_rows
from bayescap.formulas import formula
from bayescap.formulas.formula import Term
from bayescap.inference.animals import DistinctAnimals

Version = TypeVar("Version")

WORTH_SAMPLING = 0.005  # the error in the log likelihood at the trial coefficients, with which a run is seldom wasted
DRAWS_CHECKED = 40  # at which the condensed log likelihood is compared with the plain one
DEGREES = (7, 9, 12, 17, 25)  # of the polynomials, in the order in which they are tried
_SAMPLING_ERROR = 0.05  # in the log density at any draw; it moves no quantile as far as Monte Carlo error does
_WORTHWHILE = 0.7  # the size of a condensed likelihood, as a share of the plain one's
_TRIAL_POINTS, _TRIAL_REACH = 6, 1.2  # how many sets of coefficients a degree is first tried at, and how large they are
_FEW_VALUES = 12  # a covariate with no more is cheap enough as it is
_MOST_MEASUREMENTS = 2  # with more, a polynomial has hundreds of terms
_NEGLIGIBLE = 1e-10  # a singular value, as a share of the largest


def measurements_in(animals: DistinctAnimals, terms: Sequence[Term]) -> list[str]:
    """The covariates of some animals that can be condensed in a model with these terms."""
    if animals.missing is not None or animals.series:
        return []
    # Neither a factor nor a spline is near to a polynomial.
    smoothed = formula.names_in_terms([term.slope for term in formula.random_terms(terms) if term.knots])
    rough = smoothed | formula.written_as_factors(terms)
    n_values = animals.covariates.select_dtypes(float).nunique().sort_values(ascending=False, kind="stable")
    names = [str(name) for name, count in n_values.items() if count > _FEW_VALUES and name not in rough]
    return names[:_MOST_MEASUREMENTS]


def trial_coefficients(size: int) -> FloatArray:
    """Some (entry, point) standardised coefficients, which are steeper than most estimates."""
    return np.random.default_rng(0).uniform(-_TRIAL_REACH, _TRIAL_REACH, (size, _TRIAL_POINTS))


def condensed_versions(
    plain: Version,
    condense: Callable[[int], Version],
    size_and_totals: Callable[[Version], tuple[int, FloatArray]],
    tolerance: float,
    above: int = 0,
) -> Iterator[tuple[int, Version]]:
    """Each degree `above` some other, with a likelihood condensed to it, for as long as that saves enough work.

    `size_and_totals` gives a version's cost, and its log likelihood at the trial coefficients. A degree is passed over
    if that is off by more than `tolerance`. The caller must check again wherever the fit ends up.
    """
    plain_size, plain_totals = size_and_totals(plain)
    for degree in (degree for degree in DEGREES if degree > above):
        size, totals = size_and_totals(version := condense(degree))
        if not is_worthwhile(size, plain_size):
            return
        if np.abs(totals - plain_totals).max() < tolerance:
            yield degree, version


def is_worthwhile(size: int, plain_size: int) -> bool:
    """Whether a condensed likelihood of this size saves enough work."""
    return size <= _WORTHWHILE * plain_size


def is_close_enough(errors: FloatArray) -> bool:
    """Whether a condensed log likelihood with these (draw,) errors gives the same posterior as the plain one."""
    return bool(np.abs(errors - np.median(errors)).max() < _SAMPLING_ERROR)


def stand_in_weights(measurements: FloatArray, set_of_row: IntArray, degree: int) -> sparse.csr_array:
    """The (row, row) weights that make each row of some (row, measurement) values up of the stand-ins for its set.

    Any polynomial of up to this degree has, at each row, the weighted sum of its values at the stand-ins.
    """
    rows, columns, weights = [], [], []
    for members in pd.Series(set_of_row).groupby(set_of_row).indices.values():
        chosen, weight = _stand_ins(measurements[members], degree)
        row, column = np.nonzero(weight)
        rows.append(members[row])
        columns.append(members[chosen[column]])
        weights.append(weight[row, column])
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(weights), places), (len(set_of_row), len(set_of_row)))


class Copies(NamedTuple):
    """The copies that take the place of some animals."""

    animal: IntArray  # for each copy, an animal that has its record
    stand_in: IntArray  # for each copy, the column of the weights whose measurements it has
    share: sparse.csr_array  # (animal, copy): how each animal is made up of copies


def copies_of(record: IntArray, weights: sparse.csr_array) -> Copies:
    """The copies for some animals, given the number of each one's record and its (animal, stand-in) weights."""
    entries = sparse.coo_array(weights)
    first, copy = distinct_rows([record[entries.row], entries.col])
    return Copies(entries.row[first], entries.col[first], sparse.csr_array((entries.data, (entries.row, copy))))


def _stand_ins(measurements: FloatArray, degree: int) -> tuple[IntArray, FloatArray]:
    """The rows that stand in for one set's (row, measurement) values, and the (row, stand-in) weights."""
    polynomials = _chebyshev_products(measurements, degree)
    if len(measurements) <= polynomials.shape[1]:
        return np.arange(len(measurements)), np.eye(len(measurements))
    axes, sizes, _ = np.linalg.svd(polynomials, full_matrices=False)
    axes = axes[:, sizes > _NEGLIGIBLE * sizes[0]]
    # Pivoting picks rows that lie well apart, which keeps the weights small.
    chosen = qr(axes.T, mode="r", pivoting=True)[1][: axes.shape[1]]
    return chosen, np.linalg.solve(axes[chosen].T, axes.T).T


def _chebyshev_products(measurements: FloatArray, degree: int) -> FloatArray:
    """A (row, polynomial) basis for the polynomials of up to this degree, on the range that the measurements span."""
    lowest, span = measurements.min(axis=0), np.ptp(measurements, axis=0)
    angle = np.arccos(np.clip(2 * (measurements - lowest) / np.where(span > 0, span, 1) - 1, -1, 1))
    every_order = itertools.product(range(degree + 1), repeat=measurements.shape[1])
    orders = np.array([order for order in every_order if sum(order) <= degree])
    return np.cos(angle[:, None] * orders).prod(axis=2)
