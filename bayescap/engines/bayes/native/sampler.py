"""Runs nutpie on a Problem's compiled density."""

import os
from typing import Any

import numpy as np

from bayescap._progress import Progress
from bayescap.engines.bayes.native import _nutpie, probe
from bayescap.engines.bayes.native.cache import program_for
from bayescap.engines.bayes.native.program import Density
from bayescap.engines.bayes.native.starts import anywhere, near_the_mode
from bayescap.engines.bayes.problem import Problem, Settings, Trace
from bayescap.errors import ModelError

_MOST_FOR_LOW_RANK = 150  # parameters; past this, adapting to their correlations costs far more than it saves


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def sample(problem: Problem, settings: Settings, progress: Progress) -> Trace:
    _nutpie.check_version()
    probe.check_machine()
    density = Density(program_for(problem, announce=progress.wanted is not False), problem, settings.chains + 1)
    total, done = settings.chains * (settings.tune + settings.draws), [0]
    progress.begin(total)
    sampler = _nutpie.start(
        (density.program.address("logp"), density.program.address("expand")),
        density.table,
        (density.size, density.n_values),
        near_the_mode(density) if settings.from_mode else anywhere(density),
        seed=int(np.random.default_rng(settings.seed).integers(2**63)),
        cores=min(settings.chains, available_cores()),
        low_rank=1 < density.size <= _MOST_FOR_LOW_RANK and not problem.is_uncorrelated,
        on_draws=done.append,
        num_draws=settings.draws,
        num_tune=settings.tune,
        num_chains=settings.chains,
        target_accept=settings.target_accept,
    )
    try:
        while not _finished(sampler):
            progress.reached(done[-1])
    except BaseException:
        if not sampler.is_empty(ignore_error=True):
            sampler.abort()
        raise
    progress.reached(total)
    values, statistics = _nutpie.collect(sampler, settings.draws)
    return Trace(density.split(values), density.program.signature.outputs, statistics)


def _finished(sampler: Any) -> bool:
    try:
        sampler.wait(0.25)
    except TimeoutError:
        return False
    except RuntimeError as error:
        reason = str(error).splitlines()[0]
        raise ModelError(
            f"The sampler could not start or go on ({reason}). Check the priors against the data."
        ) from error
    return True
