"""The parameters that users are shown, labelled, for either engine."""

import numpy as np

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
    return [*_capture_probabilities(design, parameters, name), *others, *_coefficients(design, parameters, name)]


def _capture_probabilities(design: Design, parameters: Parameters, name: str) -> list[Reported]:
    variables, by_class = design.variables, design.variation.has_named_classes
    if not by_class:
        parameters = parameters._replace(gamma=0 * parameters.gamma[:, :1])
    members = design.groups if variables.by_group else (name,)
    eta = logits(design, parameters, design.group_profile[: len(members)])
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
                q = np.logaddexp(0, eta[g, t, before, k]) / effort[effort > 0].mean()
                found.append(Reported(members[g], f"q{label[1:]}", "log", np.log(np.maximum(q, 1e-300))))
    return found


def _other_parameters(design: Design, parameters: Parameters, name: str) -> list[Reported]:
    model, found = design.model, []
    if "c" in model.fixed:
        found.append(Reported(name, "c", "identity", np.full(len(parameters.alpha), model.fixed["c"]), True))
    for one in design.variation.labels(parameters.offsets):
        owner = design.groups[one.pi_set] if model.pi_by_group and one.pi_set is not None else name
        found.append(Reported(owner, one.name, one.link, one.value, one.fixed))
    if model.misidentification:
        odds = np.log(parameters.alpha) - np.log1p(-parameters.alpha)
        found.append(Reported(name, "alpha", "logit", odds, "alpha" in model.fixed))
    return found


def _coefficients(design: Design, parameters: Parameters, name: str) -> list[Reported]:
    if not design.model.name.startswith("~") or len(design.basis.names) == 1:
        return []
    coefficients = zip(design.basis.user_names, user_coefficients(design, parameters), strict=True)
    return [Reported(name, f"beta[{column}]", "identity", value) for column, value in coefficients]


def detection_symbol(design: Design) -> str:
    if design.sightings:
        return "rate"
    return "mu" if isinstance(design.variation, Conjugate) else "p"


def user_coefficients(design: Design, parameters: Parameters) -> FloatArray:
    """In the user's units, and averaged over any classes: (coefficient, batch)."""
    beta = parameters.beta.copy()
    if design.variation.has_named_classes:
        beta[design.class_columns] += parameters.gamma.mean(axis=1)
    return design.basis.to_user @ beta
