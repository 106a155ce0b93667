"""Runs a study's tasks on the local cores, or on a Dask cluster."""

import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

import pandas as pd

from bayescap.errors import BayescapError
from bayescap.simulation.replicates import Task, run_task

_RESTARTS = 3


def _numbered(number: int, task: Task) -> tuple[int, pd.DataFrame]:
    return number, run_task(task)


def locally(tasks: Sequence[Task], workers: int | None) -> Iterator[tuple[int, pd.DataFrame]]:
    """Yields each task's number and result. If a worker dies, the tasks that were left start again."""
    import joblib

    left, restarts = dict(enumerate(tasks)), 0
    while left:
        count = 1 if workers is None and len(tasks) == 1 else workers or joblib.cpu_count()
        parallel = joblib.Parallel(count, return_as="generator_unordered", batch_size=1)
        try:
            for number, frame in parallel(joblib.delayed(_numbered)(*item) for item in list(left.items())):
                del left[number]
                restarts = 0
                yield number, frame
        except BrokenExecutor as error:
            if (restarts := restarts + 1) > _RESTARTS:
                raise BayescapError(
                    "Worker processes keep dying, most likely for lack of memory. Use fewer workers; with output= "
                    "set, finished work is kept."
                ) from error


def on_cluster(tasks: Sequence[Task], client: Any) -> Iterator[tuple[int, pd.DataFrame]]:
    """Keeps only a few tasks per worker in flight, so that results do not pile up on the cluster."""
    from distributed import as_completed

    futures = (client.submit(_numbered, *item, pure=False) for item in enumerate(tasks))
    running = as_completed(list(itertools.islice(futures, max(8, 3 * sum(client.nthreads().values())))), loop=client.loop)
    for future in running:
        yield future.result()
        future.release()
        running.update(list(itertools.islice(futures, 1)))
