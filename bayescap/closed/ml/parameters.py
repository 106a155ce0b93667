"""The table of a maximum-likelihood fit's parameters, by the delta method on each one's link scale."""

import pandas as pd

from bayescap._arrays import FloatArray
from bayescap.closed.labels import reported
from bayescap.closed.ml.layout import Layout
from bayescap.closed.ml.solve import Solution
from bayescap.engines.ml.information import delta_method, with_steps
from bayescap.engines.ml.tables import parameter_row, table_of_rows
from bayescap.results.intervals import z_value


def parameter_table(solution: Solution, level: float, c_hat: float = 1.0) -> pd.DataFrame:
    design, layout, z, rows = solution.likelihood.design, solution.objective.layout, z_value(level), {}
    for block, edges in enumerate(edges_of(layout, solution.theta)):
        covariance = c_hat * solution.covariance[block]
        for one in reported(design, layout.unpack(with_steps(solution.theta[:, block])), block):
            interval = delta_method(one.value, one.link, covariance, solution.flat_axes[block], z)
            rows[one.group, one.name] = parameter_row(one, interval, edges.get(one.name))
    return table_of_rows(rows)


def edges_of(layout: Layout, theta: FloatArray) -> list[dict[str, float]]:
    """For each block, the parameters that are on a boundary, with their values there."""
    return [
        (dict(layout.design.variation.boundary) if alike else {}) | ({"alpha": 1.0} if no_misreads else {})
        for alike, no_misreads in zip(layout.animals_alike(theta), layout.no_misreads(theta), strict=True)
    ]


def doubtful_parameters(solution: Solution) -> list[tuple[str, str]]:
    """The (group, parameter) of each one that is on a boundary or not identified."""
    layout, theta = solution.objective.layout, solution.theta
    if not (solution.flat_axes.any() or layout.animals_alike(theta).any() or layout.no_misreads(theta).any()):
        return []
    table = parameter_table(solution, 0.95)
    return list(table.index[table["status"].isin(["boundary", "not identified"])])
