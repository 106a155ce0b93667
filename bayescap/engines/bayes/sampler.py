"""Chooses a back end, and falls back on PyMC's own wherever the native one cannot run."""

import os
import sys

from bayescap._progress import Progress
from bayescap.engines.bayes import by_pymc
from bayescap.engines.bayes.problem import NativeError, Problem, Settings, Trace
from bayescap.errors import ModelError, check_choice

BACKENDS = ("auto", "native", "pymc")
_SAID: set[str] = set()


def sample(problem: Problem, settings: Settings, progress: Progress) -> Trace:
    backend = _asked_for(settings)
    if backend != "pymc":
        try:
            return _natively(problem, settings, progress)
        except NativeError as reason:
            if backend == "native":
                raise ModelError(f"The native back end cannot run: {reason}. Use backend='pymc'.") from reason
            if str(reason) not in _SAID:
                _SAID.add(str(reason))
                print(f"Sampling with PyMC, which is slower and gives the same posterior: {reason}.", file=sys.stderr)
    return by_pymc.sample(problem, settings, progress.wanted, may_jit=_may_jit())


def starts_quickly(settings: Settings) -> bool:
    """Whether a run costs little to start. PyMC's back end compiles for every one."""
    return _asked_for(settings) != "pymc" and not _SAID and _may_jit()


def _asked_for(settings: Settings) -> str:
    backend = (os.environ.get("BAYESCAP_BACKEND") or "auto") if settings.backend is None else settings.backend
    check_choice("BAYESCAP_BACKEND" if settings.backend is None else "backend", backend, BACKENDS)
    return backend


def _natively(problem: Problem, settings: Settings, progress: Progress) -> Trace:
    try:
        from bayescap.engines.bayes.native.sampler import sample as sample_natively
    except (ImportError, OSError) as error:
        raise NativeError(f"llvmlite cannot be loaded ({error})") from error
    return sample_natively(problem, settings, progress)


def _may_jit() -> bool:
    try:
        from bayescap.engines.bayes.native.probe import obstacle
    except (ImportError, OSError):
        return False
    return not obstacle()
