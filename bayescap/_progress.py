"""The progress bar."""

import sys
from typing import Any


def progress_bar(total: int, title: str, progress: bool | None) -> Any:
    """On stderr. With `progress=None` it appears after two seconds, in a terminal or a notebook only."""
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = watched if progress is None else progress
    return tqdm(total=total, desc=title, disable=not shown, delay=0 if progress else 2, leave=bool(progress), unit="")
