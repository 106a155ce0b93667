"""The result of a Bayesian fit, as users hold it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescap._files import PathLike
from bayescap._summary import Summary
from bayescap.data.capture_data import CaptureData
from bayescap.engines.bayes.loo import Loo
from bayescap.engines.bayes.mixing import ess_and_r_hat, r_hat_in_words
from bayescap.errors import ModelError
from bayescap.inference.posterior import Run
from bayescap.predictive import compared
from bayescap.priors import Priors
from bayescap.results.units import dated
from bayescap.workflow.arviz_groups import (
    MOST_VALUES,
    data_groups,
    for_arviz,
    joint_log_likelihood,
    posterior_groups,
    predictive_groups,
    prior_group,
)
from bayescap.workflow.printed_tables import parameter_tables
from bayescap.workflow.result import Result
from bayescap.workflow.saving import save_fit
from bayescap.workflow.sensitivity import Sensitivity, prior_sensitivity


class Posterior(Result):
    """A Bayesian fit of one model. `fit` and `from_trace` make it.

    Attributes
    ----------
    data : CaptureData
        The data that were fitted.
    model : Model, CJS, POPAN, Pradel, RobustDesign, LogLinear or SCR
        The model that was fitted.
    priors : Priors
        The priors that were used.
    method : str
        "conditional" for the conditional likelihood, or "augmentation" for data augmentation.
    seed : int
        The seed that repeats the fit.
    augment : dict or None
        Under data augmentation, each group's number of real and pseudo-animals.
    converged : bool
        Whether the chains mixed, with no divergences.
    warnings : tuple of BayescapWarning
        The reasons for caution. Each has a `code` and a `message`.
    """

    _answer: Run

    def __init__(self, run: Run, data: CaptureData) -> None:
        super().__init__(run, data)
        self.model, self.priors, self.method = run.model, run.plan.priors, run.setup.options.method
        self.seed, self.augment = run.settings.seed, run.plan.graph.augmented_sizes
        self.converged = run.mixing.mixed and not run.mixing.divergences

    def abundance(self, level: float = 0.95, *, quantity: str = "N", region: Any = None) -> pd.DataFrame:
        """Give a table of N, with a row for each group, and from an open model for each period.

        Parameters
        ----------
        level
            The coverage of the interval.
        quantity
            "N" for the population that was there, or "N_expected", which leaves out the chance in who was caught.
        region
            For a spatial model, a polygon in the detectors' coordinates, in any form that `SCR` takes as `habitat`. By
            default it is the model's mask. The table for a region has no column `observed`.

        Returns
        -------
        DataFrame
            The number `observed`, the posterior median (`estimate`) and SD (`se`), the HPD limits (`lower` and
            `upper`), the `mean`, the effective sample size (`ess`) and `r_hat`. If the periods have years or dates,
            `when` gives them. A region has no `ess` or `r_hat`.
        """
        if region is not None:
            return super().abundance(level, quantity=quantity, region=region)
        table, run = super().abundance(level, quantity=quantity), self._answer
        ess, r_hat = (run.mixing.ess, run.mixing.r_hat) if quantity == "N" else ess_and_r_hat(run.abundances[quantity])
        return dated(table.assign(ess=ess, r_hat=r_hat), run.data)

    def parameters(self, level: float = 0.95) -> pd.DataFrame:
        """Give a table of p, phi, sigma and the other parameters, on their natural scales.

        Parameters
        ----------
        level
            The coverage of the interval.

        Returns
        -------
        DataFrame
            The posterior median (`estimate`), the SD (`se`), the HPD limits (`lower` and `upper`) and the `mean`,
            indexed by (group, parameter). Parameters that only the prior could tell apart have no values, and a
            `status` of "confounded".
        """
        return self._dated_parameters(self._answer.parameters(level))

    @cached_property
    def idata(self) -> Any:
        """The draws and the data, as an `xarray.DataTree`.

        Its groups are `posterior`, `sample_stats`, `log_likelihood`, `observed_data` and `constant_data`. The log
        likelihood has a column for each animal, and is left out past 30 million values. `loo()` has no such limit.
        """
        import xarray as xr

        return xr.DataTree.from_dict(
            posterior_groups(self._answer, MOST_VALUES) | data_groups(self._answer, MOST_VALUES)
        )

    def to_arviz(
        self, predictive: bool = False, *, prior: bool = False, joint: bool = False, group_dim: str = "group"
    ) -> Any:
        """Give the draws in `idata`, in the form that the installed ArviZ takes.

        Parameters
        ----------
        predictive
            Whether to add the prior, the prior predictive and the posterior predictive groups.
        prior
            Whether to add the prior, even without the predictive groups. It has no draws of N. To draw it with
            `arviz.plot_prior_posterior`, give `group_dim` too.
        joint
            Whether to give the log likelihood as one variable. A model for N across sites otherwise has two, for the
            animals' records and for each site's number seen, and `arviz.loo` can score only one.
        group_dim
            The name of the dimension that holds your groups of animals. `arviz.plot_prior_posterior` needs the name
            "group" for itself, so for that plot give another, such as "population".

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            A DataTree for ArviZ 1 and later, and an InferenceData for earlier versions.

        Examples
        --------
        >>> import bayescap as bc
        >>> post = bc.fit(bc.datasets.load("mice"), "Mt", seed=1)
        >>> post.to_arviz()["posterior"]["p"].dims
        ('chain', 'draw', 'detection_group', 'occasion')
        """
        tree = self.idata.copy()
        for name, group in predictive_groups(self._answer).items() if predictive else ():
            tree[name] = group
        if predictive or prior:
            tree["prior"] = prior_group(self._answer, MOST_VALUES)
        if joint and "log_likelihood" in tree.children:
            tree["log_likelihood"] = joint_log_likelihood(tree["log_likelihood"])
        return for_arviz(tree, group_dim)

    def loo(self) -> Loo:
        """Score the model by leave-one-out cross-validation over the animals seen, with Pareto-smoothed weights.

        Returns
        -------
        Loo
            The expected log predictive density (`elpd`), of which more is better, with its `se`, the effective number
            of parameters (`p_loo`), and the number of animals whose score is `unreliable`.
        """
        return self._answer.loo

    def predictive_check(self, *, prior: bool = False, seed: int | None = None) -> Any:
        """Set the data beside data sets that are simulated from the model.

        It covers capture frequencies, catch and new animals per occasion, and closure.

        Parameters
        ----------
        prior
            Whether to simulate from the prior, in place of the posterior.
        seed
            The seed of the simulation; by default the fit's own.

        Returns
        -------
        PredictiveCheck
            The observed and the simulated statistics. Print it, or draw it with `bayescap.plot.predictive`.
        """
        draws = self._answer.prior if prior else self._answer
        rng = np.random.default_rng([self.seed if seed is None else seed, 2])
        if not (statistics := draws.setup.statistics(draws.points, rng)):
            raise ModelError(f"{self.model} has no predictive checks. Compare it with other models by loo().")
        return compared(statistics, prior)

    def prior_sensitivity(self, alternatives: Mapping[str, Priors] | None = None) -> Sensitivity:
        """Refit under other priors, and see how far N moves.

        A model that gives no N is judged by its survival.

        Parameters
        ----------
        alternatives
            A dict of names and Priors to try. By default, each prior is made tighter and wider in turn.

        Returns
        -------
        Sensitivity
            A `table` of the answer under each prior, with any warning that the prior drives it.
        """
        return prior_sensitivity(self._answer, alternatives)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `bayescap.load` and ArviZ open.

        Parameters
        ----------
        path
            Where to write the file.
        """
        save_fit(self._answer, path)

    def summary(self) -> Summary:
        """Give the estimates, the sampler's diagnostics and the warnings. Printing the fit shows the same.

        Returns
        -------
        Summary
            The tables, notes and warnings. It prints as text, and a notebook shows it as HTML.
        """
        settings, mixing = self._answer.settings, self._answer.mixing
        how = "conditional likelihood" if self.method == "conditional" else "data augmentation"
        verdict = (
            f"Sampling {'converged' if self.converged else 'did NOT converge'} in {settings.chains} "
            f"chain{'s' * (settings.chains > 1)} of {settings.draws:,} draws, with seed {self.seed}. "
            f"The largest R-hat is {r_hat_in_words(mixing.worst_r_hat)}, the smallest effective sample size is "
            f"{mixing.worst_ess:,.0f}, and {mixing.divergences or 'none'} of the draws diverged."
        )
        tables = self._tables("HPD interval (the estimate is the median)") | parameter_tables(self)
        title, notes = f"{self.model}, Bayesian", [verdict]
        if self._answer.plan.graph.has_prior_on_n:
            title += f" ({how}, {self.priors.abundance} prior on N)"
        else:
            notes = [*self._totals(), verdict]
        facts = [self._answer.data.what_was_read(), self._answer.setup.assumption]
        return Summary(title, facts, tables, notes, self.warnings)
