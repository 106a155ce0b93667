"""From draws of the detection parameters to exact draws of N."""

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.closed.bayes.draws import Draws
from bayescap.results.unseen import HUGE, JEFFREYS, poisson


def draw_abundance(draws: Draws, rng: np.random.Generator) -> dict[str, FloatArray]:
    """`N`, `N_expected` and `p_star`, each (group of the data, draw), with NaN for a group that was not fitted."""
    arrangement, design = draws.arrangement, draws.design
    observed = design.observed[:, None]
    unseen, p_star = np.empty((2, len(design.groups), draws.count))
    for part in draws.parts():
        draw = _conditional if arrangement.augment is None else _augmented
        unseen[:, part], p_star[:, part] = draw(draws, part, rng)
    of_fitted = {
        "N": without_misreads(draws, observed + unseen, rng),
        "N_expected": draws.alpha[design.group_block] * observed / p_star,
        "p_star": p_star,
    }
    of_all = {name: np.full((len(design.data.groups), draws.count), np.nan) for name in of_fitted}
    for name, values in of_fitted.items():
        of_all[name][design.group_places] = values
    return of_all


def without_misreads(draws: Draws, identities: FloatArray, rng: np.random.Generator) -> FloatArray:
    """The (group, draw) number of animals, from that of identities."""
    design = draws.design
    alpha = draws.alpha[design.group_block]
    if design.model.fixed.get("alpha", 1) == 1:
        return alpha * identities
    # How many were misread is a matter of chance. An estimated alpha has that in its own posterior.
    countable = np.minimum(identities, HUGE).astype(np.int64)
    return np.where(identities > HUGE, alpha * identities, rng.binomial(countable, alpha))


def _conditional(draws: Draws, part: slice, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Each stratum adds NegBin(n, p_star) unseen animals, drawn as a Poisson with a gamma mean."""
    arrangement, design = draws.arrangement, draws.design
    p_star = draws.p_star(part)
    odds, inverse = 1 / p_star - 1, arrangement.share[:, :, None] / p_star
    count = (
        design.strata.seen
        + JEFFREYS * arrangement.share * arrangement.borrowing[design.group_places][design.strata.group]
    )
    mean = design.by_group(rng.standard_gamma(count[:, :, None], odds.shape) * odds)
    if arrangement.priors.abundance == "uniform":
        # A flat prior adds one more geometric term, in a stratum chosen in proportion to its abundance.
        for group in range(len(mean)):
            mine = design.strata.group == group
            chosen = (inverse[mine] / rng.standard_exponential(inverse[mine].shape)).argmax(axis=0)
            mean[group] += rng.standard_exponential(len(chosen)) * odds[mine][chosen, np.arange(len(chosen))]
    return poisson(rng, mean), 1 / design.by_group(inverse)


def _augmented(draws: Draws, part: slice, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    arrangement, design = draws.arrangement, draws.design
    assert arrangement.augment is not None
    by_point = draws.p_star(part).reshape(design.strata.seen.size, -1)[arrangement.unseen_strata]
    p_star = by_point[:, 0] if design.population is None else (by_point * draws.grid_weights(part)).sum(axis=1)
    psi, spare = draws.values["psi"][part].T, (arrangement.augment - design.observed).astype(np.int64)
    real = np.clip(psi * (1 - p_star) / np.maximum(1 - psi * p_star, 1e-300), 0, 1)
    return rng.binomial(spare[:, None], real).astype(float), p_star
