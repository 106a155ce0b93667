"""The parameters that users are shown, labelled, for either engine."""

from dataclasses import replace

import numpy as np
from scipy.special import log_expit

from bayescap._arrays import FloatArray
from bayescap.closed.design import Design
from bayescap.closed.expected import logits
from bayescap.closed.likelihood import Parameters
from bayescap.engines.ml.tables import Reported
from bayescap.variation.conjugate import Conjugate


def reported(design: Design, parameters: Parameters, block: int) -> list[Reported]:
    """One block's parameters. Probabilities are for an animal with average covariates and no random effect."""
    name = design.blocks[block]
    with np.errstate(divide="ignore"):
        others = _other_parameters(design, parameters, name)
    return [*_capture_probabilities(design, parameters, block), *others, *_coefficients(design, parameters, block)]


def logits_shown(design: Design, parameters: Parameters, block: int) -> FloatArray:
    """The logits of an average animal, for the block or for each of its groups, laid out as `logits` gives them.

    They are NaN on an occasion that was not sampled, unless the formula carries an estimate over to it.
    """
    n_owners = len(design.groups) if design.variables.by_group else 1
    eta = logits(design, parameters, design.group_profile[:n_owners])
    if design.aliased[block] and design.variables.by_occasion:
        sampled = design.data.sampled[design.group_places][design.group_block == block]
        eta[~(sampled if design.variables.by_group else sampled.any(axis=0, keepdims=True))] = np.nan
    return eta


def aliased_coefficients(design: Design) -> list[str]:
    """The labels of the coefficients that are shown blank, because the data cannot estimate them."""
    labels = []
    if _shows_coefficients(design):
        labels += [f"beta[{name}]" for name in design.basis.user_names if any(name in own for own in design.aliased)]
    if design.sites is not None:
        basis = design.sites.regression.basis
        labels += [f"abundance[{name}]" for name in basis.user_names if name in basis.aliased]
    return labels


def _capture_probabilities(design: Design, parameters: Parameters, block: int) -> list[Reported]:
    variables, by_class = design.variables, design.variation.has_named_classes
    if not by_class:
        parameters = parameters._replace(gamma=0 * parameters.gamma[:, :1])
    members = design.groups if variables.by_group else (design.blocks[block],)
    eta = logits_shown(design, parameters, block)
    first_capture, link = detection_symbol(design), "log" if design.sightings else "logit"
    symbols = [first_capture, "c"] if variables.behaviour else [first_capture]
    found = []
    for g, before, k in np.ndindex(len(members), len(symbols), eta.shape[3]):
        for t in range(before, len(design.states)) if variables.by_occasion else [0]:
            where = [design.data.occasions[t]] if variables.by_occasion else []
            if by_class:
                where.append(f"class {k + 1}")
            label = f"{symbols[before]}[{', '.join(where)}]" if where else symbols[before]
            found.append(Reported(members[g], label, link, eta[g, t, before, k]))
            if (effort := design.data.effort) is not None:
                # p is at the mean effort.
                q = -log_expit(-eta[g, t, before, k]) / effort[effort > 0].mean()
                found.append(Reported(members[g], f"q{label[1:]}", "log", np.log(np.maximum(q, 1e-300))))
    return found


def _other_parameters(design: Design, parameters: Parameters, name: str) -> list[Reported]:
    model, found = design.model, []
    if "c" in model.fixed:
        found.append(Reported(name, "c", "identity", np.full(len(parameters.alpha), model.fixed["c"]), True))
    for one in design.variation.labels(parameters.offsets):
        owner = design.groups[one.pi_set] if model.pi_by_group and one.pi_set is not None else name
        name_shown = one.symbol + (f"[class {one.class_number}]" if one.class_number else "")
        found.append(Reported(owner, name_shown, one.link, one.value, one.fixed))
    if model.misidentification:
        odds = np.log(parameters.alpha) - np.log1p(-parameters.alpha)
        found.append(Reported(name, "alpha", "logit", odds, "alpha" in model.fixed))
    return found


def _shows_coefficients(design: Design) -> bool:
    return design.model.name.startswith("~") and len(design.basis.names) > 1


def _coefficients(design: Design, parameters: Parameters, block: int) -> list[Reported]:
    if not _shows_coefficients(design):
        return []
    coefficients = zip(design.basis.user_names, user_coefficients(design, parameters, block), strict=True)
    return [Reported(design.blocks[block], f"beta[{column}]", "identity", value) for column, value in coefficients]


def detection_symbol(design: Design) -> str:
    if design.sightings:
        return "rate"
    return "mu" if isinstance(design.variation, Conjugate) else "p"


def user_coefficients(design: Design, parameters: Parameters, block: int) -> FloatArray:
    """In the user's units, and averaged over any classes: (coefficient, batch)."""
    beta = parameters.beta.copy()
    if design.variation.has_named_classes:
        beta[design.class_columns] += parameters.gamma.mean(axis=1)
    return replace(design.basis, aliased=design.aliased[block]).in_user_units(beta)
