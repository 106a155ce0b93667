"""The sentences that users read about closed models: what they assume, what was found, and what to fit instead."""

from typing import Any

from bayescap._summary import number
from bayescap.closed.design import Design
from bayescap.closed.model import Model
from bayescap.errors import joined
from bayescap.formulas import formula
from bayescap.formulas.formula import names_in
from bayescap.inference.protocol import Evidence, Sentences
from bayescap.results.answer import overall
from bayescap.results.wording import ALLOWED_FOR, left_out_covariates, sorted_by_evidence

_NAMES = {
    "time": "differences between occasions",
    "behaviour": "a response to capture",
    "heterogeneity": "differences between animals",
    "groups": "differences in detection between groups",
}


def assumption(design: Design) -> str:
    """The sentence that lists what one model assumes."""
    variables = design.variables
    assumed, absent = ["closure"], []
    if design.data.effort is not None:
        assumed.append("capture by effort, p = 1 - exp(-q E)")
    if design.model.abundance:
        assumed.append(f"{design.model.abundance_family.replace('poisson', 'Poisson')} N across groups")
    if not variables.by_occasion and not design.sightings:
        absent.append("difference between lists" if design.data.are_lists else "time effect")
    if design.data.are_lists:
        assumed.append("independent lists" + (", within each kind of person" if design.variation.varies else ""))
    elif not variables.by_depletion:
        absent.append("response to capture")
    if len(design.groups) > len(design.blocks) and not variables.by_group:
        absent.append("group effect" + (f" beyond {joined(list(variables.of_group))}" if variables.of_group else ""))
    if design.variation.varies:
        assumed.append(f"{design.variation.label} heterogeneity")
    else:
        beyond = f" beyond {joined(list(variables.individual))}" if variables.individual else ""
        absent.append(f"heterogeneity{beyond}")
    if absent:
        assumed.append(f"no {joined(absent, 'or')}")
    return f"Assumes {'; '.join(assumed)}. If unsure, use analyse."


def advice(model: Model, missing: str) -> str:
    """The sentence that suggests a better model. `missing` is "heterogeneity", or a term of a formula."""
    name = model.name
    if name.startswith("M") and missing in ("time", "behaviour", "heterogeneity") and "-" not in name:
        letters = "".join(letter for letter in "tbh" if letter in name or letter == missing[0])
        better = f"M{letters}{name.partition('h')[2]}"
        return f"Run analyse, or fit {better}." if better != name else "Run analyse, or use pooling='none'."
    if missing == "heterogeneity":
        return "Run analyse, or add heterogeneity='logit-normal'."
    return f"Run analyse, or fit a formula with {missing} in it."


def effects_in(fit: Any) -> list[str]:
    """The effects on capture that a fitted model has: keys of `_NAMES`, and its covariates in quotes."""
    design = fit.setup.design
    variables = design.variables
    named = formula.names_in_terms(variables.terms)
    present = {
        "time": bool(named & {"time", "trend"}),
        "behaviour": variables.behaviour,
        "heterogeneity": design.variation.varies,
        "groups": variables.by_group or len(design.blocks) > 1,
    }
    if design.data.kind == "batch":
        # Each day's catch, and each lake's, is as large as someone chose to make it, which is no finding.
        present |= {"time": False, "groups": False}
    return [name for name, has in present.items() if has] + [repr(name) for name in sorted(named - {*formula.BUILT_IN})]


def about_capture(evidence: Evidence) -> list[str]:
    """The sentences on what affects capture, with the strongest evidence first."""
    return sorted_by_evidence(
        evidence.considered,
        evidence.behind,
        evidence.averaged,
        evidence.weights,
        effects_in,
        first=list(_NAMES),
        named=lambda effect: _NAMES.get(effect, f"an effect of {effect}"),
        described=_described,
        nothing="nothing that clearly affects capture",
    )


