"""Runs every check that applies to a fitted model."""

from collections.abc import Sequence

from bayescap.closed.checks.animals import covariate_checks, group_check, heterogeneity_check
from bayescap.closed.checks.batch_marks import batch_checks
from bayescap.closed.checks.closure import CAUTIOUS, closure_check
from bayescap.closed.checks.goodness import goodness_checks
from bayescap.closed.checks.occasions import occasion_checks, timing_for
from bayescap.closed.likelihood import Likelihood, Parameters
from bayescap.results.check import FAILED, Check


def check_assumptions(likelihood: Likelihood, fitted: Sequence[Parameters], lead: float = CAUTIOUS) -> list[Check]:
    """`fitted` is as for `goodness_checks`, and `lead` is what turnover needs to fail the check on closure."""
    design = likelihood.design
    if design.data.kind == "batch":
        return batch_checks(likelihood, fitted)
    if design.data.are_lists:
        return [
            *heterogeneity_check(design),
            *group_check(design),
            *goodness_checks(likelihood, fitted, histories=True),
        ]
    timing = timing_for(design)
    checks = [closure_check(timing, lead)]
    # Turnover upsets the timing of captures, and blaming time or behaviour for that would mislead.
    if checks[0].verdict != FAILED:
        checks += occasion_checks(design, timing)
    checks += [*heterogeneity_check(design), *covariate_checks(design), *group_check(design)]
    unexplained = all(check.verdict != FAILED for check in checks)
    return checks + goodness_checks(likelihood, fitted, histories=unexplained)
