"""Chooses a back end, and falls back on PyMC's own wherever the native one cannot run."""

import os

from bayescap._progress import Progress
from bayescap._progress_line import note
from bayescap.engines.bayes import by_pymc
from bayescap.engines.bayes.problem import NativeError, Problem, Settings, Trace
from bayescap.errors import ModelError, check_choice

BACKENDS = ("auto", "native", "pymc")
_UNCOMPILED = "PyMC has no C++ compiler here, so this may take many minutes. Installing g++ would speed it up."
_SAID: set[str] = set()  # the reasons already printed for falling back on PyMC in this process
_SAID_OF_PYMC: set[str] = set()  # the notes already printed about PyMC's own speed


def sample(problem: Problem, settings: Settings, progress: Progress) -> Trace:
    """Samples with the back end that was asked for. Under "auto", that is the native one if it can run."""
    backend = _requested_backend(settings)
    if backend != "pymc":
        try:
            return _natively(problem, settings, progress)
        except NativeError as reason:
            remedy = f"To get the fast sampler back, {reason.remedy}."
            if backend == "native":
                message = f"The native back end cannot run, because {reason}. Use backend='pymc'. {remedy}"
                raise ModelError(message) from reason
            _say_once(
                f"We are sampling with PyMC, because {reason}. It is slower, and gives the same posterior.\n{remedy}",
                _SAID,
            )
    may_jit = _may_jit()
    if progress.wanted is not False and by_pymc.runs_uncompiled(may_jit):
        _say_once(_UNCOMPILED, _SAID_OF_PYMC)
    return by_pymc.sample(problem, settings, progress, may_jit)


def _say_once(message: str, said: set[str]) -> None:
    if message not in said:
        said.add(message)
        note(message)


def starts_quickly(settings: Settings) -> bool:
    """Whether a run costs little to start. PyMC's back end compiles for every one."""
    return _requested_backend(settings) != "pymc" and not _SAID and _may_jit()


def _requested_backend(settings: Settings) -> str:
    """The back end named in the settings, or else in BAYESCAP_BACKEND, or else "auto"."""
    backend = (os.environ.get("BAYESCAP_BACKEND") or "auto") if settings.backend is None else settings.backend
    check_choice("BAYESCAP_BACKEND" if settings.backend is None else "backend", backend, BACKENDS)
    return backend


def _natively(problem: Problem, settings: Settings, progress: Progress) -> Trace:
    """Samples with the native back end, which is imported only now because llvmlite may fail to load."""
    try:
        from bayescap.engines.bayes.native.sampler import sample as sample_natively
    except (ImportError, OSError) as error:
        raise NativeError(f"llvmlite cannot be loaded ({error})") from error
    return sample_natively(problem, settings, progress)


def _may_jit() -> bool:
    """Whether this machine can compile and run machine code in the process."""
    try:
        from bayescap.engines.bayes.native.probe import obstacle
    except (ImportError, OSError):
        return False
    return not obstacle()
