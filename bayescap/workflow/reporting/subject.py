"""Subject: the result that a report is about, in one form whether it is a fit, an average or an analysis."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from bayescap.display.rates import Rate, averaged_rate
from bayescap.errors import BayescapWarning, ModelError
from bayescap.inference.description import CheckInWords, Description
from bayescap.inference.maximum import Maximum
from bayescap.inference.protocol import Sentences
from bayescap.predictive import PredictiveCheck, Statistic, compared
from bayescap.records.captures import Captures
from bayescap.results.answer import answer_of, gives_n
from bayescap.results.check import Check, as_table, as_warnings
from bayescap.results.density import space_of, usual_unit
from bayescap.workflow.kinds import kind_of
from bayescap.workflow.ranking import Ranking, by_model_name
from bayescap.workflow.sensitivity import Sensitivity

MISFIT_LEVEL = 0.05  # a predictive check reads a smaller p-value as a misfit


@dataclass(frozen=True, eq=False)
class Analysed:
    """What an analysis has that a fit or a plain average lacks. `Analysis` describes the fields."""

    ranking: Ranking
    comparison: Any
    screen: pd.DataFrame
    checks: pd.DataFrame
    findings: tuple[str, ...]
    sensitivity: Sensitivity | None


class Subject:
    """A result, with the things that several sections of its report need. Each is worked out only once."""

    def __init__(self, result: Any, analysed: Analysed | None = None) -> None:
        self.result, self.analysed, self.answer = result, analysed, answer_of(result)
        try:
            self.best = self.answer.best
        except ModelError:
            raise ModelError(
                "This result holds only values of N, with no fitted model to describe, so it has no report. Export "
                "its abundance() table, or write the report of a result from fit, fit_ml or analyse."
            ) from None
        self.data: Captures = self.answer.data
        self.space = space_of(self.answer)
        self.is_bayesian = not isinstance(self.best, Maximum)
        self.sentences: Sentences = kind_of(self.best.model).sentences

    @cached_property
    def fits(self) -> Mapping[str, Any]:
        """The fits by name, with the best first. A model that is there twice is numbered."""
        if self.analysed:
            return self.analysed.ranking.fits
        return by_model_name([fit for fit, _ in self.answer.members])

    @cached_property
    def weights(self) -> dict[str, float]:
        return {name: weight for name, (_, weight) in zip(self.fits, self.answer.members, strict=True)}

    @cached_property
    def descriptions(self) -> dict[str, Description]:
        return {name: fit.setup.description() for name, fit in self.fits.items()}

    @property
    def best_name(self) -> str:
        return next(iter(self.fits))

    @property
    def description(self) -> Description:
        """The description of the best model."""
        return self.descriptions[self.best_name]

    @property
    def is_average(self) -> bool:
        return len(self.fits) > 1

    @property
    def the_model(self) -> str:
        """What the text calls the model whose parameters and checks are shown."""
        return "the best model" if self.is_average else "the model"

    @property
    def interval(self) -> str:
        return "95% HPD interval" if self.is_bayesian else "95% confidence interval"

    @property
    def individuals(self) -> str:
        return "people" if self.data.are_lists else self.sentences.individuals

    @cached_property
    def abundance(self) -> pd.DataFrame:
        return self.result.abundance().drop(columns="mean", errors="ignore")

    @cached_property
    def unit_of_area(self) -> str:
        return usual_unit(self.answer)

    @cached_property
    def density(self) -> pd.DataFrame:
        """A spatial model's density, in its usual unit."""
        return self.result.density(self.unit_of_area).drop(columns="mean", errors="ignore")

    @property
    def has_n(self) -> bool:
        return gives_n(self.abundance)

    @cached_property
    def rate(self) -> Rate | None:
        """The rate that stands beside N, which for an open population is survival."""
        return averaged_rate(self.result)

    @property
    def rate_in_words(self) -> str:
        """The sentences that give that rate, and say so if it was fixed and not estimated."""
        assert self.rate is not None
        is_fixed = all(self.rate.name not in fit.setup.predictors for fit in self.fits.values())
        return self.rate.sentence + (" It was fixed in the model, and not estimated." if is_fixed else "")

    @property
    def is_from_own_trace(self) -> bool:
        """Whether the user did the sampling, perhaps after adding to the model."""
        return self.is_bayesian and bool(np.isnan(self.best.settings.target_accept))

    @cached_property
    def _own_checks(self) -> list[Check]:
        """The checks of a fit or an average, which keeps only their warnings."""
        return [] if self.analysed or self.is_from_own_trace else self.best.checks()

    @property
    def checks(self) -> pd.DataFrame:
        return self.analysed.checks if self.analysed else as_table(self._own_checks)

    def check_in_words(self, name: str) -> CheckInWords:
        """What one of the checks looks for, and its test. A kind of model that does not say has only the name."""
        return self.description.checks.get(name, CheckInWords(name, ""))

    def statistic_in_words(self, name: str) -> str:
        """What one of the predictive checks compares."""
        return self.description.statistics.get(name, name)

    @cached_property
    def warnings(self) -> list[BayescapWarning]:
        """The result's warnings, and those of any failed checks that were not made when it was fitted."""
        codes = {warning.code for warning in self.result.warnings}
        skipped = [one for one in as_warnings(self._own_checks) if one.code not in codes]
        return [*self.result.warnings, *skipped, *map(self._predictive_warning, self.clear_misfits)]

    def _predictive_warning(self, name: str) -> BayescapWarning:
        assert self.predictive_check is not None
        return BayescapWarning(
            "misfit",
            f"The model does not reproduce {self.statistic_in_words(name)} (posterior predictive p = "
            f"{self.predictive_check.p_values[name]:.3f}), so its estimates may be biased. Look first at anything that "
            f"you changed in the model or added to it. {self._statistics[name].advice}",
        )

    @cached_property
    def clear_misfits(self) -> list[str]:
        """The predictive checks that warn in place of the tests of assumptions, which a user's own trace lacks.

        They must fail after Bonferroni's correction. A large study has too few simulated data sets to show so small a
        p-value, so there they must also fail in enough further simulations.
        """
        if not self.is_from_own_trace or self.predictive_check is None:
            return []
        p_values = self.predictive_check.p_values
        level = MISFIT_LEVEL / len(p_values)
        is_clear = p_values < level
        n_simulated = min(len(statistic.simulated) for statistic in self._statistics.values())
        for repeat in range(1, ceil(1 / level / n_simulated)):
            if is_clear.any():
                is_clear &= compared(self._simulate(2, repeat), prior=False).p_values < level
        return list(p_values.index[is_clear])

    def _simulate(self, *stream: int) -> dict[str, Statistic]:
        """The statistics of the data and of simulated data sets. `stream` follows the fit's own seed."""
        try:
            return self.best.setup.statistics(
                self.best.points, np.random.default_rng([self.best.settings.seed, *stream])
            )
        except ModelError:
            return {}

    @cached_property
    def _statistics(self) -> dict[str, Statistic]:
        return self._simulate(2) if self.is_bayesian else {}

    @cached_property
    def predictive_check(self) -> PredictiveCheck | None:
        """The best model's posterior predictive check, with the seed that `predictive_check()` uses by default."""
        return compared(self._statistics, prior=False) if self._statistics else None

    @cached_property
    def goodness_of_fit(self) -> Any:
        """The best model's test of fit by maximum likelihood; or the ModelError that says why there is none."""
        try:
            return self.best.goodness_of_fit()
        except ModelError as error:
            return error

    @property
    def has_goodness_of_fit(self) -> bool:
        return not self.is_bayesian and not isinstance(self.goodness_of_fit, ModelError)
