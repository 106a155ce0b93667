"""Tests a log-linear model against its table."""

import itertools

import numpy as np
from scipy.special import pdtr, pdtrc

from bayescap._arrays import FloatArray
from bayescap.lists.design import Design, on_all
from bayescap.lists.goodness import UNTESTABLE, pearson_test
from bayescap.lists.regression import Regression
from bayescap.results.check import NOT_POSSIBLE, Check, judged

_SIZE = 0.02  # of each check
_REMEDY = "Run analyse, which allows for dependence between the lists."


def check_assumptions(design: Design, fits: list[Regression]) -> list[Check]:
    return [_whole_table(design, fits), _overlaps(design, fits)]


def overlap_tails(observed: FloatArray, expected: FloatArray) -> FloatArray:
    """The smaller Poisson tail for each observed overlap."""
    return np.minimum(pdtr(observed, expected), np.where(observed > 0, pdtrc(np.maximum(observed - 1, 0), expected), 1))


def _whole_table(design: Design, fits: list[Regression]) -> Check:
    p_value, _ = pearson_test(fits, design.n_lists)
    if np.isnan(p_value):
        return Check("the table", NOT_POSSIBLE, UNTESTABLE)
    failure = "The numbers on each combination of lists do not fit this model ({p}), so N may be far off either way."
    return judged("the table", p_value, _SIZE, failure, _REMEDY)


def _overlaps(design: Design, fits: list[Regression]) -> Check:
    pairs = tuple(pair for pair in itertools.combinations(range(design.n_lists), 2) if pair not in design.terms)
    if not pairs or not fits or design.n_lists == 2:
        return Check("overlaps", NOT_POSSIBLE, "The model fits every pair's overlap exactly, or has no maximum.")
    on_both = on_all(design.n_lists, pairs)
    observed = np.array([fit.table.y @ on_both[fit.table.cells] for fit in fits])
    expected = np.array([fit.expected @ on_both for fit in fits])
    tails = overlap_tails(observed, expected)
    worst = np.unravel_index(tails.argmin(), tails.shape)
    direction = "low" if observed[worst] > expected[worst] else "high"
    failure = (
        f"The lists {design.name_of(pairs[worst[1]])} share {observed[worst]:.0f} people where this model expects "
        f"{expected[worst]:.1f} ({{p}}), so N is likely too {direction}."
    )
    return judged("overlaps", min(2 * tails.size * float(tails.min()), 1.0), _SIZE, failure, _REMEDY)
