"""What a spatial model refuses, and what it warns of in the data, the array and the mask."""

import numpy as np

from bayescap.errors import BayescapWarning, ModelError, listing, of_groups
from bayescap.formulas import formula
from bayescap.inference.animals import about_unknown_values
from bayescap.inference.protocol import Options
from bayescap.records.captures import Captures
from bayescap.records.coordinates import length_in_words
from bayescap.records.detectors import SINGLE
from bayescap.records.sites import group_table
from bayescap.spatial.design import Design
from bayescap.spatial.mask import distance_from
from bayescap.spatial.model import MIXTURE, SCR, with_changes

_FEW_MOVES = 8
_CUT_OFF = 0.03  # the share of the kernel beyond the buffer, at which density is about 0.5% too high
_COARSEST = 1.25  # the spacing, in sigmas of the half-normal
_LEAST_ARRAY = 3.0  # an array's greatest width, in such sigmas


def refuse_unsuitable(data: Captures, model: SCR) -> None:
    """Refuse data from which no spatial model could estimate density."""
    if data.detections is None:
        raise ModelError(
            "SCR needs to know where each capture was made, and these data were read without that. Read them with "
            "detectors=, a table of the detectors' names and coordinates. If the coordinates are on each capture's "
            "row, give the kind of detector instead, as in detector='proximity'."
        )
    if data.intervals is not None:
        raise ModelError(
            f"These data have intervals, and {model} is for a closed population. Read them with group= naming the "
            "sessions, so that each has its own density."
        )
    if not data.detections.n_moves:
        raise ModelError(
            "No animal was caught at two different places, so the data say nothing about how far animals range. Any "
            "estimate of density would be set by the mask, and not by the data. Put the detectors closer together, or "
            "sample for longer. If animals did move, check the columns of ids and detectors."
        )


def refuse_prior_on_n(options: Options) -> None:
    """Refuse the options that belong to a prior on N, since here the prior is on density."""
    if not options.has_plain_prior_on_n:
        raise ModelError(
            "A spatial model has no data augmentation, and its prior is on density and not on N. Leave those options "
            "out. To change that prior, give Priors(density=)."
        )


def with_own_densities(model: SCR, data: Captures) -> SCR:
    """The model with a density for each group, which is what the conditional likelihood gives."""
    if len(data.groups) == 1:
        return model
    if between := sorted(set(formula.names_in(model.density)) & {"trend", *group_table(data)} - {"group"}):
        raise ModelError(
            f"The conditional likelihood takes each group's number of animals as given, so it cannot estimate how "
            f"density depends on {listing(between)}. Use likelihood='full', which is the default for SCR."
        )
    return with_changes(model, density=f"{model.density} + group")


def with_animals_alike(model: SCR) -> SCR:
    """The model without its latent classes."""
    plain = {}
    for name in ("g0", "sigma"):
        text, offsets = formula.without_offsets(getattr(model, name))
        terms = [tuple(part for part in term if part != MIXTURE) for term in formula.parse(text)]
        plain[name] = " + ".join([formula.written_out(dict.fromkeys(terms)), *(f"offset({one})" for one in offsets)])
    return with_changes(model, **plain)


def about_data(design: Design) -> list[BayescapWarning]:
    """The warnings that need no fit."""
    data = design.data
    warnings = about_unknown_values(data, design.variables.kinds.table.columns)
    if (moves := design.detections.n_moves) < _FEW_MOVES:
        message = (
            f"Only {moves} of the captures put a known animal at a new place. Sigma rests on those alone, and density "
            "goes with the square of sigma, so density may be far out and its interval too short. About 20 such "
            "recaptures are needed. Put the detectors closer together, or sample for longer."
        )
        warnings.append(BayescapWarning("few-recaptures", message))
    if len(empty := data.observed.index[data.observed == 0]):
        message = (
            f"No animal was seen{of_groups(empty)}. Density there rests on the detection that was estimated in the "
            "other groups, so quote its upper limit."
        )
        warnings.append(BayescapWarning("empty-group", message))
    return warnings


def about_scale(design: Design, sigmas: tuple[float, float]) -> list[BayescapWarning]:
    """The warnings for a mask or an array that does not suit the least and the greatest fitted sigma."""
    return [*_small_buffer(design, sigmas[1]), *_coarse_mask(design, sigmas[0]), *_small_array(design, sigmas[1])]


def _small_buffer(design: Design, sigma: float) -> list[BayescapWarning]:
    """A mask that stops short where the habitat does is right. One that the buffer cuts short is not."""
    model, detectors, needed = design.model, design.detectors, sigma * design.detection.radius_leaving(_CUT_OFF)
    is_given = design.landscape.given is not None
    arrays = (detectors.xy[detectors.arrays[array]] for array in detectors.array_of_group)
    reaches = [
        float(distance_from(array, mask.xy).max()) + mask.spacing
        for array, mask in zip(arrays, design.counted, strict=True)
    ]
    is_cut = model.buffer is not None and model.buffer < needed and max(reaches) >= model.buffer
    if not (is_cut or (is_given and design.landscape.habitat is None and max(reaches) < needed)):
        return []
    width = model.buffer if model.buffer and is_cut else max(reaches)
    remedy = "Leave buffer out to have it chosen" if is_cut else "Unless the habitat ends there, extend the mask"
    message = (
        f"The mask reaches only {length_in_words(width)} from the detectors, and sigma is {length_in_words(sigma)}. "
        "Animals that live further out could have been caught, and the model crowds them into the mask, so density is "
        f"too high. {remedy}. It should reach at least {length_in_words(1.25 * needed)}."
    )
    return [BayescapWarning("small-buffer", message)]


def _coarse_mask(design: Design, sigma: float) -> list[BayescapWarning]:
    spacing, scale = max(mask.spacing for mask in design.counted), sigma * design.detection.spread
    is_given = design.landscape.given is not None
    if not (is_given or design.model.spacing) or spacing <= _COARSEST * scale:
        return []
    message = (
        f"The mask's cells are {length_in_words(spacing)} across, and sigma is {length_in_words(sigma)}. Such cells "
        "are too coarse to place an animal's centre, so density can be off by a tenth or more. "
        + (
            f"Use cells of about {length_in_words(0.6 * scale)}."
            if is_given
            else "Leave spacing out to have it chosen."
        )
    )
    return [BayescapWarning("coarse-mask", message)]


def _small_array(design: Design, sigma: float) -> list[BayescapWarning]:
    detectors = design.detectors
    widest = max(float(np.hypot(*np.ptp(detectors.xy[array], axis=0))) for array in detectors.arrays)
    if widest >= _LEAST_ARRAY * sigma * design.detection.spread:
        return []
    message = (
        f"The array is {length_in_words(widest)} across, and sigma is {length_in_words(sigma)}, so some animals range "
        "over more ground than the detectors cover. Density then rests on the shape of the detection function, which "
        "the data cannot show, and it may be far out. Use a larger array."
    )
    return [BayescapWarning("small-array", message)]


def about_single_catch(design: Design) -> str:
    """The note for single-catch traps, or "" for any other kind."""
    if design.detectors.kind != SINGLE:
        return ""
    return (
        "Single-catch traps are fitted as if they could hold several animals. That leaves density and sigma about "
        "right, but g0 is too low when many traps are full."
    )
