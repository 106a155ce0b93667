"""The closed models that `analyse` and `compare` try.

A difference in detection that is too small to win on AICc is still large enough to fake a difference in N. So AICc
chooses only what capture depends on within the groups. Every model that is averaged then lets the groups differ too.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayescap._progress import in_a_round
from bayescap.closed.estimability import occasions_sampled
from bayescap.closed.model import Model, terms_of
from bayescap.formulas.columns import is_missing, trait
from bayescap.formulas.formula import as_term, names_in_terms
from bayescap.formulas.usable import compared_covariates, usable_covariates
from bayescap.inference.maximum import Maximum
from bayescap.inference.search import COVARIATE_GAIN, PLAUSIBLE, Search, climb
from bayescap.priors import Prior, Priors, own_priors
from bayescap.records.captures import Captures
from bayescap.records.repeats import time_column
from bayescap.records.sites import group_table

MOST_COVARIATES = 4
# The most models that are sampled, beside those that are always added.
_MOST_SAMPLED, _MOST_WITH_COVARIATES, _MOST_WITH_FEW_GROUPS, _MOST_WITH_MANY = 8, 6, 4, 2
_FAMILY_GAIN = 2.5  # the gain in deviance, over equal catchability, that earns a second family a place
_FEW_GROUPS = 8
_MOST_TO_POOL = 150  # groups; past this, giving each its own detection takes minutes
_MANY_SIGHTINGS = 200  # past this the lognormal needs a very fine grid
_ENOUGH_FOR_A_FALL = 4  # passes; with fewer, falling catchability fits any catches exactly
_LARGE_CATCH = 200  # animals; with fewer, the interval is wide enough already to cover a fall that cannot be seen
_POOLING = {"separate": "none", "partial": "partial"}
_FALL = ("trend",)
_MOST_FALL = 0.75  # in logit p, as a share of the fall in log catch; on the scale of log p that is about half


@dataclass(frozen=True)
class Candidate:
    """One choice on each of the questions that the analysis asks."""

    time: tuple[str, ...] = ()  # ("time",), ("trend",), or covariates of the occasions
    behaviour: bool = False
    family: str | None = None
    covariates: tuple[str, ...] = ()
    groups: str = "separate"  # or "shared", "additive", "partial", or "random" for random effects in the formula
    abundance: tuple[str, ...] | None = None  # the terms of a model for N across groups
    of_groups: tuple[str, ...] = ()  # the group covariates that capture depends on

    @property
    def model(self) -> Model:
        """The Model that these choices make, under its usual name if it has one."""
        options: dict[str, Any] = {"pooling": _POOLING.get(self.groups, "complete")}
        if self.abundance is not None:
            # It holds the Poisson, and real sites are seldom as alike as that.
            options |= {"abundance": "~ " + " + ".join(self.abundance or "1"), "abundance_family": "negative-binomial"}
        has_name = self.groups not in ("additive", "random") and self.time in ((), ("time",))
        if self.covariates or self.of_groups or not has_name:
            return Model("~ " + " + ".join(self._terms), heterogeneity=self.family, **options)
        suffix = {None: "", "logit-normal": "h", "mixture": "h2", "beta-binomial": "h-beta"}.get(self.family, "h-gamma")
        letters = ("t" if self.time else "") + ("b" if self.behaviour else "") + suffix
        return Model(f"M{letters or '0'}", **options)

    @property
    def _terms(self) -> list[str]:
        group = ["group"] if self.groups == "additive" else []
        behaviour = ["behaviour"] if self.behaviour else []
        terms = [as_term(name) for name in (*group, *self.time, *behaviour, *self.covariates, *self.of_groups)]
        if self.groups == "random":
            terms.append("(behaviour | group)" if self.behaviour else "(1 | group)")
        return terms


class ClosedSearch(Search[Candidate]):
    """Fits the plain models, adds covariates one by one, and then tries every single change to a plausible model."""

    def standard_models(self) -> tuple[str, ...]:
        data = self.data
        if data.n_occasions is None:
            return ("M0", "Mh2", "Mh3", "Mh", "Mh-gamma")
        if data.kind == "counts":
            return ("M0", "Mh", "Mh2", "Mh-beta")
        if data.kind == "batch":
            return ("M0", "Mt", "Mb", "Mtb") if data.n_occasions > 2 else ("M0", "Mt")
        if data.kind == "removals":
            return ("M0", "Mh")
        return ("M0", "Mt", "Mb", "Mtb", "Mh", "Mth", "Mbh", "Mtbh", "Mh2", "Mth2", "Mbh2", "Mtbh2", "Mh-beta")

    def run(self) -> None:
        data = self.data
        usable, (self._compared, unusable) = usable_covariates(data), compared_covariates(data)
        self.usable = replace(
            usable, individual=tuple(name for name in usable.individual if name not in self._compared)
        )
        self.left_out, self._time = usable.left_out | unusable, time_column(data)
        self._with_missing_values = {name for name in self.usable.individual if is_missing(trait(data, name)).any()}
        self._n_groups = int((data.observed > 0).sum())
        has_recaptures = data.kind in ("histories", "batch")
        self._times: list[tuple[str, ...]] = [(), ("time",)] if has_recaptures else [()]
        if data.kind == "removals" and (occasions_sampled(data) or 0) >= _ENOUGH_FOR_A_FALL:
            self._times.append(_FALL)
        # On two occasions, time and a response to capture fit alike whatever the data.
        self._responses = [False, True] if has_recaptures and (occasions_sampled(data) or 0) > 2 else [False]
        self._families = _families(data)
        self._groupings = ["separate"]
        if data.kind == "batch":
            # Each day's catch, and each lake's, is as large as someone chose to make it.
            self._times = [("time",)]
        elif self._n_groups > 1:
            self._groupings += ["shared", "additive"] if self._n_groups <= _FEW_GROUPS else ["shared"]
        self._search(Candidate())
        self._score_unshared()

    def _search(self, start: Candidate) -> None:
        """Chooses the covariates, and then scores every neighbour of each plausible model."""
        plain = [
            replace(start, time=time, behaviour=behaviour, groups=groups)
            for groups in self._groupings
            for time in self._times
            for behaviour in self._responses
        ]
        best = self.best_of(plain)
        timed = self._add_one_by_one(replace(best, time=()), "time", self.usable.occasional)
        if timed.time:
            self._times.append(timed.time)
            best = min(best, timed, key=self.score)
        best = self._add_one_by_one(best, "covariates", self.usable.individual)
        self._covariates = best.covariates
        # Heterogeneity can pass for time and behaviour, so the search also starts from a model with all three.
        fullest = self._fullest(replace(best, time=self._times[-1]))
        waiting, expanded = {best, fullest}, set[Candidate]()
        while waiting:
            nearby = [other for one in sorted(waiting, key=repr) for other in (one, *self._neighbours(one))]
            for candidate in in_a_round(dict.fromkeys(nearby)):
                self.score(candidate)
            expanded |= waiting
            waiting = {other for other in self.within(PLAUSIBLE - 2) if _has_terms_of(other, best)} - expanded

    @property
    def _default_family(self) -> str | None:
        """The family that is always allowed for, since a little heterogeneity cannot be seen and still moves N."""
        if self.data.n_occasions is None and self._with_missing_values & set(self._covariates):
            return self._families[-1]
        return self._families[1] if len(self._families) > 1 else None

    def model_of(self, candidate: Candidate) -> Model:
        model = candidate.model
        # With one group every pooling is the same, and the default keeps the name short.
        if self._n_groups == 1 and not model.abundance:
            return Model(model.name, heterogeneity=model.heterogeneity)
        return model

    def score(self, candidate: Candidate) -> float:
        """Falling catchability and heterogeneity bend a series of removals alike, so no model is given both."""
        return np.inf if candidate.time == _FALL and candidate.family else super().score(candidate)

    def _with_heterogeneity(self, candidate: Candidate) -> Candidate:
        time = () if candidate.time == _FALL else candidate.time
        return replace(candidate, time=time, family=self._default_family)

    def _add_one_by_one(self, start: Candidate, field: str, names: tuple[str, ...]) -> Candidate:
        """Add the best of these terms to one field of the candidate, for as long as each earns its place."""
        most = len(getattr(start, field)) + MOST_COVARIATES

        def with_one_more(candidate: Candidate) -> list[Candidate]:
            terms = getattr(candidate, field)
            unused = [name for name in names if name not in terms and len(terms) < most]
            larger = [replace(candidate, **{field: (*terms, name)}) for name in unused]  # type: ignore[arg-type]
            if field == "covariates" and candidate.groups == "separate" and self._n_groups > 1:
                # A slope for each group can cost more than a covariate gains.
                larger += [replace(other, groups=self._groupings[-1]) for other in larger]
            return larger

        return climb(start, with_one_more, self.score, lambda candidate: COVARIATE_GAIN)

    def _neighbours(self, candidate: Candidate) -> Iterator[Candidate]:
        """The candidates that differ from this one in at most one choice."""
        yield from (replace(candidate, time=time) for time in self._times)
        yield from (replace(candidate, behaviour=behaviour) for behaviour in self._responses)
        # With missing values, a family that is integrated exactly would need the slow back end.
        has_gaps = any(name in self._with_missing_values for name in candidate.covariates)
        families = [
            name for name in self._families if not (has_gaps and name in ("beta-binomial", "negative-binomial"))
        ]
        yield from (replace(candidate, family=family) for family in families)
        yield from (replace(candidate, groups=groups) for groups in self._groupings)

    def _earns_its_place(self, candidate: Candidate) -> bool:
        """Whether a candidate's family of heterogeneity is worth sampling.

        A further family that fits no better than equal catchability adds only a tail, which comes from its prior.
        """
        plain = replace(candidate, family=None)
        if candidate.family in (None, self._default_family) or self.score(plain) == np.inf:
            return True
        gain, n_added = self.gain_over(plain, candidate)
        return gain > _FAMILY_GAIN * n_added

    @property
    def _compares_groups(self) -> bool:
        """Whether there are several groups that could share detection. Those of batch marks never do."""
        return self._n_groups > 1 and self.data.kind != "batch"

    @property
    def _has_few_groups(self) -> bool:
        return "additive" in self._groupings

    def _fullest(self, candidate: Candidate) -> Candidate:
        """The candidate with a response to capture and with heterogeneity, as far as the data allow them."""
        return replace(self._with_heterogeneity(candidate), behaviour=self._responses[-1])

    def _with_drift(self, candidate: Candidate) -> Candidate:
        """The candidate with a trend in capture across groups that are times."""
        return replace(candidate, of_groups=(*candidate.of_groups, self._time)) if self._time else candidate

    @property
    def _is_series(self) -> bool:
        """Whether the groups lie at enough times for a trend."""
        return self._time is not None and group_table(self.data)[self._time].nunique() > 2

    def _score_unshared(self) -> None:
        """Fit the models in which capture varies along each thing that N is compared along."""
        self._unshared = list[Candidate]()
        if not self._compares_groups:
            return
        best = self.ranked()[0]
        for name in self._compared if best.abundance is None else ():
            self.score(replace(best, groups="shared", of_groups=(name,)))
        if self._is_series:
            self._unshared = [self._with_drift(replace(best, groups="shared"))]
        elif self._has_few_groups:
            fullest = self._fullest(separate := replace(best, groups="separate"))
            self._unshared = [fullest, replace(fullest, family=best.family), separate]
        self._unshared = [candidate for candidate in self._unshared if self.score(candidate) < np.inf]

    def unshared_fits(self) -> list[Maximum]:
        return [self.fits[candidate] for candidate in self._unshared]

    def unshared_model(self, priors: Priors | None = None) -> Model | None:
        freest = self._freest(self._within_groups()[0], priors)
        return None if freest is None else self.model_of(freest)

    def _freest(self, best: Candidate, priors: Priors | None) -> Candidate | None:
        """The candidate that is sampled to show the comparisons with the least sharing, if there is one."""
        if self._compares_groups and self._is_series:
            return self._with_drift(self._shrunk(best, _may_pool(priors)))
        if self._compares_groups and self._has_few_groups:
            return replace(self._fullest(best), groups="separate", of_groups=())
        return None

    def to_average(self) -> dict[str, Maximum]:
        """Maximum likelihood cannot shrink. Few groups each have their own p, and anything more only if AICc asks."""
        ranked = list(dict.fromkeys([*self.ranked(), *(self._unshared if self._is_series else ())]))
        if not (self._has_few_groups and self.data.observed.all()):
            return self.named(ranked)

        def has_its_case(candidate: Candidate) -> bool:
            additive = self.score(replace(candidate, groups="additive"))
            return candidate.groups == "additive" or (
                candidate.groups == "separate" and self.score(candidate) <= additive
            )

        return self.named([other for other in ranked if self.score(other) < np.inf and has_its_case(other)] or ranked)

    def priors_for(self, model: Model, priors: Priors) -> Priors:
        """Falling catchability gets a prior that lets it explain up to about half of the decline in the catch.

        The catches alone cannot say how much of their decline is depletion. If none of it were, N would have no limit.
        """
        if self.data.kind != "removals" or "trend" not in names_in_terms(terms_of(model)):
            return priors
        steady = [self.fits[one] for one in self.ranked() if one.time != _FALL and not one.family]
        share_caught = self.data.n_observed / np.nansum(steady[0].estimates.value) if steady else 0.0
        decline = -np.log1p(-np.clip(share_caught, 0.2, 0.999)) / len(self.data.occasions)
        fall = Prior("Uniform", lower=-round(_MOST_FALL * float(decline), 3), upper=0)
        return replace(priors, coefficients={("p", "trend"): fall} | dict(priors.coefficients))

    def _within_groups(self) -> list[Candidate]:
        """The plausible candidates, best first."""
        close = filter(self._has_case_for_its_fall, self.within(PLAUSIBLE))
        return list(filter(self._earns_its_place, close)) or self.within(0)

    def _has_case_for_its_fall(self, candidate: Candidate) -> bool:
        """With a small catch, falling catchability that the data do not show would add only its prior's tail."""
        if candidate.time != _FALL or self.data.n_observed >= _LARGE_CATCH:
            return True
        return self.shows_drift(replace(candidate, time=()), candidate)

    def _guards(self, best: Candidate) -> list[Candidate]:
        """The changes to the best model that are always sampled, since they move N even when they cannot be seen."""
        guards = [self._with_heterogeneity(best)]
        if _FALL in self._times:
            guards.append(replace(best, time=_FALL, family=None))
        if self._compares_groups:
            guards.append(replace(best, behaviour=self._responses[-1]))
        if self._has_few_groups:
            guards.append(self._fullest(best))
        return [guard for guard in guards if self.score(guard) < np.inf and self._has_case_for_its_fall(guard)]

    def plausible(self, priors: Priors | None = None) -> dict[Model, float]:
        chosen, scores = self._within_groups(), dict[Candidate, float]()
        best, most = chosen[0], _MOST_WITH_COVARIATES if chosen[0].covariates else _MOST_SAMPLED
        if self._compares_groups:
            most = _MOST_WITH_FEW_GROUPS if self._has_few_groups else _MOST_WITH_MANY
        for place, candidate in enumerate([*chosen, *self._guards(best)]):
            if len(scores) < most or place >= len(chosen):
                shrunk = self._shrunk(candidate, _may_pool(priors)) if self._compares_groups else candidate
                scores.setdefault(shrunk, self.score(candidate))
        shared = replace(best, groups="shared")
        if (freest := self._freest(best, priors)) and not self._is_series:
            scores.setdefault(freest, self.score(best) + PLAUSIBLE)
        elif freest and self.shows_drift(shared, self._with_drift(shared)):
            scores.setdefault(freest, self.score(best))
        return self.weighted(scores)

    def _shrunk(self, candidate: Candidate, may_pool: bool) -> Candidate:
        """The candidate with detection that varies among the groups, and is shrunk by a prior towards what they share.

        Partial pooling lets every parameter vary. Beside a covariate of many groups it would give each group a slope
        that says nothing, so there the intercept and the response to capture have random effects.
        """
        if len(self.data.groups) > _MOST_TO_POOL:
            return replace(candidate, groups="shared")
        if candidate.abundance is None:
            candidate = replace(candidate, of_groups=self._compared[: min(MOST_COVARIATES, self._n_groups // 3)])
        may_pool = may_pool and candidate.time != _FALL  # which has a prior of its own
        is_partial = may_pool and (self._has_few_groups or not (candidate.of_groups or self._time))
        return replace(candidate, groups="partial" if is_partial else "random")


def _may_pool(priors: Priors | None) -> bool:
    """Whether partial pooling suits these priors. It has no single coefficient for a prior of its own to be on."""
    return not any(name == "p" for name, _ in own_priors(priors or Priors()))


def _has_terms_of(candidate: Candidate, other: Candidate) -> bool:
    """Whether two candidates have the same covariates for capture, and the same terms for N."""
    return (candidate.covariates, candidate.abundance) == (other.covariates, other.abundance)


def _families(data: Captures) -> list[str | None]:
    """The families of heterogeneity to try. Equal catchability is first, and the default family is second."""
    if data.kind == "batch":
        return [None]
    if data.n_occasions is None:
        if data.tally.captures.max(initial=0) > _MANY_SIGHTINGS:
            return [None, "negative-binomial", "mixture"]
        return [None, "negative-binomial", "mixture", "logit-normal"]
    if data.kind == "removals":
        return [None, "logit-normal"]
    return [None, "logit-normal", "mixture", "beta-binomial"]
