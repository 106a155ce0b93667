"""report: the analysis, as one page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayescap._files import PathLike, check_writable
from bayescap.data.capture_data import CaptureData
from bayescap.errors import DataError
from bayescap.priors import Priors
from bayescap.workflow.analyse import analyse


def report(
    data: CaptureData | PathLike,
    path: PathLike = "report.html",
    *,
    models: Sequence[Any] | None = None,
    bayesian: bool = True,
    priors: Priors | None = None,
    seed: int | None = None,
    title: str | None = None,
    progress: bool | None = None,
) -> Path:
    """Run `analyse`, and write its result to one HTML page that needs no other file.

    Parameters
    ----------
    data, models, bayesian, priors, seed, progress
        As for `analyse`.
    path
        Where to write the page. It is returned. If the page cannot be written after all, the answer is printed.
    title
        The page's heading.

    Examples
    --------
    >>> import bayescap as bc
    >>> bc.report(bc.datasets.load("hares"), "hares.html", bayesian=False).name
    'hares.html'
    """
    check_writable(path)
    answer = analyse(data, models=models, bayesian=bayesian, priors=priors, seed=seed, progress=progress)
    if not isinstance(data, CaptureData):
        title = title or f"Abundance from {Path(data).name}"
    try:
        return answer.report(path, title=title)
    except DataError:
        print(answer)  # the caller gets no Analysis from this function, so it would otherwise be lost
        raise
