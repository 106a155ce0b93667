"""Conclusion: all that an analysis found, and its saved form. Weights and verdicts are kept, not worked out again."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayescap._files import PathLike
from bayescap.errors import BayescapWarning
from bayescap.records.captures import Captures
from bayescap.results.sampled import SampledAnswer
from bayescap.workflow.comparison.ranking import Ranking
from bayescap.workflow.saving import pack_fit, restore_fit, restore_warnings, write_file
from bayescap.workflow.sensitivity import Sensitivity
from bayescap.workflow.trees import abundance_dataset


@dataclass(frozen=True, eq=False)
class Conclusion:
    ranking: Ranking
    screen: pd.DataFrame
    checks: pd.DataFrame
    sensitivity: Sensitivity | None
    findings: tuple[str, ...]
    warnings: tuple[BayescapWarning, ...]


def save_conclusion(found: Conclusion, path: PathLike) -> None:
    ranking, sensitivity = found.ranking, found.sensitivity
    fits, groups = {}, dict[str, Any]()
    for number, (name, fit) in enumerate(ranking.fits.items()):
        fits[name], own = pack_fit(fit, 0)
        groups |= {f"model_{number}/{part}": arrays for part, arrays in own.items()}
    about: dict[str, Any] = {
        "kind": "analysis",
        "fits": fits,
        "failed": ranking.failed,
        "tables": {"models": ranking.table, "screen": found.screen, "checks": found.checks},
        "findings": found.findings,
        "warnings": [warning.args for warning in found.warnings],
    }
    if sensitivity is not None:
        about["tables"]["sensitivity"] = sensitivity.table
        about["sensitivity"] = [sensitivity.prior_driven, [warning.args for warning in sensitivity.warnings]]
        about["sensitivity_of"] = sensitivity.subject
    if isinstance(average := ranking.average(), SampledAnswer):
        groups["posterior"] = abundance_dataset(average)
    about["tables"] = {name: _pack_table(table) for name, table in about["tables"].items()}
    write_file(ranking.data, about, groups, path)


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


def _pack_table(table: pd.DataFrame) -> dict[str, Any]:
    return {"index": list(table.index.names), "columns": table.reset_index().to_dict("list")}


def _restore_table(saved: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(saved["columns"]).set_index(saved["index"])
