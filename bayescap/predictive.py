"""Predictive checks, which set statistics of the data beside those of data simulated from a fit."""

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
    """Some counts or other statistics, in the real data and in each simulated data set."""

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
        """Draw the checks, and return the axes.

        Parameters
        ----------
        **options
            Passed to `bayescap.plot.predictive`.
        """
        return model_plots.predictive(self, **options)

    def summary(self) -> Summary:
        """The reading of each check, as it is printed."""
        title = f"{'Prior' if self.prior else 'Posterior'} predictive checks"
        return Summary(title, [f"{name.capitalize()}: {text}" for name, text in self.readings.items()], {})


def compared(statistics: Mapping[str, Statistic], prior: bool) -> PredictiveCheck:
    """Judge each named statistic against its simulated values. `prior` says whether those came from the prior."""
    tables, p_values, readings = {}, {}, {}
    for name, statistic in statistics.items():
        observed, simulated = statistic.observed, statistic.simulated
        lower, middle, upper = np.quantile(simulated, [0.025, 0.5, 0.975], axis=0)
        columns = {"observed": observed, "expected": middle, "lower": lower, "upper": upper}
        tables[name] = pd.DataFrame(columns, list(statistic.cells))
        p_values[name] = float(np.mean(simulated <= observed)) if name == CLOSURE else _share_worse(observed, simulated)
        readings[name] = _reading(name, p_values[name], tables[name], prior, statistic.advice)
    table, axes = (
        pd.concat(tables, names=["check", "cell"]),
        {name: statistic.axis for name, statistic in statistics.items()},
    )
    return PredictiveCheck(table, pd.Series(p_values, name="p_value"), readings, prior, axes)


def _share_worse(observed: FloatArray, simulated: FloatArray) -> float:
    """The share of simulated data sets, (draw, cell), that lie at least as far from their mean as the observed.

    The distance is Freeman and Tukey's, which is steady when counts are small.
    """
    centre = np.sqrt(simulated.mean(axis=0))
    distances = ((np.sqrt(simulated) - centre) ** 2).sum(axis=1)
    return float(np.mean(distances >= ((np.sqrt(observed) - centre) ** 2).sum()))


def _reading(name: str, p_value: float, table: pd.DataFrame, prior: bool, advice: str) -> str:
    """One check's verdict in words, with the cells that fit worst if it failed."""
    if p_value >= 0.05:
        return f"{'within what the prior allows' if prior else 'no sign of misfit'} (p = {p_value:.2f})."
    advice = "The prior finds data like these surprising; widen it or change the model." if prior else advice
    outside = table.index[(table["observed"] < table["lower"]) | (table["observed"] > table["upper"])]
    where = f", most clearly at {', '.join(outside[:4])}" if len(outside) and name != CLOSURE else ""
    return f"misfit (p = {p_value:.3f}){where}. {advice}"
