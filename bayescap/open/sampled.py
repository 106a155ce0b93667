"""An open model's posterior draws, with all that the workflow asks of them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayescap._arrays import FloatArray, IntArray, slices
from bayescap.engines.bayes.reweighting import resampled
from bayescap.engines.ml.information import INVERSE_LINKS
from bayescap.engines.ml.tables import Reported
from bayescap.errors import BayescapWarning, ModelError, of_groups
from bayescap.open import abundance, arrays, labels
from bayescap.open.algebra import cost, evaluate, log_animals
from bayescap.open.animals import animal_of_row
from bayescap.open.classes import classes_of, median_animals, raised
from bayescap.open.fitted import Fitted
from bayescap.open.likelihood import Likelihood, Values
from bayescap.open.maximum import maximise
from bayescap.open.plan import Plan
from bayescap.open.predictive import predictive_check
from bayescap.open.structure import INTERCEPT_PRIORS
from bayescap.open.values import from_draws
from bayescap.predictive import PredictiveCheck
from bayescap.priors import Priors
from bayescap.protocol import Arrays
from bayescap.records.captures import Captures
from bayescap.results.answer import NO_PREDICTION
from bayescap.results.draws import EndToEnd
from bayescap.results.sampled import has_heavy_tail
from bayescap.results.unseen import poisson
from bayescap.variation.quadrature import coarse_warning

_BUDGET, _MOST_POINTWISE = 400_000, 20_000_000  # array elements
_DRAWS_CHECKED, _COARSE = 40, 0.01


class Sampled(EndToEnd):
    def __init__(self, plan: Plan, values: Mapping[str, FloatArray]) -> None:
        super().__init__(values)
        self.plan, self.design = plan, plan.design

    def at(self, which: Any) -> Values:
        return from_draws(self.design, self.values, which)

    def likelihoods(self, which: IntArray | None = None, cases: Any = None) -> Iterator[Likelihood]:
        """For those draws, or all of them, a few at a time."""
        which, classes = np.arange(self.count) if which is None else which, self.plan.classes
        for part in slices(len(which), cost(self.design, classes, cases), _BUDGET):
            yield evaluate(self.design, classes, self.at(which[part]), cases)

    @cached_property
    def fitted(self) -> Fitted:
        def heterogeneity_p_value() -> float:
            design = self.design
            return maximise(design.data, design.model, conventions=design.conventions).fitted.heterogeneity_p_value()

        return Fitted(self.design, self.plan.classes, lambda most: self.at(self.spaced(most)), heterogeneity_p_value)

    def abundance(self, rng: np.random.Generator) -> dict[str, FloatArray]:
        design, names = self.design, ("N", "N_expected", "p_star")
        known = design.has_n & ~self.plan.confounding.abundance
        found = np.full((len(names), *known.shape, self.count), np.nan)
        if known.any():
            parts = [
                [
                    abundance.realised(design, at, rng),
                    abundance.expected(design, at),
                    abundance.capture_probability(design, at),
                ]
                for at in self.likelihoods()
            ]
            found[:, known] = np.concatenate(parts, axis=-1)[:, known]
        return {
            name: one.reshape(known.size, -1).T.reshape(*self.shape, -1) for name, one in zip(names, found, strict=True)
        }

    def predicted(self, new: Captures, rng: np.random.Generator) -> dict[str, FloatArray]:
        raise ModelError(NO_PREDICTION)

    def monitored(self) -> list[FloatArray]:
        own = tuple(f"{name}_" for name in self.design.cells)
        return [value for name, value in self.values.items() if name.startswith((*own, "sigma_"))]

    def diagnose(self, abundance: dict[str, FloatArray]) -> list[BayescapWarning]:
        found, units = [], self.design.data.units.index
        is_heavy = np.array([has_heavy_tail(np.maximum(draws, 1)) for draws in abundance["N"].T])
        # An N near 0 is skewed whatever the data.
        if len(heavy := units[is_heavy & ~self.design.empty.borrows_p.ravel()]):
            message = (
                f"The posterior of N has a heavy tail{of_groups(heavy)}: the data hardly rule out many animals that "
                "are almost never caught. Quote the median and interval, and run prior_sensitivity()."
            )
            found.append(BayescapWarning("heavy-tail", message))
        if (coarseness := self._quadrature_error()) > _COARSE:
            found.append(coarse_warning(self.plan.classes.count, self.plan.nodes, coarseness))
        return found

    def _quadrature_error(self) -> float:
        """How far a finer rule moves the number unseen, or reweights the draws, on all but the worst of them."""
        plan, design = self.plan, self.design
        if not design.form.normal:
            return 0.0
        finer = classes_of(plan.model, None, raised(plan.levels, 1 + (min(plan.levels) < 3), capped=False))
        change, moved = np.zeros((2, len(which := self.spaced(_DRAWS_CHECKED))))
        for part in slices(len(which), cost(design, finer), _BUDGET):
            coarse, fine = (evaluate(design, classes, self.at(which[part])) for classes in (plan.classes, finer))
            change[part] = fine.total - coarse.total
            moved[part] = np.abs(fine.p_star / coarse.p_star - 1).max(axis=0) if design.form.entry else 0
        # A shift of 0.05 in the log density moves no quantile by more than Monte Carlo error does.
        return float(np.quantile(np.maximum(np.abs(change - np.median(change)) / 5, moved), 0.95))

    def labelled(self, most: int | None = None) -> dict[tuple[str, str], FloatArray]:
        shown = [one for one in self._parameters if most is None or one.symbol not in labels.DERIVED]
        return {(one.group, one.name): one.value for one in shown} if most is None or len(shown) <= most else {}

    def survival(self) -> dict[tuple[str, str], FloatArray]:
        estimated = [one for one in self._parameters if one.symbol == "phi" and not one.fixed]
        return {(one.group, one.name): one.value for one in estimated if not np.isnan(one.value).any()}

    @cached_property
    def _parameters(self) -> list[Reported]:
        """Every parameter's draws on its natural scale. Those that are confounded are NaN."""
        design, rng = self.design, np.random.default_rng(0)
        size = cost(design, median_animals(design.model))
        named = [labels.reported(design, self.at(part)) for part in slices(self.count, size, 10 * _BUDGET)]
        derived = []
        for at in () if design.is_given_first_period else self.likelihoods():
            unseen = rng.standard_gamma(design.seen[:, None], at.p_star.shape) * np.maximum(1 / at.p_star - 1, 0)
            derived.append(labels.derived(design, at, design.seen[:, None] + poisson(rng, unseen)))
        found = []
        for parts in (*zip(*named, strict=True), *zip(*derived, strict=True)):
            key, values = (parts[0].group, parts[0].name), np.concatenate([part.value for part in parts])
            with np.errstate(over="ignore"):
                values = INVERSE_LINKS[parts[0].link](values).round(0 if key[1] == "N_super" else 15)
            values = values * np.nan if key in self.plan.confounding.parameters else values
            found.append(replace(parts[0], link="identity", value=values))
        return found

    def log_likelihoods(self) -> Iterator[tuple[IntArray, FloatArray]]:
        design, animals = self.design, np.arange(len(self.design.first))
        for part in slices(len(animals), self.count, _MOST_POINTWISE):
            pieces = [log_animals(design, at)[part] for at in self.likelihoods(cases=design.by_animal)]
            yield animals[part], np.concatenate(pieces, axis=1)

    def cases(self) -> tuple[IntArray, IntArray]:
        return animal_of_row(self.design.data, self.design.model), self.design.data.records.frequency

    def derived(self, most: int) -> Arrays:
        return arrays.by_parameter(self._parameters, most)

    def data_arrays(self, most: int) -> dict[str, Arrays]:
        return arrays.of_data(self.design, most)

    def replicates(self, rng: np.random.Generator) -> tuple[IntArray, Arrays]:
        kept, which = self.of_each_chain(arrays.room_for_replicates(self.design, self.shape[0]))
        return kept, arrays.replicates(self.design, self.likelihoods(which), rng)

    def predictive_check(self, rng: np.random.Generator, prior: bool) -> PredictiveCheck:
        marks = self.design.data.n_observed * self.design.animals.history[0].size
        which = self.spaced(int(np.clip(5_000_000 // marks, 40, 500)))
        return predictive_check(self.design, self.likelihoods(which), rng, prior)

    def reweighted(self, size: FloatArray, priors: Priors) -> FloatArray | None:
        taken = resampled(np.zeros((self.count, 1)), self.plan.priors_used, priors, self._governed)
        return None if taken is None else size[taken[:, 0]]

    def _governed(self, prior: str) -> list[FloatArray]:
        names, mixed = list(self.design.cells), self.design.form.mixed
        effects = [f"{name}_{kind}" for name in names for kind in ("effect", "class_effect")]
        variables = {
            "effects": effects + [f"{name}_gap" for name in mixed[1:]],
            "gap": [f"{name}_gap" for name in mixed[:1]],
            "sigma": [f"sigma_{name}" for name in names],
            "pi": ["pi"],
        }.get(prior, [f"{name}_intercept" for name in names if INTERCEPT_PRIORS[name] == prior])
        return [self.values[name] for name in variables if name in self.values]
