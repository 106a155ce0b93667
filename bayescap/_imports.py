"""Imports PyMC and ArviZ, without the notices that do not concern our users.

ArviZ 0.23 gives notice of its next version, and fails where Numba cannot run. PyTensor asks for a C++ compiler, which
the native back end does not need; the fallback on PyMC says so itself where one would help.
"""

import logging
import sys
import warnings
from importlib import import_module
from typing import Any


def import_pymc() -> Any:
    return _quietly("pymc")


def import_arviz() -> Any:
    return _quietly("arviz")


def _quietly(name: str) -> Any:
    if name in sys.modules:  # the filters are shared between threads, so they are left alone where they can be
        return import_module(name)
    _hide_numba_if_it_cannot_run()
    logger = logging.getLogger("pytensor.configdefaults")
    logger.addFilter(_is_not_about_the_compiler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            return import_module(name)
    finally:
        logger.removeFilter(_is_not_about_the_compiler)


def _is_not_about_the_compiler(record: logging.LogRecord) -> bool:
    return not record.getMessage().startswith(("g++ not available", "g++ not detected"))


def _hide_numba_if_it_cannot_run() -> None:
    """ArviZ does without a Numba that is absent, but not one that raises on being imported."""
    try:
        import llvmlite.binding as llvm

        llvm.check_jit_execution()
    except (ImportError, OSError):
        sys.modules.setdefault("numba", None)  # type: ignore[arg-type]
