"""Bounds on N: their sizes, and when a uniform prior cannot do without one."""

from collections.abc import Mapping

import numpy as np

from bayescap._arrays import IntArray
from bayescap.closed.design import Design
from bayescap.errors import ModelError, check_count, listing
from bayescap.priors import Priors


def augmented_sizes(design: Design, bound: int | Mapping[str, int] | None) -> IntArray:
    observed = design.observed.astype(np.int64)
    if bound is None:
        # The indicators are summed out, so a generous M costs nothing.
        return np.maximum(20 * observed, 1000)
    given = {str(k): v for k, v in bound.items()} if isinstance(bound, Mapping) else dict.fromkeys(design.groups, bound)
    if missing := [group for group in design.groups if group not in given]:
        raise ModelError(f"augment has no size for group {listing(missing)}. Give one for each, or one number.")
    sizes = np.array([check_count("augment", given[group]) for group in design.groups])
    for group, size, seen in zip(design.groups, sizes, observed, strict=True):
        if size <= seen:
            raise ModelError(
                f"The bound on N, {size}, must exceed the {seen} animals seen in group {group!r}: it is the total "
                "size of the augmented list. Raise it."
            )
    return sizes


def check_proper(design: Design, priors: Priors) -> None:
    """A flat prior on N multiplies the density by 1 / p_star, and the likelihood must overcome that as p falls."""
    records = design.animals.records
    recaptures = np.bincount(design.animals.block, (records.captures - 1.0) * records.frequency, len(design.blocks))
    groups_per_block = len(design.groups) / len(design.blocks)
    if design.model.pooling == "partial":
        recaptures, groups_per_block = recaptures.sum(keepdims=True), len(design.groups)
    tame = design.variation.allows_flat_prior(priors, shared=groups_per_block > 1)
    if not tame or design.variables.by_depletion or np.any(recaptures < groups_per_block):
        raise ModelError(
            f"With {design.model} and these data, a uniform prior on N can leave the posterior improper. Bound it, "
            "as in Priors(abundance='uniform', max_abundance=1000), or keep the default 1/N."
        )
