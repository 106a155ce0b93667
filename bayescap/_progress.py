"""Progress bars, with the time left. By default one appears after two seconds, in a terminal or a notebook only."""

import sys
import time
from typing import Any

_PATIENCE = 2.0  # seconds
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} left"


class Progress:
    """One bar on stderr for some `steps`, such as models or sets of groups. Each can say how far along it is."""

    def __init__(self, title: str, steps: int, wanted: bool | None) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.wanted, self._title, self._steps = wanted, title, steps
        self._shown_from = time.monotonic() + (0 if wanted else _PATIENCE if wanted is None and watched else 1e9)
        self._bar: Any = None
        self._finished, self._size, self._is_rerun = 0, 0, False

    def __enter__(self) -> "Progress":
        self._show(0)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def begin(self, size: int) -> None:
        """The present step has `size` units of work. If it is begun again, the bar goes back and says why."""
        self._is_rerun, self._size = self._size > 0, size
        self._show(0)

    def reached(self, units: int) -> None:
        self._show(units / self._size)

    def finish_step(self, count: int = 1) -> None:
        self._finished, self._size, self._is_rerun = self._finished + count, 0, False
        self._show(0)

    def _show(self, share: float) -> None:
        if time.monotonic() < self._shown_from:
            return
        done = min(self._finished + share, self._steps)
        if self._bar is None:
            from tqdm import tqdm

            options: dict[str, Any] = {"bar_format": _FORMAT, "leave": bool(self.wanted), "miniters": 0}
            self._bar = tqdm(total=self._steps, initial=done, desc=self._title, **options)
        if done < self._bar.n and self._steps == 1:
            self._bar.reset()
        self._bar.set_description_str(self._title + (", again with more care" if self._is_rerun else ""), refresh=False)
        self._bar.update(max(done - self._bar.n, 0))
