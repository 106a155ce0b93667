"""Fitted: a log-linear model that has met its data, and the checks on it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import pdtr, pdtrc

from bayescap._arrays import FloatArray
from bayescap.errors import ModelError
from bayescap.lists.cautions import unchecked_assumption
from bayescap.lists.design import Design, on_all
from bayescap.lists.goodness import UNTESTABLE, pearson_test
from bayescap.lists.regression import Regression, fit_table
from bayescap.results.check import NOT_POSSIBLE, Check, judged

_SIZE = 0.02  # of each check
_REMEDY = "Run analyse, which allows for dependence between the lists."


def fit_groups(design: Design) -> list[Regression | int]:
    at_least_0 = design.model.heterogeneity == "chao"
    return [
        fit_table(design.columns, design.table[g], len(design.heterogeneity), at_least_0) for g in design.fitted_groups
    ]


def overlap_tails(observed: FloatArray, expected: FloatArray) -> FloatArray:
    """The smaller Poisson tail of each."""
    return np.minimum(pdtr(observed, expected), np.where(observed > 0, pdtrc(np.maximum(observed - 1, 0), expected), 1))


@dataclass(frozen=True)
class Fitted:
    design: Design
    known_fits: Sequence[Regression] | None = None  # if maximum likelihood has made them already

    @property
    def family(self) -> str:
        return self.design.model.heterogeneity or ""

    def assumption(self) -> str:
        return (
            "Assumes a closed population; records matched without error; no dependence beyond the model's; and "
            f"{unchecked_assumption(self.design)}. The interval leaves out the choice of model; use analyse."
        )

    @cached_property
    def _fits(self) -> list[Regression]:
        fits = fit_groups(self.design) if self.known_fits is None else self.known_fits
        return [fit for fit in fits if isinstance(fit, Regression)]

    def checks(self, keen: bool = False) -> list[Check]:
        """They are of the model's structure, at its maximum likelihood, in the groups where that exists."""
        return [self._whole_table(self._fits), self._overlaps(self._fits)]

    def _whole_table(self, fits: list[Regression]) -> Check:
        p_value, _ = pearson_test(fits, self.design.n_lists)
        if np.isnan(p_value):
            return Check("the table", NOT_POSSIBLE, UNTESTABLE)
        failure = (
            "The numbers on each combination of lists do not fit this model ({p}), so N may be far off either way."
        )
        return judged("the table", p_value, _SIZE, failure, _REMEDY)

    def _overlaps(self, fits: list[Regression]) -> Check:
        design = self.design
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

    def heterogeneity_p_value(self) -> float:
        """The terms for heterogeneity differ only in what they say of the unseen, so any disagreement counts."""
        return 0.0 if self.design.heterogeneity else np.nan

    def detection(self, group: str | None, shares: FloatArray) -> tuple[str, FloatArray]:
        raise ModelError("A log-linear model has no distribution of p among people. Use plot.overlaps.")
