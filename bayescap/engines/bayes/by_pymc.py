"""The back end that samples through PyMC's public interface, and the conversion of PyMC's results to a `Trace`."""

import itertools
import logging
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from bayescap._imports import import_pymc
from bayescap._progress import Progress
from bayescap.engines.bayes._arviz import group_of
from bayescap.engines.bayes.problem import Problem, Settings, Trace
from bayescap.errors import ModelError

_LOCK = threading.Lock()  # PyTensor's settings belong to the whole process


def runs_uncompiled(may_jit: bool) -> bool:
    """Whether PyTensor will evaluate the model in plain Python, for want of a C++ compiler and of Numba."""
    is_pymc_5 = import_pymc().__version__.startswith("5.")
    import pytensor

    uses_numba = may_jit and not is_pymc_5
    return not uses_numba and not pytensor.config.cxx


def sample(problem: Problem, settings: Settings, progress: Progress, may_jit: bool) -> Trace:
    """Samples with PyMC's own NUTS. `may_jit` says whether this machine can run code that Numba compiles."""
    pm = import_pymc()
    import pytensor

    progress.begin(settings.chains * (settings.tune + settings.draws), is_slow=True)
    finished_draws = itertools.count(1)

    # PyMC 6 compiles with Numba, which needs what the native back end needs. C, or failing that Python, does not.
    with _LOCK, _quiet(), pytensor.config.change_flags(**({} if may_jit else {"linker": "cvm"})):
        model = problem.pymc_model()
        try:
            with model:
                result = pm.sample(
                    settings.draws,
                    tune=settings.tune,
                    chains=settings.chains,
                    cores=1,
                    random_seed=settings.seed,
                    target_accept=settings.target_accept,
                    nuts_sampler="pymc",
                    progressbar=False,
                    callback=lambda **_: progress.reached(next(finished_draws)),
                    compute_convergence_checks=False,
                )
        except pm.exceptions.SamplingError as error:
            reason = str(error).splitlines()[0]
            raise ModelError(f"The sampler could not start ({reason}). Check the priors against the data.") from error
    return as_trace(result, [variable.name for variable in (*model.free_RVs, *model.deterministics)])


@contextmanager
def _quiet() -> Iterator[None]:
    """Silences PyMC's log, apart from errors, and one warning from Numba."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Numba will use object mode")  # for a Recurrence, which NumPy runs
            yield
    finally:
        logger.setLevel(level)


def as_trace(found: Any, names: Iterable[str]) -> Trace:
    """A `Trace` of the named variables and all the sampler's statistics, from `found`, which `pm.sample` returned."""
    posterior = group_of(found, "posterior")
    ordered = {name: posterior[name].transpose("chain", "draw", ...) for name in names}
    statistics = group_of(found, "sample_stats").data_vars if "sample_stats" in found else {}
    return Trace(
        {name: value.to_numpy() for name, value in ordered.items()},
        {name: [str(dim) for dim in value.dims[2:]] for name, value in ordered.items()},
        {
            name: _numbers_or_text(value.transpose("chain", "draw", ...))
            for name, value in statistics.items()
            if {"chain", "draw"} <= set(value.dims)
        },
    )


def _numbers_or_text(statistic: Any) -> Any:
    """A sampler statistic as an array that can be saved. Objects, such as a divergence's message, become text."""
    return statistic.to_numpy() if statistic.dtype.kind in "biuf" else statistic.fillna("").to_numpy().astype(str)
