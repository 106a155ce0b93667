"""load."""

import json
from typing import Any

import numpy as np
import pandas as pd

from bayescap._files import PathLike
from bayescap.data.capture_data import CaptureData
from bayescap.engines.bayes.mixing import Mixing
from bayescap.engines.bayes.problem import Settings, Trace
from bayescap.errors import BayescapError, BayescapWarning
from bayescap.inference import maximum, plan
from bayescap.inference.maximum import Maximum
from bayescap.inference.plan import Plan
from bayescap.inference.posterior import Run
from bayescap.inference.protocol import Kind
from bayescap.records.captures import Captures, Records
from bayescap.records.values import covariate_table, natural_key
from bayescap.results.container import damaged, read_tree
from bayescap.workflow.analysis import Analysis, Conclusion
from bayescap.workflow.compare import as_result
from bayescap.workflow.kinds import kind_named
from bayescap.workflow.ranking import Ranking
from bayescap.workflow.sensitivity import Sensitivity

_ABUNDANCES = ("N", "N_expected", "p_star")
_IN_FORMAT_1: dict[str, Any] = {"conventions": 1, "model_kind": "closed"}  # files in format 1 do not state these


def load(path: PathLike) -> Any:
    """Open a fit or an analysis that was written by its `save` method. No code in the file is ever run.

    Examples
    --------
    >>> import bayescap as bc
    >>> bc.fit_ml(bc.datasets.load("hares"), "Mh").save("hares.nc")
    >>> bc.load("hares.nc").model
    Model('Mh')
    """
    tree = read_tree(path)
    try:
        stored = {name: value.to_numpy() for name, value in tree["constant_data"].data_vars.items()}
        about = json.loads(stored.pop("about").tobytes())
        data = restore_data(Records(**stored), about["data"])
        if about["kind"] == "analysis":
            return Analysis(restore_conclusion(tree, about, data), CaptureData(data))
        return as_result(restore_fit(tree, about, data), CaptureData(data))
    except BayescapError as error:
        raise damaged(path, f"its contents do not fit together: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, AssertionError):
        raise damaged(path, "a part of it is missing, or does not fit the rest") from None


def restore_conclusion(tree: Any, about: dict[str, Any], data: Captures) -> Conclusion:
    fits = {
        name: restore_fit(tree[f"model_{number}"], own, data)
        for number, (name, own) in enumerate(about["fits"].items())
    }
    tables = {name: _restore_table(table) for name, table in about["tables"].items()}
    sensitivity = None
    if "sensitivity" in about:
        driven, warnings = about["sensitivity"]
        sensitivity = Sensitivity(
            tables["sensitivity"], tuple(driven), restore_warnings(warnings), about.get("sensitivity_of", "N")
        )
    ranking = Ranking(fits, about["failed"], tables["models"])
    warnings = restore_warnings(about["warnings"])
    return Conclusion(ranking, tables["screen"], tables["checks"], sensitivity, tuple(about["findings"]), warnings)


def _restore_table(saved: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(saved["columns"]).set_index(saved["index"])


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


def _restore_model(kind: Kind, described: dict[str, Any]) -> Any:
    if len(kind.models) == 1:
        return kind.models[0](**described)
    return {make.__name__: make for make in kind.models}[described["name"]](**described["options"])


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


def restore_warnings(saved: list[list[str]]) -> tuple[BayescapWarning, ...]:
    return tuple(BayescapWarning(*warning) for warning in saved)
