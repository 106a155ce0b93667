"""Data and single fits, to and from JSON and groups of arrays."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from bayescap._files import PathLike
from bayescap._version import versions
from bayescap.inference.maximum import Maximum
from bayescap.inference.posterior import Run
from bayescap.inference.protocol import Kind
from bayescap.records.captures import Captures
from bayescap.results.container import dataset, json_bytes, write_tree
from bayescap.workflow.arviz_groups import groups_of
from bayescap.workflow.kinds import kind_of

_MOST_POINTWISE = 5_000_000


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
