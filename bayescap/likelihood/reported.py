"""The parameters that users are shown, labelled, for either engine."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bayescap._arrays import FloatArray
from bayescap.likelihood.core import Parameters
from bayescap.likelihood.expected import logits
from bayescap.spec.design import Design

INVERSE_LINKS = {"logit": expit, "log": np.exp, "identity": np.asarray}


@dataclass(frozen=True)
class Reported:
    group: str
    name: str
    link: str
    value: FloatArray  # (batch,), on the link scale
    fixed: bool = False


def reported(design: Design, parameters: Parameters, sigma: FloatArray, block: int) -> list[Reported]:
    """One block's parameters. Probabilities are for an animal with average covariates and no random effect."""
    model, variables, fixed = design.model, design.variables, design.model.fixed
    mixture = design.family == "mixture"
    if not mixture:
        parameters = parameters._replace(gamma=0 * parameters.gamma[:, :1])
    name = design.blocks[block]
    members = design.groups if variables.by_group else (name,)
    eta = logits(design, parameters, design.group_profile[: len(members)])
    base, link = ("rate", "log") if design.poisson else ("mu" if design.closed_form else "p", "logit")
    found = []
    for g, group in enumerate(members):
        for before, symbol in enumerate([base, "c"][: 1 + variables.behaviour]):
            for k in range(eta.shape[3]):
                for t in range(before, len(design.states)) if variables.by_occasion else [0]:
                    where = [design.data.occasions[t]] if variables.by_occasion else []
                    where += [f"class {k + 1}"] * mixture
                    label = f"{symbol}[{', '.join(where)}]" if where else symbol
                    found.append(Reported(group, label, link, eta[g, t, before, k]))
    with np.errstate(divide="ignore"):
        if "c" in fixed:
            found.append(Reported(name, "c", "identity", np.full(len(sigma), fixed["c"]), True))
        if design.family == "logit-normal":
            found.append(Reported(name, "sigma", "log", np.log(np.abs(sigma)), "sigma" in fixed))
        if design.closed_form:
            found.append(Reported(name, "tau", "log", -np.log(parameters.dispersion)))
        if mixture:
            for group, log_pi in zip(design.groups if model.pi_by_group else (name,), parameters.log_pi, strict=True):
                odds = log_pi - np.log(-np.expm1(np.minimum(log_pi, 0)))
                found += [Reported(group, f"pi[class {k + 1}]", "logit", v, "pi" in fixed) for k, v in enumerate(odds)]
        if model.misidentification:
            odds = np.log(parameters.alpha) - np.log1p(-parameters.alpha)
            found.append(Reported(name, "alpha", "logit", odds, "alpha" in fixed))
    if model.name.startswith("~") and len(design.basis.names) > 1:
        beta = parameters.beta.copy()
        if mixture:
            beta[design.class_columns] += parameters.gamma.mean(axis=1)
        coefficients = zip(design.basis.user_names, design.basis.to_user @ beta, strict=True)
        found += [Reported(name, f"beta[{column}]", "identity", value) for column, value in coefficients]
    return found
