"""Packs data and single fits into JSON and groups of arrays, and writes them. `loading.py` does the reverse."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from bayescap._files import PathLike
from bayescap._version import versions
from bayescap.inference.maximum import Maximum
from bayescap.inference.posterior import Run
from bayescap.records.captures import Captures
from bayescap.results.container import dataset, json_bytes, write_tree
from bayescap.workflow.arviz_groups import posterior_groups
from bayescap.workflow.kinds import kind_of

_MOST_POINTWISE = 5_000_000  # values of the pointwise log likelihood in a file


def save_fit(fit: Run | Maximum, path: PathLike) -> None:
    """Write one fit and its data to a file."""
    write_file(fit.data, *pack_fit(fit, _MOST_POINTWISE), path)


def write_file(data: Captures, about: dict[str, Any], groups: dict[str, Any], path: PathLike) -> None:
    """Write the JSON in `about` and the groups of arrays to a file, together with the data."""
    described = json_bytes({**about, "data": describe_data(data)})
    write_tree({**groups, "constant_data": dataset({**vars(data.records), "about": described})}, path)


def pack_fit(fit: Run | Maximum, most_pointwise: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """A fit's JSON and its groups of arrays, without the data.

    Each animal's log likelihood is left out if there would be over `most_pointwise` values.
    """
    kind = kind_of(fit.model)
    model = kind.arguments(fit.model)
    if len(kind.models) > 1:
        model = {"name": type(fit.model).__name__, "options": model}
    about: dict[str, Any] = {
        "kind": "ml" if isinstance(fit, Maximum) else "posterior",
        "versions": fit.versions or versions(),
        "model_kind": kind.name,
        "model": model,
        "conventions": fit.setup.options.conventions,
        "warnings": [warning.args for warning in fit.warnings],
    }
    if isinstance(fit, Maximum):
        about_maximum, arrays = fit.saved()
        return about | about_maximum, {"solution": dataset(arrays)}
    about |= fit.plan.saved()
    # The back end belongs to the machine, and is chosen again wherever the file is opened.
    settings = {name: value for name, value in asdict(fit.settings).items() if name != "backend"}
    about |= {"variables": fit.trace.dims, "settings": settings, "mixing": asdict(fit.mixing)}
    return about, posterior_groups(fit, most_pointwise)


def describe_data(data: Captures) -> dict[str, Any]:
    """All of the data but the animals' records, as JSON."""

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
