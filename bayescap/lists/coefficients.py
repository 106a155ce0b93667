"""Which of a posterior's coefficients the data can estimate.

A prior gives every coefficient a posterior, even one about which the data say nothing. We report only those that would
also have a finite maximum-likelihood estimate, and leave the rest blank.
"""

from functools import cached_property
from math import comb

import numpy as np

from bayescap._arrays import BoolArray, FloatArray
from bayescap.errors import BayescapWarning, listing, of_groups
from bayescap.lists.cautions import Overlaps
from bayescap.lists.design import Design, cells_of
from bayescap.lists.estimability import estimable_columns, identified_columns
from bayescap.lists.regression import with_intercept


class Coefficients:
    def __init__(self, design: Design) -> None:
        self._design = design
        # Darroch's s^2 / 2 is half of each list's column, plus every pair's. Beside all the pairs it is therefore only
        # a part that they have in common, and what the data estimate is each pair's sum of the two.
        n_pairs = sum(len(term) == 2 for term in design.terms)
        self._darroch_is_in_pairs = design.model.heterogeneity == "darroch" and n_pairs == comb(design.n_lists, 2)

    def reported(self, beta: FloatArray) -> FloatArray:
        """The (draw, group, column) coefficients as users see them, with NaN for those that cannot be estimated."""
        if self._darroch_is_in_pairs:
            design = self._design
            shares = [0.5] * design.n_lists + [1.0 if len(term) == 2 else 0.0 for term in design.terms] + [0.0]
            beta = beta + beta[..., -1:] * shares
        return np.where(self._estimable[:, 1:], beta, np.nan)

    def warnings(self) -> list[BayescapWarning]:
        """One warning that names the blank coefficients, and says what they mean for N."""
        design, blank = self._design, ~self._estimable[:, 1:]
        if not blank.any():
            return []
        names = [design.names[j] for j in np.flatnonzero(blank.any(axis=0))]
        where = self._in_groups(blank.sum(axis=1) > 0)
        message = (
            f"The data cannot estimate {listing(names)}{where}, because other terms can stand in or some combinations "
            "of lists are empty. Those coefficients are left blank."
        )
        if self._darroch_is_in_pairs:
            message += " Darroch's term is a part that all the pairs share, and is included in their estimates."
        if (needs_prior := ~self._estimable[:, 0]).any():
            message += f" N leans on their priors{self._in_groups(needs_prior)}, so run prior_sensitivity()."
        return [BayescapWarning("confounded", f"{message} To estimate every term, leave some out or merge lists.")]

    def warnings_about_n(self) -> list[BayescapWarning]:
        """A warning only where N could not be estimated however many people were on the lists that are in use."""
        design, x = self._design, self._design_matrix()
        unidentified = ~self._estimable[:, 0]
        for row in np.flatnonzero(unidentified):
            used = Overlaps(design.table[design.fitted_groups[row]], design.n_lists).used_lists()
            possible = ~np.delete(cells_of(design.n_lists), used, axis=1).any(axis=1)
            unidentified[row] = not identified_columns(x[possible])[0]
        message = (
            f"Too few lists have anyone on them{self._in_groups(unidentified)} to estimate all of this model's "
            "dependence, so N there leans on its prior. Merge groups, or analyse those groups apart."
        )
        return [BayescapWarning("confounded", message)] if unidentified.any() else []

    def _design_matrix(self) -> FloatArray:
        x = with_intercept(self._design.columns)
        if self._darroch_is_in_pairs:
            x[:, -1] = 0
        return x

    @cached_property
    def _estimable(self) -> BoolArray:
        """(group with people, column). The first column is the intercept, which is the log of the number unseen."""
        design, x = self._design, self._design_matrix()
        return np.array([estimable_columns(x, design.table[group]) for group in design.fitted_groups])

    def _in_groups(self, chosen: BoolArray) -> str:
        return of_groups(self._design.data.groups[group] for group in self._design.fitted_groups[chosen])
