"""What a spatial fit says about the ground: the `Space` that density, regions and maps are made from."""

from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import BoolArray, FloatArray
from bayescap.errors import BayescapWarning, of_groups
from bayescap.inference.algebra import added_up
from bayescap.parameters.labels import Label, Reported
from bayescap.parameters.points import Points
from bayescap.parameters.rows import completed, expanded
from bayescap.reading.polygons import read_polygons
from bayescap.records.coordinates import SQUARE_METRES_IN, area_in_words
from bayescap.results.surface import Surface
from bayescap.spatial import wording
from bayescap.spatial.ground import Ground
from bayescap.spatial.region import Region, share_inside

_DRAWS_MAPPED = 100
_MOSTLY_SAMPLED = 0.5  # the share of a region that must be in a group's mask for its N to need no warning


class Maps:
    """`inference.space.Space` says what each public member is."""

    def __init__(self, setup: Any) -> None:
        self._setup, self._design = setup, setup.design
        self.area, self.in_words = setup.region.area, wording.ground_with_area(setup.design)
        self.varies, self.warnings = setup.design.varies_in_space, setup.region.warnings

    def over(self, region: Any) -> Any:
        return self._setup.over(Region.of_polygon(self._design, self._setup.summed, self._polygon(region)))

    def _polygon(self, region: Any) -> Ground:
        return Ground.of(read_polygons(region, "region"), self._design.detectors.coordinates)

    def groups_at(self, region: Any) -> tuple[BoolArray, list[BayescapWarning]]:
        polygon, groups = self._polygon(region).within(self._design.landscape.habitat), self._setup.data.groups
        sampled = np.array([mask.area @ share_inside(mask, polygon) for mask in self._design.counted])
        is_there, warnings = (sampled > 0) | (not sampled.any()), []
        if not is_there.all():
            message = (
                f"The detectors{of_groups(np.array(groups, dtype=object)[~is_there])} are nowhere near the region, so "
                "the table has no row for them. Each row that it has is an estimate for the whole region."
            )
            warnings.append(BayescapWarning("left-out", message))
        if (least := float(sampled[is_there].min())) < _MOSTLY_SAMPLED * polygon.area:
            message = (
                f"Only {area_in_words(least)} of the region's {area_in_words(polygon.area)} is near the detectors. The "
                "answer takes density in the rest to follow the same model, and its interval does not allow for that "
                "being wrong."
            )
            warnings.append(BayescapWarning("extrapolation", message))
        return is_there, warnings

    @property
    def outlines(self) -> list[FloatArray]:
        return [] if (habitat := self._design.landscape.habitat) is None else habitat.outlines

    def density(self, points: Points, group: int) -> Surface:
        design, mask = self._design, self._design.counted[group]
        cell = np.arange(len(mask.xy))
        rows, row = design.density_rows(design.counted, group + 0 * cell, cell)
        log_density = self._setup.regressions["density"].linear(rows, _few(points), np.random.default_rng(0))
        return Surface(mask.xy, mask.spacing, np.exp(np.median(log_density, axis=1))[row])

    def centres(self, points: Points, group: int) -> tuple[Surface, FloatArray]:
        setup, few = self._setup, _few(points)
        layout, mask = setup.summed.layout, setup.summed.masks[group]
        chance: Any = sum(at.centres().sum(axis=1) for at in setup.likelihoods(few)) / few.count
        animal, tile = layout.inputs["window_animal"], layout.places["tile"].to_numpy()[layout.inputs["window_place"]]
        is_own = setup.data.records.group == group
        means = added_up((chance[..., None] * layout.tiles.xy[tile]).sum(axis=1), animal, len(is_own))
        in_cells = np.bincount(
            layout.tiles.cell[tile][is_own[animal]].ravel(), chance[is_own[animal]].ravel(), len(mask.xy)
        )
        return Surface(mask.xy, mask.spacing, in_cells / mask.area * SQUARE_METRES_IN["ha"]), means[is_own]

    def detection(self, fit: Any, rows: pd.DataFrame, distances: FloatArray) -> Any:
        points = fit.evaluation_points
        g0, log_sigma = (
            regression.linear(completed(regression, rows), points, np.random.default_rng(0))[:, None]
            for regression in (self._setup.regressions[name] for name in ("g0", "sigma"))
        )
        hazard = np.maximum(self._design.detection.hazard(g0, log_sigma, distances[:, None]), 1e-12)
        log_odds = (hazard + np.log(-np.expm1(-hazard))).reshape(-1, hazard.shape[-1])
        chances = [Reported(Label("all", "g"), "logit", own, warns_at_edge=False) for own in log_odds]
        return fit.values(pd.RangeIndex(len(chances)), chances)

    def detection_rows(self, group: int) -> pd.DataFrame:
        rows = pd.DataFrame({"group": [self._setup.data.groups[group]]}, dtype=object)
        for name in ("g0", "sigma"):
            regression = self._setup.regressions[name]
            rows = expanded(regression, rows, ["mixture"] if regression.n_classes > 1 else [])
        return rows

    def reach(self, points: Points) -> float:
        return float(self._setup.sigmas(points)[1] * self._design.detection.radius_leaving(0.01))


def _few(points: Points) -> Points:
    return points.take(points.spaced(_DRAWS_MAPPED))
