"""Disks that refuse files. They are imitated, because the tests may run as root, whom no permission stops."""

import os
from pathlib import Path


def refuse_writes(monkeypatch, code, folder="."):
    """From now on, opening a file to write it, in or below `folder`, fails with the system's error `code`."""
    real_open, refusing = Path.open, Path(folder).resolve()

    def open_or_refuse(path, mode="r", *arguments, **options):
        if mode.startswith("w") and path.resolve().is_relative_to(refusing):
            raise OSError(code, os.strerror(code), str(path))
        return real_open(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", open_or_refuse)


def files_in(folder="."):
    """The names of all the files in or below a folder, hidden ones included."""
    return sorted(path.name for path in Path(folder).rglob("*") if path.is_file())
