"""The search, by maximum likelihood, for the open models that are worth averaging."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import softmax

from bayescap.errors import DataError, ModelError
from bayescap.formulas.formula import as_term
from bayescap.formulas.usable import usable_covariates
from bayescap.open.maximum import Maximum, maximise
from bayescap.open.model import EMIGRATION, MIXTURE, NORMAL, POPAN, OpenModel, RobustDesign
from bayescap.records.captures import Captures

PLAUSIBLE, _MOST_SAMPLED = 7.0, 4  # AICc behind the best; and models, before those added for what moves N
_COVARIATE_GAIN, _MIXTURE_GAIN = 2.0, 5.0  # in AICc; and in deviance over equal catchability
_MOST_COLUMNS = 60  # for one term
_ENOUGH_FOR_A_RESPONSE = 4  # periods of one occasion; with fewer it cannot be told from survival


@dataclass(frozen=True)
class Candidate:
    """The terms of each parameter, and the other choices."""

    phi: frozenset[str] = frozenset()
    p: frozenset[str] = frozenset()
    pent: frozenset[str] = frozenset()
    emigration: str = "none"
    family: str | None = None


class Screen:
    """Steps from model to model by one term at a time, and then tries each kind of heterogeneity on the best."""

    def __init__(self, data: Captures) -> None:
        self.data, usable = data, usable_covariates(data)
        self.fits: dict[Candidate, Maximum] = {}
        self._refused: dict[Candidate, Exception] = {}
        self._is_robust = data.n_periods < len(data.occasions)
        self._terms = _terms_to_try(data, self._is_robust)
        self._covariates = [as_term(name) for name in (*usable.individual, *usable.occasional)]
        self.left_out = {name: why for name, why in usable.left_out.items() if not _is_of_intervals(data, name)}
        self._covariates += [as_term(name) for name in usable.left_out if name not in self.left_out]
        # Recruitment that is wrongly smooth, or p that is wrongly constant, can each pass for the other.
        timed = {name: frozenset(terms) & {"period"} for name, terms in self._terms.items()}
        fullest = Candidate(timed["phi"], timed["p"], timed["pent"])
        best = min(map(self._climb, (Candidate(), fullest)), key=self._score)
        if not self.fits:
            raise self._refused[Candidate()]
        best = self._climb(self._with_covariates(best))
        self._passed_over = {name: set(self._covariates) - getattr(best, name) for name in ("phi", "p")}
        varied = min((replace(best, family=family) for family in (NORMAL, MIXTURE)), key=self._score)
        if self._score(varied) < self._score(best):
            self._climb(varied)

    def _climb(self, start: Candidate) -> Candidate:
        while (best := min([start, *filter(self._is_worth_trying, self._neighbours(start))], key=self._score)) != start:
            start = best
        return start

    def _is_worth_trying(self, one: Candidate) -> bool:
        """With one occasion a period, a response on top of p by period leaves N unknown in several of them."""
        return self._is_robust or not {"behaviour", "period"} <= one.p

    def _neighbours(self, one: Candidate) -> Iterator[Candidate]:
        for name, terms in self._terms.items():
            for term in terms:
                own = getattr(one, name)
                without = frozenset(other for other in own if term not in (other, *other.split(":")))
                yield replace(one, **{name: without if term in own else own | {term, *term.split(":")}})  # type: ignore[arg-type]
        if self._is_robust:
            yield from (replace(one, emigration=kind) for kind in EMIGRATION)

    def _with_covariates(self, start: Candidate) -> Candidate:
        while True:
            larger = [
                replace(start, **{name: getattr(start, name) - {replaced} | {term}})  # type: ignore[arg-type]
                for name in ("phi", "p")
                for term in self._covariates
                for replaced in (("", "period") if term.strip("`") in self.data.occasion_covariates else ("",))
            ]
            best = min([start, *larger], key=self._score)
            if not self._score(best) < self._score(start) - _COVARIATE_GAIN:
                return start
            start = best

    def model_of(self, one: Candidate) -> OpenModel:
        options: dict[str, Any] = {
            name: "~ " + " + ".join(sorted(getattr(one, name), key=lambda term: (":" in term, term)) or "1")
            for name in (("phi", "p") if self._is_robust else ("phi", "p", "pent"))
        }
        if self._is_robust:
            return RobustDesign(**options, emigration=one.emigration, heterogeneity=one.family)
        return POPAN(**options, heterogeneity=one.family)

    def _score(self, one: Candidate) -> float:
        if one not in self.fits and one not in self._refused:
            try:
                self.fits[one] = maximise(self.data, self.model_of(one))
            except (ModelError, DataError, np.linalg.LinAlgError) as error:
                self._refused[one] = error
        return self.fits[one].qaicc(1.0) if one in self.fits else np.inf

    def _has_own_case(self, one: Candidate) -> bool:
        """A mixture that fits no better than equal catchability adds only a tail that is its prior's."""
        plain = replace(one, family=None)
        if one.family != MIXTURE or self._score(plain) == np.inf:
            return True
        return self.fits[plain].neg2loglik - self.fits[one].neg2loglik > _MIXTURE_GAIN

    def _has_earned_its_covariates(self, one: Candidate) -> bool:
        return not any(getattr(one, name) & terms for name, terms in self._passed_over.items())

    def plausible(self) -> dict[OpenModel, float]:
        ranked = sorted(filter(self._has_earned_its_covariates, self.fits), key=self._score)
        close = [one for one in ranked if self._score(one) <= self._score(ranked[0]) + PLAUSIBLE]
        close = list(filter(self._has_own_case, close))
        # The best few often differ only in terms that leave N alone. A response to capture moves it, so the models
        # with and without one take turns, and emigration too has a model on each side.
        sides = {side: [one for one in close if _has_response(one) == side] for side in (True, False)}
        in_turn = sorted(close, key=lambda one: sides[_has_response(one)].index(one))
        chosen = in_turn[:_MOST_SAMPLED] or ranked[:1]
        if len(set(map(_has_emigration, chosen))) == 1:
            chosen += [one for one in close if _has_emigration(one) != _has_emigration(chosen[0])][:1]
        # A little heterogeneity cannot be seen, and still moves N.
        if self._score(guarded := replace(chosen[0], family=NORMAL)) < np.inf and guarded not in chosen:
            chosen.append(guarded)
        weights = softmax(-np.nan_to_num(list(map(self._score, chosen)), posinf=1e12) / 2)
        return {self.model_of(one): float(weight) for one, weight in zip(chosen, weights, strict=True)}

    def named_fits(self) -> dict[str, Maximum]:
        """Best first."""
        return {str(self.fits[one].model): self.fits[one] for one in sorted(self.fits, key=self._score)}


def _has_response(one: Candidate) -> bool:
    return "behaviour" in one.p


def _has_emigration(one: Candidate) -> bool:
    return one.emigration != "none"


def _terms_to_try(data: Captures, is_robust: bool) -> dict[str, list[str]]:
    """By parameter. A term that would take too many columns is left out."""
    n_groups = int((data.observed > 0).sum())
    general = ["period"] if data.n_periods <= _MOST_COLUMNS else []
    if 1 < n_groups <= _MOST_COLUMNS:
        general.append("group")
    if is_robust:
        crossed = ["period:time"] if len(data.occasions) <= _MOST_COLUMNS else []
        return {"phi": general, "p": [*general, "behaviour", "time", *crossed], "pent": []}
    crossed = ["group:period"] if n_groups > 1 and n_groups * data.n_periods <= _MOST_COLUMNS else []
    response = ["behaviour"] if data.n_periods >= _ENOUGH_FOR_A_RESPONSE else []
    return {"phi": general, "p": [*general, *response], "pent": [*general, *crossed]}


def _is_of_intervals(data: Captures, name: str) -> bool:
    """Those have no value in the last period."""
    column = data.occasion_covariates.get(name)
    return column is not None and np.array_equal(column.isna(), data.period == data.n_periods - 1)
