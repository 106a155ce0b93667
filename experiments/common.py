"""What the experiments and benchmarks share: their options, and putting their tables into the docs."""

import argparse
import re
import warnings
from pathlib import Path

import pandas as pd

from bayescap import BayescapWarning

ROOT = Path(__file__).parent.parent


def options(replicates: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser()
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--workers", type=int, default=None)
    parser.add_argument("--write", action="store_true", help="replace the tables in docs/")
    warnings.simplefilter("ignore", BayescapWarning)
    return parser.parse_args()


def published(name: str) -> pd.DataFrame:
    return pd.read_csv(ROOT / "experiments" / "published" / f"{name}.csv")


def beside(ours: float, theirs: float, decimals: int) -> str:
    return f"{ours:.{decimals}f} ({theirs:.{decimals}f})"


def show(rows: list[dict[str, object]], page: str, name: str, write: bool) -> None:
    """Print a Markdown table and, with `write`, put it between the page's markers for `name`."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *([str(cell) for cell in row.values()] for row in rows)]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    print(f"<!-- {name} -->\n{table}\n<!-- end -->\n", flush=True)
    if write:
        path = ROOT / "docs" / page
        text, found = re.subn(
            rf"(<!-- {name} -->\n).*?(<!-- end -->)",
            lambda match: f"{match[1]}{table}\n{match[2]}",
            path.read_text(encoding="utf-8"),
            flags=re.DOTALL,
        )
        if found != 1:
            raise SystemExit(f"docs/{page} has no markers for {name}")
        path.write_text(text, encoding="utf-8")
