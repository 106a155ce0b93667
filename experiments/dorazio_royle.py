"""Dorazio and Royle (2003): Tables 1 and 3 to 6, and the misspecification experiment."""

import os
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import chdtri, expit, logit

import bayescap as bc
from experiments.common import beside, options, published, show

INF = np.inf
# Estimate and profile limits.
TABLE_1 = {
    "Mh-beta": (90.8, 73.3, 219.4),
    "Mh": (91.7, 74.7, 150.6),
    "Mth": (91.9, 74.7, 153.0),
    "Mh2": (76.7, 69.1, 87.0),
    "Mth2": (76.4, 70.2, 86.4),
    "~ time * mixture": (85.2, 74.0, 106.4),
}
# The same and G2, by year.
TABLE_3 = {
    "Mh-beta": [
        (100.2, 75.3, 405.6, 26.9),
        (112.9, 78.2, INF, 37.3),
        (106.0, 81.2, 313.5, 38.6),
        (100.9, 77.1, 329.9, 25.1),
        (101.3, 78.8, 279.5, 32.0),
    ],
    "Mh": [
        (78.0, 70.6, 89.8, 29.0),
        (80.0, 71.4, 97.5, 37.9),
        (85.2, 75.8, 101.0, 38.9),
        (82.0, 73.2, 97.5, 24.1),
        (82.2, 73.8, 97.5, 35.3),
    ],
    "classes": [
        (76.1, 68.7, 95.3, 20.0),
        (74.3, 68.1, 89.6, 30.7),
        (76.0, 72.1, 83.3, 29.7),
        (81.3, 70.8, 513.5, 20.4),
        (85.7, 73.9, 650.5, 28.9),
    ],
}
FAMILIES = ("Mh-beta", "Mh", "Mh2")
# The hares' fitted models, and the published mean of log(estimated / true unseen) under each family.
MISSPECIFICATION: dict[str, tuple[dict[str, object], tuple[float, ...]]] = {
    "Mh-beta": ({"p": 0.267, "tau": 6.86}, (-0.11, -0.14, -0.36)),
    "Mh": ({"p": float(expit(-1.2)), "sigma": 0.92}, (0.02, -0.02, -0.34)),
    "Mh2": (
        {"p": 0.295, "pi": (0.97, 0.03), "offsets": (0, float(logit(0.973) - logit(0.295)))},
        (0.78, 0.71, 0.08),
    ),
}


def fitted(data: bc.CaptureData, model: str, printed: tuple[float, ...]) -> dict[str, object]:
    fit = bc.fit_ml(data, model, likelihood="full")
    found = fit.abundance(interval="profile").iloc[0]
    ours = (found["estimate"], found["lower"], found["upper"], fit.goodness_of_fit().g2)
    return {name: beside(a, b, 1) for name, a, b in zip(("N", "lower", "upper", "G2"), ours, printed, strict=False)}


def table_1() -> list[dict[str, object]]:
    """The papers print only the hares' counts, so the rows with time need the histories from the reference data."""
    folder = os.environ.get("BAYESCAP_REFERENCE_DATA")
    hares = bc.read(Path(folder) / "closed" / "hare.csv") if folder else bc.datasets.load("hares")
    return [
        {
            "model": f"`{model}`",
            **fitted(hares, model, printed),
            "conditional N": f"{bc.fit_ml(hares, model).abundance()['estimate'].iloc[0]:.1f}",
        }
        for model, printed in TABLE_1.items()
        if folder or model in FAMILIES
    ]


def table_3() -> list[dict[str, object]]:
    birds = bc.datasets.load("birds").to_frame()
    rows = []
    for family, years in TABLE_3.items():
        for year, printed in enumerate(years, 1997):
            model = family if family != "classes" else "Mh4" if year < 2000 else "Mh5"
            data = bc.CaptureData.from_frame(birds[birds["group"] == str(year)].drop(columns="group"))
            rows.append({"model": model, "year": year, **fitted(data, model, printed)})
    return rows


def misspecification(replicates: int, workers: int | None) -> list[dict[str, object]]:
    scenarios = [{"N": 100, "occasions": 6, **truth} for truth, _ in MISSPECIFICATION.values()]
    estimators = {name: f"ml-full:{name}" for name in FAMILIES} | {"Mh, conditional": "ml:Mh"}
    result = bc.study(scenarios, estimators, replicates=replicates, seed=2003, workers=workers)
    rows: list[dict[str, object]] = []
    for number, (generator, (_, printed)) in enumerate(MISSPECIFICATION.items()):
        for model, bias in zip(estimators, (*printed, printed[1]), strict=True):
            found = result.records(number).query("estimator == @model and failure == '' and estimate > observed")
            error = np.log((found["estimate"] - found["observed"]) / (100 - found["observed"]))
            rows.append(
                {
                    "data from": generator,
                    "fitted": model,
                    "mean log error": beside(error.mean(), bias, 2),
                    "Monte Carlo error": f"{error.sem():.2f}",
                    "G2 rejects %": f"{100 * (found['g2'] > chdtri(2 if model == 'Mh2' else 3, 0.05)).mean():.0f}",
                    "no estimate %": f"{100 * (1 - len(found) / replicates):.1f}",
                }
            )
    return rows


def tables_4_to_6(replicates: int, workers: int | None) -> list[dict[str, object]]:
    printed = published("dorazio_royle_tables_4_to_6").to_dict("records")
    scenarios = [
        {
            "N": row["N"],
            "occasions": row["occasions"],
            "p": row["mu"],
            "tau": row["mu"] * (1 - row["mu"]) / row["sd"] ** 2 - 1,
        }
        for row in printed
    ]
    result = bc.study(scenarios, ["ml-full:Mh-beta"], replicates=replicates, seed=2003, workers=workers)
    rows: list[dict[str, object]] = []
    for number, row in enumerate(printed):
        every = result.records(number)
        found = every.query("failure == ''")
        unseen = (found["estimate"] - found["observed"]).loc[lambda f0: f0 > 0]
        rows.append(
            {
                "mu": row["mu"],
                "T": row["occasions"],
                "SD of p": f"{row['sd']:.3f}",
                "N": row["N"],
                "mean log f0": beside(np.log(unseen).mean(), row["log_f0"], 2),
                "mean log N": beside(np.log(found["estimate"]).mean(), row["log_N"], 2),
                "mean G2": beside(found["g2"].mean(), row["g2"], 2),
                "G2 rejects": beside((found["g2"] > chdtri(row["occasions"] - 3, 0.05)).mean(), row["rejected"], 3),
                "failed %": beside(100 * (1 - len(found) / len(every)), row["failed"], 1),
                "boundary %": f"{100 * found['boundary'].sum() / len(every):.1f}",
            }
        )
    return rows


def main() -> None:
    given = options(1000)
    publish = partial(show, page="papers/dorazio-royle.md", write=given.write)
    publish(table_1(), name="table 1")
    publish(table_3(), name="table 3")
    publish(misspecification(given.replicates, given.workers), name="misspecification")
    publish(tables_4_to_6(given.replicates, given.workers), name="tables 4 to 6")


if __name__ == "__main__":
    main()
