"""A closed model's posterior draws, with all that the workflow asks of them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bayescap._arrays import FloatArray, IntArray, slices
from bayescap.closed.animals import animal_of_row
from bayescap.closed.bayes import site_draws
from bayescap.closed.bayes.abundance import Draws, by_chain_and_group, draw_abundance
from bayescap.closed.bayes.arrays import data_arrays, labelled_arrays, replicates
from bayescap.closed.bayes.diagnostics import diagnose
from bayescap.closed.bayes.predictive import predictive_check
from bayescap.closed.bayes.reweighting import reweighted
from bayescap.closed.bayes.shape import shape_check
from bayescap.closed.checks.sites import site_checks
from bayescap.closed.fitted import Fitted
from bayescap.closed.labels import reported
from bayescap.closed.likelihood import Likelihood, Parameters
from bayescap.engines.ml.information import INVERSE_LINKS
from bayescap.errors import BayescapWarning, ModelError
from bayescap.predictive import PredictiveCheck
from bayescap.priors import Priors
from bayescap.protocol import Arrays
from bayescap.records.captures import Captures
from bayescap.results.answer import NO_PREDICTION
from bayescap.results.check import Check
from bayescap.variation.quadrature import NO_SPREAD

_MONITORED = ("intercept", "sigma", "tau", "gap", "alpha", "effect")
_MONITORED_ACROSS_GROUPS = ("abundance_intercept", "abundance_effect", "abundance_cv")
_BUDGET = 10_000_000  # array elements


class Sampled(Draws):
    @cached_property
    def fitted(self) -> Fitted:
        return Fitted(self.likelihood, self._of_block, self._own_checks)

    def _own_checks(self) -> list[Check]:
        if (sites := self.design.sites) is None:
            return shape_check(self)
        log_mean, dispersion = site_draws.log_mean_seen(self, sites, self.spaced(200))
        return site_checks(sites, np.median(log_mean, axis=1), float(np.median(dispersion)))

    def _of_block(self, block: int, most: int) -> Parameters:
        return self.parameters(block, self.spaced(most))

    def abundance(self, rng: np.random.Generator) -> dict[str, FloatArray]:
        if (sites := self.design.sites) is None:
            return draw_abundance(self, rng)
        return by_chain_and_group(self, site_draws.at_sampled_sites(self, sites, rng))

    def predicted(self, new: Captures, rng: np.random.Generator) -> dict[str, FloatArray]:
        if (sites := self.design.sites) is None:
            raise ModelError(NO_PREDICTION)
        return site_draws.at_new_sites(self, sites, new, rng)

    def monitored(self) -> list[FloatArray]:
        return [self.values[name] for name in (*_MONITORED, *_MONITORED_ACROSS_GROUPS) if name in self.values]

    def diagnose(self, abundance: dict[str, FloatArray]) -> list[BayescapWarning]:
        return diagnose(self, abundance)

    def predictive_check(self, rng: np.random.Generator, prior: bool) -> PredictiveCheck:
        return predictive_check(self, rng, prior)

    def reweighted(self, size: FloatArray, priors: Priors) -> FloatArray | None:
        return reweighted(self, size, priors)

    def labelled(self, most: int | None = None) -> dict[tuple[str, str], FloatArray]:
        design, found = self.design, dict[tuple[str, str], FloatArray]()
        if most is not None and len(design.blocks) * len(design.basis.names) > most:
            return {} if design.sites is None else site_draws.labelled(self, design.sites)
        if design.sites is not None:
            found |= site_draws.labelled(self, design.sites)
        for block in range(len(design.blocks)):
            for one in reported(design, self.parameters(block, slice(None), NO_SPREAD), block):
                found[one.group, one.name] = INVERSE_LINKS[one.link](one.value)
        for name in ("intercept_sd", "sigma_sd", "tau_sd"):
            if name in self.values:
                found["between groups", name] = self.values[name]
        if design.population is not None and "covariate_mean" in self.values:
            grid = design.population
            for g, group in enumerate(design.groups):
                for j, (name, (centre, spread, logged)) in enumerate(zip(grid.numbers, grid.scales, strict=True)):
                    name = f"log({name})" if logged else name
                    found[group, f"mean[{name}]"] = centre + spread * self.values["covariate_mean"][:, g, j]
                    found[group, f"sd[{name}]"] = spread * self.values["covariate_sd"][:, g, j]
        return found if most is None or len(found) <= most else {}

    def survival(self) -> dict[tuple[str, str], FloatArray]:
        return {}

    def log_likelihoods(self) -> Iterator[tuple[IntArray, FloatArray]]:
        animals = self.design.animals
        for block in np.unique(animals.block):
            members = np.flatnonzero(animals.block == block)
            for batch in slices(len(members), self.count, _BUDGET):
                likelihood = Likelihood(self.design.narrowed(members[batch]))
                pieces = [likelihood.log_animals(self.parameters(block, part)) for part in self.parts(likelihood)]
                yield members[batch], np.concatenate(pieces, axis=1)
        if (sites := self.design.sites) is not None:
            yield len(animals.block) + np.arange(len(sites.seen)), site_draws.log_likelihoods(self, sites)

    def cases(self) -> tuple[IntArray, IntArray]:
        """Under a model for N, each site's number seen is one more case."""
        design = self.design
        sites = np.arange(len(design.groups) if design.sites else 0)
        case = np.append(animal_of_row(design), len(design.animals.block) + sites)
        return case, np.append(design.data.records.frequency, np.ones_like(sites))

    def derived(self, most: int) -> Arrays:
        return labelled_arrays(self, most)

    def data_arrays(self, most: int) -> dict[str, Arrays]:
        return data_arrays(self.design, most)

    def replicates(self, rng: np.random.Generator) -> tuple[IntArray, Arrays]:
        return replicates(self, rng)
