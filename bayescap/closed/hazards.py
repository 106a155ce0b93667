"""A Design whose terms each belong to the animal or to the occasion, laid out so that few exponentials are needed.

The odds of capture are then a product, exp(animal's part) * exp(trial's part) * exp(class's offset), and the chance of
missing every trial is 1 / prod(1 + odds). That takes one log for each animal and class, not one for each occasion too.

A *record* is one set of trials at one profile: each row, each row up to its first capture if it may have been
misread, and each stratum that is not the same as one of those.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bayescap._arrays import Array, BoolArray, FloatArray, IntArray, distinct_rows
from bayescap.closed.design import Design
from bayescap.variation.conjugate import Conjugate

_LEAST_CELLS = 60  # with fewer, there is nothing to gain
_MOST_TRIALS = 64  # a longer product could overflow
_MOST_REPEATS = 12  # of one state; an exponential costs about as much as this many factors
_DENSE_LIMIT = 4_000
_LEAST_HAZARD = 1e-4  # below this, a product of numbers near 1 has lost too many digits


@dataclass(frozen=True)
class Additive:
    columns: IntArray  # the coefficients that belong to the animal
    animal_part: FloatArray  # (those columns, record)
    trial_part: FloatArray  # (trial, column); a state has as many trials as any record spends in it
    at_risk: BoolArray  # (trial, record)
    repeats_states: bool
    captures: IntArray  # (record,)
    of_row: IntArray  # each one's record
    of_misread: IntArray
    of_stratum: IntArray


def additive_layout(design: Design) -> Additive | None:
    """None where the terms are not additive, or it would not pay."""
    if not _is_additive(design):
        return None
    rows, index, n_rows = design.rows, design.x.index, design.n_rows
    seen = [rows.trials, rows.trials_to_first] if design.model.misidentification else [rows.trials]
    matrices = [*seen, design.strata.trials]
    cell, count = (np.concatenate([getattr(one, part) for one in matrices]) for part in ("indices", "data"))
    lengths = np.concatenate([np.diff(one.indptr) for one in matrices])
    in_use = np.bincount(index[:, 0]) > 0
    states, state = np.flatnonzero(in_use), (np.cumsum(in_use) - 1)[index[:, 0]]
    trials = np.zeros((len(states), len(lengths)), dtype=np.int16)
    trials[state[cell], np.repeat(np.arange(len(lengths)), lengths)] = count
    profile = index[cell[np.minimum(lengths.cumsum() - lengths, len(cell) - 1)], 1]
    repeats = trials.max(axis=1).astype(np.int64)
    if repeats.sum() > min(_MOST_TRIALS, _MOST_REPEATS * len(states)):
        return None

    n_seen = n_rows * len(seen)
    first, alike = distinct_rows([profile, *trials])
    kept = np.append(np.arange(n_seen), np.sort(first[first >= n_seen]))
    state_of_trial = np.repeat(np.arange(len(states)), repeats)
    place_in_state = np.concatenate([np.arange(count) for count in repeats])
    animal_part = design.x.table[profile[kept]]
    columns = np.flatnonzero(animal_part.any(axis=0))
    return Additive(
        columns,
        np.ascontiguousarray(animal_part[:, columns].T),
        design.x.table[states[state_of_trial]],
        trials[:, kept][state_of_trial] > place_in_state[:, None],
        bool(repeats.max() > 1),
        np.resize(rows.captures, len(kept)),  # a stratum's is not used
        np.arange(n_rows),
        np.arange(n_seen - n_rows, n_seen),
        np.searchsorted(kept, first[alike[n_seen:]]),
    )


def _is_additive(design: Design) -> bool:
    of_animal, of_occasion = ((part != 1).any(axis=0) for part in (design.basis.profile_part, design.basis.state_part))
    has_one_offset = len(design.class_columns) <= 1 and not isinstance(design.variation, Conjugate)
    plain = has_one_offset and not (design.sightings or design.model.pi_by_group) and design.rows.removal is None
    return bool(plain and of_animal.any() and not (of_animal & of_occasion).any() and design.n_cells >= _LEAST_CELLS)


@dataclass(frozen=True)
class Hazards:
    """Each is (row or stratum, class, batch)."""

    never: FloatArray  # of a stratum's trials
    row: FloatArray
    to_first: FloatArray  # of a row's, up to its first capture; only if there are misreads
    # From the derivatives by those three, the last of which may be None, to the ones by beta and gamma.
    pull_back: Callable[[FloatArray, FloatArray, FloatArray | None], tuple[FloatArray, FloatArray]]


class Map:
    """A matrix that acts on an array's first axis; dense when it is small."""

    def __init__(self, matrix: Any) -> None:
        if sparse.issparse(matrix) and matrix.shape[0] * matrix.shape[1] <= _DENSE_LIMIT:
            matrix = matrix.toarray()
        self._matrix, self._transpose = matrix, matrix.T

    def __call__(self, values: Array) -> FloatArray:
        return _along_first(self._matrix, values)

    def back(self, values: Array) -> FloatArray:
        return _along_first(self._transpose, values)


