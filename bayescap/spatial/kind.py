"""Spatial capture-recapture as a kind of model. `inference/` does the fitting.

`design.py` codes the formulas, `settling.py` finds a mask that suits the fitted sigma, `likelihood.py` is the
likelihood, and `region.py` gives N. The full likelihood is always the one that is maximised. When each group has its
own density, the conditional likelihood has the same maximum and the same information, and differs only in its score.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaln, logit

from bayescap._arrays import FloatArray, IntArray
from bayescap.engines.bayes.loo import Pointwise
from bayescap.engines.ml.information import Information
from bayescap.errors import BayescapWarning, ModelError
from bayescap.inference.declared import Declared
from bayescap.inference.declared_graph import DeclaredGraph
from bayescap.inference.description import Description
from bayescap.inference.optimum import Optimum, Score
from bayescap.inference.protocol import Heterogeneity, Kind, Options, changed
from bayescap.inference.solver import solve_from
from bayescap.parameters.labels import Label, Reported, qualifier
from bayescap.parameters.points import Points
from bayescap.parameters.regression import Regression
from bayescap.predictive import Statistic
from bayescap.records.captures import Captures
from bayescap.results.asymptotic import Estimates
from bayescap.results.check import Check
from bayescap.results.container import Arrays
from bayescap.results.intervals import lognormal_excess, symmetric_in_logs
from bayescap.spatial import cautions, checks, replicates, wording
from bayescap.spatial.design import Design, Guess, Summed
from bayescap.spatial.findings import SENTENCES
from bayescap.spatial.from_fit import SpatialSimulator
from bayescap.spatial.likelihood import SHARE
from bayescap.spatial.maps import Maps
from bayescap.spatial.model import SCR, arguments_of
from bayescap.spatial.region import Region
from bayescap.spatial.regression import SpatialRegression
from bayescap.spatial.resolution import EXACT, FINE, ROUGH, Resolution
from bayescap.spatial.search import SpatialSearch
from bayescap.spatial.settling import Settled, pilot, settle, usual_buffer

_ERRORS_ALLOWED_FOR = 1.0  # the sampler's mask allows for a sigma so many standard errors above its estimate
_DRAWS_CHECKED = 200
_FEWEST_SCORED, _TERMS_SCORED = 400, 30_000_000  # cross-validation takes at least so many draws, or so many terms
_SAMPLERS_SLACK = 1.3  # the sampler starts again only if its mask falls short by more than this factor


class SpatialGraph(DeclaredGraph):
    """The Bayesian model. It is sampled again on a wider or finer mask if its draws of sigma call for one."""

    def __init__(self, setup: "Spatial", *arguments: Any) -> None:
        super().__init__(*arguments)
        self._setup, self.saved = setup, {**self.saved, "space": setup.saved_space}
        self.long_inputs = dict.fromkeys(self.long_inputs, 4)

    def corrected(self, points: Points) -> dict[str, Any]:
        setup, design = self._setup, self._setup.design
        wanted = Resolution.suited_to(setup.sigmas(points, 0.2), design.detection, design.detections, ROUGH)
        if points.is_prior or setup.summed.resolution.will_do_for(wanted, _SAMPLERS_SLACK):
            return {}
        summed = design.summed_at(setup.summed.resolution.joined(wanted), is_exact=False)
        return {"summed": summed, "declaration": summed.declaration}

    def diagnose(self, points: Points, abundance: FloatArray) -> list[BayescapWarning]:
        return self._setup.cautions_at(points)


class Spatial(Declared):
    """One spatial model on one data set, with the mask that it was found to need."""

    has_lognormal_errors = True
    summed: Summed
    _settled: Settled | None = None  # the rough fit that chose the mask, unless this fit was opened from a file

    def __init__(self, data: Captures, model: SCR, options: Options) -> None:
        cautions.refuse_unsuitable(data, model)
        cautions.refuse_prior_on_n(options)
        self.is_conditional = options.likelihood == "conditional" and not options.is_bayesian
        fitted = cautions.with_own_densities(model, data) if self.is_conditional else model
        saved = options.saved.get("space")
        self._guess = Guess(**saved["guess"]) if saved else pilot(data)
        self.design = Design(data, fitted, self._guess, usual_buffer(self._guess), options.conventions)
        is_exact = not options.is_bayesian and options.neighbours is None
        if saved:
            self.summed = self.design.summed_at(Resolution(**saved["resolution"]), saved["is_exact"])
        else:
            if not options.is_bayesian:
                for predictor in self.design.predictors.values():
                    predictor.require_fixed_effects()
            self._settled = settled = settle(self.design, self._guess.sigma, options.neighbours or ())
            self.summed = self._suited(settled, options.is_bayesian, is_exact)
        self._is_exact = saved["is_exact"] if saved else is_exact
        self.region = Region.of_masks(self.design, self.design.counted)
        super().__init__(data, model, options, self.summed.declaration, has_n=True)
        self.most_draws_scored = max(_FEWEST_SCORED, _TERMS_SCORED // self.summed.layout.size)
        self.scope = wording.scope(self.design)
        self.assumption = wording.assumption(self.design)
        if self.design.among_animals.mixed:
            self.heterogeneity = Heterogeneity(
                "mixture", cautions.with_animals_alike(model), runaway_cv=0.5, idle_p_value=0.01
            )

    def _suited(self, settled: Settled, is_bayesian: bool, is_exact: bool) -> Summed:
        """The likelihood on the mask that this fit needs. One of a search's many models keeps the rough one."""
        if is_bayesian:
            return self.design.summed_at(settled.wanted(ROUGH, _ERRORS_ALLOWED_FOR), is_exact=False)
        is_given = self.design.model.buffer is not None or self.design.landscape.given is not None
        return self.design.summed_at(settled.wanted(EXACT if is_given else FINE), True) if is_exact else settled.summed

    @property
    def saved_space(self) -> dict[str, Any]:
        """What a file must hold for the fit to be opened on the same masks."""
        return {"guess": asdict(self._guess), "resolution": asdict(self.summed.resolution), "is_exact": self._is_exact}

    @cached_property
    def space(self) -> Maps:  # type: ignore[override]
        return Maps(self)

    @cached_property
    def regressions(self) -> Mapping[str, Regression]:  # type: ignore[override]
        return {name: SpatialRegression(self, name) for name in self.design.predictors}

    def make_graph(self, *arguments: Any) -> DeclaredGraph:
        return SpatialGraph(self, *arguments)

    def sigmas(self, points: Points, tail: float = 0.5) -> tuple[float, float]:
        """The study's least and greatest sigma. From a posterior, each leaves this share of the draws beyond it."""
        at = self.declaration.at(points.take(points.spaced(_DRAWS_CHECKED)), self.classes)
        log_sigma = np.clip(self.design.log_sigmas(at), -30, 30)
        low, high = np.quantile(log_sigma.min(axis=0), tail), np.quantile(log_sigma.max(axis=0), 1 - tail)
        return float(np.exp(low)), float(np.exp(high))

    # N.

    def size(self, at: Any, rng: np.random.Generator | None) -> FloatArray:
        return self.region.realised(at, rng)

    def expected_size(self, at: Any) -> FloatArray:
        return self.region.expected(at)

    def chance_caught(self, at: Any) -> FloatArray:
        return np.minimum(self.region.expected_seen(at) / np.maximum(self.region.expected(at), 1e-300), 1.0)

    def sampling_variance(self, estimate: Points) -> FloatArray:
        return self.region.variance(self.declaration.at(estimate, self.classes))[:, 0]

    def estimates(self, estimate: Points, information: Information) -> Estimates:
        """The expected N has an estimate of its own, whose variance includes the chance in the number seen."""
        at, seen = self.declaration.at(estimate, self.classes), self.data.observed.to_numpy(dtype=float)
        holds_all_seen = self.region.in_groups(self.region.chance_inside(at))[:, 0] > seen - 0.5
        nothing = np.zeros(len(seen))
        expected = self.by_delta_method(self.expected_size, estimate, information, nothing, nothing)
        variance = np.nan_to_num(expected.covariance.diagonal(), posinf=0)
        if not self.is_conditional:  # the full likelihood estimates the log of density
            excess = lognormal_excess(np.sqrt(variance) / np.maximum(expected.value, 1e-12))
            expected = replace(expected, limits=symmetric_in_logs, se_factor=excess)
        realised = expected
        if self.options.needs_intervals:  # a search only ranks the models, and for that the expected N will do
            mean_size = lambda at: self.size(at, None)  # noqa: E731
            floor, sampling = seen * holds_all_seen, self.sampling_variance(estimate)
            sampling = sampling + (expected.se_factor**2 - 1) * variance
            realised = self.by_delta_method(mean_size, estimate, information, floor, sampling)
        # Where nothing was seen and nothing is borrowed, the estimate is 0, and the limit comes from the Poisson count.
        is_empty = (seen == 0) & (at.expected_seen[:, 0] < 0.01)
        missed = np.exp(-self.chance_caught(at)[:, 0]) * is_empty
        realised, expected = (
            replace(one, value=one.value * ~is_empty, unbounded=one.unbounded & ~is_empty, chance_missed=missed)
            for one in (realised, expected)
        )
        return replace(realised, expected=expected)

    def derived(self, at: Any, rng: np.random.Generator | None) -> list[Reported]:
        """The share of each kind of animal in the population, which is not its share among those that were caught."""
        kinds, groups = self.design.variables.kinds.table, self.data.groups
        if len(kinds) == 1:
            return []
        levels = [tuple(qualifier(str(name), level) for name, level in kind.items()) for _, kind in kinds.iterrows()]
        labels = [Label(group, SHARE, own) for group in groups for own in levels]
        shares = np.exp(at.log_share[:, 0])
        return [
            Reported(own, "logit", logit(share), warns_at_edge=False) for own, share in zip(labels, shares, strict=True)
        ]

    # Fitting and scoring.

    def maximise(self) -> Optimum:
        if self._settled is None:
            optimum = super().maximise()
        elif self._is_exact or self.options.needs_intervals:
            optimum = self.optimum_at(solve_from(self.declaration, self._settled.solution.theta))
        else:
            optimum = self.optimum_at(self._settled.solution)
        estimate, (about, arrays) = Points(theta=optimum.theta[:, None]), optimum.saved
        return replace(
            optimum,
            likelihood="conditional" if self.is_conditional else "full",
            saved=({**about, "space": self.saved_space}, arrays),
            warnings=tuple(self.cautions_at(estimate)),
        )

    def score(self, estimate: Points) -> Score:
        """It has secr's constant, which allows for the orders in which identical records could have been numbered."""
        at, seen = self.declaration.at(estimate, self.classes), self.data.observed.to_numpy()
        expected = at.expected_seen[:, 0]
        of_counts = (
            seen @ -np.log(np.maximum(expected, 1e-300)) + gammaln(seen + 1).sum()
            if self.is_conditional
            else -expected.sum()
        )
        log_likelihood = at.log_animals().sum() + of_counts - self._log_orderings
        uncounted = len(self.design.cells[SHARE].names) if SHARE in self.design.cells else 0
        uncounted += len(seen) if self.is_conditional else 0
        count = self.declaration.layout.size - self.confounding.n_lost - uncounted
        return Score(-2 * float(log_likelihood), count, self.sample_size)

    @property
    def _log_orderings(self) -> float:
        detections, records = self.design.detections, self.data.records
        entries = np.column_stack([detections.occasion, detections.detector, detections.count])
        of_animals = np.split(entries, np.flatnonzero(np.diff(detections.animal)) + 1)
        alike = Counter(zip(records.group, records.lost, (own.tobytes() for own in of_animals), strict=True))
        return float(gammaln(np.array(list(alike.values())) + 1).sum())

    def pointwise(self, points: Points) -> Pointwise:
        """Leaving an animal out of a Poisson process takes its record away, and leaves the effort as it was.

        So the expected number seen is shared among the animals as a constant, which is its posterior mean.
        """
        n_animals = len(self.data.records.group)

        def batches() -> Iterator[tuple[IntArray, FloatArray]]:
            of_animals, seen = zip(
                *((at.log_animals(), at.expected_seen) for at in self.likelihoods(points)), strict=True
            )
            yield np.arange(n_animals), np.hstack(of_animals) - np.hstack(seen).sum(axis=0).mean() / n_animals

        return Pointwise(np.arange(n_animals), self.data.records.frequency, batches)

    # What is said of a fit.

    def cautions(self) -> list[BayescapWarning]:
        return super().cautions() + cautions.about_data(self.design)

    def cautions_at(self, points: Points) -> list[BayescapWarning]:
        return cautions.about_scale(self.design, self.sigmas(points))

    def description(self) -> Description:
        return wording.description(self.design, self.summed, self.is_conditional)

    def checks(self, points: Points, keen: bool) -> list[Check]:
        return checks.check_assumptions(self, points, keen)

    def statistics(self, points: Points, rng: np.random.Generator) -> dict[str, Statistic]:
        return replicates.statistics(self, points, rng)

    def simulate(self, points: Points, rng: np.random.Generator) -> tuple[IntArray, Arrays]:
        return replicates.for_arviz(self, points, rng)

    def arrays(self, group: str, points: Points, most: int) -> Arrays | None:
        return replicates.labelled_data(self.design).get(group)

    def simulator(self) -> SpatialSimulator:
        return SpatialSimulator(self)

    def over(self, region: Region) -> "Spatial":
        """The same model, with N counted in another region."""
        return changed(self, region=region)

    def detection(self, points: Points, group: str | None, shares: FloatArray) -> tuple[str, FloatArray]:
        raise ModelError("In a spatial model, detection depends on distance. Use plot.detection_function.")


def _search(data: Captures) -> SpatialSearch | None:
    return None if data.detections is None else SpatialSearch(Spatial, data)


SPATIAL = Kind("spatial", (SCR,), Spatial, SENTENCES, _search, arguments_of, likelihood="full")
