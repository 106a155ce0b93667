"""Gives each scenario its own stream of random numbers.

The description is loose on purpose: two scenarios that share a stream lose nothing, while any change here would
change every seeded study. What may be reused is decided in `fingerprint.py`.
"""

import hashlib
import inspect
import numbers
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np


def scenario_seed(scenario: Mapping[str, Any]) -> int:
    """An integer that depends only on the scenario's contents."""
    return int(hashlib.sha256(_description(sorted(scenario.items())).encode()).hexdigest()[:12], 16)


def _description(value: Any, depth: int = 0) -> str:
    """Text that is the same in every process for the same scenario or function."""
    describe = partial(_description, depth=depth + 1)
    if depth > 8:
        return ""
    if isinstance(value, partial):
        return describe((value.func, value.args, value.keywords))
    if inspect.isfunction(value):
        if value.__module__.startswith("bayescap."):
            return value.__qualname__
        constants = {
            k: v for k in value.__code__.co_names if isinstance(v := value.__globals__.get(k), numbers.Real | str)
        }
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return describe((value.__code__, value.__defaults__, value.__kwdefaults__, cells, constants))
    if inspect.iscode(value):
        return describe((value.co_code, value.co_consts, value.co_names))
    if isinstance(value, Mapping):
        return describe(list(value.items()))
    if isinstance(value, np.ndarray | np.generic):
        return describe(value.tolist())
    if isinstance(value, list | tuple | frozenset):
        parts = list(map(describe, value))
        return f"[{','.join(sorted(parts) if isinstance(value, frozenset) else parts)}]"
    return type(value).__qualname__ if " at 0x" in repr(value) else repr(value)
