"""A spatial model in words: what it assumes, and its methods for a report."""

from bayescap.inference.citations import cite
from bayescap.inference.description import CheckInWords, Description, formula_in_words
from bayescap.records.coordinates import area_in_words, length_in_words
from bayescap.records.detectors import DETECTOR_KINDS
from bayescap.results.check import CLOSURE
from bayescap.spatial import checks, replicates
from bayescap.spatial.cautions import about_single_catch
from bayescap.spatial.design import Design, Summed
from bayescap.spatial.likelihood import SHARE

_VARIABLES = {
    "group": "the group",
    "time": "the occasion",
    "detector": "the detector",
    "behaviour": "earlier capture anywhere",
    "trap_behaviour": "earlier capture at that detector",
    "just_caught": "capture anywhere on the occasion before",
    "just_caught_here": "capture at that detector on the occasion before",
    "mixture": "two latent classes of animal",
}
_SUBJECTS = {
    "density": "density",
    "g0": "detection at the activity centre (g0)",
    "sigma": "the scale of movement (sigma)",
}
_BY_SIMULATION = "comparing the data with studies that were simulated from the fit"
_CHECKS = {
    checks.HETEROGENEITY: "differences in detection among animals",
    checks.RETURNS: "a response to capture at a detector",
    checks.TIMING: "a change in detection with time or after capture",
    checks.DISTANCES: "movements longer than the detection function allows",
    checks.DIRECTION: "movements that depend on direction",
    checks.EVENNESS: "density that varies across the array",
    CLOSURE: "animals arriving or leaving",
}


def ground_in_words(design: Design) -> str:
    """Where N is counted, such as "within 270 m of the detectors"."""
    if design.landscape.given is not None:
        return "in the mask that was given"
    in_habitat = "" if design.landscape.habitat is None else "in the habitat, "
    return f"{in_habitat}within {length_in_words(design.buffer)} of the detectors"


def ground_with_area(design: Design) -> str:
    """The same with its area, or with the least and the greatest of the groups' areas."""
    areas = [float(mask.area.sum()) for mask in design.counted]
    return f"{ground_in_words(design)} ({' to '.join(dict.fromkeys(map(area_in_words, (min(areas), max(areas)))))})"


def scope(design: Design) -> str:
    """Models can be averaged only if their N is for the same ground."""
    return f"where captures were made, with N counted {ground_with_area(design)}"


def assumption(design: Design) -> str:
    sentence = (
        "This model assumes a closed population, in which each animal stays about one activity centre, and detection "
        f"falls with the distance from it by the {design.detection.name} function. The parameter density is per "
        "hectare, and sigma is in metres."
    )
    return f"{sentence} {about_single_catch(design)}".strip()


def description(design: Design, summed: Summed, is_conditional: bool) -> Description:
    """The model for a report. `summed` is the likelihood as it was fitted."""
    detectors, has_kinds = design.detectors, design.n_kinds > 1
    likelihood = (
        "We conditioned on the number of animals seen, and derived density from the effective sampling area."
        if is_conditional
        else "The activity centres followed a Poisson process."
    )
    framework = [
        f"We estimated density by spatial capture-recapture {cite('Efford 2004', 'Borchers and Efford 2008')}, from "
        f"{detectors.in_words()}.",
        f"The population was taken to be closed, and each {DETECTOR_KINDS[detectors.kind]}'s effort multiplied its "
        "hazard of detection.",
        *filter(None, [about_single_catch(design)]),
        likelihood,
        f"Abundance is the number of animals whose centres lay {ground_in_words(design)}.",
    ]
    if has_kinds:
        framework.append(
            "Where detection depended on a covariate of the animals, we estimated the share of each of its values in "
            "each group."
        )
    structure = {
        name: formula_in_words(predictor, _SUBJECTS[name], _VARIABLES | {"trend": _trend_in_words(name)})
        for name, predictor in design.predictors.items()
    }
    structure["detection"] = f"the detection function was {design.detection.name}"
    spacing = length_in_words(max(mask.spacing for mask in summed.masks))
    cells = sum(len(mask.xy) for mask in set(summed.masks))
    structure["mask"] = f"the centres were summed over {cells:,} cells, which were {spacing} across"
    at_centre = "hazard" if design.detection.is_hazard else "probability"
    symbols = {
        "density": "This is the number of activity centres per hectare.",
        "g0": f"This is the {at_centre} of detection, for one unit of effort, at a detector on the animal's centre.",
        "sigma": "This is the distance, in metres, that sets how fast detection falls away from the centre.",
        SHARE: "This is the share of the population that is of each kind, counting the animals that were never seen.",
    }
    centres = {name: f"{predictor.parameter.centre:.2f}" for name, predictor in design.predictors.items()}
    priors = {
        "density": f"log density per hectare, measured from the {centres['density']} of one animal for each "
        "detector's share of the ground",
        "baseline": f"g0 on its link scale, measured from {centres['g0']}",
        "spatial_scale": f"log sigma, measured from the {centres['sigma']} that the detectors' spacing suggests",
        "effects": "each standardised effect on density, g0 or sigma",
        "gap": "the step from one latent class to the other",
        "covariate_levels": "the log odds of each kind of animal",
    }
    return Description(
        framework,
        structure,
        symbols,
        priors,
        checks={name: CheckInWords(fault, _BY_SIMULATION) for name, fault in _CHECKS.items()},
        statistics=replicates.STATISTICS,
    )


def _trend_in_words(parameter: str) -> str:
    return "a trend over the sessions" if parameter == "density" else "a trend over the occasions"
