"""The generator "spatial", which simulates a study from numbers; and the data set that any spatial simulation gives."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from bayescap._arrays import BoolArray, FloatArray, IntArray
from bayescap.errors import ModelError, check_choice, check_count, listing
from bayescap.inference.simulation import NamedLayout, check_population
from bayescap.reading.arrays import as_detectors
from bayescap.reading.detector_table import read_detectors
from bayescap.reading.options import Options
from bayescap.records.captures import Captures, Records
from bayescap.records.coordinates import SQUARE_METRES_IN
from bayescap.records.detectors import MULTI, Detections, Detectors
from bayescap.records.limits import check_size
from bayescap.records.sample import Surveyed
from bayescap.records.values import NOT_SAMPLED, label
from bayescap.spatial import mask as masks
from bayescap.spatial.detection import DETECTIONS, HAZARD_HALF_NORMAL
from bayescap.spatial.trapping import Encounters, populate, trapped

BEYOND_REACH = 1e-4  # the share of the kernel that a simulation leaves out


def planned_detectors(table: Any, kind: str, units: str, n_groups: int, n_occasions: int) -> Detectors:
    """The detectors in a user's table, which every group uses. Any usage by occasion in it is kept."""
    table = table.table if isinstance(table, NamedLayout) else table
    options = Options.checked(detectors=table, detector=kind, units=units)
    check_size(0, n_occasions)
    rows = read_detectors(options)
    effort = replace(rows.usage, spells=None).effort(rows.table.rows, [""] * n_occasions, options)
    everywhere, always = np.ones((n_groups, rows.table.rows), dtype=bool), np.ones((n_groups, n_occasions), dtype=bool)
    return as_detectors(kind, rows, everywhere, effort, always, [])[0]


def with_detections(
    study: Captures, detections: Detections, group: IntArray, lost: BoolArray, **changes: Any
) -> Captures:
    """A study's design with other animals, whose histories follow from their detections."""
    sampled = detections.detectors.effort.any(axis=1)
    histories = np.where(sampled[group], 0, NOT_SAMPLED).astype(np.int8)
    histories[detections.animal, detections.occasion] = 1
    records = Records(histories, (histories == 1).sum(axis=1), np.ones(len(group), dtype=np.int64), lost, group)
    blank: dict[str, Any] = {"covariates": pd.DataFrame(index=range(len(group))), "changing_covariates": {}}
    blank |= {"layout": "simulated", "warnings": (), "columns": ()}
    schedule = None if sampled.all() else sampled
    return replace(study, records=records, detections=detections, schedule=schedule, **(blank | changes))


def at_detectors(
    rng: np.random.Generator,
    *,
    detectors: Any,
    density: Any,
    g0: Any,
    sigma: Any,
    occasions: int,
    detector: str = MULTI,
    detection: str = HAZARD_HALF_NORMAL.name,
    units: str = "m",
    behaviour: float = 0.0,
    trap_behaviour: float = 0.0,
) -> Surveyed:
    """Captures of animals whose centres are scattered at random. `simulate` describes the arguments."""
    check_choice("detection function", detection, DETECTIONS)
    function = DETECTIONS[detection]
    groups = tuple(map(label, density)) if isinstance(density, Mapping) else ("all",)
    densities, sigmas = _by_group("density", density, groups), _by_group("sigma", sigma, groups)
    at_centre = _by_group("g0", g0, groups, below=np.inf if function.is_hazard else 1)
    on_link_scale = np.log(at_centre) if function.is_hazard else logit(at_centre)
    if not all(isinstance(one, numbers.Real) and np.isfinite(one) for one in (behaviour, trap_behaviour)):  # type: ignore[call-overload]
        raise ModelError("behaviour and trap_behaviour are what a capture adds to g0 on its link scale. Give numbers.")
    array = planned_detectors(detectors, detector, units, len(groups), check_count("occasions", occasions))

    reach = float(sigmas.max()) * function.radius_leaving(BEYOND_REACH)
    mask = masks.around(array.xy, reach, reach / 8, None, cuts_cells=False)
    hectares = mask.area / SQUARE_METRES_IN["ha"]
    check_population(densities.sum() * hectares.sum(), occasions)
    population = populate([mask] * len(groups), [own * hectares[:, None] for own in densities], rng)

    def hazard(pairs: Encounters, occasion: int) -> FloatArray:
        group, response = (
            population.group[pairs.animal],
            behaviour * pairs.ever_anywhere + trap_behaviour * pairs.ever_here,
        )
        return function.hazard(on_link_scale[group] + response, np.log(sigmas)[group], pairs.distance)

    detections, seen, lost = trapped(population, array, reach, hazard, rng)
    truth = {
        "density": dict(zip(groups, densities.tolist(), strict=True)),
        "N": dict(zip(groups, np.bincount(population.group, minlength=len(groups)).tolist(), strict=True)),
        "hectares": float(hectares.sum()),
        **{"g0": g0, "sigma": sigma},
    }
    none = np.zeros(0, dtype=np.int64)
    nobody = Records(np.zeros((0, occasions), np.int8), none, none, np.zeros(0, bool), none)
    design = Captures(nobody, groups, occasions, pd.DataFrame(), pd.DataFrame(index=range(occasions)))
    return Surveyed(with_detections(design, detections, population.group[seen], lost, truth=truth))


def _by_group(name: str, given: Any, groups: tuple[str, ...], below: float = np.inf) -> FloatArray:
    """A positive number for each group, from one number or from a dict by group."""
    by_name = (
        {label(key): value for key, value in given.items()}
        if isinstance(given, Mapping)
        else dict.fromkeys(groups, given)
    )
    if set(by_name) != set(groups) or not groups:
        raise ModelError(f"{name} needs a value for each of the groups in density, which are {listing(groups)}.")
    for value in by_name.values():
        if not (isinstance(value, numbers.Real) and 0 < float(value) < below):
            limit = "" if np.isinf(below) else f" and below {below:g}"
            raise ModelError(f"{name} must be a number above 0{limit}, not {value!r}.")
    return np.array([by_name[group] for group in groups], dtype=float)
