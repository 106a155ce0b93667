"""Run: one finished run of the sampler, with N drawn from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayescap._arrays import FloatArray
from bayescap._progress import Progress
from bayescap.engines.bayes.loo import Loo, loo
from bayescap.engines.bayes.mixing import Mixing, mixing, mixing_of_parts, mixing_warnings
from bayescap.engines.bayes.problem import Settings, Trace
from bayescap.engines.bayes.sampler import sample
from bayescap.engines.bayes.traces import side_by_side
from bayescap.protocol import Draws, Fitted, Plan
from bayescap.records.captures import Captures
from bayescap.results.sampled import Drawn, SampledAnswer
from bayescap.workflow.kinds import kind_of


@dataclass(eq=False, repr=False)
class Run(SampledAnswer):
    plan: Plan
    trace: Trace
    abundances: dict[str, FloatArray]
    settings: Settings
    mixing: Mixing

    def __post_init__(self) -> None:
        self.data, self.model = self.plan.data, self.plan.model

    @cached_property
    def draws(self) -> Draws:
        return kind_of(self.model).draws(self.plan, self.trace.values)

    @property
    def fitted(self) -> Fitted:
        return self.draws.fitted

    def predicted(self, new: Captures) -> SampledAnswer:
        return Drawn(new, self.draws.predicted(new, np.random.default_rng([self.settings.seed, 5])))

    @cached_property
    def loo(self) -> Loo:
        return loo(self.draws)

    @cached_property
    def prior(self) -> tuple[Plan, Trace]:
        """From the fit's own compiled model, with every animal taken out."""
        plan, settings = (
            self.plan.without_data(),
            Settings(1000, 300, 2, 0.9, self.settings.seed, self.settings.backend),
        )
        return plan, sample(plan, settings, Progress("", 1, False))

    @cached_property
    def prior_draws(self) -> Draws:
        plan, trace = self.prior
        return kind_of(self.model).draws(plan, trace.values)


def run_from(plan: Plan, trace: Trace, settings: Settings) -> Run:
    draws = kind_of(plan.model).draws(plan, trace.values)
    abundance = draws.abundance(np.random.default_rng([settings.seed, 1]))
    mix = mixing(abundance["N"], draws.monitored(), trace.statistics.get("diverging", np.zeros(0, dtype=bool)))
    return _diagnosed(Run(plan, trace, abundance, settings, mix))


def joined(plan: Plan, parts: Sequence[Run], seed: int) -> Run:
    """From the runs of a Plan's parts, which have equally many draws."""
    places = {group: place for place, group in enumerate(plan.data.groups)}
    fitted = [places[group] for part in parts for group in part.data.groups]

    def for_all_groups(values: Sequence[FloatArray]) -> FloatArray:
        whole = np.full((*values[0].shape[:-1], len(places)), np.nan)
        whole[..., fitted] = np.concatenate(values, axis=-1)
        return whole

    abundance = {name: for_all_groups([part.abundances[name] for part in parts]) for name in parts[0].abundances}
    mix = mixing_of_parts([part.mixing for part in parts], for_all_groups)
    settings = replace(max((part.settings for part in parts), key=lambda one: one.target_accept), seed=seed)
    trace = side_by_side([part.trace for part in parts])
    while True:
        # Each part has had the finer rule that it needed, and the whole must be read with one as fine.
        result = _diagnosed(Run(plan, trace, abundance, settings, mix))
        if (plan := plan.improved({warning.code for warning in result.warnings})) is result.plan:
            return result


def _diagnosed(run: Run) -> Run:
    about_chains = mixing_warnings(run.mixing, run.draws.count)
    run.warnings = (*run.plan.cautions(), *about_chains, *run.draws.diagnose(run.abundances))
    return run
