"""Captures at many sites, whose N are themselves drawn."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from bayescap.closed.simulate import add_up_effects, closed, draw_covariate
from bayescap.errors import ModelError, check_count
from bayescap.records.sample import Sample


def at_sites(
    rng: np.random.Generator,
    *,
    sites: int,
    mean: float,
    cv: float = 0.0,
    area: Any = None,
    group_covariates: Mapping[str, Any] | None = None,
    abundance_effects: Mapping[str, float] | None = None,
    detection_effects: Mapping[str, float] | None = None,
    between_groups: float = 0.0,
    **detection: Any,
) -> Sample:
    if not all(isinstance(value, int | float | np.number) and value >= 0 for value in (mean, cv, between_groups)):
        raise ModelError("mean, cv and between_groups must each be one number, 0 or more.")
    if "N" in detection:
        raise ModelError("Each site's N is drawn. Give their mean, and leave N out.")
    names = [f"site {number + 1}" for number in range(check_count("sites", sites, 2))]
    known = {name: draw_covariate(name, how, sites, rng) for name, how in (group_covariates or {}).items()}
    expected = mean * np.exp(add_up_effects(sites, None, known, {}, abundance_effects or {})[:, 0])
    if area is not None:
        if np.shape(area) != (2,) or not 0 < area[0] <= area[1]:
            raise ModelError(f"Give area as (least, greatest), both above 0, not {area!r}.")
        known["area"] = rng.uniform(area[0], area[1], sites)
        expected = expected * known["area"]
    sizes = rng.poisson(np.minimum(expected * (rng.gamma(cv**-2, cv**2, sites) if cv else 1), 1e9))
    shift = add_up_effects(sites, None, known, {}, detection_effects or {})[:, 0] + rng.normal(0, between_groups, sites)
    if shift.any():
        detection = detection | _shifted(detection, dict(zip(names, shift, strict=True)))
    sample = closed(rng, N=dict(zip(names, sizes.tolist(), strict=True)), **detection)
    truth = {**sample.truth, "mean": mean, "cv": cv, "abundance_effects": dict(abundance_effects or {})}
    return replace(sample, truth=truth, group_covariates=known)


def _shifted(detection: Mapping[str, Any], shifts: Mapping[str, float]) -> dict[str, Any]:
    """Each site's own p, c or rate."""
    found = {}
    for name in detection.keys() & {"p", "c", "rate"}:
        link, inverse = (np.log, np.exp) if name == "rate" else (logit, expit)
        found[name] = {
            site: inverse(link(np.asarray(detection[name], float)) + shift) for site, shift in shifts.items()
        }
    return found
