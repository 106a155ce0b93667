"""A Design's arrays, by the names that the graph knows them by."""

from typing import Any

import numpy as np
from scipy import sparse

from bayescap._arrays import distinct_rows
from bayescap.closed.additive import Additive
from bayescap.closed.design import Design
from bayescap.closed.likelihood import counts_of
from bayescap.variation.conjugate import Conjugate
from bayescap.variation.peaks import standard_rule
from bayescap.variation.quadrature import Rule

_DENSE_LIMIT = 30_000


def is_sparse(design: Design) -> bool:
    """Whether the distinct patterns of trials, by the cells, are too many to hold as dense matrices."""
    if max(design.n_rows, len(np.unique(design.strata.profile))) * design.n_cells > _DENSE_LIMIT:
        return True
    patterns = sparse.vstack([design.rows.trials, design.rows.trials_to_first, design.strata.trials])
    if patterns.shape[0] * design.n_cells <= _DENSE_LIMIT:
        return False
    return len(distinct_rows(list(patterns.toarray().T))[0]) * design.n_cells > _DENSE_LIMIT


def counts_animals(name: str) -> bool:
    """Whether an input would be 0 if no animal had been seen."""
    return name in ("statistic", "row_weight", "seen", "cell_exposure", "counted") or name.startswith("reach_")


def likelihood_inputs(design: Design, rule: Rule, as_sparse: bool, additive: Additive | None) -> dict[str, Any]:
    rows, strata = design.rows, design.strata
    found: dict[str, Any] = {"statistic": design.statistic, "constant": design.constant.sum()}
    found |= {"row_weight": rows.weight, "seen": strata.seen, **design.variation.inputs(rule)}
    if design.model.misidentification:
        found["seen_once"] = (rows.captures == 1) * 1.0
    if additive is not None:
        return found | _additive_inputs(additive)
    if design.about_peaks:
        about = standard_rule(len(rule.nodes))
        found |= {"peak_nodes": about.nodes, "peak_log_weight": about.log_weight, "row_cell": rows.trials.indices}
    if as_sparse:
        found |= {"design_table": design.x.table, "design_index": design.x.index.T}
    else:
        found["design_matrix"] = design.x.dense()
    if isinstance(design.variation, Conjugate):
        seen, missed = counts_of(design)
        return found | design.variation.likelihood_inputs(seen, rows.weight, missed, design.n_cells)
    found |= _matrix("missed_exposure", strata.trials, as_sparse)
    if rows.removal is not None:
        found |= _matrix("removal", rows.removal, as_sparse)
    if design.variation.varies or design.model.misidentification or rows.removal is not None:
        found |= _matrix("row_exposure", rows.trials, as_sparse)
    else:
        found["cell_exposure"] = rows.trials.T @ rows.weight
    if design.model.misidentification:
        found |= _matrix("misread_exposure", rows.trials_to_first, as_sparse)
    found |= {"class_design": design.x.dense(design.class_columns), "class_captures": rows.class_captures}
    in_statistic = rows.captures * float(rows.removal is None)
    return found | {"row_captures": in_statistic, "row_pi_set": rows.pi_set, "stratum_pi_set": strata.pi_set}


def _additive_inputs(layout: Additive) -> dict[str, Any]:
    return {
        "animal_columns": layout.columns,
        "animal_part": layout.animal_part,
        "trial_part": layout.trial_part,
        "at_risk": layout.at_risk * 1.0,
        "n_trials": layout.at_risk.sum(axis=0) * 1.0,
        "record_captures": layout.captures * 1.0,
        "row_record": layout.of_row,
        "misread_record": layout.of_misread,
        "stratum_record": layout.of_stratum,
    }


def site_inputs(design: Design) -> dict[str, Any]:
    if (sites := design.sites) is None:
        return {}
    found = {"site_columns": sites.regression.x[:, 1:].T, "site_offset": sites.regression.offset[None], "counted": 1.0}
    found |= {"site_seen": sites.seen[None] * 1.0, "site_typical": sites.typical}
    if sites.is_overdispersed:
        exceeding = len(sites.seen) - np.bincount(sites.seen).cumsum()[:-1]
        found |= {"site_steps": np.arange(len(exceeding))[None] * 1.0, "sites_exceeding": exceeding[None] * 1.0}
    if sites.share is not None:
        found |= {"stratum_share": sites.share, "stratum_typical": sites.typical[sites.site]}
    return found


def population_inputs(design: Design) -> dict[str, Any]:
    if design.population is None:
        return {}
    totals = np.zeros((len(design.groups), design.population.features.shape[1]))
    np.add.at(totals, design.animal_group, design.population.seen_features * design.animals.records.frequency[:, None])
    return {"grid_features": design.population.features, "seen_features": totals}


def _matrix(name: str, matrix: Any, as_sparse: bool) -> dict[str, Any]:
    if not as_sparse:
        return {name: matrix.toarray()}
    entries = sparse.coo_array(matrix)
    return {f"{name}_row": entries.row, f"{name}_column": entries.col, f"{name}_value": entries.data}
