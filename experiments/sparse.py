"""The posterior median beside maximum likelihood, on White and Cooch's sparsest scenarios."""

import bayescap as bc
from experiments.common import options, show


def bayes(data: bc.CaptureData, seed: int) -> dict[str, float]:
    """Short chains suffice for a median, so only the warnings about the data count as warned."""
    post = bc.fit(data, "Mh", draws=600, tune=300, chains=2, target_accept=0.9, seed=seed, progress=False)
    warned = {"sparse-data", "heavy-tail", "few-recaptures", "no-recaptures"} & {
        warning.code for warning in post.warnings
    }
    return {**post.abundance().iloc[0], "warned": bool(warned)}


def main() -> None:
    given = options(400)
    scenarios = bc.grid(N=100, occasions=[5, 10], p=[0.1, 0.2], sigma=[0.0, 0.5, 1.0, 2.0])
    result = bc.study(
        scenarios,
        {"ml": "ml:Mh", "bayes": bayes},
        replicates=given.replicates,
        seed=2017,
        workers=given.workers,
    )
    rows: list[dict[str, object]] = []
    for (number, occasions, p, sigma), part in result.table.groupby(["scenario", "occasions", "p", "sigma"]):
        row: dict[str, object] = {"occasions": occasions, "p": p, "sigma": sigma}
        for title, column, scale in (
            ("bias %", "relative_bias", 100),
            ("RMSE", "rmse", 1),
            ("coverage %", "coverage", 100),
        ):
            for one in part.to_dict("records"):
                name = "ML" if one["estimator"] == "ml" else "Bayes"
                row[f"{title}, {name}"] = f"{round(scale * one[column]):,} ± {scale * one[f'{column}_mcse']:,.0f}"
        warned = result.records(number).query("estimator == 'bayes'")["warned"].mean()
        rows.append(row | {"ML failed": part["failures"].iloc[0], "Bayes warned %": f"{100 * warned:.0f}"})
    show(rows, "papers/white-cooch.md", "sparse", given.write)


if __name__ == "__main__":
    main()
