"""Samples a Plan, checks the draws, and samples again until they are good enough."""

import numbers
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayescap._progress import Progress
from bayescap._threads import run_together
from bayescap.engines.bayes.mixing import ROUGH_R_HAT, Mixing
from bayescap.engines.bayes.problem import FULL_DEPTH, Settings, Trace
from bayescap.engines.bayes.sampler import sample, starts_quickly
from bayescap.engines.bayes.traces import continued, thinned
from bayescap.errors import ModelError, check_count
from bayescap.inference.plan import Plan
from bayescap.inference.posterior import Run, joined, run_from
from bayescap.parameters.points import Points

_TARGET_ESS = 1100
_MOST_DRAWS = 20_000
_SMALLER_STEPS = {0.8: 0.95, 0.9: 0.97, 0.95: 0.995, 0.97: 0.995}  # the acceptance rate to try after divergences
ALONE, IN_AN_AVERAGE, AS_A_CHECK = "alone", "in an average", "as a check"  # what a run can be for
# The share of a costly run's draws that may diverge. In an average it is half of what the average is warned of. A check
# on the priors asks only whether N moves by a good part of its interval, which so few cannot change.
_MAY_DIVERGE = {ALONE: 0.0, IN_AN_AVERAGE: 0.0025, AS_A_CHECK: 0.02}
_CHEAP = 200  # terms in one gradient, up to which tuning takes no time that is worth saving
_MIDDLING, _LARGE = 800, 2_500  # terms in one gradient, past which a run starts shorter, and then from the mode
# A brief run tunes for so many draws, with trees no deeper than this. It is kept if few trajectories were cut short.
_BRIEF_TUNING, _BRIEF_DEPTH, _MOST_CUT_SHORT = 100, 5, 0.2


@dataclass(frozen=True)
class _Request:
    """What the caller set. The rest is chosen, and raised if the draws fall short."""

    draws: int | None
    tune: int | None
    target_accept: float | None
    effort: float
    purpose: str


def checked_seed(seed: int | None) -> int:
    return secrets.randbelow(2**31) if seed is None else check_count("seed", seed, 0)


def run(
    plan: Plan,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    progress: bool | None = None,
    target_accept: float | None = None,
    effort: float = 1.0,
    backend: str | None = None,
    purpose: str = ALONE,
) -> Run:
    """Sample a Plan until the draws are good enough.

    A model whose `purpose` is to be in an average is judged with the others there. `effort` scales its draws.
    """
    if target_accept is not None and not (isinstance(target_accept, numbers.Real) and 0 < target_accept < 1):
        raise ModelError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
    request = _Request(
        None if draws is None else check_count("draws", draws, 10),
        None if tune is None else check_count("tune", tune, 20),
        None if target_accept is None else float(target_accept),
        effort,
        purpose,
    )
    settings = Settings(0, 0, check_count("chains", chains), 0.0, checked_seed(seed), backend)
    plan = plan.cheaper()
    parts = plan.parts() if starts_quickly(settings) else [plan]
    settings = _first_settings(settings, request, parts)
    may_be_brief = purpose != ALONE and starts_quickly(settings) and plan.graph.work > _CHEAP and not settings.from_mode
    with Progress("Sampling", len(parts), progress) as bar:
        bar.working_on(plan.name)
        if len(parts) == 1:
            return _until_good(plan, settings, request, bar, may_be_brief=may_be_brief)
        runs = []
        for number, part in enumerate(parts):
            runs.append(_until_good(part, _reseeded(settings, 0, number), request, bar, n_parts=len(parts)))
            bar.finish_step()
    return joined(plan, runs, settings.seed)


def sampled_together(
    tasks: Mapping[str, Callable[[], Run]], work: Mapping[str, int], bar: Progress
) -> tuple[dict[str, Run], dict[str, str]]:
    """The Run that each named task makes, and the reason for any that could not be sampled.

    `work` is that of each one's graph.
    """

    def attempt(name: str) -> Run | str:
        try:
            return tasks[name]()
        except ModelError as error:
            return str(error)

    if starts_quickly(Settings(0, 0, 0, 0.0, 0)):
        costs = {name: work[name] + _MIDDLING for name in tasks}  # small models take more draws
        outcomes = run_together({name: partial(attempt, name) for name in tasks}, costs, bar)
    else:
        outcomes = {name: attempt(name) for name, _ in bar.through(tasks)}
    runs = {name: outcome for name in tasks if isinstance(outcome := outcomes[name], Run)}
    return runs, {name: str(outcomes[name]) for name in tasks if name not in runs}


