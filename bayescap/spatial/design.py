"""Design: a spatial model's formulas coded on one data set. It declares the likelihood, at any resolution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import logit

from bayescap._arrays import Array, FloatArray, IntArray, distinct_rows
from bayescap.formulas.formula import names_in
from bayescap.inference.likelihood import Declaration
from bayescap.parameters.classes import AmongAnimals
from bayescap.parameters.parameter import Parameter
from bayescap.records.captures import Captures
from bayescap.records.coordinates import SQUARE_METRES_IN
from bayescap.records.detectors import COUNT, Detections
from bayescap.spatial.cells import cells_at, coded, share_cells
from bayescap.spatial.detection import DETECTIONS, Detection
from bayescap.spatial.exposure import exposure_of
from bayescap.spatial.landscape import Landscape
from bayescap.spatial.likelihood import SHARE, Form, SpatialLikelihood
from bayescap.spatial.mask import Mask
from bayescap.spatial.model import MIXTURE, SCR
from bayescap.spatial.resolution import Resolution
from bayescap.spatial.tiles import Layout, lay_out
from bayescap.spatial.variables import RESPONSES, DetectionVariables, density_table

_USUAL_HAZARD = 0.1  # at a detector on an animal's centre, on one occasion
_SHARES = Parameter(SHARE, "log", "the share of each kind of animal", prior="covariate_levels", is_nuisance=True)


@dataclass(frozen=True)
class Guess:
    """Rough values under the hazard half-normal, from which a fit starts."""

    density: float  # per hectare
    hazard: float
    sigma: float


@dataclass(frozen=True)
class Summed:
    """The likelihood at one resolution."""

    resolution: Resolution
    masks: list[Mask]
    layout: Layout
    declaration: Declaration


def parameters_of(detections: Detections, detection: Detection, guess: Guess) -> dict[str, Parameter]:
    """The three parameters. Each is measured from a value that the array suggests, so that the priors scale with it."""
    detectors = detections.detectors
    spacing, effort = detectors.spacing, float(detectors.effort[detectors.effort > 0].mean())
    hazard = guess.hazard * detection.spread**2  # a narrower peak must be higher to catch as many
    g0 = np.log(hazard) if detection.is_hazard else logit(min(-np.expm1(-hazard), 0.8))
    centres_and_starts = {
        "density": (np.log(SQUARE_METRES_IN["ha"] / spacing**2), np.log(guess.density)),
        "g0": (np.log(_USUAL_HAZARD / effort), g0),
        "sigma": (np.log(spacing / detection.spread), np.log(guess.sigma / detection.spread)),
    }
    about = {
        "density": ("log", "density per hectare", "density"),
        "g0": (detection.link, "detection at the activity centre", "baseline"),
        "sigma": ("log", "the scale of movement in metres", "spatial_scale"),
    }
    return {
        name: Parameter(name, *about[name], starts=(float(start - centre),), centre=float(centre))
        for name, (centre, start) in centres_and_starts.items()
    }


class Design:
    """`counted` has the masks within which N is counted. They depend on the data, and not on the formulas."""

    def __init__(self, data: Captures, model: SCR, guess: Guess, usual_buffer: float, conventions: int) -> None:
        assert data.detections is not None
        self.data, self.model, self.detections, self.detection = (
            data,
            model,
            data.detections,
            DETECTIONS[model.detection],
        )
        self.detectors = detectors = data.detections.detectors
        self.landscape, self.buffer = Landscape(model, data, detectors), model.buffer or usual_buffer
        self.counted = self.landscape.masks(self.buffer, model.spacing)
        self.variables = variables = DetectionVariables(model, data, detectors)
        self.conditions = {name: variables.conditions(names) for name, names in variables.names.items()}
        self.density_situations = self.density_on(self.counted)
        self.varies_in_space = "mask_cell" in self.density_situations
        tables = {"density": self.density_situations, **{name: own.table for name, own in self.conditions.items()}}
        self.predictors = {
            name: coded(parameter, getattr(model, name), tables[name], data, conventions)
            for name, parameter in parameters_of(data.detections, self.detection, guess).items()
        }
        self.cells = {name: cells_at(self.predictors[name], tables[name], RESPONSES) for name in self.conditions}
        self.n_kinds = len(variables.kinds.table)
        if self.n_kinds > 1:
            self.cells[SHARE] = share_cells(_SHARES, len(data.groups), self.n_kinds, data, conventions)
        # The classes rise in the first of these.
        mixed = tuple(name for name in ("sigma", "g0") if MIXTURE in names_in(getattr(model, name)))
        self.among_animals = AmongAnimals(mixed=mixed, n_classes=2 if mixed else 1)
        self.exposure = exposure_of(data, variables, self.conditions["g0"], self.conditions["sigma"])

    def density_on(self, masks: list[Mask]) -> pd.DataFrame:
        """The variables of density, with a row for each group, or for each cell of each group's mask."""
        return density_table(names_in(self.model.density), self.data, masks, self.detectors)

    def density_rows(self, masks: list[Mask], group: IntArray, cell: IntArray) -> tuple[pd.DataFrame, IntArray]:
        """The distinct sets of density's variables among some cells of the groups' masks, and each cell's set."""
        table = self.density_situations if masks is self.counted else self.density_on(masks)
        first_of_group = np.cumsum([0, *(len(mask.xy) for mask in masks)])
        row = first_of_group[group] + cell if self.varies_in_space else group + 0 * cell
        table = table[names_in(self.model.density)].iloc[row.ravel()]
        first, place = distinct_rows([0 * row.ravel(), *(table[name].to_numpy() for name in table)])
        return table.iloc[first].reset_index(drop=True), place.reshape(row.shape)

    def masks_at(self, resolution: Resolution, is_exact: bool) -> list[Mask]:
        """The masks to sum over. A buffer, spacing or mask that the user gave is kept, whatever the resolution asks."""
        model = self.model
        is_secrs = is_exact and model.buffer and max(mask.spacing for mask in self.counted) <= 1.5 * resolution.spacing
        if self.landscape.given is not None or (model.buffer and model.spacing) or is_secrs:
            return self.counted
        buffer = model.buffer or resolution.buffer
        if model.spacing:
            return self.landscape.masks(buffer, model.spacing)
        # Cells beyond a detector's reach add nothing, however large the user's buffer is.
        return self.landscape.masks(min(buffer, resolution.reach), resolution.spacing, self.landscape.has_hard_edge)

    def summed_at(self, resolution: Resolution, is_exact: bool) -> Summed:
        """The likelihood on the masks that suit a resolution."""
        masks = self.masks_at(resolution, is_exact)
        layout = lay_out(self.exposure, masks, self.detections, self.detection, resolution.reach, resolution.sigma)
        group, cell = layout.places[["group"]].to_numpy(), layout.tiles.cell[layout.places["tile"]]
        rows, row = self.density_rows(masks, group, cell if self.varies_in_space else cell[:, :1])
        inputs = {
            **layout.inputs,
            **self._of_animals,
            "place_density": 1 + (row if self.varies_in_space else row[:, 0]),
        }
        form = Form(
            self.detection.power,
            self.detection.is_hazard,
            has_competition=self.detectors.kind != COUNT,
            varies_in_space=self.varies_in_space,
            has_kinds=self.n_kinds > 1,
        )
        cells = {"density": cells_at(self.predictors["density"], rows, self._of_groups), **self.cells}
        counts = "case_weight", "group_weight"
        declaration = Declaration(SpatialLikelihood, cells, inputs, form, counts, self.among_animals, size=layout.size)
        return Summed(resolution, masks, layout, declaration)

    @property
    def _of_groups(self) -> list[str]:
        """The random factors of density that belong to the groups, and so are few enough to be reported."""
        return [name for name in self.predictors["density"].random_factors if name in self.data.group_labels]

    @cached_property
    def _of_animals(self) -> dict[str, Array]:
        """The likelihood's inputs that do not depend on the mask."""
        exposure, n_groups, n_animals = self.exposure, len(self.data.groups), len(self.data.records.group)
        of_g0 = exposure.captures.groupby(["version", "g0"], as_index=False)["count"].sum()
        could_be = self.variables.kinds.could_be
        later_kinds = 1 + np.arange(n_groups * (self.n_kinds - 1)).reshape(n_groups, -1)
        return {
            "case_weight": np.ones(n_animals),
            "group_weight": np.ones(n_groups),
            "capture_version": of_g0["version"].to_numpy(),
            "capture_g0": of_g0["g0"].to_numpy() + 1,
            "capture_count": of_g0["count"].to_numpy(dtype=float),
            "version_stratum": exposure.versions["stratum"].to_numpy(),
            "version_constant": exposure.log_constant[exposure.versions["animal"]],
            "stratum_share": np.pad(later_kinds, ((0, 0), (1, 0))),
            "animal_is_known": (could_be.sum(axis=1) == 1) * 1.0,
            "animal_stratum": self.data.records.group * self.n_kinds + could_be.argmax(axis=1),
        }

    def log_sigmas(self, at: SpatialLikelihood) -> FloatArray:
        """The (condition and class, batch) logs of every sigma in the study."""
        eta = at.linear("sigma")[1 : 1 + len(self.conditions["sigma"].table)]
        return np.asarray(eta.reshape(-1, eta.shape[-1]))
