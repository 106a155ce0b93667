"""Region: some ground on which the animals are counted.

The expected N is density summed over it. The realised N is the animals that were seen and are centred there, plus a
Poisson number that were never seen. Only those near the detectors need the likelihood; the rest follow from density.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bayescap._arrays import FloatArray
from bayescap.errors import BayescapWarning, DataError
from bayescap.inference.algebra import added_up
from bayescap.parameters.predictor import Columns
from bayescap.records.coordinates import SQUARE_METRES_IN, area_in_words
from bayescap.spatial import mask as masks
from bayescap.spatial.design import Design, Summed
from bayescap.spatial.ground import Ground
from bayescap.spatial.likelihood import SpatialLikelihood
from bayescap.spatial.mask import WITHIN_A_CELL, Mask

_NEARLY_ALL = 0.9  # of a polygon, which a mask of covariates must cover to need no warning


@dataclass(frozen=True)
class Region:
    design: Design
    area: FloatArray  # (group,), in square metres
    columns: Columns  # density's, on each distinct set of its variables
    hectares: sparse.csr_array  # (group, set): the area that has each set
    # The share of each cell of each of the likelihood's places that lies in the region. None stands for the model's
    # own mask, in which every animal that was seen is counted.
    inside: FloatArray | None = None
    warnings: tuple[BayescapWarning, ...] = ()

    @classmethod
    def of_masks(cls, design: Design, by_group: list[Mask]) -> "Region":
        counts = [len(mask.xy) for mask in by_group]
        group, cell = np.repeat(np.arange(len(by_group)), counts), np.concatenate(list(map(np.arange, counts)))
        rows, row = design.density_rows(by_group, group, cell)
        area = np.concatenate([mask.area for mask in by_group])
        hectares = sparse.csr_array((area / SQUARE_METRES_IN["ha"], (group, row)), (len(by_group), len(rows)))
        return cls(
            design, np.bincount(group, area, len(by_group)), design.predictors["density"].columns_for(rows), hectares
        )

    @classmethod
    def of_polygon(cls, design: Design, summed: Summed, polygon: Ground) -> "Region":
        """The part of a polygon that is in the habitat. If density needs the mask's covariates, it is cut to that."""
        ground, warnings = polygon.within(design.landscape.habitat), []
        given = design.landscape.given
        if given is not None and not design.predictors["density"].variables.isdisjoint(given.covariates):
            by_group = [_cut_to(mask, ground) for mask in design.counted]
            if 0 < (covered := min(float(mask.area.sum()) for mask in by_group)) < _NEARLY_ALL * ground.area:
                message = (
                    f"The mask covers only {area_in_words(covered)} of the region's {area_in_words(ground.area)}. "
                    "Density depends on its covariates, so N is for that part alone. Extend the mask to count the rest."
                )
                warnings.append(BayescapWarning("left-out", message))
        else:
            by_group = [_exactly_covering(ground)] * len(design.data.groups) if ground.area else []
        if not by_group or not all(len(mask.xy) for mask in by_group):
            raise DataError(
                "The region has no ground in common with the habitat or the mask. Give it in the same coordinates and "
                "units as the detectors."
            )
        layout = summed.layout
        spacing = np.array([mask.spacing for mask in summed.masks])[layout.places["group"], None, None, None]
        points = layout.tiles.xy[layout.places["tile"]][:, :, None] + spacing * WITHIN_A_CELL
        return replace(
            cls.of_masks(design, by_group), inside=polygon.holds(points).mean(axis=2), warnings=tuple(warnings)
        )

    def expected(self, at: SpatialLikelihood) -> FloatArray:
        """The (group, batch) expected number of animals."""
        log_density = self.columns.linear(at.values.beta["density"], at.values.effects.get("density"))
        return np.asarray(self.hectares @ np.exp(self.design.predictors["density"].parameter.centre + log_density))

    def expected_seen(self, at: SpatialLikelihood) -> FloatArray:
        """How many of those are expected to be seen."""
        if self.inside is None:
            return np.asarray(at.expected_seen)
        return np.asarray(at.in_groups(at.in_strata(at.seen_by_cell * self.inside[at.input("seen_place"), None, None])))

    def unseen(self, at: SpatialLikelihood) -> FloatArray:
        """The (group, batch) expected number of animals that were never seen."""
        return np.clip(self.expected(at) - self.expected_seen(at), 0, 1e15)

    def chance_inside(self, at: SpatialLikelihood) -> FloatArray:
        """The (animal, batch or 1) probability that each animal that was seen is centred in the region."""
        n_animals = len(self.design.data.records.group)
        if self.inside is None:
            return np.ones((n_animals, 1))
        by_row = (at.centres() * self.inside[at.input("window_place"), None]).sum(axis=-1)
        return np.clip(added_up(by_row, at.input("window_animal"), n_animals), 0, 1)

    def in_groups(self, by_animal: FloatArray) -> FloatArray:
        return added_up(by_animal, self.design.data.records.group, len(self.area))

    def realised(self, at: SpatialLikelihood, rng: np.random.Generator | None) -> FloatArray:
        """A (group, batch) draw of the number of animals that were there. With no `rng` it is the mean."""
        chance, unseen = self.chance_inside(at), self.unseen(at)
        if rng is None:
            return self.in_groups(chance) + unseen
        is_inside = chance if self.inside is None else (rng.random(chance.shape) < chance) * 1.0
        return self.in_groups(is_inside) + rng.poisson(unseen)

    def variance(self, at: SpatialLikelihood) -> FloatArray:
        """The (group, batch) variance of that draw."""
        chance = self.chance_inside(at)
        return self.in_groups(chance * (1 - chance)) + self.unseen(at)


def share_inside(mask: Mask, ground: Ground) -> FloatArray:
    """The share of each cell of a mask that lies on some ground."""
    return np.asarray(ground.holds(mask.xy[:, None] + mask.spacing * WITHIN_A_CELL).mean(axis=1))


def _cut_to(mask: Mask, ground: Ground) -> Mask:
    """The cells of a mask that lie on some ground, each with the area that does."""
    share = share_inside(mask, ground)
    return replace(mask, area=mask.area * share).take(share > 0)


def _exactly_covering(ground: Ground) -> Mask:
    """A mask of some ground, whose cells add up to just its area."""
    mask = masks.covering(ground)
    return replace(mask, area=mask.area * ground.area / max(float(mask.area.sum()), 1e-300))
