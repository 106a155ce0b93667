"""Many blocks laid end to end, each with only the cells, rows and strata that it uses.

A Design gives every block all of them. Where each site has its own effort or covariates, the work would then grow with
the square of the number of sites.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from bayescap._arrays import BoolArray, IntArray
from bayescap.closed.design import Design
from bayescap.formulas.basis import Linear

_BY_STRATUM = ("share", "stratum_group", "stratum_share", "stratum_typical")
_NAMING_STRATA = ("site_typical", "stratum_typical", "unseen_strata")


@dataclass(frozen=True)
class Stacked:
    """A Design whose blocks are laid end to end, with the block of each of its cells, rows and strata."""

    design: Design  # its cells, rows and strata are the stacked ones, and their weights have one column
    cell_block: IntArray
    row_block: IntArray
    stratum_block: IntArray
    stratum: IntArray  # each one's number in the whole Design
    place: IntArray  # of each stratum, in a flattened (stratum, block) array

    @property
    def n_terms(self) -> int:
        return len(self.cell_block) + len(self.row_block) + len(self.stratum_block)

    def renumbered(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """The graph's inputs, with those that follow or name the (stratum, block) pairs cut down to these."""
        renumbered = dict(inputs)
        for name in renumbered.keys() & _BY_STRATUM:
            kept = np.ravel(renumbered[name])[self.place]
            renumbered[name] = kept[:, None] if np.ndim(renumbered[name]) == 2 else kept
        for name in renumbered.keys() & _NAMING_STRATA:
            renumbered[name] = np.searchsorted(self.place, renumbered[name])
        blocks = {"cell_block": self.cell_block, "row_block": self.row_block, "stratum_block": self.stratum_block}
        return renumbered | blocks | {"design_matrix": self.design.x.dense()}


def stack(design: Design, wanted: BoolArray) -> Stacked:
    """Lays a Design's blocks end to end. `wanted` marks the (stratum, block) pairs whose p_star is used."""
    rows, strata, n_cells = design.rows, design.strata, design.n_cells
    row, row_block = np.nonzero(rows.weight)
    stratum, stratum_block = np.nonzero(wanted)

    def apart(matrix: Any, which: IntArray, block: IntArray) -> sparse.csr_array:
        """Some of its rows, each moved along to its own block's copy of the cells."""
        entries = sparse.coo_array(matrix[which])
        places = (entries.row, block[entries.row] * n_cells + entries.col)
        return sparse.csr_array((entries.data, places), (len(which), len(design.blocks) * n_cells))

    trials, missed = apart(rows.trials, row, row_block), apart(strata.trials, stratum, stratum_block)
    used = np.union1d(trials.indices, missed.indices)
    cell_block, cell = np.divmod(used, n_cells)
    stacked_rows = replace(
        rows,
        trials=trials[:, used],
        trials_to_first=apart(rows.trials_to_first, row, row_block)[:, used],
        captures=rows.captures[row],
        class_captures=rows.class_captures[row],
        pi_set=rows.pi_set[row],
        weight=rows.weight[row, row_block, None],
        removal=None if rows.removal is None else apart(rows.removal, row, row_block)[:, used],
    )
    seen = strata.seen[stratum, stratum_block, None]
    stacked_strata = replace(strata, trials=missed[:, used], pi_set=strata.pi_set[stratum], seen=seen)
    stacked = replace(design, x=Linear(design.x.table, design.x.index[cell]), rows=stacked_rows, strata=stacked_strata)
    return Stacked(stacked, cell_block, row_block, stratum_block, stratum, np.flatnonzero(wanted))
