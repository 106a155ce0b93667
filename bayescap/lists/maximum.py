"""A log-linear model, fitted by maximum likelihood."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, gammaln

from bayescap import protocol
from bayescap._arrays import FloatArray
from bayescap.engines.ml.ratios import check_c_hat, information_criterion
from bayescap.engines.ml.tables import Row, table_of_rows
from bayescap.errors import BayescapWarning, ModelError, check_choice, listing, of_groups
from bayescap.lists.cautions import cautions
from bayescap.lists.design import Design, cells_of, check_size, make_design
from bayescap.lists.estimability import DOES_NOT_EXIST
from bayescap.lists.fitted import Fitted, fit_groups
from bayescap.lists.goodness import GoodnessOfFit, pearson_test
from bayescap.lists.model import LogLinear
from bayescap.lists.profile import Profile
from bayescap.lists.regression import Regression, without_empty_terms
from bayescap.records.captures import Captures
from bayescap.results.asymptotic import Estimates
from bayescap.results.contrast import Contrast
from bayescap.results.intervals import z_value
from bayescap.results.totals import separate_estimates
from bayescap.results.units import position


class Maximum(protocol.Maximum):
    def __init__(
        self, design: Design, fits: list[Regression], likelihood: str = "conditional", c_hat: float = 1.0
    ) -> None:
        self._design, self._fits, self._profiles = design, fits, list(map(Profile, fits))
        self.data, self.model, self.fitted = design.data, design.model, Fitted(design, fits)
        self.likelihood, self.nodes, self.c_hat = likelihood, None, c_hat
        # An interaction at minus infinity is counted. A term for heterogeneity that was dropped is not.
        n_terms = len(design.names) - len(design.heterogeneity)
        self.n_parameters = int(sum(1 + n_terms + fit.table.columns[n_terms:].sum() for fit in fits))
        self._of_regressions = sum(fit.neg2loglik for fit in fits)
        full = likelihood == "full"
        self.neg2loglik = -2 * sum(one.peak[1] for one in self._profiles) if full else self._of_regressions
        self.condition_number = max(float(np.linalg.cond(fit.covariance)) for fit in fits)
        unseen, variance = np.full((2, len(self.data.groups)), np.nan)
        unseen[design.fitted_groups] = (
            [one.peak[0] for one in self._profiles] if full else [np.exp(f.beta[0]) for f in fits]
        )
        variance[design.fitted_groups] = [fit.covariance[0, 0] for fit in fits]
        seen, bounded = self.data.observed.to_numpy() * 1.0, np.zeros(len(unseen), dtype=bool)
        self.estimates = Estimates(seen + unseen, c_hat * np.diag(unseen**2 * variance), c_hat * unseen, seen, bounded)
        self.warnings = (*cautions(design), *self._about_the_estimates(), *separate_estimates(self.lognormal_table()))

    def _about_the_estimates(self) -> list[BayescapWarning]:
        table, found = self.lognormal_table(), []
        if len(vague := table.index[table["se"] > table["estimate"] / 2]):
            message = f"The SE is over half of N{of_groups(vague)}. Use interval='profile', or the Bayesian fit."
            found.append(BayescapWarning("imprecise", message))
        if not all(fit.converged for fit in self._fits):
            found.append(BayescapWarning("not-converged", "The search did not settle. Fit a simpler model."))
        return found + self._about_empty_interactions()

    def _about_empty_interactions(self) -> list[BayescapWarning]:
        design = self._design
        first = len(design.names) - len(design.heterogeneity) - len(design.terms)
        empty = ~np.array([fit.table.columns[first : first + len(design.terms)] for fit in self._fits])
        if not empty.any():
            return []
        names = [design.names[first + j] for j in np.flatnonzero(empty.any(axis=0))]
        groups = [self.data.groups[place] for place in design.fitted_groups[empty.any(axis=1)]]
        message = (
            f"Nobody is on all the lists of {listing(names)}{of_groups(groups)}, so such an interaction has no finite "
            "estimate and no interval. N takes that overlap to be impossible. If it is only rare, leave the term out."
        )
        return [BayescapWarning("boundary", message)]

    def qaicc(self, c_hat: float) -> float:
        return float(information_criterion(self.neg2loglik / c_hat, self.n_parameters, self.data.n_observed))

    def common_qaicc(self, c_hat: float) -> float:
        """Without the Poisson's terms for the number seen, which a closed model's likelihood does not have."""
        neg2loglik, count, size = self.neg2loglik, self.n_parameters, self.data.n_observed * self._design.n_lists
        if self.likelihood == "conditional":
            seen = self._design.table.sum(axis=1)[self._design.fitted_groups]
            neg2loglik += 2 * ((seen * np.log(seen) - seen).sum() - gammaln(self._design.table + 1).sum())
            count -= len(seen)
        return float(information_criterion(neg2loglik / c_hat, count, size))

    def lognormal_table(self, level: float = 0.95, quantity: str = "N") -> pd.DataFrame:
        """The regression gives the SE of the log of the number unseen, so the limits come straight from that."""
        table = super().lognormal_table(level, quantity)
        unseen = table["estimate"] - table["observed"]
        factor = np.exp((z_value(level) * table["se"] / unseen).clip(upper=300))
        lower = (table["observed"] + unseen / factor).fillna(table["lower"])
        return table.assign(lower=lower, upper=table["observed"] + unseen * factor)

    def combination(self, name: str, weights: FloatArray, quantity: str, level: float, scale: str) -> Contrast:
        found = super().combination(name, weights, quantity, level, scale)
        if np.count_nonzero(weights) > 1:
            return found
        own = self.lognormal_table(level, quantity).iloc[weights.argmax()]
        return replace(found, lower=float(own["lower"]), upper=float(own["upper"]))

    def profile_table(self, level: float) -> pd.DataFrame:
        table = self.lognormal_table(level)
        limits = [one.limits(self.c_hat * z_value(level) ** 2) for one in self._profiles]
        table.loc[table.index[self._design.fitted_groups], ["lower", "upper"]] = limits
        return table

    def profile(self, group: object, abundance: Any) -> pd.Series:
        places = list(self._design.fitted_groups)
        if (place := places[0] if group is None else position(self.data.groups, group)) not in places:
            raise ModelError(f"Nobody was seen in group {group!r}, so it has no profile. Choose another.")
        own = self._profiles[places.index(place)]
        if abundance is None:
            lower, upper = own.limits(self.c_hat * z_value(0.99) ** 2)
            abundance = np.geomspace(lower, min(upper, 50 * lower), 40)
        if not ((grid := np.atleast_1d(np.asarray(abundance, dtype=float))) >= own.seen).all():
            raise ModelError(f"N cannot be below the {own.seen:.0f} people seen. Raise the values.")
        return pd.Series([own.deviance(size) / self.c_hat for size in grid], pd.Index(grid, name="N"), name="deviance")

    def parameters(self, level: float) -> pd.DataFrame:
        design, z, rows = self._design, z_value(level), dict[tuple[str, str], Row]()
        for place, fit in zip(design.fitted_groups, self._fits, strict=True):
            estimated = zip(fit.beta[1:], np.sqrt(self.c_hat * np.diag(fit.covariance))[1:], strict=True)
            dropped = self._dropped_rows(fit)
            for column, name in enumerate(design.names):
                if column in dropped:
                    rows[self.data.groups[place], name] = dropped[column]
                else:
                    value, se = next(estimated)
                    rows[self.data.groups[place], name] = value, se, value - z * se, value + z * se, ""
        return table_of_rows(rows)

    def _dropped_rows(self, fit: Regression) -> dict[int, Row]:
        """A row of the table of parameters for each column that the regression left out, by its place."""
        design, no_interval = self._design, (np.nan, np.nan, np.nan)
        dropped = np.flatnonzero(~fit.table.columns)
        is_term = dropped < len(design.names) - len(design.heterogeneity)
        rows: dict[int, Row] = dict.fromkeys(dropped[~is_term].tolist(), (0.0, *no_interval, "boundary"))
        # A term is at minus infinity only if some cell needs it to be. The pairs of an empty list could be anything.
        on_term = design.columns[:, dropped[is_term]] > 0
        is_needed = on_term[on_term.sum(axis=1) == 1].any(axis=0)
        for column, needed in zip(dropped[is_term].tolist(), is_needed, strict=True):
            rows[column] = (-np.inf, *no_interval, "boundary") if needed else (np.nan, *no_interval, "not identified")
        return rows

    def goodness_of_fit(self) -> GoodnessOfFit:
        design, fits, on = self._design, self._fits, cells_of(self._design.n_lists)
        cells = {
            (self.data.groups[place], design.name_of(tuple(np.flatnonzero(on[cell])))): (
                design.table[place, cell],
                mean,
            )
            for place, fit in zip(design.fitted_groups, fits, strict=True)
            for cell, mean in enumerate(fit.expected)
            if design.table[place, cell] or mean >= 0.5
        }
        index = pd.MultiIndex.from_tuples(cells, names=["group", "lists"])
        deviance, df = sum(fit.deviance for fit in fits), sum(len(fit.mean) - len(fit.beta) for fit in fits)
        aic, bic = (self._of_regressions + each * self.n_parameters for each in (2, np.log(self.data.n_observed)))
        p_value, c_hat = pearson_test(fits, design.n_lists)
        table = pd.DataFrame(cells.values(), index, ["observed", "expected"])
        return GoodnessOfFit(table, deviance, df, p_value, c_hat, float(aic), float(bic))

    def heterogeneity_test(self) -> protocol.HeterogeneityTest:
        plain = maximise(self.data, LogLinear(self.model.formula), likelihood=self.likelihood)
        if not (df := self.n_parameters - plain.n_parameters):
            raise ModelError(f"{self.model} estimates no heterogeneity to test. Add heterogeneity='darroch'.")
        statistic = max((plain.neg2loglik - self.neg2loglik) / self.c_hat, 0.0)
        return protocol.HeterogeneityTest(statistic, df, *[float(chdtrc(df, statistic))] * 2)

    def saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """A column that was dropped has a coefficient of NaN."""
        beta = np.full((len(self._fits), 1 + len(self._design.names)), np.nan)
        for row, fit in zip(beta, self._fits, strict=True):
            row[np.append(True, fit.table.columns)] = fit.beta
        about = {"likelihood": self.likelihood, "c_hat": self.c_hat, "converged": [fit.converged for fit in self._fits]}
        return about, {"beta": beta}


def maximise(
    data: Captures, model: LogLinear, *, likelihood: str = "conditional", nodes: int | None = None, c_hat: float = 1.0
) -> Maximum:
    check_choice("likelihood", likelihood, ("conditional", "full"))
    design, fits = make_design(data, model), []
    check_size(design)
    for place, fit in zip(design.fitted_groups, fit_groups(design), strict=True):
        if not isinstance(fit, Regression):
            cause = "is not identified: some of its terms can stand in for others"
            if fit & DOES_NOT_EXIST:
                cause = "does not exist: too many combinations of lists are empty, so the likelihood has no peak"
            raise ModelError(
                f"The estimate of {model}{of_groups([data.groups[place]])} {cause}. Leave out an interaction, merge "
                "lists or groups, or use the Bayesian fit."
            )
        fits.append(fit)
    return Maximum(design, fits, likelihood, check_c_hat(c_hat))


def restore_maximum(data: Captures, model: LogLinear, about: dict[str, Any], arrays: dict[str, Any]) -> Maximum:
    design, fits = make_design(data, model), []
    for place, beta, converged in zip(design.fitted_groups, arrays["beta"], about["converged"], strict=True):
        table = without_empty_terms(design.columns, design.table[place], len(design.heterogeneity))
        table = replace(table, columns=~np.isnan(beta[1:]))
        fits.append(Regression(table, beta[~np.isnan(beta)], converged))
    return Maximum(design, fits, about["likelihood"], about["c_hat"])
