"""The Lincoln-Petersen and Chapman estimators."""

import numpy as np
import pandas as pd

from bayescap.data.capture_data import CaptureData, captures_of
from bayescap.errors import DataError
from bayescap.records.statistics import group_totals
from bayescap.records.values import NOT_SAMPLED
from bayescap.results.intervals import lognormal


def lincoln_petersen(data: CaptureData, *, level: float = 0.95) -> pd.DataFrame:
    """Lincoln-Petersen's and Chapman's estimates from two occasions, indexed by (group, estimator).

    Animals lost on the first occasion are left out of the calculation and added back to N.

    Examples
    --------
    >>> import bayescap as bc
    >>> data = bc.CaptureData.from_histories(["10", "01", "11"], [30, 20, 10])
    >>> print(bc.lincoln_petersen(data).loc[("all", "lincoln_petersen"), "estimate"])
    120.0
    """
    tally = captures_of(data).tally
    if (
        data.kind not in ("histories", "batch", "lists")
        or data.n_occasions != 2
        or (tally.histories == NOT_SAMPLED).any()
    ):
        raise DataError("Lincoln-Petersen needs histories from exactly two occasions, with no '.'. Use fit_ml.")
    first, second = (tally.histories == 1).T
    gone = tally.lost & ~second
    totals = group_totals(tally, np.column_stack([first & ~gone, second, first & second, gone]), len(data.groups))
    n1, n2, m, removed = totals.T.astype(float)
    observed, missed, tables = data.observed.to_numpy(), (n1 - m) * (n2 - m), {}
    with np.errstate(all="ignore"):
        forms = {
            "lincoln_petersen": (n1 * n2 / m, n1 * n2 * missed / m**3),
            "chapman": ((n1 + 1) * (n2 + 1) / (m + 1) - 1, (n1 + 1) * (n2 + 1) * missed / ((m + 1) ** 2 * (m + 2))),
        }
    for name, (estimate, variance) in forms.items():
        estimate = np.where(n1 * n2 > 0, estimate + removed, np.nan)
        se = np.where(np.isfinite(estimate) & (missed > 0), np.sqrt(variance), np.nan)
        lower, upper = lognormal(estimate, se, observed, level)
        note = np.select(
            [n1 * n2 == 0, m == 0, missed == 0],
            ["one occasion caught nothing", "no recaptures, so no upper limit", "N equals the number seen; no SE"],
            "",
        )
        columns = {"observed": observed, "estimate": estimate, "se": se, "lower": np.fmax(lower, observed)}
        tables[name] = pd.DataFrame(
            {**columns, "upper": np.where(m == 0, np.inf, upper), "note": note}, data.observed.index
        )
    return pd.concat(tables, names=["estimator"]).swaplevel().loc[list(data.groups)]
