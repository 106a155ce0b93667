"""Run: one finished run of the sampler for any kind of model, with N drawn from it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap._progress import Progress
from bayescap.engines.bayes.loo import Loo, Pointwise, loo
from bayescap.engines.bayes.mixing import Mixing, mixing, mixing_of_parts, mixing_warnings
from bayescap.engines.bayes.problem import FULL_DEPTH, Settings, Trace
from bayescap.engines.bayes.reweighting import resampled
from bayescap.engines.bayes.sampler import sample
from bayescap.engines.bayes.traces import side_by_side
from bayescap.errors import BayescapWarning
from bayescap.inference.fit import Fit
from bayescap.inference.plan import Plan
from bayescap.parameters.labels import CONFOUNDED, Reported, index_of
from bayescap.parameters.points import Points
from bayescap.priors import Priors, own_priors
from bayescap.records.captures import Captures
from bayescap.results.answer import QUANTITIES
from bayescap.results.sampled import Drawn, DrawnValues, SampledAnswer, heavy_tail_warnings

_PRIOR_SETTINGS = {"draws": 1000, "tune": 300, "chains": 2, "target_accept": 0.9}


class Draws(Fit):
    """A Plan with draws of its parameters, from the posterior or from the prior."""

    def __init__(self, plan: Plan, trace: Trace) -> None:
        super().__init__(plan.setup, Points.of_chains(trace.values, is_prior=not plan.has_animals))
        self.plan, self.trace = plan, trace

    def values(self, index: pd.Index, rows: Sequence[Reported], blank_if_adrift: bool = False) -> DrawnValues:
        return DrawnValues(index, np.reshape([row.natural for row in rows], (len(rows), self.points.count)).T)


class Run(Draws, SampledAnswer):
    """`Posterior` documents what users see of this."""

    def __init__(
        self, plan: Plan, trace: Trace, abundances: dict[str, FloatArray], settings: Settings, mixing: Mixing
    ) -> None:
        super().__init__(plan, trace)
        self.abundances, self.settings, self.mixing = abundances, settings, mixing

    @cached_property
    def _about_model(self) -> list[BayescapWarning]:
        return self.plan.graph.diagnose(self.points, self.quantity("N").draws)

    @cached_property
    def warnings(self) -> tuple[BayescapWarning, ...]:  # type: ignore[override]
        """They are worked out when first wanted, which for a run that is continued or joined to others is never."""
        about_chains = mixing_warnings(self.mixing, self.points.count)
        return (*self.setup.cautions(), *about_chains, *_about_heavy_tails(self), *self._about_model)

    def improved_plan(self) -> Plan:
        """Another Plan, such as one with finer quadrature, if this run shows the need for it; or else its own."""
        return self.plan.improved({warning.code for warning in self._about_model})

    def quantity(self, symbol: str) -> DrawnValues:
        """The draws of N in each unit, or of each estimated value of a parameter such as "phi"."""
        if symbol in QUANTITIES:
            return super().quantity(symbol)
        rows = [row for row in self.reported.values() if row.label.symbol == symbol and not row.status]
        return self._labelled([row for row in rows if not np.isnan(row.values).any()])

    def _labelled(self, rows: Sequence[Reported]) -> DrawnValues:
        return self.values(index_of(rows), rows)

    def parameters(self, level: float, most: int | None = None) -> pd.DataFrame:
        """The table of all the parameters; or with `most`, of those that a summary prints."""
        rows = list(self.reported.values()) if most is None else self.main_rows(most)
        table = self._labelled(rows).table(level)
        is_blank = table["estimate"].isna()
        return table.assign(status=np.where(is_blank, CONFOUNDED, "")) if is_blank.any() else table

    def predicted(self, new: Captures) -> SampledAnswer:
        if not self.has_model_for_n:
            return super().predicted(new)  # type: ignore[return-value]
        rng = np.random.default_rng([self.settings.seed, 5])
        return Drawn(new, _by_chain(self.setup.abundance(self.points, rng, new), self.points))

    def in_region(self, region: Any) -> SampledAnswer:
        if self.setup.space is None:
            return super().in_region(region)  # type: ignore[return-value]
        setup, rng = self.setup.space.over(region), np.random.default_rng([self.settings.seed, 6])
        answer = Drawn(self.data, _by_chain(setup.abundance(self.points, rng), self.points))
        answer.warnings = tuple(setup.space.warnings)
        return answer

    @cached_property
    def pointwise(self) -> Pointwise:
        return self.setup.pointwise(self.points)

    @cached_property
    def loo(self) -> Loo:
        if self.points.count <= (most := self.setup.most_draws_scored):
            return loo(self.pointwise)
        return loo(self.setup.pointwise(self.points.take(self.points.spaced(most))))

    @cached_property
    def prior(self) -> Draws:
        """Draws from the fit's own compiled model, with every animal taken out."""
        plan = self.plan.without_data()
        settings = replace(self.settings, **_PRIOR_SETTINGS, from_mode=False, max_depth=FULL_DEPTH)  # type: ignore[arg-type]
        return Draws(plan, sample(plan, settings, Progress("", 1, False)))

    def reweighted(self, draws: FloatArray, priors: Priors) -> FloatArray | None:
        """Some quantity's (draw, row) values, resampled for other priors; None if that would take a refit."""
        graph, before = self.plan.graph, self.plan.priors
        changes_prior_on_n = priors.abundance != before.abundance
        changes_structure = priors.max_abundance != before.max_abundance or own_priors(priors) != own_priors(before)
        if changes_structure or (changes_prior_on_n and not graph.has_prior_on_n):
            return None
        # Groups that share nothing are weighted one by one, which keeps the weights even.
        apart = graph.separate_groups
        log_weight = np.zeros((len(draws), 1 if apart is None else len(apart)))
        if changes_prior_on_n:
            log_n = np.log(np.maximum(self.quantity("N").draws, 1))
            log_n = np.nansum(log_n, axis=1, keepdims=True) if apart is None else log_n[:, apart]
            log_weight += log_n if priors.abundance == "uniform" else -log_n
        governed = {prior: _present(self.points, names) for prior, names in graph.priors.items()}
        if (taken := resampled(log_weight, self.plan.priors_used, priors, governed)) is None:
            return None
        if apart is None:
            return draws[taken[:, 0]]
        result = draws.copy()
        result[:, apart] = draws[taken, apart]
        return result


