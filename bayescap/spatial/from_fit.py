"""Simulates studies from a fitted spatial model, on its own detectors or on others."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import BoolArray, FloatArray, IntArray
from bayescap.errors import ModelError, listing
from bayescap.formulas import formula
from bayescap.inference.simulation import Changes, Simulator, check_population, linear_by_class, without_random_terms
from bayescap.inference.survey import Survey
from bayescap.parameters.points import Points
from bayescap.records.captures import Captures
from bayescap.records.coordinates import DEGREES, SQUARE_METRES_IN
from bayescap.records.detectors import Detections, Detectors
from bayescap.records.sites import group_table
from bayescap.spatial.landscape import Landscape
from bayescap.spatial.mask import Mask
from bayescap.spatial.model import SCR, with_changes
from bayescap.spatial.simulate import BEYOND_REACH, planned_detectors, with_detections
from bayescap.spatial.trapping import Encounters, Population, populate, trapped
from bayescap.spatial.variables import DetectionVariables, density_table


@dataclass(frozen=True)
class Caught:
    """The animals that some replicates of a study caught. The arrays have an entry for each of them."""

    detections: Detections
    replicate: IntArray
    group: IntArray
    kind: IntArray
    lost: BoolArray


class Field:
    """A fit at some points, each of which is one replicate, laid over some detectors and masks."""

    def __init__(
        self,
        setup: Any,
        points: Points,
        study: Captures,
        detectors: Detectors,
        masks: list[Mask],
        rng: np.random.Generator,
    ) -> None:
        self._setup, self._points, self._rng = setup, points, rng
        self._detectors, self._masks, design = detectors, masks, setup.design
        self._variables = DetectionVariables(design.model, study, detectors, design.variables.kinds)
        self._conditions = {name: self._variables.conditions(names) for name, names in self._variables.names.items()}
        self._values = {name: self._by_class(name, own.table) for name, own in self._conditions.items()}
        rows = density_table(formula.names_in(design.model.density), study, masks, detectors)
        density = np.exp(np.minimum(self._by_class("density", rows)[:, 0], 50))
        ends = np.cumsum([len(mask.xy) if design.varies_in_space else 1 for mask in masks])
        # For each group, the (cell, replicate) expected number of centres.
        self.expected = [
            own * mask.area[:, None] / SQUARE_METRES_IN["ha"]
            for own, mask in zip(np.split(density, ends[:-1]), masks, strict=True)
        ]

    def _by_class(self, name: str, rows: pd.DataFrame) -> FloatArray:
        """One parameter on its link scale: (row, class, replicate). A row with no estimate takes the mean."""
        values = linear_by_class(self._setup.regressions[name], rows, self._points, self._rng)
        return values.reshape(len(rows), -1, self._points.count)

    def surveyed(self, reach: float, loss: float = 0.0) -> tuple[Population, Caught]:
        """Draw the populations, and catch them."""
        setup, rng, variables = self._setup, self._rng, self._variables
        population = populate(self._masks, self.expected, rng)
        group, replicate = population.group, population.replicate
        at = setup.declaration.at(self._points, setup.classes)
        shares = np.exp(at.log_share[:, 0] + np.zeros(self._points.count)).reshape(
            len(self._masks), -1, self._points.count
        )
        kind = _drawn(shares[group, :, replicate], rng)
        latent = _drawn(np.exp(at.values.log_pi[setup.order_of_classes(self._points)]).T[replicate], rng)
        is_constant = all(own.index.shape[2:4] == (1, 1) for own in self._conditions.values())
        kept: list[FloatArray] = []

        def hazard(pairs: Encounters, occasion: int) -> FloatArray:
            if is_constant and kept:
                return kept[0]
            animal = pairs.animal
            response = variables.response(pairs.ever_anywhere, pairs.just_anywhere, is_local=False)
            response |= variables.response(pairs.ever_here, pairs.just_here, is_local=True)
            place = group[animal], kind[animal], response, occasion, pairs.detector
            g0, log_sigma = (
                values[self._conditions[name].row(*place), latent[animal] % values.shape[1], replicate[animal]]
                for name, values in self._values.items()
            )
            kept[:] = [setup.design.detection.hazard(np.minimum(g0, 30), log_sigma, pairs.distance)]
            return kept[0]

        detections, seen, lost = trapped(population, self._detectors, reach, hazard, rng, loss)
        return population, Caught(detections, replicate[seen], group[seen], kind[seen], lost)


def _drawn(shares: FloatArray, rng: np.random.Generator) -> IntArray:
    """A category for each row of some (animal, category) shares."""
    return np.asarray((rng.random((len(shares), 1)) > shares.cumsum(axis=1)[:, :-1]).sum(axis=1))


def chance_of_loss(data: Captures) -> float:
    """The share of the study's captures that ended in a death or a removal."""
    return float(data.records.lost.sum() / data.records.captures.sum())


