"""The search for models where there are many small groups. Every one has a model for N across them."""

from dataclasses import replace

import numpy as np

from bayescap.closed.search import Candidate, ClosedSearch
from bayescap.formulas.formula import as_term
from bayescap.formulas.usable import usable_of_groups
from bayescap.records.captures import Captures
from bayescap.records.sites import size_covariates
from bayescap.records.values import NOT_SAMPLED

_MANY, _SMALL = 8, 40  # groups, and the animals seen in the median one
_CLEAR = 6.0  # in AICc
_MOST_TO_POOL = 150  # groups; past this, partial pooling takes minutes


def has_many_small_groups(data: Captures) -> bool:
    """Or many of any size with covariates, which only a model for N can use."""
    sampled = data.tally.histories != NOT_SAMPLED
    has_schedules = not sampled.size or (sampled == data.sampled[data.tally.group]).all()
    wanted = data.observed.median() <= _SMALL or not data.observed.all() or bool(usable_of_groups(data)[0])
    return bool(len(data.groups) >= _MANY and has_schedules and wanted and data.kind != "batch")


class SiteSearch(ClosedSearch):
    """Chooses the terms for N first, and then searches detection as ever, with the group covariates too."""

    def _search(self, start: Candidate) -> None:
        names, left_out = usable_of_groups(self.data)
        self.left_out = self.left_out | left_out
        self.usable = replace(self.usable, individual=(*self.usable.individual, *names))
        self._groupings = ["shared"]
        sizes = size_covariates(self.data)
        start = replace(start, groups="shared", abundance=())
        in_proportion = [replace(start, abundance=(f"offset(log({as_term(name)}))",)) for name in sizes]
        # N is taken to grow with a site's size unless the data say plainly that it does not.
        if in_proportion and self.score(best := min(in_proportion, key=self.score)) < self.score(start) + _CLEAR:
            start = best
        start = self._add_one_by_one(start, "abundance", tuple(as_term(name) for name in names if name not in sizes))
        self._abundance = start.abundance
        super()._search(start)

    def score(self, candidate: Candidate) -> float:
        """A model is passed over if it would leave some of the effects on N blank."""
        score, fit = super().score(candidate), self.fits.get(candidate)
        return np.inf if fit is not None and fit.setup.predictors["abundance"].basis.aliased else score

    def _least_gain(self, field: str, name: str) -> float:
        """A site's covariate can stand in for its effect on N, so in detection it must earn more."""
        is_suspect = field == "covariates" and name in self.data.group_covariates
        return _CLEAR if is_suspect else super()._least_gain(field, name)

    def ranked(self) -> list[Candidate]:
        """Only those with the terms that were chosen count. Any others would blur the coefficients."""
        chosen = [one for one in super().ranked() if one.abundance == self._abundance]
        return [one for one in chosen if set(one.covariates) <= set(self._covariates)]

    def _pools_partially(self) -> bool:
        return super()._pools_partially() and len(self.data.groups) <= _MOST_TO_POOL