def _along_first(matrix: Any, values: Array) -> FloatArray:
    return (matrix @ values.reshape(len(values), -1)).reshape(matrix.shape[0], *values.shape[1:])


def softplus_and_slope(eta: FloatArray) -> tuple[FloatArray, FloatArray]:
    """-log(1 - p), and p, from logit p."""
    odds = np.exp(np.minimum(eta, 40))
    return np.maximum(np.log1p(odds), eta), odds / (1 + odds)


class ByCell:
    """Works out one trial in each cell, and adds those up."""

    def __init__(self, design: Design) -> None:
        self._design, rows = design, design.rows
        self._table, self._gather = Map(design.x.table), Map(design.x.gather)
        self._class_x = Map(design.x.dense(design.class_columns))
        self._trials, self._never_caught = Map(rows.trials), Map(design.strata.trials)
        self._trials_to_first = Map(rows.trials_to_first) if design.model.misidentification else None
        self._removal = None if rows.removal is None else Map(rows.removal)

    def eta(self, beta: FloatArray) -> FloatArray:
        return self._gather(self._table(beta))

    def on_beta(self, on_eta: FloatArray) -> FloatArray:
        return self._table.back(self._gather.back(on_eta))

    def _one_trial(self, beta: FloatArray, gamma: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Its hazard, and its mean number of captures: each (cell, class, batch)."""
        eta = self.eta(beta)[:, None]
        if len(gamma):
            eta = eta + self._class_x(gamma)
        if self._design.sightings:
            rate = np.exp(np.minimum(eta, 200))
            return rate, rate
        return softplus_and_slope(eta)

    def chance_seen(self, beta: FloatArray, gamma: FloatArray) -> FloatArray:
        """(stratum, class, batch)."""
        return -np.expm1(-self._never_caught(self._one_trial(beta, gamma)[0]))

    def __call__(self, beta: FloatArray, gamma: FloatArray) -> Hazards:
        miss, mean = self._one_trial(beta, gamma)
        row, to_first, removal = self._trials(miss), self._trials_to_first, self._removal
        if removal is not None:
            # The log odds of the capture itself are not linear in the coefficients, so they go here.
            on_its_pass = np.maximum(removal(miss), 1e-300)
            caught = -np.expm1(-on_its_pass)
            row = row - on_its_pass - np.log(caught)

        def pull_back(on_never: FloatArray, on_row: FloatArray, on_first: Any) -> tuple[FloatArray, FloatArray]:
            on_miss = self._never_caught.back(on_never) + self._trials.back(on_row)
            if to_first is not None:
                on_miss += to_first.back(on_first)
            if removal is not None:
                on_miss -= removal.back(on_row / caught)
            on_eta = on_miss * mean
            return self.on_beta(on_eta.sum(axis=1)), self._class_x.back(on_eta) if len(gamma) else gamma

        return Hazards(self._never_caught(miss), row, row if to_first is None else to_first(miss), pull_back)


class ByProduct:
    """Multiplies 1 + odds over the trials. Its methods give None where that would overflow, or lose digits.

    Within it arrays are (batch, class, record), so that NumPy's inner loops are long.
    """

    def __init__(self, layout: Additive) -> None:
        self._layout = layout
        self._masks = [None if at_risk.all() else at_risk * 1.0 for at_risk in layout.at_risk]
        n_records = layout.at_risk.shape[1]
        self._records_of = [
            sparse.csr_array((np.ones(len(of)), (of, np.arange(len(of)))), (n_records, len(of)))
            for of in (layout.of_stratum, layout.of_row, layout.of_misread)
        ]

    def _odds(self, beta: FloatArray, gamma: FloatArray, records: Any) -> tuple[FloatArray, list[FloatArray]]:
        """The animal's and class's factor, and each trial's; that is 0 for a record that was not at risk."""
        layout = self._layout
        own = np.exp(beta[layout.columns].T @ layout.animal_part[:, records])[:, None]
        if len(gamma):
            own = own * np.exp(gamma[0].T)[:, :, None]
        by_trial = np.exp(layout.trial_part @ beta)[:, :, None, None]
        pairs = zip(by_trial, self._masks, strict=True)
        return own, [odds if mask is None else odds * mask[records] for odds, mask in pairs]

    @staticmethod
    def _product(own: FloatArray, by_trial: list[FloatArray]) -> FloatArray:
        total, factor = np.ones_like(own), np.empty_like(own)
        for odds in by_trial:
            np.multiply(own, odds, out=factor)
            factor += 1
            total *= factor
        return total

    def chance_seen(self, beta: FloatArray, gamma: FloatArray) -> FloatArray | None:
        with np.errstate(all="ignore"):
            own, by_trial = self._odds(beta, gamma, self._layout.of_stratum)
            chance = 1 - 1 / self._product(own, [odds for odds in by_trial if odds.any()])
        return chance.T if _keeps_digits(chance) else None

    def __call__(self, beta: FloatArray, gamma: FloatArray) -> Hazards | None:
        layout = self._layout
        with np.errstate(all="ignore"):
            own, by_trial = self._odds(beta, gamma, slice(None))
            hazard = np.log(self._product(own, by_trial))
        if not (np.isfinite(hazard.max()) and _keeps_digits(hazard)):
            return None

        def pull_back(*on_each: Any) -> tuple[FloatArray, FloatArray]:
            pairs = zip(self._records_of, on_each, strict=True)
            on_hazard: Any = sum(_along_first(records, on) for records, on in pairs if on is not None)
            on_own, on_trial = _through_product(np.ascontiguousarray(on_hazard.T), own, by_trial)
            on_beta = layout.trial_part.T @ on_trial
            on_beta[layout.columns] += layout.animal_part @ on_own.sum(axis=1).T
            return on_beta, on_own.sum(axis=2).T[None] if len(gamma) else gamma

        by_record = np.ascontiguousarray(hazard.T)
        row = by_record[: len(layout.of_row)]
        to_first = by_record[layout.of_misread[0] : layout.of_misread[-1] + 1]
        return Hazards(by_record[layout.of_stratum], row, to_first, pull_back)


def _keeps_digits(by_class: FloatArray) -> bool:
    """Judged on the middle class, since a rule's far nodes are always near 0, and weigh nothing."""
    return bool(by_class[:, by_class.shape[1] // 2].min() > _LEAST_HAZARD)


def _through_product(on: FloatArray, own: FloatArray, by_trial: list[FloatArray]) -> tuple[FloatArray, FloatArray]:
    """A hazard's derivative by each trial's logit is p. Gives the sums over the trials, and (trial, batch) the rest."""
    on_own, on_trial = np.zeros_like(own), np.empty((len(by_trial), len(own)))
    inverse, p = 1 / own, np.empty_like(own)
    for trial, odds in enumerate(by_trial):
        np.divide(odds, np.add(inverse, odds, out=p), out=p)
        on_own += p
        on_trial[trial] = np.einsum("bkr,bkr->b", on, p)
    return on_own * on, on_trial
