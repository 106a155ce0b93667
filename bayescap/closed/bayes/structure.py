"""Structure: all that the shape of a model's graph depends on.

The factory sees only this and the inputs, so code compiled for one Structure serves any data, and any values of the
priors' parameters.
"""

from dataclasses import dataclass

from bayescap.priors import Prior
from bayescap.variation.base import Variation


@dataclass(frozen=True)
class Structure:
    variation: type[Variation]
    sightings: bool
    misidentification: bool
    fixed: tuple[str, ...]
    partial: bool
    pi_by_group: bool
    augmented: bool
    uniform: bool
    sparse: bool
    one_block: bool  # stated only for sparse designs, whose long loops it speeds up
    stacked: bool
    additive: bool
    always_at_risk: bool  # stated only for large additive designs
    about_peaks: bool
    effort: bool
    sites: bool
    sites_adjusted: bool  # for individual covariates
    crossed: bool
    priors: tuple[tuple[str, str | Prior], ...]  # each that is used: its distribution, or all of it if not built in
