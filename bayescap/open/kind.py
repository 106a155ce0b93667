"""Open models, as the workflow enters them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayescap._arrays import FloatArray
from bayescap.formulas.formula import model_call
from bayescap.open.findings import findings
from bayescap.open.maximum import maximise, restore_maximum
from bayescap.open.model import CJS, EMIGRATION, MODELS, POPAN, OpenModel, RobustDesign, options_of
from bayescap.open.plan import Plan, make_plan
from bayescap.open.sampled import Sampled
from bayescap.open.screening import Screen
from bayescap.priors import priors_from_dict
from bayescap.protocol import Evidence, Maximum
from bayescap.records.captures import Captures


class Open:
    name = "open"
    methods = (
        "The open-population models {models} were fitted by the likelihood of each history given that the animal was "
        "seen, with entry, death and absence summed out. They assume that marks were neither lost nor misread, and "
        "do not tell death from leaving for good."
    )
    notation = (
        "phi is survival, p capture, pent or f recruitment, and gamma temporary emigration. What each depends on is in "
        "brackets, a dot meaning nothing."
    )

    def model_from(self, given: object) -> OpenModel | None:
        if isinstance(given, str):
            return model_call(given, MODELS)
        return given if isinstance(given, OpenModel) else None

    def suits(self, data: Captures) -> bool:
        return data.intervals is not None

    def scope(self, model: OpenModel) -> str:
        scopes = {CJS: "what follows each first capture", RobustDesign: "each history from its first period on"}
        return scopes.get(type(model), "whole histories in an open population")  # type: ignore[arg-type]

    def restore_model(self, described: dict[str, Any]) -> OpenModel:
        return MODELS[described["name"]](**described["options"])

    def describe(self, model: OpenModel) -> dict[str, Any]:
        return {"name": type(model).__name__, "options": options_of(model)}

    def maximise(self, data: Captures, model: Any, **options: Any) -> Maximum:
        return maximise(data, self.model_from(model) or model, **options)

    def plan(self, data: Captures, model: Any, **options: Any) -> Plan:
        return make_plan(data, self.model_from(model) or model, **options)

    def draws(self, plan: Plan, values: Mapping[str, FloatArray]) -> Sampled:
        return Sampled(plan, values)

    def restore_maximum(
        self, data: Captures, model: OpenModel, about: dict[str, Any], arrays: dict[str, Any]
    ) -> Maximum:
        return restore_maximum(data, model, about, arrays)

    def restore_plan(self, data: Captures, model: OpenModel, about: dict[str, Any]) -> Plan:
        plan = make_plan(data, model, priors_from_dict(about["priors"]), about["nodes"], about["conventions"])
        return replace(plan, levels=tuple(about["levels"]))

    def standard_models(self, data: Captures) -> list[OpenModel]:
        constant, by_period = ("~ 1", "~ period") if len(data.groups) == 1 else ("~ group", "~ group + period")
        both = constant, by_period
        if data.n_periods < len(data.occasions):
            return [
                RobustDesign(constant, p, emigration, heterogeneity=family)
                for family in (None, "logit-normal")
                for p in both
                for emigration in EMIGRATION[: data.n_periods]
            ]
        plain = [POPAN(phi, p, pent) for phi in both for p in both for pent in both]
        return [*plain, *(POPAN(constant, p, by_period, heterogeneity="logit-normal") for p in both)]

    def screen(self, data: Captures) -> Screen:
        return Screen(data)

    def findings(self, evidence: Evidence) -> tuple[list[str], list[str]]:
        return findings(evidence)
