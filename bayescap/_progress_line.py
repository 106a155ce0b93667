"""Draws one line of progress on stderr, fitted to the width of the terminal."""

import shutil
import sys
from typing import Any

_NOTEBOOK_WIDTH = 110  # characters
_BAR_WIDTH = 20


class Line:
    """tqdm keeps the line in its place among any others, and clears it at the end unless it `is_kept`."""

    def __init__(self, is_kept: bool) -> None:
        from tqdm import tqdm

        self._tqdm: Any = tqdm(bar_format="{desc}", leave=is_kept)

    def draw(self, title: str, name: str, status: str, share: float | None) -> None:
        """The status is always shown whole. The name is shortened to fit, and a bar is added if there is room."""
        width = _NOTEBOOK_WIDTH if "ipykernel" in sys.modules else shutil.get_terminal_size().columns - 1
        room = width - len(f"{title} []: {status}")
        bar = ""
        if share is not None and room - len(name) > _BAR_WIDTH + 3:
            bar = f"|{'#' * int(share * _BAR_WIDTH):{_BAR_WIDTH}}| "
        label = f"{title} [{_shortened(name, room)}]" if name else title
        self._tqdm.set_description_str(f"{label}: {bar}{status}")

    def close(self) -> None:
        self._tqdm.close()


def _shortened(name: str, room: int) -> str:
    """A name without its middle, if it is too long. The models of one analysis often differ only at their ends."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    half = max((room - 3) // 2, 4)
    return name if len(name) <= max(room, 2 * half + 3) else f"{name[:half]}...{name[-half:]}"


def as_clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes:02}:{seconds:02}"


def note(message: str) -> None:
    """Prints a message on stderr, above any lines of progress."""
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(message, file=sys.stderr)
    else:
        print(message, file=sys.stderr, flush=True)
