"""Log-linear models for lists, as the workflow enters them."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from bayescap._arrays import FloatArray
from bayescap.formulas.formula import model_call
from bayescap.lists.design import check_size, make_design
from bayescap.lists.maximum import maximise, restore_maximum
from bayescap.lists.model import LogLinear
from bayescap.lists.plan import Plan
from bayescap.lists.sampled import Sampled
from bayescap.lists.screening import Screen, candidates, findings, latent_classes
from bayescap.priors import Priors, priors_from_dict
from bayescap.protocol import CLOSED, Evidence, Maximum, conditional_priors
from bayescap.records.captures import Captures

_MOST_COMPARED = 6  # of the structures that a search finds
# Every step of the sampler visits each cell of each column. This many still allows all the pairs of the most lists.
_MOST_ENTRIES_SAMPLED = 4_000_000


class Lists:
    name = "lists"
    methods = (
        "The log-linear models {models} were fitted to the numbers on each combination of lists, each group apart. "
        "They take the interaction of all the lists to be 0, which cannot be checked, and records to be matched "
        "without error."
    )
    notation = (
        "A:B means that being on one of those lists changes the chance of being on the other, and A*B*C adds that this "
        "differs with the third. A name in brackets is a term for differences between people."
    )

    def model_from(self, given: object) -> LogLinear | None:
        if isinstance(given, str):
            return model_call(given, {"LogLinear": LogLinear})
        return given if isinstance(given, LogLinear) else None

    def suits(self, data: Captures) -> bool:
        return data.are_lists

    def scope(self, model: LogLinear) -> str:
        return CLOSED

    def restore_model(self, described: dict[str, Any]) -> LogLinear:
        return LogLinear(**described)

    def describe(self, model: LogLinear) -> dict[str, Any]:
        return asdict(model)

    def maximise(self, data: Captures, model: Any, **options: Any) -> Maximum:
        return maximise(data, self.model_from(model) or model, **options)

    def plan(self, data: Captures, model: Any, priors: Priors | None = None, nodes: None = None, **how: Any) -> Plan:
        design = make_design(data, self.model_from(model) or model)
        check_size(design)
        check_size(design, _MOST_ENTRIES_SAMPLED, "That would take hours to sample. Use fit_ml, keep to pairs")
        return Plan(design, conditional_priors(design.model, priors, **how))

    def draws(self, plan: Plan, values: Mapping[str, FloatArray]) -> Sampled:
        return Sampled(plan, values)

    def restore_maximum(
        self, data: Captures, model: LogLinear, about: dict[str, Any], arrays: dict[str, Any]
    ) -> Maximum:
        return restore_maximum(data, model, about, arrays)

    def restore_plan(self, data: Captures, model: LogLinear, about: dict[str, Any]) -> Plan:
        return Plan(make_design(data, model), priors_from_dict(about["priors"]))

    def standard_models(self, data: Captures) -> list[Any]:
        return [*candidates(data, _MOST_COMPARED), *latent_classes(data)]

    def screen(self, data: Captures) -> Screen:
        return Screen(data)

    def findings(self, evidence: Evidence) -> tuple[list[str], list[str]]:
        return findings(evidence)
