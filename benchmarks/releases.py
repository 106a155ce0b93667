"""The cases in `cases.py`, beside the first release and beside the last."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks.cases import OPEN_AND_LISTS
from experiments.common import ROOT

FIRST_RELEASE, LAST_RELEASE = "d84ae17", "7c34e02"
# Each case's title, its arguments, and whether the first release can finish it in reasonable time.
CASES = [
    ("`~ time + x`, logit-normal, 400 animals, 8 occasions", "heterogeneity", 400, True),
    ("M0 on 200 groups", "groups", 200, True),
    ("M0 on 2,000 groups", "groups", 2000, False),
    ("`compare` on 58 removal sites, printed", "compare", 58, True),
    ("Mh on 58 removal sites", "removals", 58, True),
    ("`~ time + x`, 20 occasions, 10,000 animals", "animals", 10_000, False),
    ("`~ time + x`, 20 occasions, 100,000 animals", "animals", 100_000, False),
    ("Mh on 200 sighting counts, up to the thousands", "sightings", 200, True),
    ("500 sites, with two covariates for N and one for detection", "sites", 500, False),
    ("the same by maximum likelihood", "sites by ML", 500, False),
    ("the report on the voles", "voles", 0, True),
    ("the report on the mice", "mice", 0, True),
]
_ENOUGH_SECONDS = 12  # a case is not repeated once its runs have taken this long
_SMALL_CASES = [
    ("Mh on the hares, printed", "hares", 0),
    ("Mh on the hares by maximum likelihood, printed", "hares by ML", 0),
    ("Mth on a million animals by maximum likelihood", "millions by ML", 1_000_000),
]
# For each case that compiles, a small size that gets the same program.
_WARM_UP = {"heterogeneity": 400, "groups": 2, "removals": 2, "animals": 500, "sightings": 20, "sites": 500}


class Release:
    """One version of the package, with a cache of its own."""

    def __init__(self, source: Path, cache: Path, patience: float) -> None:
        self._source, self._cache, self._patience = source, cache, patience

    def timed(self, case: str, size: int, *options: str) -> dict[str, Any]:
        """Empty if it ran out of patience."""
        cache = self._cache / (case if case in ("voles", "mice") else "fits")
        environment = os.environ | {"PYTHONPATH": str(self._source), "BAYESCAP_CACHE": str(cache)}
        command = [sys.executable, str(ROOT / "benchmarks" / "cases.py"), case, str(size), *options]
        try:
            done = subprocess.run(command, capture_output=True, env=environment, timeout=self._patience, check=True)
        except subprocess.TimeoutExpired:
            return {}
        return json.loads(done.stdout)

    def compile(self, case: str, size: int) -> None:
        """Fill the cache with a case's models, by as short a run as will do that."""
        if case in _WARM_UP:
            self.timed(case, _WARM_UP[case], "--briefly")
        else:
            self.timed(case, size)

    def warm(self, case: str, size: int) -> dict[str, Any]:
        if case in _WARM_UP:
            self.compile(case, size)
        return self.timed(case, size)


def _checked_out(commit: str, folder: Path) -> Path:
    (source := folder / commit).mkdir()
    archive = subprocess.run(["git", "archive", commit, "bayescap"], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", source], check=True)
    return source


def beside_the_last_release(folder: Path, repeats: int = 4) -> list[dict[str, object]]:
    """Each case's time and peak memory, over those of the last release. The two take turns, and each keeps its best."""
    subprocess.run([sys.executable, "-m", "compileall", "-q", ROOT / "bayescap"], check=True)
    sources = {"last": _checked_out(LAST_RELEASE, folder), "current": ROOT}
    releases = [Release(source, folder / name, 3600) for name, source in sources.items()]
    cases = [*(case[:3] for case in CASES), *_SMALL_CASES, *((title, title, 0) for title in OPEN_AND_LISTS)]
    rows: list[dict[str, object]] = []
    for title, case, size in cases:
        for release in releases:
            release.compile(case, size)
        turns: list[list[dict[str, Any]]] = []
        while len(turns) < repeats and sum(turn[0]["seconds"] for turn in turns) < _ENOUGH_SECONDS:
            turns.append([release.timed(case, size) for release in releases])
        then, now = ({key: min(run[key] for run in runs) for key in runs[0]} for runs in zip(*turns, strict=True))
        ratios = {
            f"{name} ratio": f"{now[key] / then[key]:.2f}" for name, key in (("time", "seconds"), ("memory", "memory"))
        }
        rows.append({"case": title, "seconds": f"{now['seconds']:.3g}", **ratios})
        print(rows[-1], file=sys.stderr)
    return rows


def beside_the_first_release(folder: Path, patience: float) -> list[dict[str, object]]:
    then = Release(_checked_out(FIRST_RELEASE, folder), folder / "then", patience)
    now = Release(ROOT, folder / "now", 3600)
    rows = []
    for title, case, size, compared in CASES:
        if not size:
            rows.append(_row(f"{title}, the first time", now.timed(case, size), then.timed(case, size), patience))
        rows.append(_row(title, now.warm(case, size), then.warm(case, size) if compared else None, patience))
    return rows


def _row(title: str, now: dict[str, Any], then: dict[str, Any] | None, patience: float) -> dict[str, object]:
    if then and "N" in then and abs(now["N"] - then["N"]) > 0.25 * now["se"] + 1:
        raise SystemExit(f"{title}: the total is {now['N']} now, and was {then['N']}.")
    seconds, over = (then["seconds"], "") if then else (patience, "over ")
    row = {
        "case": title,
        "seconds": f"{now['seconds']:.3g}",
        "least effective draws": f"{now['ess']:,.0f}" if "ess" in now else "",
        f"{FIRST_RELEASE}, s": "" if then is None else f"{over}{seconds:.3g}",
        "ratio": "" if then is None else f"{over}{seconds / now['seconds']:.1f}",
    }
    print(row, file=sys.stderr)
    return dict(row)
