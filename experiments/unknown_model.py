"""`analyse` and M0 on simulated data from many truths, none of which they are told."""

from typing import Any

import joblib
import numpy as np
import pandas as pd

import bayescap as bc
from bayescap.errors import silenced
from experiments.common import options, show

SIZES = (50, 200, 1000)
MILD_TIME, STRONG_TIME = (0.25, 0.35, 0.3, 0.22, 0.33, 0.28), (0.15, 0.45, 0.2, 0.4, 0.15, 0.35)


def histories(p: Any = 0.3, behaviour: float = 0.0, **others: Any) -> dict[str, Any]:
    return {"occasions": 6, "p": p, **({"effects": {"behaviour": behaviour}} if behaviour else {}), **others}


# Each truth's own model, and its arguments for `simulate`.
CLOSED: dict[str, tuple[str, dict[str, Any]]] = {
    "M0": ("M0", histories()),
    "M0, p 0.2": ("M0", histories(0.2)),
    "time, mild": ("Mt", histories(MILD_TIME)),
    "time, strong": ("Mt", histories(STRONG_TIME)),
    "trap-happy, +0.4": ("Mb", histories(behaviour=0.4)),
    "trap-happy, +1": ("Mb", histories(behaviour=1)),
    "trap-shy, -0.4": ("Mb", histories(behaviour=-0.4)),
    "trap-shy, -1": ("Mb", histories(behaviour=-1)),
    "sigma 0.5": ("Mh", histories(sigma=0.5)),
    "sigma 1": ("Mh", histories(sigma=1.0)),
    "time, +1": ("Mtb", histories(STRONG_TIME, 1)),
    "time, sigma 1": ("Mth", histories(STRONG_TIME, sigma=1.0)),
    "-1, sigma 1": ("Mbh", histories(behaviour=-1, sigma=1.0)),
    "all three, mild": ("Mtbh", histories(MILD_TIME, 0.4, sigma=0.5)),
    "all three, strong": ("Mtbh", histories(STRONG_TIME, 1, sigma=1.0)),
    "two classes": ("Mh2", histories(0.15, pi=(0.6, 0.4), offsets=(0, 1.8))),
    "a covariate": ("~ x", histories(covariates={"x": (0, 1), "noise": (0, 1)}, effects={"x": 0.8})),
    "removals": ("M0", {"occasions": 4, "p": 0.4, "removal": True}),
    "removals, sigma 0.7": ("Mh", {"occasions": 4, "p": 0.4, "sigma": 0.7, "removal": True}),
    "sightings": ("M0", {"rate": 1.8}),
    "sightings, gamma 2": ("Mh-gamma", {"rate": 1.8, "tau": 2}),
}
OPEN: dict[str, dict[str, Any]] = {
    "phi 0.8": {"generator": "open", "p": [0.3], "phi": [0.8] * 5},
    "phi 0.8, p 0.2 and 0.4": {"generator": "open", "p": [0.2, 0.4], "phi": [0.8] * 5},
    "phi 0.9": {"generator": "open", "p": [0.3], "phi": [0.9] * 5},
}


def simulated(truth: str, size: int, number: int) -> bc.CaptureData:
    seed = int(np.random.default_rng([size, number, *truth.encode()]).integers(2**31))
    return bc.simulate(N=size, seed=seed, **(CLOSED[truth][1] if truth in CLOSED else OPEN[truth]))


def outcome(result: Any, size: int) -> dict[str, Any]:
    row, codes = result.abundance().iloc[0], {warning.code for warning in result.warnings}
    covered = bool(row["lower"] <= size <= row["upper"])
    return {
        "covered": covered,
        "width": (row["upper"] - row["lower"]) / size,
        "warned": bool(codes),
        "flagged": bool(codes & {"misfit", "not-closed"}),
        "silent": not covered and not codes,
        "codes": " ".join(sorted(codes)),
    }


def replicate(truth: str, size: int, number: int) -> list[dict[str, Any]]:
    data = simulated(truth, size, number)
    short: dict[str, Any] = {"draws": 500, "tune": 300, "chains": 2, "seed": number, "progress": False}
    with silenced():
        results = {
            "analyse": bc.analyse(data, seed=number, progress=False),
            "analyse, ML": bc.analyse(data, bayesian=False),
            "M0": bc.fit(data, seed=number, progress=False),
        }
        if truth in CLOSED:
            results["true"] = bc.fit(data, CLOSED[truth][0], checks=False, **short)
    where = {"truth": truth, "N": size, "replicate": number}
    return [{**where, "method": method, **outcome(result, size)} for method, result in results.items()]


def row_for(label: dict[str, Any], records: pd.DataFrame) -> dict[str, object]:
    by_method = {name: part.set_index(["truth", "N", "replicate"]) for name, part in records.groupby("method")}
    ours, m0 = by_method["analyse"], by_method["M0"]

    def percent(values: pd.Series) -> str:
        return f"{100 * values.mean():.0f}"

    widths = ours["width"] / by_method["true"]["width"] if "true" in by_method else None
    return {
        **label,
        "covers": percent(ours["covered"]),
        "width / N": f"{ours['width'].median():.2f}",
        "x true model's": "" if widths is None else f"{widths.median():.1f}",
        "warned": percent(ours["warned"]),
        "flagged": percent(ours["flagged"]),
        "silent miss": percent(ours["silent"]),
        "ML covers": percent(by_method["analyse, ML"]["covered"]),
        "M0 covers": percent(m0["covered"]),
        "M0 width / N": f"{m0['width'].median():.2f}",
        "M0 warned": percent(m0["warned"]),
        "M0 silent miss": percent(m0["silent"]),
    }


def tables(records: pd.DataFrame, write: bool) -> None:
    closed, opened = records[records["truth"].isin(CLOSED)], records[records["truth"].isin(OPEN)]
    rows = [row_for({"truth": truth}, closed[closed["truth"] == truth]) for truth in CLOSED]
    rows += [row_for({"truth": f"**all, N = {size:,}**"}, part) for size, part in closed.groupby("N")]
    show([*rows, row_for({"truth": "**all**"}, closed)], "unknown-model.md", "closed", write)
    rows = [row_for({"truth": truth, "N": size}, part) for (truth, size), part in opened.groupby(["truth", "N"])]
    show([{k: v for k, v in row.items() if k != "x true model's"} for row in rows], "unknown-model.md", "open", write)


def main() -> None:
    given = options(10)
    cases = [(t, size, number) for number in range(given.replicates) for t in (*CLOSED, *OPEN) for size in SIZES]
    found = joblib.Parallel(given.workers or -1)(joblib.delayed(replicate)(*case) for case in cases)
    tables(pd.DataFrame([row for rows in found for row in rows]), given.write)


if __name__ == "__main__":
    main()
