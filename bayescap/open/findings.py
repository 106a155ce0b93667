"""What an analysis of an open population found, and what it still assumes, in plain words."""

from typing import Any

from bayescap.open.animals import names_in
from bayescap.open.model import OpenModel
from bayescap.protocol import Evidence
from bayescap.results.wording import left_out_covariates, sorted_by_evidence

_SUBJECTS = {"phi": "survival", "p": "capture", "pent": "recruitment", "f": "recruitment"}
_HOW = {
    "period": "differs between periods",
    "time": "differs between occasions",
    "group": "differs between groups",
    "behaviour": "changes just after an animal is caught",
}


def _effects(fit: Any) -> list[str]:
    model: OpenModel = fit.model
    found = [
        f"{_SUBJECTS.get(name, 'emigration')} that {_HOW.get(term, f'depends on {term!r}')}"
        for name in model.formulas
        for term in sorted(names_in(model, name) - {"mixture"})
    ]
    found += [f"{_SUBJECTS[name]} that differs between animals" for name in model.heterogeneity]
    return found if model.emigration == "none" else [*found, "temporary emigration"]


def findings(evidence: Evidence) -> tuple[list[str], list[str]]:
    found = sorted_by_evidence(evidence.considered, evidence.behind, evidence.averaged, evidence.weights, _effects)
    data = next(iter(evidence.averaged.values())).data
    is_robust = data.n_periods < len(data.occasions)
    has_response = is_robust or any("behaviour" in names_in(fit.model, "p") for fit in evidence.averaged.values())
    assumed = ["closure within each period" if is_robust else "no temporary emigration"]
    assumed += ["no lasting response to capture" if has_response else "no response to capture"]
    assumed += ["marks kept and read correctly", "no hidden class of animals that are all but never caught"]
    return found, [*left_out_covariates(evidence.left_out), f"Still assumed: {'; '.join(assumed)}."]
