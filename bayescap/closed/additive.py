"""A Design whose terms each belong to the animal or to the occasion, laid out so that few exponentials are needed.

The odds of capture are then a product, exp(animal's part) * exp(trial's part) * exp(class's offset), and the chance of
missing every trial is 1 / prod(1 + odds). That takes one log for each animal and class, not one for each occasion too.

A *record* is one set of trials at one profile: each row, each row up to its first capture if it may have been
misread, and each stratum that is not the same as one of those.
"""

from dataclasses import dataclass

import numpy as np

from bayescap._arrays import BoolArray, FloatArray, IntArray, distinct_rows
from bayescap.closed.design import Design
from bayescap.variation.conjugate import Conjugate

_LEAST_CELLS = 60  # with fewer, there is nothing to gain
_MOST_TRIALS = 64  # a longer product could overflow
_MOST_REPEATS = 12  # of one state; an exponential costs about as much as this many factors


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
