"""What a spatial analysis found about detection and density, and what it still assumes."""

from typing import Any

import numpy as np
import pandas as pd

from bayescap.formulas.formula import names_in
from bayescap.formulas.usable import values_of
from bayescap.inference.findings import Claim, Effect, Findings, covariate_effect
from bayescap.inference.protocol import Evidence, Sentences
from bayescap.results.wording import left_out_covariates
from bayescap.spatial.cautions import about_single_catch
from bayescap.spatial.detection import DETECTIONS
from bayescap.spatial.model import FORMULAS

_SUBJECTS = {"density": "density", "g0": "detection near an animal's centre", "sigma": "the size of the home range"}
# The verb, and the words after it, that say how a parameter depends on each built-in term.
_HOW = {
    "group": ("differ", "between groups"),
    "time": ("differ", "between occasions"),
    "trend": ("change", "over time"),
    "behaviour": ("change", "once an animal has been caught"),
    "trap_behaviour": ("change", "at a detector where the animal has been caught"),
    "just_caught": ("change", "just after a capture"),
    "just_caught_here": ("change", "at a detector just after a capture there"),
    "mixture": ("differ", "between animals"),
    "x": ("change", "from west to east"),
    "y": ("change", "from south to north"),
}
_HAVE_DIRECTIONS = ("trend", "behaviour", "trap_behaviour", "just_caught", "just_caught_here", "x", "y")
_NOTHING = "We found nothing that clearly affects detection, or that makes density vary across the array."
_CLEARLY_BETTER = 4.0  # in AICc
_ASSUMED = (
    "We assume that each animal kept one activity centre, and that none arrived, left or died. If any did, density is "
    "too high. We assume that every animal was identified correctly, and that no class of animals is almost impossible "
    "to detect. If one is, density is too low. The estimate is for the ground around the detectors, and the data "
    "cannot show whether other ground is like it."
)
_ALL_HABITAT = (
    "We assume that all the ground around the detectors is habitat. If some is not, density in the habitat is higher "
    "than this, so give habitat=."
)


def effects_in(fit: Any) -> list[Effect]:
    """What each parameter of a fitted model depends on. Density's differences between groups are stated elsewhere."""
    effects = []
    for name in FORMULAS:
        subject, predictor = _SUBJECTS[name], fit.setup.predictors[name]
        for variable in sorted(set(names_in(getattr(fit.model, name))) - ({"group"} if name == "density" else set())):
            own = predictor.profiles.table.get(variable)
            if variable not in _HOW:
                values = values_of(fit.data, variable)
                effects.append(
                    covariate_effect(name, subject, pd.Series(own, name=variable) if values is None else values, None)
                )
                continue
            verb, rest = _HOW[variable]
            directions = (
                (f"{subject} falls {rest}", f"{subject} rises {rest}") if variable in _HAVE_DIRECTIONS else None
            )
            step = float(own.std()) if variable in ("x", "y", "trend") and own.dtype == float else 1.0
            effects.append(Effect(name, variable, Claim(subject, verb, rest), directions, step))
    return effects


def _about_kernel(evidence: Evidence) -> list[str]:
    """A sentence on the detection function, if both kernels were tried."""
    powers = pd.Series({name: DETECTIONS[fit.model.detection].power for name, fit in evidence.considered.items()})
    behind = evidence.behind.groupby(powers).min()
    if len(behind) < 2 or not np.isfinite(behind).all():
        return []
    if behind[2] - behind[1] > _CLEARLY_BETTER:
        return ["Detection falls with distance more like an exponential curve than like a half-normal one."]
    if behind[1] - behind[2] > _CLEARLY_BETTER:
        return ["Detection falls with distance more like a half-normal curve than like an exponential one."]
    return ["The data do not say whether detection falls with distance like a half-normal or an exponential curve."]


def findings(evidence: Evidence) -> tuple[list[str], list[str]]:
    """The sentences on what an analysis found, and those on what it still assumes."""
    design = next(iter(evidence.averaged.values())).setup.design
    has_edges = design.landscape.habitat is not None or design.landscape.given is not None
    assumed = filter(None, [_ASSUMED, "" if has_edges else _ALL_HABITAT, about_single_catch(design)])
    found = [*Findings(evidence, effects_in).paragraphs(_NOTHING), *_about_kernel(evidence)]
    return found, [*left_out_covariates(evidence.left_out), " ".join(assumed)]


SENTENCES = Sentences(findings=findings)
