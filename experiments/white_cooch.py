"""White and Cooch (2017): 96 scenarios x 1,000 replicates x 4 Huggins models, and their Table 1."""

import time
from functools import partial

import numpy as np
from scipy.special import expit, logit, roots_hermitenorm

import bayescap as bc
from experiments.common import beside, options, show

# By median p, for sigma 0.5, 1 and 2: the mean and SD of p.
TABLE_1 = {
    0.1: [(0.109, 0.049), (0.134, 0.113), (0.203, 0.237)],
    0.2: [(0.211, 0.081), (0.239, 0.162), (0.300, 0.281)],
    0.4: [(0.405, 0.114), (0.417, 0.204), (0.439, 0.311)],
    0.6: [(0.595, 0.114), (0.583, 0.204), (0.561, 0.311)],
}


def table_1() -> list[dict[str, object]]:
    nodes, weights = roots_hermitenorm(101)
    rows = []
    for median, printed in TABLE_1.items():
        row: dict[str, object] = {"median p": median}
        for sigma, (mean, sd) in zip((0.5, 1, 2), printed, strict=True):
            p = expit(logit(median) + sigma * nodes)
            ours = np.average(p, weights=weights)
            row[f"mean, sigma {sigma}"] = beside(ours, mean, 3)
            row[f"SD, sigma {sigma}"] = beside(np.average((p - ours) ** 2, weights=weights) ** 0.5, sd, 3)
        rows.append(row)
    return rows


def main() -> None:
    given = options(1000)
    publish = partial(show, page="papers/white-cooch.md", write=given.write)
    publish(table_1(), name="table 1")
    scenarios = bc.grid(occasions=[5, 10], N=[100, 500, 1000], p=[0.1, 0.2, 0.4, 0.6], sigma=[0.0, 0.5, 1.0, 2.0])
    models = {name: f"ml:{name}" for name in ("M0", "Mt", "Mh", "Mth")}
    start = time.perf_counter()
    result = bc.study(scenarios, models, replicates=given.replicates, seed=2017, workers=given.workers)
    minutes, table = (time.perf_counter() - start) / 60, result.table
    fits, failures = table["replicates"].sum(), table["failures"].sum()
    publish([{"fits": f"{fits:,}", "failed": failures, "minutes": f"{minutes:.1f}"}], name="run")

    example = result.records(scenarios.index({"occasions": 5, "N": 100, "p": 0.2, "sigma": 0.5}))
    rows: list[dict[str, object]] = []
    for model, printed in (("M0", 91.3), ("Mh", 112.3)):
        found = example.query("estimator == @model and failure == ''")["estimate"]
        rows.append(
            {
                "model": model,
                "mean N": beside(found.mean(), printed, 1),
                "Monte Carlo error": f"{found.sem():.1f}",
                "SD": f"{found.std():.1f}",
                "median": f"{found.median():.1f}",
            }
        )
    publish(rows, name="example")

    c_hat = {n: result.records(n).groupby("estimator")["c_hat"].mean() for n in range(len(scenarios))}
    table["c_hat"] = [c_hat[row.scenario][row.estimator] for row in table.itertuples()]
    rows = []
    for (occasions, sigma), part in table.groupby(["occasions", "sigma"]):
        by = {model: part[part["estimator"] == model] for model in models}

        def span(model: str, column: str, scale: float = 100, by: dict = by) -> str:
            low, high = scale * by[model][column].min(), scale * by[model][column].max()
            return f"{low:.0f} to {high:.0f}".replace("-0 ", "0 ") if scale > 1 else f"{low:.2f} to {high:.2f}"

        gap = np.abs(by["Mth"]["median_bias"].to_numpy() - by["Mh"]["median_bias"].to_numpy()).max()
        rows.append(
            {
                "occasions": occasions,
                "sigma": sigma,
                "M0 median bias %": span("M0", "median_bias"),
                "Mh median bias %": span("Mh", "median_bias"),
                "Mth less Mh, most": f"{100 * gap:.1f}",
                "M0 coverage %": span("M0", "coverage"),
                "Mh coverage %": span("Mh", "coverage"),
                "test rejects %": span("Mh", "power"),
                "M0 c-hat": span("M0", "c_hat", 1),
                "Mh c-hat": span("Mh", "c_hat", 1),
            }
        )
    publish(rows, name="grid")


if __name__ == "__main__":
    main()
