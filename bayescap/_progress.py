"""Progress bars, with the time left.

By default a bar appears after two seconds, in a terminal or a notebook only. Work that is known to be slow also reports
to a log or a pipe, in plain lines.
"""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")

_PATIENCE = 2.0  # seconds before a bar appears unasked
_BETWEEN_LINES = 15.0  # seconds between the plain lines
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} left"
_FORMAT_IN_ROUNDS = "{desc}: {n:.0f} done, {elapsed} so far, about {remaining} left in this round"
_SAMPLING_SHARE = 0.8  # of a task in a thread, roughly; the rest goes on N and the model's score
_LONGEST_NAME = 40  # characters; a longer one would leave no room for the bar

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
    """Long loops call this, so that an open bar appears and keeps time, and a thread stops when it is asked to."""
    if (lane := _LANE.get()) is not None and lane.is_stopped:
        raise CancelledError
    if (bar := _OPEN_BAR.get()) is not None:
        bar.refresh()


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


def _shown_name(name: str) -> str:
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "..."


class Progress:
    """One bar on stderr for a number of `steps`, such as models or sets of groups. Each can report its own progress.

    `wanted` is the user's `progress` argument: True shows the bar at once, False never, and None after a delay.
    `steps` is None if they come in rounds, whose number is not known beforehand.
    """

    follows_optimiser = False  # whether its one step is a climb to a maximum
    steps_ahead = 1  # in the present round

    def __init__(self, title: str, steps: int | None, wanted: bool | None, since: float | None = None) -> None:
        """If the user has been waiting `since` some earlier `time.monotonic()`, the delay counts from then."""
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.wanted, self._title, self._steps = wanted, title, steps or float("inf")
        self._name, self._share = "", 0.0
        delay = _PATIENCE if wanted is None and watched else float("inf")
        self._shown_from = (time.monotonic() if since is None else since) + (0 if wanted else delay)
        self._bar: Any = None
        self._finished, self._size, self._is_rerun = 0, 0, False
        self._may_print_lines = wanted is None and not watched and sys.stderr is not None
        self._next_line_at: float | None = None

    def __enter__(self) -> "Progress":
        self._show(0)
        self._outer = _OPEN_BAR.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _OPEN_BAR.reset(self._outer)
        if self._bar is not None:
            self._bar.close()

    def through(self, named: Mapping[str, Item]) -> Iterator[tuple[str, Item]]:
        """Yields some items with their names, and takes the work on each as one step."""
        with self:
            for name, item in named.items():
                self.working_on(name)
                yield name, item
                self.finish_step()

    def working_on(self, name: str, steps_done: float = 0.0) -> None:
        """Names the model or the prior that the present step is for. Steps that run at once give `steps_done`."""
        self._name = _shown_name(name)
        self._show(steps_done)

    @contextmanager
    def following_optimiser(self, name: str) -> Iterator[None]:
        """Within this, the bar's one step is the fitting of a model, and each climb to a maximum begins it again."""
        self._name, self.follows_optimiser = _shown_name(name), True
        yield
        self.follows_optimiser = False
        if _OPEN_BAR.get() is self:
            self.finish_step()

    def refresh(self) -> None:
        self._show(self._share)

    def begin(self, size: int, *, is_slow: bool = False) -> None:
        """Begins a step that has `size` units of work. If the same step is begun again, the bar goes back and says why.

        Where no bar would be drawn, a step that `is_slow` prints a line now and then, so that it does not seem to hang.
        """
        self._next_line_at = time.monotonic() + _BETWEEN_LINES if is_slow and self._may_print_lines else None
        self._is_rerun, self._size = self._size > 0, size
        self._show(0)

    def reached(self, units: int) -> None:
        """Reports that this many units of the present step are done."""
        share = units / self._size
        if self._next_line_at is not None and time.monotonic() >= self._next_line_at:
            self._next_line_at = time.monotonic() + _BETWEEN_LINES
            print(f"{self._label()}: {(self._finished + share) / self._steps:.0%} done.", file=sys.stderr, flush=True)
        self._show(share)

    def finish_step(self, count: int = 1) -> None:
        self._finished, self._size, self._is_rerun = self._finished + count, 0, False
        self._show(0)

    def _label(self) -> str:
        return self._title + (", again with more care" if self._is_rerun else "")

    def _show(self, share: float) -> None:
        """Updates the bar, if it is time to show one. `share` is how much of the present step is done."""
        self._share, done = share, min(self._finished + share, self._steps)
        if (lane := _LANE.get()) is not None:
            if lane.is_stopped:
                raise CancelledError
            lane.share = max(lane.share, _SAMPLING_SHARE * done / self._steps)
            return
        if time.monotonic() < self._shown_from:
            return
        label = self._label() + (f" [{self._name}]" if self._name else "")
        total = self._steps if self._steps < float("inf") else self._finished + self.steps_ahead
        if self._bar is None:
            from tqdm import tqdm

            options: dict[str, Any] = {"initial": done, "desc": label, "leave": bool(self.wanted), "miniters": 0}
            layout = _FORMAT_IN_ROUNDS if self._steps == float("inf") else _FORMAT
            self._bar = tqdm(total=total, bar_format=layout, **options)
        self._bar.total = total
        if done < self._bar.n and self._steps == 1:
            self._bar.reset()
        self._bar.set_description_str(label, refresh=label != self._bar.desc)
        self._bar.update(max(done - self._bar.n, 0))
