"""PredictiveCheck: statistics of the data, beside those of data simulated from a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap._summary import Summarised, Summary
from bayescap.display import model_plots
from bayescap.results.check import CLOSURE


@dataclass(frozen=True)
class Statistic:
    observed: FloatArray  # (cell,)
    simulated: FloatArray  # (draw, cell)
    cells: Sequence[str]
    axis: str  # what the cells are
    advice: str  # if it does not fit


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Summarised):
    """The data beside data simulated from a fit, summed over groups.

    Attributes
    ----------
    table
        Indexed by (check, cell): `observed`, the simulated median (`expected`) and the central 95%.
    p_values
        For each check, the share of simulated data sets that fit worse than the real one.
    readings
        What each check says, in words.
    axes
        What each check's cells are.
    """

    table: pd.DataFrame
    p_values: pd.Series
    readings: dict[str, str]
    prior: bool
    axes: dict[str, str]

    def plot(self, **options: Any) -> Any:
        """Draw the checks; see `bayescap.plot.predictive`."""
        return model_plots.predictive(self, **options)

    def summary(self) -> Summary:
        title = f"{'Prior' if self.prior else 'Posterior'} predictive checks"
        return Summary(title, [f"{name.capitalize()}: {text}" for name, text in self.readings.items()], {})


def compared(statistics: Mapping[str, Statistic], prior: bool) -> PredictiveCheck:
    tables, p_values, readings = {}, {}, {}
    for name, one in statistics.items():
        real, fake = one.observed, one.simulated
        lower, middle, upper = np.quantile(fake, [0.025, 0.5, 0.975], axis=0)
        columns = {"observed": real, "expected": middle, "lower": lower, "upper": upper}
        tables[name] = pd.DataFrame(columns, list(one.cells))
        p_values[name] = float(np.mean(fake <= real)) if name == CLOSURE else _worse(real, fake)
        readings[name] = _reading(name, p_values[name], tables[name], prior, one.advice)
    table, axes = pd.concat(tables, names=["check", "cell"]), {name: one.axis for name, one in statistics.items()}
    return PredictiveCheck(table, pd.Series(p_values, name="p_value"), readings, prior, axes)


def _worse(real: FloatArray, fake: FloatArray) -> float:
    """By the Freeman-Tukey distance from the simulated mean, which is steady when counts are small."""
    centre = np.sqrt(fake.mean(axis=0))
    return float(np.mean(((np.sqrt(fake) - centre) ** 2).sum(axis=1) >= ((np.sqrt(real) - centre) ** 2).sum()))


def _reading(name: str, p_value: float, table: pd.DataFrame, prior: bool, advice: str) -> str:
    if p_value >= 0.05:
        return f"{'within what the prior allows' if prior else 'no sign of misfit'} (p = {p_value:.2f})."
    advice = "The prior finds data like these surprising; widen it or change the model." if prior else advice
    outside = table.index[(table["observed"] < table["lower"]) | (table["observed"] > table["upper"])]
    where = f", most clearly at {', '.join(outside[:4])}" if len(outside) and name != CLOSURE else ""
    return f"misfit (p = {p_value:.3f}){where}. {advice}"
