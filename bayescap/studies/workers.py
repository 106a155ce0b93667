"""Runs a study's tasks on the local cores, or on a Dask cluster."""

import io
import itertools
import pickle
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

import cloudpickle
import joblib
import numpy as np
import pandas as pd
import scipy.special

from bayescap.errors import BayescapError, ModelError
from bayescap.studies.replicates import Task, run_task

_RESTARTS = 3  # how often in a row the workers may die without finishing a task


def _special(name: str) -> Any:
    """The function of that name in scipy.special, which a worker calls to unpickle it."""
    return getattr(scipy.special, name)


class _Pickler(cloudpickle.Pickler):
    """Cloudpickle's pickler, which also sends SciPy's special functions by name."""

    def reducer_override(self, value: Any) -> Any:
        # SciPy's functions name no module, so one that a notebook imported would be looked for in the worker's own.
        if isinstance(value, np.ufunc) and getattr(scipy.special, name := value.__name__, None) is value:
            return _special, (name,)
        return super().reducer_override(value)


def _packed(task: Task) -> bytes:
    """A task as bytes for a worker.

    The user's own functions go by value, since a worker that imported them would miss any setting changed since. If
    that fails, they are sent by name.
    """
    registered = cloudpickle.list_registry_pickle_by_value()
    for modules in ([sys.modules[name] for name in task.modules if name not in registered], []):
        buffer = io.BytesIO()
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            _Pickler(buffer).dump(task)
            return buffer.getvalue()
        except (pickle.PicklingError, TypeError) as error:
            reason = error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
    raise ModelError(f"An estimator or scenario cannot be sent to a worker ({reason}). Use workers=1.")


def _run_packed(number: int, task: bytes) -> tuple[int, pd.DataFrame]:
    """Runs a packed task in a worker. Its number comes back too, because tasks finish in any order."""
    return number, run_task(pickle.loads(task))


def locally(tasks: Sequence[Task], workers: int | None) -> Iterator[tuple[int, pd.DataFrame]]:
    """Yields each task's number and result. If a worker dies, the tasks that were left start again."""
    n_workers = workers or (1 if len(tasks) == 1 else joblib.cpu_count())
    if n_workers == 1:
        yield from enumerate(map(run_task, tasks))
        return
    remaining, restarts = dict(enumerate(tasks)), 0
    while remaining:
        parallel = joblib.Parallel(n_workers, return_as="generator_unordered", batch_size=1)
        try:
            calls = (joblib.delayed(_run_packed)(number, _packed(task)) for number, task in list(remaining.items()))
            for number, frame in parallel(calls):
                del remaining[number]
                restarts = 0
                yield number, frame
        except BrokenExecutor as error:
            if (restarts := restarts + 1) > _RESTARTS:
                raise BayescapError(
                    "Worker processes keep dying, most likely for lack of memory. Use fewer workers; with output= "
                    "set, finished work is kept."
                ) from error


def on_cluster(tasks: Sequence[Task], client: Any) -> Iterator[tuple[int, pd.DataFrame]]:
    """Yields each task's number and result from a Dask cluster.

    Only a few tasks per worker are in flight at a time, so that results do not pile up there.
    """
    from distributed import as_completed

    futures = (client.submit(_run_packed, number, _packed(task), pure=False) for number, task in enumerate(tasks))
    in_flight = max(8, 3 * sum(client.nthreads().values()))
    running = as_completed(list(itertools.islice(futures, in_flight)), loop=client.loop)
    for future in running:
        yield future.result()
        future.release()
        running.update(list(itertools.islice(futures, 1)))
