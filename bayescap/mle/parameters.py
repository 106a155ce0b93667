"""The table of a maximum-likelihood fit's parameters, by the delta method on each one's link scale."""

import numpy as np
import pandas as pd

from bayescap.likelihood.reported import INVERSE_LINKS, reported
from bayescap.mle.solve import Solution
from bayescap.results.intervals import z_value

_STEP = 1e-5
# Sigma, 1 / sqrt(tau) or the root odds against alpha below this are at 0.
ZERO = 2e-3


def parameter_table(solution: Solution, level: float, c_hat: float = 1.0) -> pd.DataFrame:
    design, layout = solution.likelihood.design, solution.objective.layout
    z, rows, index = z_value(level), [], []
    shifts = np.column_stack([np.zeros(layout.size), _STEP * np.eye(layout.size)])
    for block in range(len(design.blocks)):
        theta = solution.theta[:, [block]] + shifts
        edges = {"sigma": 0.0, "tau": np.inf} if abs(layout.spread(theta)[0]) < ZERO else {}
        if "alpha" in layout.free and abs(theta[-1, 0]) < ZERO:
            edges["alpha"] = 1.0
        for one in reported(design, layout.unpack(theta), layout.spread(theta), block):
            inverse, value = INVERSE_LINKS[one.link], one.value[0]
            with np.errstate(all="ignore"):
                slope = (one.value[1:] - value) / _STEP
                se = np.sqrt(c_hat * slope @ solution.covariance[block] @ slope)
                estimate, lower, upper = inverse(np.array([value, value - z * se, value + z * se]))
                adrift = not np.abs(slope @ solution.flat_axes[block]).max() <= 1e-2 * np.linalg.norm(slope)
            se *= {"logit": estimate * (1 - estimate), "log": estimate, "identity": 1.0}[one.link]
            status = "fixed" if one.fixed else "not identified" if adrift or not np.isfinite(se) else ""
            if status != "fixed" and one.name in edges:
                estimate, status = edges[one.name], "boundary"
            elif status == "not identified" and one.link == "logit" and min(estimate, 1 - estimate) < 1e-4:
                estimate, status = round(estimate), "boundary"
            rows.append((estimate, *((np.nan,) * 3 if status else (se, lower, upper)), status))
            index.append((one.group, one.name))
    labels = pd.MultiIndex.from_tuples(index, names=["group", "parameter"])
    return pd.DataFrame(rows, labels, ["estimate", "se", "lower", "upper", "status"]).astype({"estimate": float})


def doubtful_parameters(solution: Solution) -> list[tuple[str, str]]:
    """The (group, parameter) of each one that is on a boundary or not identified."""
    layout = solution.objective.layout
    squared = [solution.theta[layout.part[name]] for name in ("spread", "alpha")]
    if not solution.flat_axes.any() and all((np.abs(part) >= ZERO).all() for part in squared):
        return []
    table = parameter_table(solution, 0.95)
    return list(table.index[table["status"].isin(["boundary", "not identified"])])