class SpatialSimulator(Simulator):
    """`Simulator` says what each public method is for. Each study has a new population, at the fitted density."""

    takes_detectors = True

    def survey(self, point: Points, size: FloatArray, changes: Changes, rng: np.random.Generator) -> Captures:
        self.refuse_unbounded(size)
        setup, design = self.setup, self.setup.design
        study, detectors = self._planned(changes)
        reach = setup.sigmas(point)[1] * design.detection.radius_leaving(BEYOND_REACH)
        masks = Landscape(design.model, study, detectors).masks(design.model.buffer or reach, design.model.spacing)
        field = Field(setup, point, study, detectors, masks, rng)
        fitted = setup.region.expected(setup.declaration.at(point, setup.classes))[:, 0]
        factor = self.wanted_sizes(fitted, changes) / np.maximum(fitted, 1e-300) * (1 + (changes.change or 0))
        field.expected = [own * by for own, by in zip(field.expected, factor, strict=True)]
        check_population(sum(own.sum() for own in field.expected), len(study.occasions))
        population, caught = field.surveyed(reach, chance_of_loss(self.data))
        density = factor * fitted * SQUARE_METRES_IN["ha"] / setup.region.area
        truth = {
            "density": dict(zip(study.groups, density.tolist(), strict=True)),
            "N": dict(zip(study.groups, np.bincount(population.group, minlength=len(masks)).tolist(), strict=True)),
        }
        of_animals = self._of_groups().iloc[caught.group], design.variables.kinds.table.iloc[caught.kind]
        covariates = pd.concat([table.reset_index(drop=True) for table in of_animals], axis=1)
        labels = {} if study.occasions == self.data.occasions else {"occasions": ()}
        return with_detections(
            study, caught.detections, caught.group, caught.lost, covariates=covariates, truth=truth, **labels
        )

    def _of_groups(self) -> pd.DataFrame:
        """The covariates that every animal of a group shares, such as a treatment, with a row for each group."""
        table = group_table(self.data)
        return table[[name for name in table if name in self.data.covariates]]

    def _planned(self, changes: Changes) -> tuple[Captures, Detectors]:
        """The study and the detectors as they would be after the changes. Further occasions repeat the first ones."""
        data, detectors = self.data, self.setup.design.detectors
        source = np.arange(changes.occasions or len(data.occasions)) % len(data.occasions)
        effort = detectors.effort[:, :, source]
        if changes.detectors is not None:
            detectors = self._other_layout(changes.detectors, len(source))
            effort = detectors.effort
        occasions = Survey(data, source, effort.any(axis=1)).occasion_fields()
        study = replace(data, **occasions | {"occasions": tuple(np.array(data.occasions)[source].tolist())})
        return study, replace(detectors, effort=effort * changes.effort)

    def _other_layout(self, table: Any, n_occasions: int) -> Detectors:
        """The detectors in a table. Unless it gives their effort, each has the study's average."""
        own, names = self.setup.design.detectors, self.setup.design.variables.names
        units = "m" if own.coordinates.units == DEGREES else own.coordinates.units  # degrees are recognised as such
        planned = planned_detectors(table, own.kind, units, len(self.data.groups), n_occasions)
        if lacking := (names["g0"] | names["sigma"]) & set(own.covariates) - set(planned.covariates):
            raise ModelError(
                f"Detection depends on {listing(sorted(lacking))}. Give the new detectors that column too."
            )
        xy = planned.xy
        if own.coordinates.units == planned.coordinates.units == DEGREES:  # they go into the study's own projection
            xy = own.coordinates.to_metres(planned.coordinates.from_metres(xy))
        elif DEGREES in (own.coordinates.units, planned.coordinates.units):  # they go where the study's own were
            xy = xy - xy.mean(axis=0) + own.xy.mean(axis=0)
        usual = own.effort[own.effort > 0].mean() if (planned.effort == 1).all() else 1.0
        return replace(planned, xy=xy, coordinates=own.coordinates, effort=planned.effort * usual)

    def ml_models(self, changes: Changes) -> list[SCR]:
        """Each random effect of density becomes a fixed one. Those of detection are tried both ways."""

        def without(name: str, as_fixed: bool) -> str:
            text, offsets = formula.without_offsets(getattr(self.model, name))
            terms = formula.parse(text)
            has_many_levels = any("detector" in term.factors for term in formula.random_terms(terms))
            plain = (
                without_random_terms(terms, as_fixed and not has_many_levels) if formula.random_terms(terms) else text
            )
            return " + ".join([plain, *(f"offset({one})" for one in offsets)])

        return [
            with_changes(
                self.model,
                density=without("density", True),
                g0=without("g0", as_fixed),
                sigma=without("sigma", as_fixed),
            )
            for as_fixed in (True, False)
        ]