def run_from(plan: Plan, trace: Trace, settings: Settings) -> Run:
    """Draw N from a trace, and judge the whole."""
    points = Points.of_chains(trace.values)
    abundances = _by_chain(plan.setup.abundance(points, np.random.default_rng([settings.seed, 1])), points)
    diverging = trace.statistics.get("diverging", np.zeros(0, dtype=bool))
    how_mixed = mixing(abundances["N"], _present(points, plan.graph.monitored()), diverging)
    return Run(plan, trace, abundances, settings, how_mixed)


def joined(plan: Plan, parts: Sequence[Run], seed: int) -> Run:
    """One Run from the runs of a Plan's parts, which have equally many draws."""
    places = {group: place for place, group in enumerate(plan.setup.data.groups)}
    fitted = [places[group] for part in parts for group in part.data.groups]

    def for_all_groups(values: Sequence[FloatArray]) -> FloatArray:
        whole = np.full((*values[0].shape[:-1], len(places)), np.nan)
        whole[..., fitted] = np.concatenate(values, axis=-1)
        return whole

    abundances = {name: for_all_groups([part.abundances[name] for part in parts]) for name in parts[0].abundances}
    how_mixed = mixing_of_parts([part.mixing for part in parts], for_all_groups)
    settings = replace(max((part.settings for part in parts), key=lambda own: own.target_accept), seed=seed)
    trace = side_by_side([part.trace for part in parts])
    while True:
        # Each part has had the finer rule that it needed, and the whole must be read with one as fine.
        result = Run(plan, trace, abundances, settings, how_mixed)
        if (plan := result.improved_plan()) is result.plan:
            return result


def pooled_ess(runs: Sequence[tuple[float, Run]]) -> float:
    """The effective sample size of N in a mixture of some runs, each of which comes with its weight."""
    return 1 / sum(weight**2 / run.mixing.least_ess for weight, run in runs)


def share_diverged(runs: Sequence[tuple[float, Run]]) -> float:
    """The share of the draws that diverged, in a mixture of some runs with their weights."""
    return sum(weight * run.mixing.divergences / run.points.count for weight, run in runs)


def _present(points: Points, names: Sequence[str]) -> list[FloatArray]:
    return [points.draws[name] for name in names if name in points.draws]


def _by_chain(by_unit: dict[str, FloatArray], points: Points) -> dict[str, FloatArray]:
    """Each (unit, draw) array as (chain, draw, unit)."""
    return {name: np.ascontiguousarray(values.T).reshape(*points.shape, -1) for name, values in by_unit.items()}


def _about_heavy_tails(run: Run) -> list[BayescapWarning]:
    """Under a model for N across groups, only the total is judged."""
    seen, draws = run.data.units, run.quantity("N").draws
    if run.has_model_for_n:
        seen, draws = pd.Series({"all": run.data.n_observed}), draws.sum(axis=1, keepdims=True)
    return heavy_tail_warnings(seen, draws, run.data, "run prior_sensitivity()")
