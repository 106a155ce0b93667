"""From draws of the detection parameters to exact draws of N."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from scipy.special import softmax

from bayescap._arrays import FloatArray, IntArray, slices
from bayescap.closed.bayes.parameters import parameters_of
from bayescap.closed.bayes.plan import Plan
from bayescap.closed.likelihood import Likelihood, Parameters
from bayescap.results.unseen import HUGE, JEFFREYS, poisson
from bayescap.variation.quadrature import Rule


class Draws:
    """A trace's variables with chains joined end to end, as the likelihood's Parameters."""

    def __init__(self, plan: Plan, values: Mapping[str, FloatArray]) -> None:
        self.plan, self.design = plan, plan.design
        self.shape: tuple[int, ...] = values["intercept"].shape[:2]
        self.count = self.shape[0] * self.shape[1]
        self.values = {name: value.reshape(self.count, *value.shape[2:]) for name, value in values.items()}
        self.likelihood = Likelihood(plan.design)

    @property
    def alpha(self) -> FloatArray:
        """(block, draw), or ones that broadcast to it."""
        return self.values["alpha"].T if "alpha" in self.values else np.ones((len(self.design.blocks), 1))

    def spaced(self, most: int) -> np.ndarray:
        return np.linspace(0, self.count - 1, min(most, self.count)).astype(int)

    @cached_property
    def by_block(self) -> list[tuple[IntArray | slice, Likelihood]]:
        """The strata that each block uses, and a likelihood that has those and its rows."""
        design, stacked = self.design, self.plan.stacked
        if stacked is None:
            return [(slice(None), self.likelihood)] * len(design.blocks)
        found: list[tuple[IntArray | slice, Likelihood]] = []
        for block in range(len(design.blocks)):
            strata = stacked.stratum[stacked.stratum_block == block]
            found.append((strata, Likelihood(design.narrowed(np.flatnonzero(design.animals.block == block), strata))))
        return found

    def parts(self, likelihood: Likelihood | None = None) -> Iterator[slice]:
        """Slices of the draws, of a size that suits `likelihood`, or else `p_star`."""
        classes = self.design.variation.n_classes(self.plan.rule)
        if likelihood is not None:
            return slices(self.count, likelihood.cost(classes), 200_000)
        costs = [own.cost(classes) for _, own in self.by_block]
        return slices(self.count, max(*costs, self.design.strata.seen.size // 10), 200_000)

    def parameters(self, block: int, which: slice | np.ndarray, rule: Rule | None = None) -> Parameters:
        return parameters_of(self.design, self.values, block, which, rule or self.plan.rule)

    def p_star(self, which: slice | np.ndarray, rule: Rule | None = None) -> FloatArray:
        """(stratum, block, draw). It may be left at 1 for a stratum that the block does not use."""
        found = np.ones((*self.design.strata.seen.shape, len(self.values["intercept"][which])))
        for block, (strata, own) in enumerate(self.by_block):
            found[strata, block] = np.exp(np.maximum(own.log_p_star(self.parameters(block, which, rule)), -200))
        return found

    def grid_weights(self, which: slice | np.ndarray) -> FloatArray:
        """The probability of each point on the grid of covariates, (group, point, draw)."""
        natural: list[FloatArray] = []
        if "covariate_mean" in self.values:
            precision = self.values["covariate_sd"][which] ** -2
            natural += [self.values["covariate_mean"][which] * precision, -precision / 2]
        if "covariate_levels" in self.values:
            natural.append(self.values["covariate_levels"][which])
        assert self.design.population is not None
        return softmax(np.concatenate(natural, axis=2) @ self.design.population.features.T, axis=2).transpose(1, 2, 0)


def draw_abundance(draws: Draws, rng: np.random.Generator) -> dict[str, FloatArray]:
    """`N`, `N_expected` and `p_star`, each (chain, draw, group of the data); NaN for a group that was not fitted."""
    plan, design = draws.plan, draws.design
    observed = design.observed[:, None]
    unseen, p_star = np.empty((2, len(design.groups), draws.count))
    for part in draws.parts():
        draw = _conditional if plan.augment is None else _augmented
        unseen[:, part], p_star[:, part] = draw(draws, part, rng)
    found = {
        "N": without_misreads(draws, observed + unseen, rng),
        "N_expected": draws.alpha[design.group_block] * observed / p_star,
        "p_star": p_star,
    }
    return by_chain_and_group(draws, found)


def without_misreads(draws: Draws, identities: FloatArray, rng: np.random.Generator) -> FloatArray:
    """(group, draw)."""
    design = draws.design
    alpha = draws.alpha[design.group_block]
    if design.model.fixed.get("alpha", 1) == 1:
        return alpha * identities
    # How many were misread is a matter of chance. An estimated alpha has that in its own posterior.
    countable = np.minimum(identities, HUGE).astype(np.int64)
    return np.where(identities > HUGE, alpha * identities, rng.binomial(countable, alpha))


def by_chain_and_group(draws: Draws, found: dict[str, FloatArray]) -> dict[str, FloatArray]:
    design = draws.design
    for name, value in found.items():
        found[name] = np.full((*draws.shape, len(design.data.groups)), np.nan)
        found[name][..., design.group_places] = value.T.reshape(*draws.shape, -1)
    return found


def _conditional(draws: Draws, part: slice, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Each stratum adds NegBin(n, p_star) unseen animals, drawn as a Poisson with a gamma mean."""
    plan, design = draws.plan, draws.design
    p_star = draws.p_star(part)
    odds, inverse = 1 / p_star - 1, plan.share[:, :, None] / p_star
    count = design.strata.seen + JEFFREYS * plan.share * plan.borrowing[design.group_places][design.strata.group]
    mean = design.by_group(rng.standard_gamma(count[:, :, None], odds.shape) * odds)
    if plan.priors.abundance == "uniform":
        # A flat prior adds one more geometric term, in a stratum chosen in proportion to its abundance.
        for group in range(len(mean)):
            mine = design.strata.group == group
            chosen = (inverse[mine] / rng.standard_exponential(inverse[mine].shape)).argmax(axis=0)
            mean[group] += rng.standard_exponential(len(chosen)) * odds[mine][chosen, np.arange(len(chosen))]
    return poisson(rng, mean), 1 / design.by_group(inverse)


def _augmented(draws: Draws, part: slice, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    plan, design = draws.plan, draws.design
    assert plan.augment is not None
    by_point = draws.p_star(part).reshape(design.strata.seen.size, -1)[plan.unseen_strata]
    p_star = by_point[:, 0] if design.population is None else (by_point * draws.grid_weights(part)).sum(axis=1)
    psi, spare = draws.values["psi"][part].T, (plan.augment - design.observed).astype(np.int64)
    real = np.clip(psi * (1 - p_star) / np.maximum(1 - psi * p_star, 1e-300), 0, 1)
    return rng.binomial(spare[:, None], real).astype(float), p_star
