"""The section of a report on the checks of a model's assumptions and of its fit."""

from typing import Any

import pandas as pd

from bayescap.display import model_plots
from bayescap.display.report.blocks import Block, Figure, Items, Panels, Table
from bayescap.display.style import capitalised
from bayescap.errors import joined
from bayescap.predictive import PredictiveCheck
from bayescap.results.check import CLOSURE, NOT_POSSIBLE
from bayescap.workflow.reporting import columns
from bayescap.workflow.reporting.subject import MISFIT_LEVEL, Subject

_NOT_TESTED = "The assumptions were not tested, because the draws came from your own PyMC model."
_CHECKS = {
    "check": "This names the assumption or the pattern in the data that was tested.",
    "verdict": "A check has passed if it found no clear misfit, which does not prove that the assumption holds. It is "
    "unclear if another cause could explain the data, and not possible if the data are too few or of the wrong kind.",
    "p_value": "This is the probability of so poor a fit if the model is right. Some checks have none. Since "
    "there are several checks, most fail only at a p-value well below 0.05.",
    "reading": "This gives the result in words.",
}
_PREDICTIVE = {
    "check": "This names the feature of the data that was compared with the simulated data sets.",
    "p_value": "This is the share of the simulated data sets that fit at least as badly as the real one. A value under "
    "0.05 suggests misfit.",
    "reading": _CHECKS["reading"],
}


def checks_section(subject: Subject) -> list[Block]:
    """Each check's verdict, and then the predictive checks or the test of goodness of fit."""
    blocks: list[Block]
    if subject.is_from_own_trace:
        blocks = [_NOT_TESTED]
    elif subject.checks.empty:
        blocks = [f"There are no tests of the assumptions of {subject.best_name}."]
    else:
        is_of_data = CLOSURE in subject.checks.index and subject.space is None
        closure = "Closure is judged on the data alone. " if is_of_data else ""
        blocks = [
            f"{closure}The {'other ' if closure else ''}checks are on {subject.the_model}, {subject.best_name}.",
            Table("checks", "Tests of the assumptions", subject.checks, _CHECKS, _tests_in_words(subject)),
        ]
    return blocks + (_predictive(subject) if subject.is_bayesian else _goodness_of_fit(subject))


def cautions_about_checks(subject: Subject) -> list[str]:
    """The paragraphs for the section of warnings on tests that were not made, and on misfits that gave no warning."""
    cautions = [_NOT_TESTED] if subject.is_from_own_trace else []
    if (check := subject.predictive_check) is None:
        return cautions
    p_values = check.p_values.drop(subject.clear_misfits)
    if len(small := p_values[p_values < MISFIT_LEVEL]):
        misfits = joined([f"{subject.statistic_in_words(name)} (p = {p:.3f})" for name, p in small.items()])
        cautions.append(f"The posterior predictive checks suggest a misfit in {misfits}. See “Checks”.")
    return cautions


def _tests_in_words(subject: Subject) -> dict[str, str]:
    """A sentence on the test behind each check that was made."""
    made = subject.checks.index[subject.checks["verdict"] != NOT_POSSIBLE]
    tests = {name: subject.check_in_words(name).test for name in made}
    return {name: f"This was checked by {test}." for name, test in tests.items() if test}


def _predictive(subject: Subject) -> list[Block]:
    if (check := subject.predictive_check) is None:
        return []
    readings = {name: text.replace(f"The check {name!r}", "This check") for name, text in check.readings.items()}
    table = pd.DataFrame({"p_value": check.p_values, "reading": readings}).rename_axis("check")
    return [
        f"We simulated data sets from the posterior of {subject.the_model}. If it fits, they look like the real one.",
        Table(
            "predictive_checks", "Posterior predictive checks", table.rename(subject.statistic_in_words), _PREDICTIVE
        ),
        Panels([_predictive_figure(subject, check, name) for name in readings]),
    ]


def _predictive_figure(subject: Subject, check: PredictiveCheck, name: str) -> Figure:
    """The figure of one predictive check, whose caption explains any bar that has no height."""

    def draw(ax: Any) -> None:
        model_plots.predictive(check, name, ax=ax)
        ax.set_title("")  # the caption names the check

    cells = check.table.loc[name]
    caption = (
        f"{capitalised(subject.statistic_in_words(name))}, observed and simulated (p = {check.p_values[name]:.3f})."
    )
    if (cells["lower"] == cells["upper"]).any():
        caption += " A bar with no height is a count that hardly varies, if at all, between the simulated data sets."
        if subject.data.by_period and (cells["lower"] == cells["upper"]).iloc[0] and cells["lower"].iloc[0] > 0:
            caption += " Each of them marks the same animals in the same periods as the real study."
    return Figure(draw, caption)


def _goodness_of_fit(subject: Subject) -> list[Block]:
    if not subject.has_goodness_of_fit:
        return [f"There is no overall test of goodness of fit. {subject.goodness_of_fit}"]
    result, test = subject.goodness_of_fit, subject.description.fit_test
    summary = result.summary()
    blocks: list[Block] = ["The test of goodness of fit gave these results.", Items(summary.facts)]
    if test is not None:
        meanings = columns.LABELS | dict(test.columns)
        blocks.append(Table("goodness_of_fit", test.caption, getattr(result, test.attribute), meanings))
    blocks += summary.notes
    if test is not None and test.beside_checks is not None:
        blocks += test.beside_checks(result)
    return blocks