def _described(effect: str, fit: Any) -> str:
    """An effect in words, with its direction if it has a single coefficient."""
    if effect in ("time", "groups"):
        return _NAMES[effect]
    if effect == "heterogeneity":
        return ("unexplained " if fit.setup.design.variables.individual else "") + _NAMES[effect]
    design, fitted = fit.setup.design, fit.setup.fitted(fit.points).few_points
    term = "behaviour" if effect == "behaviour" else formula.as_term(effect[1:-1])
    basis = design.basis
    covariates = design.data.covariates
    is_binary = effect[1:-1] in covariates and covariates[effect[1:-1]].nunique() == 2
    if is_binary or term not in basis.user_names or sum(term in name for name in basis.user_names) > 1:
        return _NAMES.get(effect, f"an effect of {effect}")
    to_user = basis.to_user[basis.user_names.index(term)]
    rises = sum((to_user @ point.beta).mean() for point in fitted) > 0
    if effect == "behaviour":
        return f"a trap-{'happy' if rises else 'shy'} response"
    return f"capture that {'rises' if rises else 'falls'} with {effect}"


def about_abundance(evidence: Evidence) -> list[str]:
    """The sentence on what N depends on, if the best model has a model for N across groups."""
    best = next(iter(evidence.averaged.values()))
    if not (text := best.model.abundance):
        return []
    sizes = names_in("~ " + " + ".join(formula.without_offsets(text)[1] or "1"))
    clauses = [f"is in proportion to {name!r}" for name in sizes]
    if others := [repr(name) for name in names_in(text) if name not in sizes]:
        clauses.append(f"depends on {joined(others)}")
    dependence = joined(clauses) if clauses else "clearly depends on no covariate"
    return [f"Across groups, N {dependence}; see parameters(). The groups are taken to be a sample of like ones."]


def about_families(evidence: Evidence) -> list[str]:
    """The sentence that gives N under each distribution of heterogeneity, if several carry weight."""
    best_of_family: dict[str, Any] = {}
    for name, fit in evidence.averaged.items():
        if evidence.weights[name] >= ALLOWED_FOR:
            best_of_family.setdefault(fit.setup.design.variation.label or "none", fit)
    if len(best_of_family) < 2:
        return []
    totals = {family: number(overall([fit])[0].estimate, 0) for family, fit in best_of_family.items()}
    listed = ", ".join(f"{family} {total.replace('inf', 'no limit')}" for family, total in totals.items())
    several_groups = len(next(iter(evidence.averaged.values())).data.groups) > 1
    return [f"{'Total N' if several_groups else 'N'} by kind of heterogeneity: {listed}."]


def still_assumed(evidence: Evidence) -> list[str]:
    """The sentences on what none of the models that were tried allows for."""
    # A model that was set aside has no weight at all, and so allows for nothing.
    considered = {name: fit for name, fit in evidence.considered.items() if evidence.weights.get(name) != 0}
    tried = {effect for fit in considered.values() for effect in effects_in(fit)}
    data = next(iter(considered.values())).data
    assumed = ["a closed population"]
    if data.kind != "removals":
        assumed.append("marks kept and read correctly")
    if "heterogeneity" in tried:
        assumed.append("no hidden class of animals that are all but never caught")
    else:
        assumed.append("equal catchability (N is too low if that fails)")
    if data.effort is not None:
        assumed.append("capture that follows effort, p = 1 - exp(-q E)")
    elif data.kind == "removals" and not any(fit.setup.design.variables.by_occasion for fit in considered.values()):
        assumed.append("the same effort on every pass")
    elif "behaviour" not in tried and data.kind != "removals":
        assumed.append("no response to capture")
    return [*left_out_covariates(evidence.left_out), f"Still assumed: {'; '.join(assumed)}."]


def _findings(evidence: Evidence) -> tuple[list[str], list[str]]:
    """The sentences on what an analysis found, and those on what it still assumes."""
    return [*about_capture(evidence), *about_abundance(evidence), *about_families(evidence)], still_assumed(evidence)


SENTENCES = Sentences(
    methods="The closed-population models {models} were fitted by Huggins's conditional likelihood, times, where "
    "a model for N is shown in square brackets, the chance of each group's number seen. They assume no entries or "
    "deaths during the study, and that marks were neither lost nor misread.",
    notation="M0 has one capture probability; t adds differences between occasions, b a response to first capture, and "
    "h differences between animals. A formula lists what capture depends on.",
    findings=_findings,
)
