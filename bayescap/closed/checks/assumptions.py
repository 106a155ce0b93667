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
    """Runs every check that suits the kind of data and the model.

    `fitted` is the estimate, or a few posterior draws, each with the blocks as its batch. `lead` is the lead in AIC
    that turnover needs over every closed explanation for the closure check to fail.
    """
    design = likelihood.design
    if design.data.kind == "batch":
        return batch_checks(likelihood, fitted)
    if design.data.are_lists:
        checks = [*heterogeneity_check(design), *group_check(design)]
        return checks + goodness_checks(likelihood, fitted, histories=True)
    timing = timing_for(design)
    checks = [closure_check(timing, lead)]
    # Turnover upsets the timing of captures, and blaming time or behaviour for that would mislead.
    if checks[0].verdict != FAILED:
        checks += occasion_checks(design, timing)
    checks += [*heterogeneity_check(design), *covariate_checks(design), *group_check(design)]
    none_failed = all(check.verdict != FAILED for check in checks)
    return checks + goodness_checks(likelihood, fitted, histories=none_failed)
