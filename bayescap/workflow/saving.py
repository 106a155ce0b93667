"""Data and single fits, to and from JSON and groups of arrays."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from bayescap._files import PathLike
from bayescap._version import versions
from bayescap.engines.bayes.mixing import Mixing
from bayescap.engines.bayes.problem import Settings, Trace
from bayescap.errors import BayescapWarning
from bayescap.inference import maximum, plan
from bayescap.inference.maximum import Maximum
from bayescap.inference.plan import Plan
from bayescap.inference.posterior import Run
from bayescap.inference.protocol import Kind
from bayescap.records.captures import Captures, Records
from bayescap.records.values import covariate_table, natural_key
from bayescap.results.container import dataset, json_bytes, write_tree
from bayescap.workflow.kinds import kind_named, kind_of
from bayescap.workflow.trees import groups_of

_ABUNDANCES = ("N", "N_expected", "p_star")
_MOST_POINTWISE = 5_000_000
_IN_FORMAT_1: dict[str, Any] = {"conventions": 1, "model_kind": "closed"}  # which it does not state


def save_fit(fit: Run | Maximum, path: PathLike) -> None:
    write_file(fit.data, *pack_fit(fit, _MOST_POINTWISE), path)


def write_file(data: Captures, about: dict[str, Any], groups: dict[str, Any], path: PathLike) -> None:
    described = json_bytes({**about, "data": about_data(data)})
    write_tree({**groups, "constant_data": dataset({**vars(data.records), "about": described})}, path)


def pack_fit(fit: Run | Maximum, most_pointwise: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """What goes into the JSON, and the groups of arrays. The data are apart from both."""
    kind = kind_of(fit.model)
    about: dict[str, Any] = {
        "kind": "ml" if isinstance(fit, Maximum) else "posterior",
        "versions": fit.versions or versions(),
        "model_kind": kind.name,
        "model": _describe_model(kind, fit.model),
        "conventions": fit.setup.options.conventions,
        "warnings": [warning.args for warning in fit.warnings],
    }
    if isinstance(fit, Maximum):
        own, arrays = fit.saved()
        return about | own, {"solution": dataset(arrays)}
    about |= fit.plan.saved()
    # The back end belongs to the machine, and is chosen again wherever the file is opened.
    settings = {name: value for name, value in asdict(fit.settings).items() if name != "backend"}
    about |= {"variables": fit.trace.dims, "settings": settings, "mixing": asdict(fit.mixing)}
    return about, groups_of(fit, most_pointwise)


def _describe_model(kind: Kind, model: Any) -> dict[str, Any]:
    """The model's arguments, with the name of its class if its kind has several."""
    arguments = kind.arguments(model)
    return arguments if len(kind.models) == 1 else {"name": type(model).__name__, "options": arguments}


def _restore_model(kind: Kind, described: dict[str, Any]) -> Any:
    if len(kind.models) == 1:
        return kind.models[0](**described)
    return {make.__name__: make for make in kind.models}[described["name"]](**described["options"])


def about_data(data: Captures) -> dict[str, Any]:
    def columns(frame: pd.DataFrame) -> dict[str, Any]:
        return {str(name): column.tolist() for name, column in frame.items()}

    return {
        **{name: getattr(data, name) for name in ("groups", "n_occasions", "occasions", "layout", "truth")},
        "groups_sorted": data.groups_sorted,
        "group_labels": dict(data.group_labels),
        "columns": data.columns,
        "covariates": columns(data.covariates),
        "occasion_covariates": columns(data.occasion_covariates),
        "group_covariates": columns(data.group_covariates),
        **{name: getattr(data, name) for name in ("schedule", "effort", "has_batch_marks", "are_lists", "intervals")},
        "warnings": [warning.args for warning in data.warnings],
    }


def restore_warnings(saved: list[list[str]]) -> tuple[BayescapWarning, ...]:
    return tuple(BayescapWarning(*warning) for warning in saved)


def restore_data(records: Records, facts: dict[str, Any]) -> Captures:
    return Captures(
        records,
        tuple(facts["groups"]),
        facts["n_occasions"],
        covariate_table(facts["covariates"], len(records.group), "covariate"),
        covariate_table(facts["occasion_covariates"], facts["n_occasions"] or 0, "occasion covariate"),
        tuple(facts["occasions"]),
        facts["layout"],
        restore_warnings(facts["warnings"]),
        facts["truth"],
        facts.get("groups_sorted", facts["groups"] == sorted(facts["groups"], key=natural_key)),
        {name: tuple(labels) for name, labels in facts.get("group_labels", {}).items()},
        tuple(map(tuple, facts.get("columns", ()))),
        covariate_table(facts.get("group_covariates"), len(facts["groups"]), "group covariate"),
        None if facts.get("schedule") is None else np.array(facts["schedule"], dtype=bool),
        None if facts.get("effort") is None else np.array(facts["effort"], dtype=float),
        facts.get("has_batch_marks", False),
        facts.get("are_lists", False),
        None if facts.get("intervals") is None else np.array(facts["intervals"], dtype=float),
    )


def restore_fit(tree: Any, about: dict[str, Any], data: Captures) -> Run | Maximum:
    about = _IN_FORMAT_1 | about
    kind = kind_named(about["model_kind"])
    model = _restore_model(kind, about["model"])
    fit: Run | Maximum
    if about["kind"] == "ml":
        arrays = {name: value.to_numpy() for name, value in tree["solution"].data_vars.items()}
        fit = Maximum(kind.setup(data, model, maximum.saved_options(about, arrays)), about["c_hat"])
    else:
        fit = _restore_run(tree, about, Plan(kind.setup(data, model, plan.saved_options(about))))
    fit.warnings, fit.versions = restore_warnings(about["warnings"]), about["versions"]
    return fit


def _restore_run(tree: Any, about: dict[str, Any], sampled: Plan) -> Run:
    posterior = tree["posterior"].to_dataset()
    fitted = posterior.sel(group=sampled.coords["group"]) if "group" in sampled.coords else posterior
    trace = Trace(
        {name: fitted[name].to_numpy() for name in about["variables"]},
        about["variables"],
        {name: value.to_numpy() for name, value in tree["sample_stats"].data_vars.items()},
    )
    mixing = Mixing(**{**about["mixing"], **{name: np.array(about["mixing"][name]) for name in ("ess", "r_hat")}})
    abundances = {name: posterior[name].to_numpy().reshape(*posterior[name].shape[:2], -1) for name in _ABUNDANCES}
    return Run(sampled, trace, abundances, Settings(**about["settings"]), mixing)
