"""The search among spatial models, which `analyse` runs.

Each group has its own density. The search tries the things that are known to bias density when they are left out: the
shape of the kernel, responses to capture, covariates, a gradient in density, and latent classes. Detection that only
varies between occasions hardly affects density, and is tried only as a rival to a response to capture.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescap._progress import Progress, in_a_round
from bayescap.errors import BayescapWarning
from bayescap.formulas.expressions import as_term
from bayescap.formulas.usable import obstacle, usable_covariates
from bayescap.inference.maximum import Maximum
from bayescap.inference.protocol import Options, Setup
from bayescap.inference.search import COVARIATE_GAIN, PLAUSIBLE, Search, climb
from bayescap.priors import Prior, Priors
from bayescap.records.captures import Captures
from bayescap.records.sites import group_table
from bayescap.spatial.detection import HAZARD_EXPONENTIAL, HAZARD_HALF_NORMAL
from bayescap.spatial.model import FORMULAS, MIXTURE, SCR, with_changes
from bayescap.spatial.variables import RESPONSES

_FEW_GROUPS, _MOST_UNSHARED = 4, 12
_ENOUGH_MOVES = 8  # for a group to have a sigma of its own
_MOST_VALUES = 4  # of a covariate of the animals
_MOST_COVARIATES = 4  # of each sort
_MOST_OCCASIONS = 12  # for each to have its own g0; past this a trend stands in
_WORTH_SAMPLING, _MOST_SAMPLED = 4.0, 4  # in AICc behind the best, and in models
_CLEAR = 6.0  # in AICc
# How much the groups may differ in log g0 and log sigma, when their differences are shrunk.
_BETWEEN_GROUPS = {
    ("g0", "sd(group)"): Prior("HalfNormal", sigma=0.5),
    ("sigma", "sd(group)"): Prior("HalfNormal", sigma=0.25),
}


@dataclass(frozen=True)
class Change:
    """Something that can be added to the plainest model: a term in some of the formulas, or the other kernel."""

    term: str = ""
    parameters: tuple[str, ...] = ()


Candidate = frozenset[Change]
_EXPONENTIAL = Change()
_GROUP, _CLASSES = Change("group", ("g0", "sigma")), Change(MIXTURE, ("g0", "sigma"))
_SHRUNK_GROUP = Change("(1 | group)", ("g0", "sigma"))
_ANYWHERE, _AT_DETECTOR = Change("behaviour", ("g0",)), Change("trap_behaviour", ("g0",))
_GRADIENT = Change("x + y", ("density",))


class SpatialSearch(Search[Candidate]):
    def __init__(self, setup: type[Setup], data: Captures) -> None:
        super().__init__(setup, data)
        assert data.detections is not None
        self._detections, self._plainest = data.detections, SCR("~ group" if len(data.groups) > 1 else "~ 1")
        places = np.unique(np.column_stack([data.detections.animal, data.detections.xy]), axis=0)
        moves = np.bincount(data.records.group[places[:, 0].astype(int)], minlength=len(data.groups)) - data.observed
        # Groups whose densities are compared must be free to differ in detection too. A few can each have their own.
        self._has_few_groups = 1 < len(data.groups) <= _FEW_GROUPS and moves.min() >= _ENOUGH_MOVES
        self._start: Candidate = frozenset([_GROUP] if self._has_few_groups else [])

    def confine(self, habitat: Any, mask: Any) -> None:
        self._plainest = SCR(self._plainest.density, habitat=habitat, mask=mask)

    def model_of(self, candidate: Candidate) -> SCR:
        formulas = {}
        for name in FORMULAS:
            terms = sorted(change.term for change in candidate if name in change.parameters)
            terms = [*([own] if (own := getattr(self._plainest, name)[2:]) != "1" else []), *terms]
            formulas[name] = f"~ {' + '.join(terms) or '1'}"
        detection = HAZARD_EXPONENTIAL if _EXPONENTIAL in candidate else HAZARD_HALF_NORMAL
        return with_changes(self._plainest, **formulas, detection=detection.name)

    def standard_models(self) -> list[SCR]:
        changes = [[], [_EXPONENTIAL], *([one] for one in (*self._responses(), *self._of_animals()))]
        return [self.model_of(self._start | set(own)) for own in changes]

    def screen(self, options: Options, progress: Progress) -> None:
        """The models are fitted only well enough to rank them. Those that are averaged are fitted again."""
        super().screen(replace(options, likelihood="full", needs_intervals=False), progress)

    def run(self) -> None:
        start = self.best_of([self._start])
        changes = [_EXPONENTIAL, *self._responses(), *self._of_animals(), *self._of_detection(), *self._of_density()]
        # A change that does not help on its own is seldom worth trying beside others.
        helpful = [one for one in in_a_round(changes) if self._gain(start, one) > 0]
        best = climb(start, lambda now: [now ^ {one} for one in helpful], self.score)
        self.score(best ^ {_EXPONENTIAL})
        if _ANYWHERE in best:
            by_time = Change("time" if len(self.data.occasions) <= _MOST_OCCASIONS else "trend", ("g0",))
            best = self.best_of([best, best - {_ANYWHERE} | {by_time}, best | {by_time}])
        # Classes that range differently and an exponential kernel explain much the same pattern.
        self.score(best - {_EXPONENTIAL} | {_CLASSES})

    def _gain(self, candidate: Candidate, change: Change) -> float:
        """What a change takes off the AICc. A gradient must first pay what `ranked` asks of it."""
        return self.score(candidate) - self.score(candidate | {change}) - COVARIATE_GAIN * (change == _GRADIENT)

    def _responses(self) -> list[Change]:
        return [_AT_DETECTOR, _ANYWHERE] if len(self.data.occasions) > 2 else []

    def _of_animals(self) -> list[Change]:
        """A change for each covariate of the animals that has a few values, such as sex."""
        usable, of_groups = usable_covariates(self.data), group_table(self.data)
        self.left_out |= usable.left_out
        names = []
        for name in [name for name in usable.individual if name not in of_groups]:
            if name in self.data.changing_covariates:
                self.left_out[name] = "it changes within animals"
            elif (count := self.data.covariates[name].nunique()) > _MOST_VALUES:
                self.left_out[name] = f"it has {count} values, and a spatial model needs a few classes"
            else:
                names.append(name)
        return [Change(as_term(name), ("g0", "sigma")) for name in self._first_few(names)]

    def _of_detection(self) -> list[Change]:
        """The changes for the covariates of detectors and occasions, and for many groups."""
        names = [*self._usable(self._detections.detectors.covariates), *usable_covariates(self.data).occasional]
        by_group = [_GROUP] if 1 < len(self.data.groups) <= _MOST_UNSHARED and not self._has_few_groups else []
        return [*(Change(as_term(name), ("g0",)) for name in self._first_few(names)), *by_group]

    def _of_density(self) -> list[Change]:
        """The changes for the mask's covariates; or with none, for a gradient across an array that can show one."""
        mask, xy = self._plainest.mask, self._detections.detectors.xy
        covariates = (
            pd.DataFrame()
            if mask is None
            else mask.drop(columns=["x", "y", "group", *self.data.group_labels], errors="ignore")
        )
        if names := self._first_few(self._usable(covariates)):
            return [Change(as_term(name), ("density",)) for name in names]
        narrowest = np.linalg.svd(xy - xy.mean(axis=0), compute_uv=False)[-1] / np.sqrt(len(xy))
        is_broad = len(self._detections.detectors.arrays) == 1 and narrowest > 1.5 * self._detections.pooled_spread
        return [_GRADIENT] if is_broad else []

    def _usable(self, table: pd.DataFrame) -> list[str]:
        """The columns that can go into a formula unasked. The others are noted with their reasons."""
        reasons = {
            str(name): obstacle(column, most_missing=0) for name, column in table.items() if name not in RESPONSES
        }
        self.left_out |= {name: reason for name, reason in reasons.items() if reason}
        return [name for name, reason in reasons.items() if not reason]

    def _first_few(self, names: list[str]) -> list[str]:
        self.left_out |= dict.fromkeys(
            names[_MOST_COVARIATES:], f"only the first {_MOST_COVARIATES} of its sort are tried"
        )
        return names[:_MOST_COVARIATES]

    def ranked(self) -> list[Candidate]:
        """The candidates, best first. Latent classes, and a gradient, count only if the data show them.

        Both can take density far out where the data do not hold them, and they would always be nearly plausible.
        """
        ranked = super().ranked()
        for change in (_CLASSES, _GRADIENT):
            best_without = min((self.score(one) for one in ranked if change not in one), default=np.inf)
            ranked = [one for one in ranked if change not in one or self.score(one) < best_without - COVARIATE_GAIN]
        return ranked

    def named_fits(self) -> dict[str, Maximum]:
        return self.named(super().ranked())

    def to_average(self) -> dict[str, Maximum]:
        options = replace(self.options, needs_intervals=True, neighbours=self.estimates())
        models = [self.model_of(candidate) for candidate in self.within(PLAUSIBLE)]
        return {str(model): Maximum(self._setup(self.data, model, options)) for model in models}

    def plausible(self, priors: Priors | None = None) -> dict[Any, float]:
        chosen = [one for one in self.within(_WORTH_SAMPLING) if not self._has_idle_term(one)][:_MOST_SAMPLED]
        if len(self.data.groups) == 1 or self._has_few_groups:
            return self.weighted({one: self.score(one) for one in chosen})
        return self.weighted({one - {_GROUP} | {_SHRUNK_GROUP}: self.score(one) for one in reversed(chosen)})

    def _has_idle_term(self, candidate: Candidate) -> bool:
        """Whether a candidate fits better without one of its terms. It is then only a costly copy of that model."""
        simpler = (candidate - {change} for change in candidate - {_EXPONENTIAL})
        return any(one in self.fits and self.score(one) < self.score(candidate) for one in simpler)

    def priors_for(self, model: Any, priors: Priors) -> Priors:
        shrunk = (
            _BETWEEN_GROUPS
            if _SHRUNK_GROUP.term in model.sigma and priors.random_effects == Priors().random_effects
            else {}
        )
        return replace(priors, coefficients=shrunk | dict(priors.coefficients))

    def unshared_fits(self) -> list[Maximum]:
        if self._has_few_groups or not 1 < len(self.data.groups) <= _MOST_UNSHARED:
            return []
        unshared = self.ranked()[0] | {_GROUP}
        return [self.fits[unshared]] if np.isfinite(self.score(unshared)) else []

    def unshared_model(self, priors: Priors | None = None) -> Any:
        if self._has_few_groups or not 1 < len(self.data.groups) <= _MOST_UNSHARED:
            return None
        return self.model_of(self.ranked()[0] | {_GROUP})

    def warnings(self) -> list[BayescapWarning]:
        best = self.ranked()[0]
        if _GRADIENT not in best or self.score(best - {_GRADIENT}) - self.score(best) < _CLEAR:
            return []
        message = (
            "Density clearly changes across the array. The estimate is its mean over the mask, part of which lies "
            "beyond the detectors, where the gradient is only assumed to go on. Do not carry it over to other ground. "
            "If you know what density follows, such as cover, give that in mask=."
        )
        return [BayescapWarning("uneven-density", message)]
