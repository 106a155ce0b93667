"""A log-linear model's posterior draws, with all that the workflow asks of them."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import expit, logsumexp, softmax

from bayescap._arrays import FloatArray, IntArray, slices
from bayescap.engines.bayes.reweighting import resampled
from bayescap.errors import BayescapWarning, ModelError, of_groups
from bayescap.lists.design import cell_of, cells_of, on_all
from bayescap.lists.fitted import Fitted
from bayescap.lists.plan import Plan
from bayescap.predictive import PredictiveCheck, Statistic, compared
from bayescap.priors import Priors
from bayescap.protocol import Arrays
from bayescap.records.captures import Captures
from bayescap.results.answer import NO_PREDICTION
from bayescap.results.draws import EndToEnd
from bayescap.results.sampled import has_heavy_tail
from bayescap.results.unseen import poisson

_BUDGET, _DRAWS_CHECKED = 2_000_000, 400


class Sampled(EndToEnd):
    def __init__(self, plan: Plan, values: Mapping[str, FloatArray]) -> None:
        super().__init__(values)
        self.plan, self.design, self.fitted = plan, plan.design, Fitted(plan.design)
        self._beta = plan.coefficients(self.values)  # (draw, group with people, column)
        self._table = self.design.table[self.design.fitted_groups]
        parts = slices(self.count, self._table.size, _BUDGET)
        self._log_odds = np.concatenate([logsumexp(self._log_means(part), axis=-1) for part in parts])  # of being seen

    def _log_means(self, which: IntArray | slice) -> FloatArray:
        """(draw, group, cell), beside the number on no list."""
        return self._beta[which] @ self.design.columns.T

    def abundance(self, rng: np.random.Generator) -> dict[str, FloatArray]:
        seen, odds = self._table.sum(axis=1), np.exp(np.minimum(-self._log_odds, 200))
        own = {"N": seen + poisson(rng, rng.standard_gamma(seen, odds.shape) * odds), "N_expected": seen * (1 + odds)}
        found = {}
        for name, values in (own | {"p_star": expit(self._log_odds)}).items():
            found[name] = np.full((*self.shape, len(self.design.table)), np.nan)
            found[name][..., self.design.fitted_groups] = values.reshape(*self.shape, -1)
        return found

    def predicted(self, new: Captures, rng: np.random.Generator) -> dict[str, FloatArray]:
        raise ModelError(NO_PREDICTION)

    def monitored(self) -> list[FloatArray]:
        return [self.values[name] for name in self.plan.blocks]

    def diagnose(self, abundance: dict[str, FloatArray]) -> list[BayescapWarning]:
        heavy = self.design.data.observed.index[list(map(has_heavy_tail, abundance["N"].T))]
        message = (
            f"The posterior of N has a heavy tail{of_groups(heavy)}: the overlaps hardly rule out very many people on "
            "no list. Quote the median and interval, and run prior_sensitivity()."
        )
        return [BayescapWarning("heavy-tail", message)] if len(heavy) else []

    def labelled(self, most: int | None = None) -> dict[tuple[str, str], FloatArray]:
        keys = list(itertools.product(self.plan.coords["group"], self.design.names))
        if len(keys) > (most or len(keys)):
            return {}
        return dict(zip(keys, self._reported_beta().reshape(self.count, -1).T, strict=True))

    def _reported_beta(self) -> FloatArray:
        """The coefficients as users see them. Draws from the prior have no data to judge them by, and stay whole."""
        return self._beta if self.plan.empty else self.plan.reporting.reported(self._beta)

    def log_likelihoods(self) -> Iterator[tuple[IntArray, FloatArray]]:
        group, cell = np.nonzero(self._table)
        for part in slices(len(cell), self._beta[:, 0].size, _BUDGET):
            log_mean = np.einsum("dnc,nc->nd", self._beta[:, group[part]], self.design.columns[cell[part]])
            yield np.arange(len(cell))[part], log_mean - self._log_odds[:, group[part]].T

    def cases(self) -> tuple[IntArray, IntArray]:
        records = self.design.data.records
        place = records.group * self._table.shape[1] + cell_of(records.histories)
        return np.searchsorted(np.flatnonzero(self.design.table), place), records.frequency

    def derived(self, most: int) -> Arrays:
        if self._beta.size > most:
            return Arrays({}, {})
        return Arrays({"beta": (("group", "term"), self._reported_beta())}, {"term": self.design.names})

    def _as_arrays(self, table: FloatArray) -> Arrays:
        cells = [self.design.name_of(tuple(np.flatnonzero(on))) for on in cells_of(self.design.n_lists)]
        return Arrays({"people": (("group", "lists"), table)}, {"group": self.plan.coords["group"], "lists": cells})

    def data_arrays(self, most: int) -> dict[str, Arrays]:
        return {"observed_data": self._as_arrays(self._table)}

    def _tables(self, which: IntArray, rng: np.random.Generator) -> FloatArray:
        return rng.multinomial(self._table.sum(axis=1).astype(np.int64), softmax(self._log_means(which), axis=-1)) * 1.0

    def replicates(self, rng: np.random.Generator) -> tuple[IntArray, Arrays]:
        kept, which = self.of_each_chain(max(5 * _BUDGET // (self._table.size * self.shape[0]), 10))
        return kept, self._as_arrays(self._tables(which, rng))

    def predictive_check(self, rng: np.random.Generator, prior: bool) -> PredictiveCheck:
        design, count = self.design, self.design.n_lists
        which = self.spaced(int(np.clip(5 * _BUDGET // self._table.size, 40, _DRAWS_CHECKED)))
        real, simulated = self._table.sum(axis=0), self._tables(which, rng).sum(axis=1)
        pairs, sizes = tuple(itertools.combinations(range(count), 2)), np.arange(1, count + 1)
        on_both, on_so_many = on_all(count, pairs), cells_of(count).sum(axis=1, keepdims=True) == sizes
        overlaps = list(map(design.name_of, pairs)), "Lists", "Add their interactions."
        numbers = list(map(str, sizes)), "Lists that a person is on", "Add heterogeneity, or interactions of three."
        statistics = {
            "overlaps": Statistic(real @ on_both, simulated @ on_both, *overlaps),
            "number of lists": Statistic(real @ on_so_many, simulated @ on_so_many, *numbers),
        }
        return compared(statistics, prior)

    def reweighted(self, size: FloatArray, priors: Priors) -> FloatArray | None:
        def governed(prior: str) -> list[FloatArray]:
            return [self.values[name] for name, block in self.plan.blocks.items() if block.prior == prior]

        if (taken := resampled(np.zeros(self._log_odds.shape), self.plan.priors_used, priors, governed)) is None:
            return None
        result, fitted = size.copy(), self.design.fitted_groups
        result[:, fitted] = size[taken, fitted]
        return result
