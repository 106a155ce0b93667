"""Time and peak memory as the data grow. Each case runs in its own process."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import bayescap as bc
from benchmarks.analysis_cases import open_study
from benchmarks.cases import sites_with_covariates
from benchmarks.measure import call, peak_megabytes, process

CASES = {
    "Mh, Bayesian": (1_000, 1_000_000),
    "Mh, maximum likelihood": (1_000, 1_000_000),
    "`~ time + x`, 20 occasions, maximum likelihood": (10_000, 100_000),
    "reading long records": (100_000, 1_000_000),
    "reading a raw export, with a filter, three grouping columns and weekly bins": (100_000, 1_000_000),
    "Mh, partial pooling over groups of 60": (10, 50),
    "`analyse`, removal sites that each have their own effort": (20, 100),
    "a model for N across sites, maximum likelihood": (500, 5_000),
    "POPAN with everything by period, maximum likelihood": (6, 60),
    "CJS with a covariate, maximum likelihood": (300, 3_000),
    "CJS with a covariate, Bayesian": (300, 3_000),
}


def raw_export(size: int) -> pd.DataFrame:
    """Nearly every row has its own time stamp."""
    rng = np.random.default_rng(1)
    tag = rng.integers(1, size // 4, size)
    times = pd.Timestamp("2024-05-01") + pd.to_timedelta(rng.integers(0, 140 * 86_400, size), unit="s")
    labels = {"site": tag % 20, "species": tag % 3, "sex": tag // 7 % 2}
    return pd.DataFrame(
        {**labels, "tag": tag, "date": times, "method": rng.choice(["trap", "net"], size, p=[0.9, 0.1])}
    )


def with_own_effort(sites: int) -> bc.CaptureData:
    rng = np.random.default_rng(1)
    seconds = rng.uniform(400, 900, (sites, 3))
    left = np.exp(-np.cumsum(np.pad(seconds, ((0, 0), (1, 0))), axis=1) / 1000)
    catches = rng.poisson(-12 * np.diff(left))
    return bc.CaptureData.from_removals(dict(enumerate(catches)), effort=dict(enumerate(seconds)))


def converging(data: bc.CaptureData, model: object) -> Callable[[], object]:
    def work() -> None:
        if any(warning.code == "not-converged" for warning in bc.fit_ml(data, model).warnings):
            raise SystemExit(f"{model} did not converge.")

    return work


def open_job(case: str, size: int) -> Callable[[], object]:
    if "by period" in case:
        return converging(open_study(100, size), bc.POPAN("~ period", "~ period", "~ period"))
    # About 1.6 animals are seen for each that is alive at a time, and no two of them have the same mass.
    data, model = open_study(round(size / 1.6), 6, covariates=("mass",), decimals=6), bc.CJS(phi="~ mass")
    if "maximum" in case:
        return converging(data, model)
    bc.fit(data, model, draws=10, tune=20, chains=1, target_accept=0.8, seed=1, progress=False)  # compiles
    return lambda: bc.fit(data, model, seed=1, progress=False)


def job(case: str, size: int, folder: Path) -> Callable[[], object]:
    if case.startswith(("POPAN", "CJS")):
        return open_job(case, size)
    if "across sites" in case:
        return converging(*sites_with_covariates(size))
    if "raw export" in case:
        raw_export(size).to_csv(folder / "raw.csv", index=False)
        groups = ["site", "species", "sex"]
        return lambda: bc.read(folder / "raw.csv", where={"method": "trap"}, group=groups, occasion_length="7D")
    if case.startswith("reading"):
        rng = np.random.default_rng(1)
        animal = rng.integers(size // 3, size=size)
        table = pd.DataFrame({"id": animal, "occasion": rng.integers(1, 11, size), "group": animal % 3})
        table.to_csv(folder / "long.csv", index=False)
        return lambda: bc.read(folder / "long.csv")
    if "effort" in case:
        bc.analyse(with_own_effort(20), seed=1, progress=False)  # compiles
        return lambda: bc.analyse(with_own_effort(size), seed=1, progress=False)
    model = bc.Model("Mh", pooling="partial" if "partial" in case else None)
    if "time + x" in case:
        data = bc.simulate(N=size, occasions=20, p=0.15, covariates={"x": (0, 1)}, effects={"x": 0.5}, seed=1)
        model = bc.Model("~ time + x")
    else:
        sizes = dict.fromkeys(map(str, range(size)), 60) if "partial" in case else size
        data = bc.simulate(N=sizes, occasions=6, p=0.3, sigma=0.7, seed=1)
    if "maximum" in case:
        return lambda: bc.fit_ml(data, model)
    bc.fit(data, model, draws=10, tune=20, chains=1, target_accept=0.8, seed=1, progress=False)  # compiles
    return lambda: bc.fit(data, model, seed=1, progress=False)


def scaling(folder: Path) -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for case, sizes in CASES.items():
        runs = [process(sys.executable, "-m", "benchmarks.scaling", case, size, folder) for size in sizes]
        (small, low), (large, high) = (json.loads(run.output) for run in runs)
        rows.append(
            {
                "case": case,
                "size": f"{sizes[0]:,} to {sizes[1]:,}",
                "seconds": f"{small:.3g} to {large:.3g}",
                "time ratio": f"{large / small:.1f}",
                "peak MB": f"{low:,.0f} to {high:,.0f}",
            }
        )
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescapWarning)
    work, start = job(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3])), time.perf_counter()
    work()
    seconds = time.perf_counter() - start
    peak = peak_megabytes()
    print(json.dumps([call(work) if seconds < 2 else seconds, peak]))
