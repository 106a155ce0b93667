"""Warnings that follow from the data and the model alone."""

import numpy as np

from bayescap.errors import BayescapWarning, of_groups
from bayescap.open.confounding import Confounding, as_warning
from bayescap.open.design import Design
from bayescap.open.emigration import uneven_intervals
from bayescap.open.empty_periods import about_empty_periods

_FEW_RECAPTURES = 10


def cautions(design: Design, confounding: Confounding) -> list[BayescapWarning]:
    data, found = design.data, list(design.data.warnings)
    if len(empty := data.observed.index[data.observed == 0]):
        found.append(BayescapWarning("empty-group", f"No animal was seen{of_groups(empty)}, so N is unknown, not 0."))
    recaptures = np.bincount(design.group_of(design.releases), design.recaught.sum(axis=0), len(data.groups))
    if not any("group" in cells.typical for name, cells in design.cells.items() if name in ("phi", "p")):
        recaptures[:] = recaptures.sum()
    if len(few := data.observed.index[(recaptures < _FEW_RECAPTURES) & (data.observed > 0)]):
        message = (
            f"There are under {_FEW_RECAPTURES} recaptures from one period to another{of_groups(few)}, too few to tell "
            "death from being missed. Quote only the intervals, and keep the model simple."
        )
        found.append(BayescapWarning("few-recaptures", message))
    if design.model.emigration == "markovian":
        found += uneven_intervals(np.diff(data.period_times))
    found += about_empty_periods(data, design.empty, design.has_n & ~confounding.abundance)
    return found + as_warning(design, confounding)
