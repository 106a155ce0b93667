"""A Design's arrays, by the names that the graph knows them by."""

from typing import Any

import numpy as np
from scipy import sparse

from bayescap.closed.additive import Additive
from bayescap.closed.bayes.arrangement import Arrangement
from bayescap.closed.design import Design
from bayescap.closed.likelihood import counts_of
from bayescap.variation.conjugate import Conjugate
from bayescap.variation.peaks import standard_rule
from bayescap.variation.quadrature import Rule

# The inputs that make long loops, and how many dimensions those have.
LONG = {"nodes": 3, "peak_nodes": 3, "steps": 2, "animal_part": 2, "design_table": 2, "grid_features": 2}
LONG |= dict.fromkeys(("site_columns", "site_offset", "site_steps"), 2)


def all_inputs(arrangement: Arrangement) -> dict[str, Any]:
    design, structure, stacked = arrangement.design, arrangement.structure, arrangement.stacked
    reduced = stacked.design if stacked else design
    inputs = _likelihood_inputs(reduced, arrangement.rule, structure.sparse, arrangement.additive)
    inputs |= _population_inputs(design) | _site_inputs(design)
    inputs |= {f"fixed_{name}": design.model.fixed[name] for name in structure.fixed}
    if arrangement.augment is not None:
        inputs |= {"augmented_size": arrangement.augment * 1.0, "observed": design.observed}
        inputs["unseen_strata"] = arrangement.unseen_strata
    elif structure.uniform:
        inputs |= {"share": arrangement.share, "stratum_group": design.strata.group, "observed": design.observed}
    return stacked.renumbered(inputs) if stacked else inputs


def counts_animals(name: str) -> bool:
    """Whether an input would be 0 if no animal had been seen."""
    return name in ("statistic", "row_weight", "seen", "cell_exposure", "counted") or name.startswith("reach_")


def _likelihood_inputs(design: Design, rule: Rule, as_sparse: bool, additive: Additive | None) -> dict[str, Any]:
    rows, strata = design.rows, design.strata
    inputs: dict[str, Any] = {"statistic": design.statistic, "constant": design.constant.sum()}
    inputs |= {"row_weight": rows.weight, "seen": strata.seen, **design.variation.inputs(rule)}
    if design.model.misidentification:
        inputs["seen_once"] = (rows.captures == 1) * 1.0
    if additive is not None:
        return inputs | _additive_inputs(additive)
    if design.about_peaks:
        about = standard_rule(len(rule.nodes))
        inputs |= {"peak_nodes": about.nodes, "peak_log_weight": about.log_weight, "row_cell": rows.trials.indices}
    if as_sparse:
        inputs |= {"design_table": design.x.table, "design_index": design.x.index.T}
    else:
        inputs["design_matrix"] = design.x.dense()
    if isinstance(design.variation, Conjugate):
        seen, missed = counts_of(design)
        return inputs | design.variation.likelihood_inputs(seen, rows.weight, missed, design.n_cells)
    inputs |= _matrix("missed_exposure", strata.trials, as_sparse)
    if rows.removal is not None:
        inputs |= _matrix("removal", rows.removal, as_sparse)
    if design.variation.varies or design.model.misidentification or rows.removal is not None:
        inputs |= _matrix("row_exposure", rows.trials, as_sparse)
    else:
        inputs["cell_exposure"] = rows.trials.T @ rows.weight
    if design.model.misidentification:
        inputs |= _matrix("misread_exposure", rows.trials_to_first, as_sparse)
    inputs |= {"class_design": design.x.dense(design.class_columns), "class_captures": rows.class_captures}
    in_statistic = rows.captures * float(rows.removal is None)
    return inputs | {"row_captures": in_statistic, "row_pi_set": rows.pi_set, "stratum_pi_set": strata.pi_set}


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


def _site_inputs(design: Design) -> dict[str, Any]:
    if (sites := design.sites) is None:
        return {}
    inputs = {"site_columns": sites.columns.x[:, 1:].T, "site_offset": sites.columns.offset[None], "counted": 1.0}
    inputs |= {"site_seen": sites.seen[None] * 1.0, "site_typical": sites.typical}
    if sites.is_overdispersed:
        exceeding = len(sites.seen) - np.bincount(sites.seen).cumsum()[:-1]
        inputs |= {"site_steps": np.arange(len(exceeding))[None] * 1.0, "sites_exceeding": exceeding[None] * 1.0}
    if sites.share is not None:
        inputs |= {"stratum_share": sites.share, "stratum_typical": sites.typical[sites.site]}
    return inputs


def _population_inputs(design: Design) -> dict[str, Any]:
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
