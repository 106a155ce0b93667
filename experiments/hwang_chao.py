"""Hwang and Chao (1995): Tables 2 to 5."""

from functools import partial
from typing import Any

import bayescap as bc
from experiments.common import beside, options, published, show

TRIALS = {
    1: (0.3, 0.3, 0.3, 0.3),
    2: (0.37, 0.35, 0.25, 0.23),
    3: (0.44, 0.40, 0.21, 0.15),
    4: (0.5, 0.46, 0.14, 0.1),
    5: (0.6, 0.475, 0.075, 0.05),
}
SURVIVAL = {
    "A": (0.95, 0.95, 0.9, 0.9, 0.85, 0.85),
    "B": (0.8,) * 6,
    "C": (0.75, 0.85, 0.95, 0.9, 0.85, 0.75),
}


def simulated(kind: str, survival: str, corrected: list[bool], replicates: int, workers: int | None) -> Any:
    """Records indexed by (trial, heterogeneity, occasion)."""
    births = {"births": 0} if kind == "death-only" else {}
    scenarios = bc.grid(generator="open", N=400, p=list(TRIALS.values()), phi=SURVIVAL[survival], **births)
    estimators = {str(flag): partial(bc.jolly_seber, kind=kind, heterogeneity=flag) for flag in corrected}
    records = bc.study(scenarios, estimators, replicates=replicates, seed=1995, workers=workers).records()
    keys = [
        records["scenario"] + 1,
        records["estimator"] == "True",
        records["quantity"].str[2:-1].astype(int),
    ]
    return records.set_index(keys).sort_index()


def main() -> None:
    given = options(200)
    biases: list[dict[str, object]] = []
    estimates: list[dict[str, object]] = []
    for (kind, survival), printed in published("hwang_chao_tables_2_and_3").groupby(["kind", "survival"]):
        records = simulated(kind, survival, [False, True][: 1 + (survival == "A")], given.replicates, given.workers)
        for trial, part in printed.groupby("trial"):
            ours = -bc.jolly_seber_bias(400, TRIALS[trial], SURVIVAL[survival], kind=kind)["bias"]
            gap = (ours - part.set_index("occasion")["approximate"]).abs().max()
            row: dict[str, object] = {"model": kind, "survival": survival, "trial": trial}
            for one in part[part["occasion"].isin([3, 6])].itertuples():
                found = records.loc[trial, False, one.occasion]
                row[f"formula, N{one.occasion}"] = beside(abs(ours[one.occasion]), one.approximate, 0)
                row[f"simulated, N{one.occasion}"] = beside(
                    abs((found["estimate"] - found["truth"]).mean()), one.simulated, 0
                )
            biases.append(row | {"formula's largest gap, any occasion": f"{gap:.1f}"})
        table = published("hwang_chao_tables_4_and_5")
        for one in table[(table["kind"] == kind) & (survival == "A")].itertuples():
            found = records.loc[one.trial, one.heterogeneity, one.occasion]
            estimates.append(
                {
                    "model": kind,
                    "trial": one.trial,
                    "occasion": one.occasion,
                    "estimator": "Hwang-Chao" if one.heterogeneity else "plain",
                    "mean": beside(found["estimate"].mean(), one.mean, 0),
                    "mean SE": beside(found["se"].mean(), one.se, 1),
                    "SD": beside(found["estimate"].std(), one.sd, 1),
                }
            )
    show(biases, "papers/hwang-chao.md", "tables 2 and 3", given.write)
    show(estimates, "papers/hwang-chao.md", "tables 4 and 5", given.write)


if __name__ == "__main__":
    main()
