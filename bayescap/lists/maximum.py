"""The maximum of a log-linear model's likelihood, from a Poisson regression in each group, and the profile of N."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.special import gammaln, xlogy

from bayescap._arrays import FloatArray, IntArray
from bayescap.errors import BayescapWarning, ModelError, listing, of_groups
from bayescap.inference.optimum import Optimum, Score
from bayescap.inference.protocol import Setup
from bayescap.lists.design import Design
from bayescap.lists.estimability import DOES_NOT_EXIST
from bayescap.lists.goodness import goodness_of_fit
from bayescap.lists.regression import Regression, fit_groups, poisson_estimates, without_empty_terms
from bayescap.parameters.labels import BOUNDARY, NOT_IDENTIFIED
from bayescap.results.asymptotic import Estimates
from bayescap.results.covariance import Covariance
from bayescap.results.intervals import symmetric_in_logs

_FURTHEST = 12.0  # in the log of the number unseen, beyond its estimate


def fitted(design: Design) -> list[Regression]:
    """The regression in each group that has people, refusing a model that any of them cannot estimate."""
    fits = []
    for place, fit in zip(design.fitted_groups, fit_groups(design), strict=True):
        if not isinstance(fit, Regression):
            cause = "is not identified, because some of its terms describe the same pattern as others"
            if fit & DOES_NOT_EXIST:
                cause = "does not exist. Too many combinations of lists are empty, so the likelihood has no maximum"
            raise ModelError(
                f"The estimate of {design.model}{of_groups([design.data.groups[place]])} {cause}. Leave out an "
                "interaction, merge lists or groups, or use the Bayesian fit."
            )
        fits.append(fit)
    return fits


def restored(design: Design, beta: FloatArray, converged: list[bool]) -> list[Regression]:
    """The regressions of a saved fit. Its `beta` is (group, column), with NaN for a column that was dropped."""
    fits = []
    for counts, coefficients, has_converged in zip(design.counts, beta, converged, strict=True):
        table = without_empty_terms(design, counts)
        kept = ~np.isnan(coefficients)
        fits.append(Regression(replace(table, columns=kept[1:]), coefficients[kept], has_converged))
    return fits


def optimum_of(setup: Setup, design: Design, fits: list[Regression]) -> Optimum:
    """Gather the groups' regressions into the Optimum that the shared code for maximum likelihood reads."""
    is_full, profiles, size = setup.options.likelihood == "full", ListProfiles(design, fits), 1 + len(design.names)
    beta, covariance = np.full((len(fits), size), np.nan), np.zeros((len(fits), size, size))
    for block, fit in enumerate(fits):
        kept = np.append(True, fit.table.columns)
        beta[block, kept], covariance[block][np.ix_(kept, kept)] = fit.beta, fit.covariance

    # An interaction at minus infinity is counted. A term for heterogeneity that was dropped is not.
    n_parameters = int(sum(1 + design.n_terms + fit.table.columns[design.n_terms :].sum() for fit in fits))
    neg2loglik = -2 * profiles.peaks[1].sum() if is_full else sum(fit.neg2loglik for fit in fits)
    score = Score(float(neg2loglik), n_parameters, design.data.n_observed)

    unseen, variance_of_log = np.full((2, len(design.table)), np.nan)
    unseen[design.fitted_groups] = profiles.peaks[0] if is_full else np.exp(beta[:, 0])
    variance_of_log[design.fitted_groups] = covariance[:, 0, 0]
    seen, unbounded = design.table.sum(axis=1), np.zeros(len(unseen), dtype=bool)
    converged = [fit.converged for fit in fits]
    return Optimum(
        setup,
        setup.options.likelihood,
        np.nan_to_num(beta).T,
        covariance,
        np.zeros((len(fits), size, 0)),
        max(float(np.linalg.cond(fit.covariance)) for fit in fits),
        score,
        Estimates(
            seen + unseen,
            Covariance.of_matrix(np.diag(unseen**2 * variance_of_log)),
            unseen,
            seen,
            unbounded,
            symmetric_in_logs,
        ),
        ({"converged": converged}, {"beta": beta}),
        converged=all(converged),
        is_interior=True,
        groups_are_apart=True,
        warnings=_about_empty_interactions(design, fits),
        common_score=_as_for_closed_models(score, design, is_full),
        profiles=profiles,
        goodness_of_fit=partial(goodness_of_fit, design, fits, n_parameters),
    )


def _as_for_closed_models(score: Score, design: Design, is_full: bool) -> Score:
    """The score without the Poisson's terms for the number seen, which Huggins's likelihood does not have."""
    size, seen = design.data.n_observed * design.n_lists, design.counts.sum(axis=1)
    if is_full:
        return score._replace(sample_size=size)
    poisson_terms = (seen * np.log(seen) - seen).sum() - gammaln(design.table + 1).sum()
    return Score(score.neg2loglik + 2 * poisson_terms, score.n_parameters - len(seen), size)


