"""Closed-population models, as the workflow enters them."""

from collections.abc import Mapping
from typing import Any

from bayescap._arrays import FloatArray
from bayescap.closed import findings
from bayescap.closed.bayes.plan import Plan, make_plan, restore_plan
from bayescap.closed.maximum import maximise, restore_maximum
from bayescap.closed.model import Model, options_of
from bayescap.closed.sampled import Sampled
from bayescap.closed.screening import Screen
from bayescap.closed.site_screening import SiteScreen, has_many_small_groups
from bayescap.protocol import CLOSED, Evidence, Maximum
from bayescap.records.captures import Captures


class Closed:
    name = "closed"
    methods = (
        "The closed-population models {models} were fitted by Huggins's conditional likelihood, times, "
        "where a model for N is shown in square brackets, the chance of each group's number seen. "
        "They assume no entries or deaths during the study, and that marks were neither lost nor misread."
    )
    notation = (
        "M0 has one capture probability; t adds differences between occasions, b a response to first capture, and h "
        "differences between animals. A formula lists what capture depends on."
    )

    def model_from(self, given: object) -> Model | None:
        return given if isinstance(given, Model) else None

    def suits(self, data: Captures) -> bool:
        return True

    def scope(self, model: Model) -> str:
        return CLOSED

    def restore_model(self, described: dict[str, Any]) -> Model:
        return Model(**described)

    def describe(self, model: Model) -> dict[str, Any]:
        return {"name_or_formula": model.name, **options_of(model)}

    def maximise(self, data: Captures, model: Model | str, **options: Any) -> Maximum:
        return maximise(data, model, **options)

    def plan(self, data: Captures, model: Model | str, **options: Any) -> Plan:
        return make_plan(data, model, **options)

    def draws(self, plan: Plan, values: Mapping[str, FloatArray]) -> Sampled:
        return Sampled(plan, values)

    def restore_maximum(self, data: Captures, model: Model, about: dict[str, Any], arrays: dict[str, Any]) -> Maximum:
        return restore_maximum(data, model, about, arrays)

    def restore_plan(self, data: Captures, model: Model, about: dict[str, Any]) -> Plan:
        return restore_plan(data, model, about)

    def standard_models(self, data: Captures) -> tuple[str, ...]:
        if data.n_occasions is None:
            return ("M0", "Mh2", "Mh3", "Mh", "Mh-gamma")
        if data.kind == "counts":
            return ("M0", "Mh", "Mh2", "Mh-beta")
        if data.kind == "batch":
            return ("M0", "Mt", "Mb", "Mtb") if (data.n_occasions or 0) > 2 else ("M0", "Mt")
        if data.kind == "removals":
            return ("M0", "Mh")
        return ("M0", "Mt", "Mb", "Mtb", "Mh", "Mth", "Mbh", "Mtbh", "Mh2", "Mth2", "Mbh2", "Mtbh2", "Mh-beta")

    def screen(self, data: Captures) -> Screen:
        return SiteScreen(data) if has_many_small_groups(data) else Screen(data)

    def findings(self, evidence: Evidence) -> tuple[list[str], list[str]]:
        found = [
            *findings.about_capture(evidence),
            *findings.about_abundance(evidence),
            *findings.about_families(evidence),
        ]
        return found, findings.still_assumed(evidence)
