"""Times `analyse` on the studies in `analysis_cases.py`, on the working copy alone or beside another commit."""

import json
import shutil
import sys
from pathlib import Path

from benchmarks.analysis_cases import STUDIES
from benchmarks.measure import process
from benchmarks.tasks import Measured, checked_out
from experiments.common import ROOT

# The largest study takes too long for a table. Time it by running `analysis_cases.py` with its name.
_TABULATED = [study for study in STUDIES if "six grids" not in study]


def analyses(folder: Path) -> list[dict[str, object]]:
    """A row for each study, with the time of its analysis under a warm cache and under an empty one."""
    rows: list[dict[str, object]] = []
    for study in _TABULATED:
        first, again = _first_and_again(study, ROOT, folder)
        rows.append(
            {
                "study": study,
                "seen": f"{first['animals']:,}",
                "seconds": f"{again['seconds']:.1f}",
                "CPU seconds": f"{again['cpu']:.1f}",
                "seconds, the first time": f"{first['seconds']:.1f}",
                "least effective draws": f"{again['ess']:,.0f}",
            }
        )
        print(rows[-1], file=sys.stderr)
    return rows


def analyses_beside(folder: Path, commit: str) -> list[dict[str, object]]:
    """How many times quicker each analysis is than at another commit, and the ratio of their effective draws."""
    other, rows = checked_out(commit, folder), list[dict[str, object]]()
    for study in _TABULATED:
        (first_then, then), (first_now, now) = (_first_and_again(study, source, folder) for source in (other, ROOT))
        rows.append(
            {
                "study": study,
                "seconds": f"{now['seconds']:.1f}",
                "times quicker": f"{then['seconds'] / now['seconds']:.2f}",
                "in CPU": f"{then['cpu'] / now['cpu']:.2f}",
                "the first time": f"{first_then['seconds'] / first_now['seconds']:.2f}",
                "in CPU, the first time": f"{first_then['cpu'] / first_now['cpu']:.2f}",
                "ratio of effective draws": f"{now['ess'] / then['ess']:.2f}",
            }
        )
        print(rows[-1], file=sys.stderr)
    return rows


def _first_and_again(study: str, source: Path, folder: Path) -> tuple[Measured, Measured]:
    """One analysis with an empty cache, and then the same in another process."""
    process(sys.executable, "-m", "compileall", "-q", source / "bayescap")
    shutil.rmtree(cache := folder / "analyses", ignore_errors=True)
    environment = {"PYTHONPATH": str(source), "BAYESCAP_CACHE": str(cache)}
    command = sys.executable, ROOT / "benchmarks" / "analysis_cases.py", study
    first, again = (json.loads(process(*command, env=environment).output) for _ in range(2))
    return first, again
