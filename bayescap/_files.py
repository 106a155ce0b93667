"""Writing files whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from bayescap.errors import DataError

PathLike: TypeAlias = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place once the block succeeds."""
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {target}: the folder {target.parent} does not exist. Create it first.")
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
