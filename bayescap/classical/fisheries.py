"""The table of estimates for batch marks or removals."""

from typing import Any

import numpy as np
import pandas as pd

from bayescap.classical import batch_marks, removals
from bayescap.records.batch_marks import totals
from bayescap.records.captures import Captures

APPLIES = batch_marks.APPLIES | removals.APPLIES
_COLUMNS = ["observed", "estimate", "se", "lower", "upper"]


def fisheries_table(data: Captures, level: float) -> pd.DataFrame:
    caught, recaptured, released = (counts.astype(float) for counts in totals(data))
    effort = np.ones_like(caught) if data.effort is None else data.effort
    found: dict[tuple[Any, str], dict[str, Any]] = {}
    for g, (group, seen) in enumerate(data.observed.items()):
        at = g, data.sampled[g]
        with np.errstate(all="ignore"):
            if data.kind == "batch":
                own = batch_marks.rows(caught[at], recaptured[at], released[at], level)
            else:
                own = removals.rows(caught[at], effort[at], level)
        found |= {(group, name): _above_catch(row, seen) | {"applies": APPLIES[name]} for name, row in own.items()}
    columns = [*_COLUMNS, *(() if data.kind == "batch" else ("p", "p_se", "q", "q_se")), "note", "applies"]
    return pd.DataFrame(found.values(), pd.MultiIndex.from_tuples(found, names=["group", "estimator"]), columns)


def _above_catch(row: dict[str, Any], seen: int) -> dict[str, Any]:
    """No estimate or limit goes below the number seen."""
    note = row.pop("note", "")
    row = {**dict.fromkeys(_COLUMNS, np.nan), **{name: float(value) for name, value in row.items()}}
    if row["estimate"] <= seen:
        row |= {"estimate": float(seen), "se": np.nan, "upper": row["upper"] if row["upper"] > seen else np.nan}
        note = note or "none is estimated unseen; fit_ml gives an upper limit"
    lower = np.nan if np.isnan(row["estimate"]) else float(np.fmax(row["lower"], seen))
    return row | {"observed": seen, "lower": lower, "note": note}
