"""The files that a command writes. Each is checked before the work begins, and none can cost the printed result."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from bayescap._files import PathLike, check_writable, expand_home
from bayescap.errors import DataError


def check_destinations(outputs: Mapping[str, Path | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse an output that cannot be written, or that would overwrite an input or another output.

    `outputs` holds the path given for each flag, or None if the flag was not used.
    """
    input_files = [expand_home(path) for path in inputs if path is not None]
    flag_of: dict[str, str] = {}
    for flag, path in outputs.items():
        if path is None:
            continue
        target = check_writable(path)
        if target.exists() and any(os.path.exists(file) and target.samefile(file) for file in input_files):
            raise DataError(f"{path} holds this command's data, and would be overwritten. Choose another name.")
        other = flag_of.setdefault(os.path.normcase(target), flag)
        if other != flag:
            raise DataError(f"{other} and {flag} both name {path}. Give each its own file.")


@contextmanager
def then_writing(*writes: tuple[Path | None, Callable[[Path], object]]) -> Iterator[None]:
    """Run the block, which prints the result, and then call each writer whose path was given.

    Every file is tried even if the printing or another file fails. The failures are then raised as one error.
    """
    try:
        yield
    finally:
        failures = []
        for path, write in writes:
            try:
                if path is not None:
                    write(path)
            except DataError as error:
                failures.append(str(error))
        if failures:
            raise DataError(" ".join(failures))
