"""Runs a few long tasks at once, such as the models of an average, under one progress bar.

A model's chains run in compiled code, and the drawing of its N then runs in NumPy on one core. With two models under
way, the cores that one leaves idle go to the other. No task shares a random stream, so the order cannot matter.
"""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import TypeVar

from bayescap._progress import Lane, Progress
from bayescap._progress_line import note

Outcome = TypeVar("Outcome")

_CHAINS = 4  # the cores that one task can keep busy
_BETWEEN_UPDATES, _SLOW_TO_STOP = 0.2, 0.6  # seconds


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_together(
    tasks: Mapping[str, Callable[[], Outcome]], costs: Mapping[str, float], bar: Progress
) -> dict[str, Outcome]:
    """The outcome of each named task. The bar has a step for each, and shares them out by the tasks' `costs`.

    The costliest are begun first, so that no long one is left to run alone at the end. An interrupt, or an error in any
    task, stops them all before it is raised.
    """
    cores, lanes, total_cost = available_cores(), {name: Lane() for name in tasks}, sum(costs.values())
    # There are enough threads for their chains to fill the cores, and one or two more for the work between runs.
    n_threads, futures = min(cores, cores // _CHAINS + 2), dict[str, Future[Outcome]]()
    with bar, ThreadPoolExecutor(n_threads, "bayescap") as pool:
        try:
            for name in sorted(tasks, key=lambda name: -costs[name]):
                futures[name] = pool.submit(lanes[name].run, tasks[name])
            while unfinished := [name for name, future in futures.items() if not future.done()]:
                share_done = sum(costs[name] * lane.share for name, lane in lanes.items()) / total_cost
                bar.working_on(unfinished[0], len(tasks) * share_done)
                for future in wait(futures.values(), _BETWEEN_UPDATES, FIRST_EXCEPTION).done:
                    future.result()
            bar.finish_step(len(tasks))
            return {name: futures[name].result() for name in tasks}
        finally:
            for lane in lanes.values():
                lane.is_stopped = True
            if wait(futures.values(), _SLOW_TO_STOP).not_done and bar.wanted is not False:
                note("Stopping, as soon as the present step is finished.")
