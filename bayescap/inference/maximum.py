"""Maximum: any kind of model, fitted by maximum likelihood, with SEs by the delta method on each link scale."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc

from bayescap._arrays import BoolArray, FloatArray, IntArray
from bayescap.engines.ml.information import value_and_gradient, with_steps
from bayescap.engines.ml.ratios import check_c_hat, information_criterion
from bayescap.errors import BayescapWarning, ModelError, listing, of_groups
from bayescap.inference.edges import LooseValues, is_nearly_certain
from bayescap.inference.fit import Fit
from bayescap.inference.optimum import Optimum, Profiles
from bayescap.inference.profiles import ProfileOf
from bayescap.inference.protocol import Options, Setup, changed
from bayescap.parameters.labels import BOUNDARY, CONFOUNDED, FIXED, NOT_IDENTIFIED, Reported, index_of
from bayescap.parameters.parameter import LINKS
from bayescap.parameters.points import Points
from bayescap.records.captures import Captures
from bayescap.results.asymptotic import AsymptoticAnswer, Estimated
from bayescap.results.intervals import lognormal, lognormal_excess, z_value
from bayescap.results.normal import NormalValues
from bayescap.results.totals import separate_estimates
from bayescap.results.units import of_units, units_of
from bayescap.variation.base import ZERO

_MOST_DRIFT = 1e-2  # along a flat axis, as a share of the gradient's length


@dataclass(frozen=True)
class HeterogeneityTest:
    """A likelihood-ratio test against equal catchability. `p_value` has the 50:50 boundary correction."""

    statistic: float
    df: int
    p_value: float
    uncorrected_p_value: float


class Maximum(Fit, AsymptoticAnswer):
    """`MLFit` documents what users see of this. Overdispersion is applied here, and nowhere else."""

    def __init__(self, setup: Setup, c_hat: float = 1.0) -> None:
        self.c_hat = check_c_hat(c_hat)
        for predictor in setup.predictors.values():
            predictor.require_fixed_effects()
        self.optimum = optimum = setup.maximise()
        super().__init__(optimum.setup, Points(theta=optimum.theta[:, None]))
        self.likelihood, (self.neg2loglik, self.n_parameters, _) = optimum.likelihood, optimum.score
        self.estimates = optimum.abundance.overdispersed(self.c_hat)
        self._profile_limits: dict[float, FloatArray] = {}  # by level

    def qaicc(self, c_hat: float, common: bool = False) -> float:
        """With `common`, it is on the scale that this kind shares with others of the same scope."""
        neg2loglik, count, size = (common and self.optimum.common_score) or self.optimum.score
        return float(information_criterion(neg2loglik / c_hat, count, size))

    def predicted(self, new: Captures) -> AsymptoticAnswer:
        if self.optimum.predicted is None:
            return super().predicted(new)  # type: ignore[return-value]
        return Estimated(new, self.optimum.predicted(new).overdispersed(self.c_hat))

    def in_region(self, region: Any) -> AsymptoticAnswer:
        if self.setup.space is None:
            return super().in_region(region)  # type: ignore[return-value]
        optimum = self.setup.space.over(region).recounted(self.optimum)
        answer = Estimated(self.data, optimum.abundance.overdispersed(self.c_hat))
        answer.warnings = tuple(optimum.setup.space.warnings)
        return answer

    def with_c_hat(self, c_hat: float) -> "Maximum":
        """The same fit under another overdispersion. Nothing is fitted again, and the checks' warnings are kept."""
        from_checks = [
            warning for warning in vars(self).get("warnings", ()) if warning.code in ("misfit", "not-closed")
        ]
        other = changed(self, c_hat=check_c_hat(c_hat), _profile_limits={})
        other.estimates = self.optimum.abundance.overdispersed(other.c_hat)
        other.warnings += tuple(from_checks)
        return other

    @property
    def deviance(self) -> float:
        """How far -2logL lies above that of the saturated model."""
        return self.neg2loglik - self.setup.saturated()

    @property
    def evaluation_points(self) -> Points:
        return Points(theta=with_steps(self.optimum.theta))

    def values(self, index: pd.Index, rows: Sequence[Reported], blank_if_adrift: bool = False) -> NormalValues:
        variances, axes = np.linalg.eigh(self.optimum.covariance)
        roots, size = axes * np.sqrt(self.c_hat * np.maximum(variances, 0))[:, None], axes.shape[1]
        estimate, has_se, loadings = np.empty(len(rows)), np.empty(len(rows), dtype=bool), np.zeros((len(rows), size))
        with np.errstate(all="ignore"):
            for place, row in enumerate(rows):
                gradient = value_and_gradient(row.values)[1]
                value, status = _estimate_and_status(row, _is_identified(gradient, self.optimum, row.block), self)
                estimate[place] = np.nan if blank_if_adrift and status == NOT_IDENTIFIED else value
                has_se[place] = status in ("", FIXED)
                if not status:
                    loadings[place] = LINKS[row.link].derivative(value) * gradient @ roots[row.block]
        columns = np.array([row.block for row in rows])[:, None] * size + np.arange(size)
        factor = sparse.csr_array(
            (loadings.ravel(), columns.ravel(), np.arange(len(rows) + 1) * size), (len(rows), len(roots) * size)
        )
        sampling = sparse.diags_array(np.sqrt([self.c_hat * row.sampling_variance for row in rows]))
        floor = np.array([np.nan if row.floor is None else row.floor for row in rows])
        return NormalValues(
            index,
            estimate,
            sparse.csr_array(sparse.hstack([factor, sampling])),
            has_se,
            [row.link for row in rows],
            floor,
            self.se_factor(rows, estimate, np.linalg.norm(loadings, axis=1)),
        )

    def se_factor(self, rows: Sequence[Reported], estimate: Any, se: Any) -> FloatArray | float:
        """What multiplies each row's SE by the delta method. It is the same whatever c-hat is."""
        if not self.setup.has_lognormal_errors:
            return 1.0
        with np.errstate(all="ignore"):
            excess = lognormal_excess(se / estimate / np.sqrt(self.c_hat))
        return np.where([row.link == "log" for row in rows], excess, 1.0)

    @cached_property
    def loose_values(self) -> LooseValues:
        with np.errstate(all="ignore"):
            return LooseValues(self.optimum, list(self.reported.values()))

    def profile_parameters(self, level: float) -> pd.DataFrame:
        """The table of parameters, with limits from the profile likelihood for all that are estimated."""
        if self.optimum.objective is None:
            raise ModelError(f"{self.model} has profile limits only for N. Use abundance(interval='profile').")
        table, cut = self.parameters(level), self.c_hat * z_value(level) ** 2
        for place, row in enumerate(self.reported.values()):
            if table["status"].iloc[place] in ("", BOUNDARY):
                table.iloc[place, table.columns.get_indexer(["lower", "upper"])] = self._profile_of(place, row, cut)
        return table

    def _profile_of(self, place: int, row: Reported, cut: float) -> FloatArray:
        """The profile limits of one of the rows that are reported."""
        link, floor = LINKS[row.link], row.floor or 0.0
        is_sd = row.edge == 0  # the likelihood is even in an SD, and so is smoother in that than in its log

        def function(points: Points) -> FloatArray:
            own = self.setup.reported(points)[place]
            return own.natural if is_sd else np.log(np.maximum(own.natural - floor, 1e-12)) if floor else own.values

        scatter = np.sqrt(np.log1p(row.sampling_variance / max(row.natural[0] - floor, 1) ** 2))
        profile = ProfileOf(self.optimum, row.block, function, scatter)
        lower, upper = (profile.limit(cut, side) for side in (-1, 1))
        return (
            np.array([lower if lower > 1e-3 else 0.0, upper])
            if is_sd
            else floor + link.inverse(np.array([lower, upper]))
        )

    def parameters(self, level: float, most: int | None = None) -> pd.DataFrame:
        """The table of all the parameters; or with `most`, of those that a summary prints."""
        rows = list(self.reported.values()) if most is None else self.main_rows(most)
        return parameter_table(rows, self, level)

    def goodness_of_fit(self) -> Any:
        if self.optimum.goodness_of_fit is None:
            raise ModelError(
                f"{self.model} has no test of its fit by maximum likelihood. Use fit(...).predictive_check() instead."
            )
        return self.optimum.goodness_of_fit()

    def abundance(self, level: float = 0.95, *, quantity: str = "N") -> pd.DataFrame:
        """Profile limits stand in wherever there is no SE, if the model has them."""
        table, profiles = self.wald_table(level, quantity), self.optimum.profiles
        if isinstance(profiles, str) or not getattr(profiles, "stand_in", True):
            return table
        return self._with_profile_limits(table, profiles.groups[table["se"].isna().to_numpy()[profiles.groups]], level)

    def profile_table(self, level: float) -> pd.DataFrame:
        return self._with_profile_limits(self.wald_table(level), self._profiles.groups, level)

    def profile(self, group: object, abundance: Any) -> pd.Series:
        """The deviance at each of some values of one group's N; by default across its 99% interval."""
        profiles = self._profiles
        place = profiles.groups[0] if group is None else units_of(self.data).position(group)
        if place not in profiles.groups:
            raise ModelError(
                f"Group {group!r} has no profile, because no animal was seen in it or the model gives it no N. Choose "
                "another group."
            )
        seen = self.data.units.iloc[place]
        if abundance is None:
            (lower,), (upper,) = profiles.limits(np.array([place]), self.c_hat * z_value(0.99) ** 2)
            lower = max(lower, seen)
            abundance = seen + np.expm1(
                np.linspace(np.log1p(lower - seen), np.log1p(min(upper, 20 * lower) - seen), 40)
            )
        sizes = np.atleast_1d(np.asarray(abundance, dtype=float))
        if not (sizes >= seen).all():
            raise ModelError(f"N cannot be below the {seen:.0f} animals that were seen. Give larger values.")
        return pd.Series(profiles.deviances(place, sizes) / self.c_hat, pd.Index(sizes, name="N"), name="deviance")

    @property
    def _profiles(self) -> Profiles:
        if isinstance(self.optimum.profiles, str):
            raise ModelError(self.optimum.profiles)
        return self.optimum.profiles

    def _with_profile_limits(self, table: pd.DataFrame, groups: IntArray, level: float) -> pd.DataFrame:
        known = self._profile_limits.setdefault(level, np.full((2, len(table)), np.nan))
        if len(wanted := groups[np.isnan(known[0, groups])]):
            known[:, wanted] = self._profiles.limits(wanted, self.c_hat * z_value(level) ** 2)
        if len(groups):
            upper = np.where(self.estimates.unbounded[groups], np.inf, known[1, groups])
            table.loc[table.index[groups], ["lower", "upper"]] = np.column_stack([known[0, groups], upper])
        return table

    @cached_property
    def _with_animals_alike(self) -> "Maximum":
        options = replace(self.setup.options, saved={})
        return Maximum(type(self.setup)(self.data, self.setup.heterogeneity.plain_model, options))

    def heterogeneity_test(self) -> HeterogeneityTest:
        heterogeneity = self.setup.heterogeneity
        null = None if heterogeneity.plain_model is None else self._with_animals_alike
        if null is None or not (df := heterogeneity.df or self.n_parameters - null.n_parameters):
            raise ModelError(
                f"{self.model} estimates no heterogeneity, so there is none to test. Fit a model with heterogeneity=."
            )
        statistic = np.maximum(null.neg2loglik - self.neg2loglik, 0.0) / self.c_hat
        p_value, uncorrected = heterogeneity.p_value(statistic, df), chdtrc(df, statistic)
        return HeterogeneityTest(float(statistic), int(df), float(p_value), float(uncorrected))

    def runs_away_idly(self) -> bool:
        """Whether heterogeneity has taken N far out, while the model fits no better than one without it."""
        heterogeneity = self.setup.heterogeneity
        if heterogeneity.plain_model is None:
            return False
        worst_cv = np.fmax.reduce(self._cv_of_n(), initial=0)
        if not (self.estimates.unbounded.any() or worst_cv > heterogeneity.runaway_cv):
            return False
        try:
            return self.heterogeneity_test().p_value > heterogeneity.idle_p_value
        except ModelError:
            return False

    def _cv_of_n(self) -> FloatArray:
        """The SE of each N over that N; or under a model for N across groups, of their total."""
        if self.has_model_for_n:
            total = self.total(None)
            return np.array([total.se]) / total.estimate
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.sqrt(self.estimates.variance_of("N")) / self.estimates.value

    @cached_property
    def warnings(self) -> tuple[BayescapWarning, ...]:  # type: ignore[override]
        """They are worked out when first wanted, which for most of the models in a search is never."""
        of_totals = separate_estimates(self.wald_table()) if self.optimum.groups_are_apart else ()
        return (*self.setup.cautions(), *self._about_n(), *self._about_parameters(), *of_totals, *self.optimum.warnings)

    def _about_n(self) -> Iterator[BayescapWarning]:
        optimum, estimates, seen = self.optimum, self.estimates, self.data.units
        is_infinite = np.broadcast_to(optimum.is_infinite, len(seen))
        has_own_n = not (self.has_model_for_n or self.data.by_period)
        remedy = (
            "Use the Bayesian fit"
            if isinstance(optimum.profiles, str)
            else "Use interval='profile', or the Bayesian fit"
        )
        applies: dict[str, tuple[BoolArray, str]] = {
            "infinite-estimate": (
                is_infinite,
                "The likelihood keeps rising as N grows{where}, so N has no estimate and no upper limit. Fit a "
                "simpler model, let the groups share their capture probability, or sample on more occasions.",
            ),
            "ridge": (
                estimates.unbounded & ~is_infinite & optimum.converged,
                f"The likelihood is flat along a direction that changes N{{where}} (condition number "
                f"{optimum.condition_number:.1e}). Many values of N fit equally well, so this estimate has no "
                "standard error and no upper limit. Fit a simpler model, or use the Bayesian fit.",
            ),
            "not-converged": (
                ~np.asarray(optimum.converged) & ~is_infinite,
                "The optimiser was still moving when it stopped{where}, so it may not have reached the maximum of "
                "the likelihood. Do not quote this estimate. Fit a simpler model.",
            ),
            "boundary": (
                (estimates.value <= estimates.floor) & (seen.to_numpy() > 0) & has_own_n,
                "N equals the number seen{where}. That is the least that N can be, so it has no standard error. "
                "Quote the interval, which comes from the profile likelihood.",
            ),
            # With an N in each period, those at the ends are often vague in a sound study.
            "imprecise": (
                (self._cv_of_n() > 0.5) & ~estimates.unbounded & (not self.data.by_period),
                f"The standard error is over half of {'the total ' if self.has_model_for_n else ''}N{{where}}, so the "
                f"interval is unreliable and the estimate may be far too high. {remedy}.",
            ),
        }
        for code, (units, message) in applies.items():
            if units.any():
                where = "" if self.has_model_for_n else of_units(seen.index[units], self.data)
                yield BayescapWarning(code, message.replace("{where}", where))

    def _about_parameters(self) -> Iterator[BayescapWarning]:
        has_n = ~np.isnan(self.estimates.value)
        if self.optimum.is_interior or (has_n.any() and self.estimates.unbounded[has_n].all()):
            return
        rows = [row for row in self.reported.values() if row.warns_at_edge and not (row.status or row.is_minor)]
        status = parameter_table(rows, self, 0.95)["status"]
        if len(doubtful := status.index[status.isin([BOUNDARY, NOT_IDENTIFIED])]):
            names = [name + of_groups([group]).replace("'", "") for group, name in doubtful]
            message = (
                f"There is no standard error for {listing(names)}. Each such parameter is on the boundary of its "
                "range, or the data do not identify it. The other intervals treat these parameters as known, so they "
                "may be too short. Fit a simpler model, or use the Bayesian fit."
            )
            yield BayescapWarning("boundary", message)

    def saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The JSON and the arrays that `saved_options` takes."""
        (about, arrays), options = self.optimum.saved, self.setup.options
        return {"likelihood": options.likelihood, "nodes": options.nodes, "c_hat": self.c_hat, **about}, arrays


def saved_options(about: Mapping[str, Any], arrays: Mapping[str, Any]) -> Options:
    """The options of a fit that was saved. Older files leave out those that their kind had no use for."""
    likelihood, nodes = about.get("likelihood", "conditional"), about.get("nodes")
    return Options(None, likelihood, nodes=nodes, conventions=about["conventions"], saved={**about, "arrays": arrays})


def evidence_of_heterogeneity(fit: Fit) -> float:
    """A p-value for the animals being alike, or NaN if the fit has no way to tell."""
    setup = fit.setup
    if setup.heterogeneity.evidence is not None:
        return setup.heterogeneity.evidence()
    if setup.heterogeneity.plain_model is None or any(own.random for own in setup.predictors.values()):
        return np.nan
    if not isinstance(fit, Maximum):
        fit = Maximum(type(setup)(setup.data, setup.model, Options(conventions=setup.options.conventions)))
    return fit.heterogeneity_test().p_value


def parameter_table(rows: Sequence[Reported], fit: Maximum, level: float) -> pd.DataFrame:
    """The rows hold their values at the points of `with_steps`."""
    optimum, c_hat, z, table = fit.optimum, fit.c_hat, z_value(level), []
    with np.errstate(all="ignore"):
        for row in rows:
            value, gradient = value_and_gradient(row.values)
            variance = c_hat * gradient @ optimum.covariance[row.block] @ gradient
            is_identified = _is_identified(gradient, optimum, row.block) and 0 <= variance < np.inf
            estimate, status = _estimate_and_status(row, is_identified, fit)
            interval = (np.nan,) * 3 if status else _se_and_limits(row, value, variance, z, level, c_hat)
            table.append((estimate, *interval, status))
    columns = ["estimate", "se", "lower", "upper", "status"]
    frame = pd.DataFrame(table, index_of(rows), columns).astype({"estimate": float})
    return frame.assign(se=frame["se"] * fit.se_factor(rows, frame["estimate"], frame["se"]))


def _is_identified(gradient: FloatArray, optimum: Optimum, block: int) -> bool:
    """Whether a quantity with this gradient stays still along every axis on which the likelihood is flat."""
    drift = np.abs(gradient @ optimum.flat_axes[block]).max(initial=0)
    return bool(drift <= _MOST_DRIFT * np.linalg.norm(gradient) < np.inf)


def _estimate_and_status(row: Reported, is_identified: bool, fit: Maximum) -> tuple[float, str]:
    """The status is empty if the estimate has an SE, and otherwise says why it has none."""
    estimate = float(row.natural[0])
    if row.status:
        return estimate, row.status
    if np.isnan(row.values).all():
        return np.nan, CONFOUNDED
    if row.edge is not None and _is_at_edge(row):
        return row.edge, BOUNDARY
    if is_identified:
        return estimate, ""
    if is_nearly_certain(row):
        return (estimate, NOT_IDENTIFIED) if fit.loose_values.include(row) else (round(estimate), BOUNDARY)
    return (0.0, BOUNDARY) if row.link == "log" and estimate < ZERO else (estimate, NOT_IDENTIFIED)


def _is_at_edge(row: Reported) -> bool:
    """An SD is at its lower edge below ZERO. A precision or some odds are at their upper edge above 1 / ZERO ** 2."""
    return bool(row.values[0] < np.log(ZERO) if row.edge == 0 else row.values[0] > -2 * np.log(ZERO))


def _se_and_limits(
    row: Reported, value: FloatArray, variance: FloatArray, z: float, level: float, c_hat: float
) -> tuple[float, float, float]:
    link = LINKS[row.link]
    estimate = link.inverse(value)
    derivative = link.derivative(estimate)
    se = np.sqrt(variance + (c_hat * row.sampling_variance / derivative**2 if row.sampling_variance else 0))
    limits = link.inverse(value - z * se), link.inverse(value + z * se)
    lower, upper = limits if row.floor is None else lognormal(estimate, se * derivative, row.floor, level)
    return float(se * derivative), float(lower), float(upper)