def dropped_columns(design: Design, fit: Regression) -> dict[int, tuple[float, str]]:
    """The value and the status of each column that one group's regression left out, by its place."""
    dropped = np.flatnonzero(~fit.table.columns)
    terms, of_heterogeneity = dropped[dropped < design.n_terms], dropped[dropped >= design.n_terms]
    rows = dict.fromkeys(of_heterogeneity.tolist(), (0.0, BOUNDARY))
    # A term is at minus infinity only if some cell needs it to be. The pairs of an empty list could be anything.
    on_term = design.columns[:, terms] > 0
    is_needed = on_term[on_term.sum(axis=1) == 1].any(axis=0)
    for column, needed in zip(terms.tolist(), is_needed, strict=True):
        rows[column] = (-np.inf, BOUNDARY) if needed else (np.nan, NOT_IDENTIFIED)
    return rows


def _about_empty_interactions(design: Design, fits: list[Regression]) -> tuple[BayescapWarning, ...]:
    """Warn of the interactions that have nobody on all of their lists."""
    is_empty = ~np.array([fit.table.columns[design.n_main_effects : design.n_terms] for fit in fits])
    if not is_empty.any():
        return ()
    names = [design.name_of(design.terms[j]) for j in np.flatnonzero(is_empty.any(axis=0))]
    groups = [design.data.groups[place] for place in design.fitted_groups[is_empty.any(axis=1)]]
    message = (
        f"Nobody is on all the lists of {listing(names)}{of_groups(groups)}, so such an interaction has no finite "
        "estimate and no interval. The estimate of N assumes that nobody can be on all of those lists. If that is "
        "possible and only rare, leave the term out."
    )
    return (BayescapWarning("boundary", message),)


class ListProfiles:
    """The profile of each group that has people."""

    def __init__(self, design: Design, fits: list[Regression]) -> None:
        self.groups = design.fitted_groups
        self._of_group = dict(zip(self.groups, map(Profile, fits), strict=True))

    @property
    def peaks(self) -> FloatArray:
        """The number unseen in each group at its maximum, and the log likelihood there: (2, group)."""
        return np.transpose([profile.peak for profile in self._of_group.values()])

    def limits(self, groups: IntArray, deviance: float) -> FloatArray:
        """The lower and upper limits of N at which the profile reaches this deviance: (2, group)."""
        return np.transpose([self._of_group[group].limits(deviance) for group in groups])

    def deviances(self, group: int, sizes: FloatArray) -> FloatArray:
        """One group's profile deviance at each of some values of N."""
        return np.array([self._of_group[group].deviance(size) for size in sizes])


class Profile:
    """The multinomial likelihood of one group's N, maximised over the log-linear coefficients."""

    def __init__(self, fit: Regression) -> None:
        self._fit, self.seen = fit, float(fit.table.y.sum())

    def log_likelihood(self, unseen: float) -> float:
        """The profile log likelihood, from a regression that has the number unseen as one more cell."""
        y, size = np.append(unseen, self._fit.table.y), self.seen + unseen
        # Start where the normal approximation puts the other coefficients, given this intercept.
        per_intercept = self._fit.covariance[0] / self._fit.covariance[0, 0]
        start = self._fit.beta + per_intercept * (np.log(unseen + 0.5) - self._fit.beta[0])
        x = np.vstack([np.eye(1, len(start)), self._fit.table.design_matrix()])
        mean = np.exp(x @ poisson_estimates(x, y, start)[0])
        return float(gammaln(size + 1) - gammaln(unseen + 1) + xlogy(y, mean / mean.sum()).sum())

    @cached_property
    def peak(self) -> tuple[float, float]:
        """The number unseen that maximises the profile, and the log likelihood there."""
        from scipy.optimize import minimize_scalar

        most = float(np.logaddexp(self._fit.beta[0], 0)) + 1
        best = minimize_scalar(lambda x: -self.log_likelihood(np.expm1(x)), bounds=(0, most), options={"xatol": 1e-7})
        unseen = float(np.expm1(best.x)) if best.x > 1e-4 else 0.0
        return unseen, float(-best.fun)

    def deviance(self, size: float) -> float:
        """Twice the fall in the log likelihood from its peak, when N is `size`."""
        return max(2 * (self.peak[1] - self.log_likelihood(size - self.seen)), 0.0)

    def limits(self, cut: float) -> tuple[float, float]:
        """The values of N at which the deviance reaches `cut`. The search is in x = log(1 + the number unseen)."""
        from scipy.optimize import brentq

        def excess(x: float) -> float:
            return self.deviance(self.seen + np.expm1(x)) - cut

        centre = float(np.log1p(self.peak[0]))
        lower = brentq(excess, 0, centre, xtol=1e-8) if excess(0) > 0 else 0.0
        beyond = next((centre + step for step in (1, 3, 6, _FURTHEST) if excess(centre + step) > 0), None)
        upper = np.inf if beyond is None else brentq(excess, centre, beyond, xtol=1e-8)
        return self.seen + float(np.expm1(lower)), self.seen + float(np.expm1(upper))
