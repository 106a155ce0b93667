"""Runs a few long tasks at once, such as the models of an average, under one progress bar.

A model's chains run in compiled code, and the drawing of its N then runs in NumPy on one core. With two models under
way, the cores that one leaves idle go to the other. No task shares a random stream, so the order cannot matter.
"""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

from bayescap._progress import Lane, Progress

Outcome = TypeVar("Outcome")

_CHAINS = 4  # the cores that one task can keep busy
_BETWEEN_UPDATES = 0.2  # seconds


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_together(tasks: Mapping[str, Callable[[], Outcome]], bar: Progress) -> dict[str, Outcome]:
    """The outcome of each named task. They are begun in order, and each is one step of the bar.

    An interrupt, or an error in any task, stops them all before it is raised.
    """
    cores, lanes = available_cores(), {name: Lane() for name in tasks}
    with bar, ThreadPoolExecutor(min(cores, 2 + cores // _CHAINS), "bayescap") as pool:
        try:
            futures = {name: pool.submit(lanes[name].run, task) for name, task in tasks.items()}
            while unfinished := [name for name, future in futures.items() if not future.done()]:
                bar.working_on(unfinished[0], sum(lane.share for lane in lanes.values()))
                for future in wait(futures.values(), _BETWEEN_UPDATES, FIRST_EXCEPTION).done:
                    future.result()
            bar.finish_step(len(tasks))
            return {name: future.result() for name, future in futures.items()}
        finally:
            for lane in lanes.values():
                lane.is_stopped = True
