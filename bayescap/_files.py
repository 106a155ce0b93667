"""Writing files whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from bayescap.errors import DataError

PathLike: TypeAlias = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Called before long work too, so that a mistyped path does not waste it."""
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {target}: the folder {target.parent} does not exist. Create it first.")
    if target.is_dir():
        raise DataError(f"Cannot write {target}: it is a folder. Give a file's name.")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place once the block succeeds."""
    target = check_writable(path)
    scratch = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise DataError(f"Cannot write {target}: {error.strerror or error}. Choose another path.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()