def _first_settings(settings: Settings, request: _Request, parts: Sequence[Plan]) -> Settings:
    work, awkward = max(part.graph.work for part in parts), parts[0].graph.is_awkward
    is_averaged = request.purpose == IN_AN_AVERAGE
    draws, tune, acceptance = 2000, 600, 0.97 if awkward else 0.9
    if work > _MIDDLING or len(parts) > 1:
        draws, tune = (600, 300) if parts[0].is_uncorrelated else (1000, 400)
    if from_mode := work > _LARGE and not awkward:
        draws, tune, acceptance = max(2400 // settings.chains, 750 if is_averaged else 600), 150, 0.8
    if work > _MIDDLING and not awkward and any(own.random for own in parts[0].setup.predictors.values()):
        # Random effects often diverge at the usual step, and a large model is costly to sample twice.
        tune, acceptance, from_mode = max(tune, 300), 0.95, False
    # The final weights are more even than those that set the effort, so a light model's draws are worth having.
    fewest = (600 if work <= _LARGE else 300) if is_averaged else 250
    return replace(
        settings,
        draws=request.draws or max(round(draws * request.effort), fewest),
        tune=request.tune or max(round(tune * request.effort), min(tune, 200)),
        target_accept=request.target_accept or acceptance,
        from_mode=from_mode,
    )


def _reseeded(settings: Settings, *key: int) -> Settings:
    return replace(settings, seed=int(np.random.default_rng([settings.seed, 4, *key]).integers(2**31)))


def _brief(settings: Settings, plan: Plan) -> Settings:
    """The settings for a first try at a short run, most of whose steps would otherwise go on tuning.

    Before the sampler has learned the posterior's scales, its trajectories are ten times as long as they will be.
    """
    acceptance = min(settings.target_accept, 0.95 if plan.graph.is_awkward else 0.9)
    return replace(settings, tune=_BRIEF_TUNING, max_depth=_BRIEF_DEPTH, target_accept=acceptance)


def _first_trace(
    plan: Plan, settings: Settings, request: _Request, bar: Progress, may_be_brief: bool
) -> tuple[Trace, Settings]:
    """The first draws, and the settings that gave them. A brief run is tried first, and kept if it went smoothly."""
    if may_be_brief:
        trace = sample(plan, brief := _brief(settings, plan), bar)
        cut_short = trace.statistics.get("reached_max_treedepth", np.zeros(1)).mean()
        was_free = cut_short <= _MOST_CUT_SHORT or request.purpose == AS_A_CHECK
        if was_free and trace.statistics["diverging"].mean() <= _MAY_DIVERGE[request.purpose]:
            return trace, brief
    return sample(plan, settings, bar), settings


def _until_good(
    plan: Plan, usual: Settings, request: _Request, bar: Progress, n_parts: int = 1, may_be_brief: bool = False
) -> Run:
    """One of several parts is thinned to its first length, however long it runs, so that they can be joined."""
    length, (trace, settings) = usual.draws, _first_trace(plan, usual, request, bar, may_be_brief)
    while True:
        # Whatever has to be sampled afresh is tuned in the usual way.
        in_full = replace(settings, tune=max(settings.tune, usual.tune), max_depth=FULL_DEPTH)
        if (corrected := plan.corrected(Points.of_chains(trace.values))) is not plan:
            plan, trace, settings = corrected, sample(corrected, in_full, bar), in_full
            continue
        kept = replace(settings, draws=length) if n_parts > 1 else settings
        result = run_from(plan, thinned(trace, length) if n_parts > 1 else trace, kept)
        plan = result.improved_plan()
        steps = _smaller_steps(settings) if _needs_smaller_steps(result, request) else settings
        mixing = replace(result.mixing, n_quantities=n_parts * result.mixing.n_quantities)
        longer = _longer(steps, mixing, request) if request.draws is None else steps
        if longer is not settings and (recentred := plan.recentred(result.points)) is not plan:
            plan, trace, settings = recentred, sample(recentred, in_full, bar), in_full
            continue
        is_sound = plan is result.plan and steps is settings
        if is_sound and longer is settings:
            return result
        if is_sound and mixing.worst_r_hat < ROUGH_R_HAT:
            more = replace(_reseeded(settings, 1, settings.draws), draws=longer.draws - settings.draws)
            trace, settings = continued(trace, sample(plan, more, bar)), replace(settings, draws=longer.draws)
        else:
            tune = in_full.tune if longer is steps else max(in_full.tune, round(1000 * request.effort))
            settings = replace(longer, tune=request.tune or tune, max_depth=FULL_DEPTH)
            trace = sample(plan, settings, bar)


def _needs_smaller_steps(result: Run, request: _Request) -> bool:
    """Any divergence calls for them, except that a costly model within an analysis is allowed a very few."""
    allowed = _MAY_DIVERGE[request.purpose] * result.points.count if result.plan.graph.work > _CHEAP else 0
    return request.target_accept is None and result.mixing.divergences > allowed


def _smaller_steps(settings: Settings) -> Settings:
    if settings.target_accept not in _SMALLER_STEPS:
        return settings
    return replace(settings, target_accept=_SMALLER_STEPS[settings.target_accept])


def _longer(settings: Settings, mixing: Mixing, request: _Request) -> Settings:
    """The same settings, if the run was long enough or can be no longer."""
    unmixed = not mixing.mixed if request.effort == 1 else mixing.worst_r_hat > ROUGH_R_HAT
    unmixed = unmixed and request.purpose != AS_A_CHECK  # a check reads only N, whose effective draws must suffice
    shortfall = max(request.effort * _TARGET_ESS / mixing.least_ess, 1.6 if unmixed else 0.0)
    most = round(_MOST_DRAWS * request.effort)
    if not shortfall > 1 or settings.draws >= most:
        return settings
    return replace(settings, draws=min(int(settings.draws * min(1.3 * shortfall, 4)), most))
