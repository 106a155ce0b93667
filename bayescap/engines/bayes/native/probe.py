"""Finds out whether compiled code runs here. Where it does not it may crash, so a child process tries it first."""

import ctypes
import hashlib
import math
import os
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite.binding as llvm

from bayescap.engines.bayes.native import machine
from bayescap.engines.bayes.problem import REINSTALL, NativeError

_LOCK = threading.Lock()
_TIMEOUT_SECONDS = 120
_DENIED = "this system denies executable memory"
_NO_PYTHON = "there is no Python to try compiled code in"
_REMEDIES = {
    _DENIED: "ask your administrator to let Python run code that it compiles, or use another machine",
    _NO_PYTHON: "run bayescap from an ordinary installation of Python",
}
_ALLOW_THE_TRIAL = f"check that no security software stops Python from starting a second Python; or {REINSTALL}"
# The log density of a geometric with mean m at y, given y > 0, plus lgamma(y). Like a model, it calls the C library and
# has a stack frame of several pages.
_TRIAL_CODE = """
declare double @log(double)
declare double @log1p(double)
declare double @expm1(double)
declare double @lgamma(double)
define double @known(double %y, double %m) {
  %frame = alloca double, i64 4096
  store volatile double %m, double* %frame
  %log_m = call double @log(double %m)
  %log_1m = call double @log1p(double %m)
  %log_odds = fsub double %log_m, %log_1m
  %scaled = fmul double %y, %log_odds
  %back = call double @expm1(double %log_1m)
  %log_back = call double @log(double %back)
  %density = fsub double %scaled, %log_back
  %ways = call double @lgamma(double %y)
  %total = fadd double %density, %ways
  ret double %total
}
"""


def check_machine() -> None:
    """Raises NativeError, with a remedy, if compiled code cannot run in this process."""
    if reason := obstacle():
        raise NativeError(reason, _REMEDIES.get(reason, _ALLOW_THE_TRIAL))


def obstacle() -> str:
    """The reason why compiled code cannot run in this process, or "" if it can."""
    try:
        # This can differ between processes on one machine, so it is never remembered.
        llvm.check_jit_execution()
    except OSError:
        return _DENIED
    with _LOCK:
        return _tried_in_child()


@cache
def _tried_in_child() -> str:
    """Runs this module in a child process, and returns the reason why that failed, or "".

    Success is remembered on disk. A failure is remembered by this process alone, since it may be temporary.
    """
    key = hashlib.sha256((machine.environment() + _TRIAL_CODE).encode()).hexdigest()[:32]
    marker = machine.cache_folder() / f"{key}.works"
    if os.path.exists(marker):
        return ""
    if getattr(sys, "frozen", False) or not sys.executable:
        return _NO_PYTHON
    path = os.pathsep.join([str(Path(__file__).parents[4]), *filter(None, sys.path)])
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            env=os.environ | {"PYTHONPATH": path},
            capture_output=True,
            timeout=_TIMEOUT_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"compiled code could not be tried ({type(error).__name__})"
    if child.returncode:
        return f"compiled code failed a trial (exit code {child.returncode})"
    with suppress(OSError):
        marker.parent.mkdir(parents=True, exist_ok=True)
        marker.touch()
    return ""


def _known_density_is_right() -> bool:
    """Compiles and runs the trial code, and compares its answer with the known one."""
    llvm.check_jit_execution()
    engine = machine.load(machine.target_machine().emit_object(llvm.parse_assembly(_TRIAL_CODE)))
    known = ctypes.CFUNCTYPE(*[ctypes.c_double] * 3)(engine.get_function_address("known"))
    return math.isclose(known(4, 3), math.log(0.25 * 0.75**3 * 6), abs_tol=1e-12)


if __name__ == "__main__":
    sys.exit(0 if _known_density_is_right() else 1)
