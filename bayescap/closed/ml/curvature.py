"""Exact information for Huggins's likelihood without heterogeneity; differencing is slow with many covariate values."""

import numpy as np
from scipy import sparse

from bayescap._arrays import FloatArray
from bayescap.closed.design import Design
from bayescap.closed.hazards import softplus_and_slope

_WORTHWHILE = 2_000  # cells


def applies(design: Design, full: bool) -> bool:
    plain = not (full or design.variation.varies or design.model.misidentification or design.sightings)
    return plain and design.n_cells > _WORTHWHILE


class ExactInformation:
    def __init__(self, design: Design) -> None:
        self._design, self._gather = design, design.x.gather
        self._missed = design.strata.trials
        self._trials = design.rows.trials.T @ design.rows.weight
        self._missed_parts = self._missed.indices, design.x.index[self._missed.indices]

    def __call__(self, beta: FloatArray, block: int) -> FloatArray:
        x, missed, seen = self._design.x, self._missed, self._design.strata.seen[:, block]
        cumulant, p = softplus_and_slope(self._gather @ (x.table @ beta))
        with np.errstate(over="ignore"):
            odds = 1 / np.maximum(np.expm1(missed @ cumulant), 1e-150)  # of being missed
        weight = (self._trials[:, block] + missed.T @ (seen * odds)) * p * (1 - p)
        # The gradient of each stratum's hazard. A sparse matrix adds up entries that repeat.
        cells, parts = self._missed_parts
        entries = np.repeat(missed.data * p[cells], parts.shape[1]), parts.ravel(), missed.indptr * parts.shape[1]
        slopes = sparse.csr_array(entries, (len(seen), len(x.table))) @ x.table
        return x.gram(weight) - slopes.T @ (slopes * (seen * odds * (1 + odds))[:, None])
