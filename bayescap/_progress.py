"""Keeps track of how much of some long work is done, and shows that with the time left.

By default a bar appears after two seconds, in a terminal or a notebook only. Work that is known to be slow also reports
to a log or a pipe, in plain lines.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from bayescap._progress_line import Line, as_clock

Item = TypeVar("Item")

_PATIENCE = 2.0  # seconds before a bar appears unasked
_BETWEEN_FRAMES, _BETWEEN_LINES = 0.2, 15.0  # seconds between the drawings of a bar, and between the plain lines
_SAMPLING_SHARE = 0.8  # of a task in a thread, roughly; the rest goes on N and the model's score
_AT_ONCE = 0.05  # seconds; steps that are finished so soon were done beforehand, and say nothing of the pace

_OPEN_BAR: ContextVar["Progress | None"] = ContextVar("open bar", default=None)  # the innermost, in this thread
_LANE: ContextVar["Lane | None"] = ContextVar("lane", default=None)


class Lane:
    """A task that runs in a thread of its own. Its bars are not drawn, but say here how much of it is done."""

    def __init__(self) -> None:
        self.share, self.is_stopped = 0.0, False

    def run(self, task: Callable[[], Item]) -> Item:
        _LANE.set(self)
        still_working()
        outcome, self.share = task(), 1.0
        return outcome


def still_working() -> None:
    """Long loops call this, so that a thread stops when it is asked to."""
    if (lane := _LANE.get()) is not None and lane.is_stopped:
        raise CancelledError


def has_open_bar() -> bool:
    return _OPEN_BAR.get() is not None


def optimiser_reached(share: float) -> None:
    """An optimiser says about how much of its climb is done, and 0 if it is beginning one."""
    if (bar := _OPEN_BAR.get()) is not None and bar.follows_optimiser:
        bar.reached(round(100 * share)) if share else bar.begin(100)
    still_working()


def in_a_round(items: Iterable[Item]) -> Iterator[Item]:
    """Yields some items that each take about one step of the open bar, and tells that bar how many are left."""
    waiting, bar = list(items), _OPEN_BAR.get()
    for place, item in enumerate(waiting):
        if bar is not None:
            bar.steps_ahead = len(waiting) - place
        yield item


class Progress:
    """One bar on stderr for a number of `steps`, such as models or sets of groups. Each can report its own progress.

    `wanted` is the user's `progress` argument: True shows the bar at once, False never, and None after a delay.
    `steps` is None if they come in rounds, whose number is not known beforehand. While the bar is open a thread of its
    own draws it, so that its clock runs whatever the work is doing.
    """

    follows_optimiser = False  # whether its one step is a climb to a maximum
    steps_ahead = 1  # in the present round

    def __init__(self, title: str, steps: int | None, wanted: bool | None, since: float | None = None) -> None:
        """If the user has been waiting `since` some earlier `time.monotonic()`, the times count from then."""
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.wanted, self._title, self._steps = wanted, title, steps or float("inf")
        self._is_drawn = (bool(wanted) or (wanted is None and watched)) and _LANE.get() is None
        self._since = time.monotonic() if since is None else since
        self._pace_from = time.monotonic(), 0.0  # the time, and the steps done, from which the pace is measured
        self._name, self._finished, self._share, self._size, self._is_rerun = "", 0, 0.0, 0, False
        self._may_print_lines = wanted is None and not watched and sys.stderr is not None
        self._next_line_at: float | None = None
        self._line: Line | None = None
        self._lock, self._is_closed = threading.Lock(), threading.Event()

    def __enter__(self) -> "Progress":
        self._record(0)
        self._outer = _OPEN_BAR.set(self)
        self._draw()
        if self._is_drawn:
            threading.Thread(target=self._keep_drawing, name="progress", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        _OPEN_BAR.reset(self._outer)
        with self._lock:
            self._is_closed.set()
            if self._line is not None:
                self._line.draw(self._label(), self._name, *self._status())
                self._line.close()

    def through(self, named: Mapping[str, Item]) -> Iterator[tuple[str, Item]]:
        """Yields some items with their names, and takes the work on each as one step."""
        with self:
            for name, item in named.items():
                self.working_on(name)
                yield name, item
                self.finish_step()

    def working_on(self, name: str, steps_done: float = 0.0) -> None:
        """Names the model or the prior that the present step is for. Steps that run at once give `steps_done`."""
        is_new, self._name = name != self._name, name
        self._record(steps_done)
        if is_new:
            self._draw()

    @contextmanager
    def following_optimiser(self, name: str) -> Iterator[None]:
        """Within this, the bar's one step is the fitting of a model, and each climb to a maximum begins it again."""
        self.follows_optimiser = True
        self.working_on(name)
        yield
        self.follows_optimiser = False
        self.finish_step()

    def begin(self, size: int, *, is_slow: bool = False) -> None:
        """Begins a step that has `size` units of work. If the same step is begun again, the bar goes back and says why.

        Where no bar would be drawn, a step that `is_slow` prints a line now and then, so that it does not seem to hang.
        """
        self._next_line_at = time.monotonic() + _BETWEEN_LINES if is_slow and self._may_print_lines else None
        self._is_rerun, self._size = self._size > 0, size
        if self._steps == 1:
            self._pace_from = time.monotonic(), 0.0
        self._record(0)

    def reached(self, units: int) -> None:
        """Reports that this many units of the present step are done."""
        self._record(units / self._size)
        if self._next_line_at is not None and time.monotonic() >= self._next_line_at:
            self._next_line_at = time.monotonic() + _BETWEEN_LINES
            print(f"{self._label()}: {self._done / self._steps:.0%} done.", file=sys.stderr, flush=True)

    def finish_step(self, count: int = 1) -> None:
        self._finished, self._size, self._is_rerun = self._finished + count, 0, False
        if time.monotonic() - self._pace_from[0] < _AT_ONCE:
            self._pace_from = self._pace_from[0], self._finished
        self._record(0)

    @property
    def _done(self) -> float:
        return min(self._finished + self._share, self._steps)

    def _record(self, share: float) -> None:
        """Notes how much of the present step is done. In a thread's task, its lane is told."""
        still_working()
        self._share = share
        if (lane := _LANE.get()) is not None:
            lane.share = _SAMPLING_SHARE * self._done / self._steps

    def _label(self) -> str:
        return self._title + (", again" if self._is_rerun else "")

    def _status(self) -> tuple[str, float | None]:
        """What is done, the time so far and the time left, in words; and the share done, if that is known."""
        now, done, (paced_since, done_then) = time.monotonic(), self._done, self._pace_from
        is_in_rounds = self._steps == float("inf")
        steps_left = self.steps_ahead if is_in_rounds else self._steps - done
        status = f"{self._finished} done" if is_in_rounds else f"{int(100 * done / self._steps)}%"
        status += f", {as_clock(now - self._since)} so far"
        if steps_left and done > done_then:
            seconds_left = max((now - paced_since) / (done - done_then) * steps_left, 1)
            status += f", {as_clock(seconds_left)} left" + (" in round" if is_in_rounds else "")
        elif not steps_left and not self._is_closed.is_set():
            status += ", finishing"
        return status, None if is_in_rounds else done / self._steps

    def _draw(self) -> None:
        with self._lock:
            is_time = self.wanted or time.monotonic() >= self._since + _PATIENCE
            if self._is_drawn and is_time and not self._is_closed.is_set():
                self._line = self._line or Line(is_kept=bool(self.wanted))
                self._line.draw(self._label(), self._name, *self._status())

    def _keep_drawing(self) -> None:
        while not self._is_closed.wait(_BETWEEN_FRAMES):
            self._draw()
