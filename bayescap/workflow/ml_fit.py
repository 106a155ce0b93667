"""The result of a maximum-likelihood fit, as users hold it."""

import math
from typing import Any

import pandas as pd

from bayescap._files import PathLike
from bayescap._summary import Summary, number
from bayescap.data.capture_data import CaptureData
from bayescap.errors import BayescapWarning, ModelError, check_choice, emit
from bayescap.inference.bootstrap import BootstrapCHat, bootstrap_c_hat
from bayescap.inference.maximum import HeterogeneityTest, Maximum
from bayescap.results.units import dated
from bayescap.workflow.printed_tables import likelihood_in_words, parameter_tables
from bayescap.workflow.result import Result
from bayescap.workflow.saving import save_fit


class MLFit(Result):
    """A model that was fitted by maximum likelihood. `fit_ml` makes it.

    Attributes
    ----------
    data : CaptureData
        The data that the model was fitted to.
    model : Model, CJS, POPAN, Pradel, RobustDesign, LogLinear or SCR
        The model that was fitted.
    likelihood : str
        Either "conditional" or "full".
    nodes : int or None
        The number of Gauss-Hermite nodes that you asked for, or None if the quadrature was chosen for you.
    c_hat : float
        The overdispersion by which every variance is multiplied.
    neg2loglik : float
        Minus twice the log likelihood at its maximum, as MARK reports it.
    n_parameters : int
        The number of parameters. Those on a boundary are counted.
    aicc : float
        Akaike's information criterion, corrected for small samples.
    condition_number : float
        The condition number of the information matrix. With separate groups it is the worst of theirs.
    warnings : tuple of BayescapWarning
        The reasons for caution. Each has a `code` and a `message`.
    """

    _answer: Maximum

    def __init__(self, maximum: Maximum, data: CaptureData) -> None:
        super().__init__(maximum, data)
        self.model, self.likelihood = maximum.model, maximum.likelihood
        self.nodes, self.c_hat = maximum.setup.options.nodes, maximum.c_hat
        self.condition_number = maximum.optimum.condition_number
        self.neg2loglik, self.n_parameters, self.aicc = maximum.neg2loglik, maximum.n_parameters, maximum.qaicc(1.0)

    @property
    def deviance(self) -> float:
        """The deviance is how far -2logL lies above that of the saturated model.

        That model has a free probability for every history. As in MARK, the deviance is -2logL itself in a model with
        individual covariates. It is NaN for batch marks.
        """
        return self._answer.deviance

    def with_c_hat(self, c_hat: float) -> "MLFit":
        """Give the same fit with every variance multiplied by another c-hat. Nothing is fitted again.

        Parameters
        ----------
        c_hat
            The overdispersion, which is 1 or more.

        Returns
        -------
        MLFit
            A new fit with the same estimates, and with standard errors and intervals that allow for that c-hat.
        """
        return MLFit(self._answer.with_c_hat(c_hat), self.data)

    def qaicc(self, c_hat: float | None = None) -> float:
        """Give QAICc, which is AICc with -2logL divided by c-hat.

        Parameters
        ----------
        c_hat
            The overdispersion. By default it is the fit's own if that was given one, or else the estimate from
            `goodness_of_fit`. Where the data give no c-hat, it is taken as 1 with a warning.

        Returns
        -------
        float
            The criterion. A lower value is better among models that use the same c-hat.
        """
        if c_hat is None:
            c_hat = self.c_hat if self.c_hat != 1 else self._estimated_c_hat()
        return self._answer.qaicc(c_hat)

    def _estimated_c_hat(self) -> float:
        """The c-hat of the goodness-of-fit test, but at least 1. If there is none it is 1, with a warning."""
        try:
            c_hat, reason = self.goodness_of_fit().c_hat, "The model leaves no degrees of freedom."
        except ModelError as error:
            c_hat, reason = math.nan, str(error)
        if math.isfinite(c_hat):
            return max(c_hat, 1.0)
        message = (
            f"Overdispersion cannot be estimated here, so this is the plain AICc. {reason} To allow for "
            "overdispersion, give c_hat yourself."
        )
        emit([BayescapWarning("no-c-hat", message)])
        return 1.0

    def abundance(
        self, level: float = 0.95, interval: str = "lognormal", *, quantity: str = "N", region: Any = None
    ) -> pd.DataFrame:
        """Give the abundance, N, of each group with its confidence interval.

        Parameters
        ----------
        level
            The coverage of the interval, such as 0.95.
        interval
            Either "lognormal" or "profile". In closed and list models, profile limits come from the full likelihood.
            They also stand in wherever N has no standard error, which is on a boundary, on a ridge or at infinity. In
            open models they come from the likelihood that was fitted.
        quantity
            "N" is the number of animals that were there. "N_expected" leaves out the chance in which were caught.
        region
            For a spatial model, a polygon in the detectors' coordinates, in any form that `SCR` takes as `habitat`. By
            default it is the model's mask. The table for a region has no column `observed`.

        Returns
        -------
        DataFrame
            A row for each group, and from an open model for each (group, period). The columns are `observed`,
            `estimate`, `se`, `lower` and `upper`. Where the data set no upper limit, `upper` is inf. If the periods
            have years or dates, `when` gives them.
        """
        check_choice("interval", interval, ("lognormal", "profile"))
        if interval == "lognormal":
            return super().abundance(level, quantity=quantity, region=region)
        if region is not None:
            raise ModelError("N in a region has no profile limits. Use interval='lognormal'.")
        if quantity != "N":
            raise ModelError("Profile limits are only for N itself. Leave quantity out, or use interval='lognormal'.")
        return dated(self._answer.profile_table(level), self._answer.data)

    def covariance(self, *, quantity: str = "N") -> pd.DataFrame:
        """Give the covariance of the abundance estimates.

        Parameters
        ----------
        quantity
            "N" is the number of animals that were there. "N_expected" leaves out the chance in which were caught.

        Returns
        -------
        DataFrame
            A square table with a row and a column for each group, or from an open model for each group and period.
            An abundance that has no upper limit has NaN.
        """
        return self._answer.covariance(quantity=quantity)

    def profile(self, group: object = None, abundance: Any = None) -> pd.Series:
        """Give the profile deviance of one group's N, which is twice the fall in the log likelihood from its maximum.

        Parameters
        ----------
        group
            The group. By default it is the first in which any animal was seen. In an open model it is a (group,
            period).
        abundance
            The values of N at which to work out the deviance. By default they span the 99% interval.

        Returns
        -------
        Series
            The deviance divided by c-hat, indexed by N.
        """
        return self._answer.profile(group, abundance)

    def parameters(self, level: float = 0.95, interval: str = "wald") -> pd.DataFrame:
        """Give the parameters, such as p, c, sigma and phi, on their natural scale.

        Parameters
        ----------
        level
            The coverage of the interval, such as 0.95.
        interval
            With "wald" the limits are symmetric on the link scale. With "profile" they come from the profile
            likelihood, and a value on a boundary has them too.

        Returns
        -------
        DataFrame
            A row for each (group, parameter), with `estimate`, `se`, `lower`, `upper` and `status`. A value whose
            status is "fixed", "boundary", "confounded" or "not identified" has no standard error.
        """
        check_choice("interval", interval, ("wald", "profile"))
        table = self._answer.parameters(level) if interval == "wald" else self._answer.profile_parameters(level)
        return self._dated_parameters(table)

    def goodness_of_fit(self) -> Any:
        """Test how well the model fits the data, and estimate the overdispersion.

        Returns
        -------
        GoodnessOfFit
            For a closed model it has the observed and expected capture frequencies, G2, Pearson's statistic and
            Fletcher's `c_hat`. For an open model it has tests 2 and 3 with their `c_hat`. For a log-linear model it
            has the deviance, Pearson's test with its `c_hat`, AIC and BIC.
        """
        return self._answer.goodness_of_fit()

    def bootstrap_c_hat(
        self, replicates: int = 100, seed: int | None = None, *, progress: bool | None = None
    ) -> BootstrapCHat:
        """Estimate overdispersion by MARK's parametric bootstrap: the deviance, over its mean in simulated data.

        Run it on your most general model that has no individual covariates.

        Parameters
        ----------
        replicates
            How many data sets to simulate from this fit. The model is fitted to each.
        seed
            The same seed gives the same result. If it is None, one is chosen and stored as the result's `.seed`.
        progress
            Whether to show a progress bar. By default it appears on long runs.

        Returns
        -------
        BootstrapCHat
            It has the `ratio`, its Monte Carlo error `mcse`, and a `p_value`. Its `c_hat` is the ratio but at least
            1, and is ready for `with_c_hat` and `compare`.

        Examples
        --------
        >>> import bayescap as bc
        >>> fit = bc.fit_ml(bc.datasets.load("mice"), "Mt")
        >>> fit.with_c_hat(fit.bootstrap_c_hat(20, seed=1).c_hat).c_hat > 1
        True
        """
        return bootstrap_c_hat(self._answer, replicates, seed, progress)

    def heterogeneity_test(self) -> HeterogeneityTest:
        """Test this model against the same one with equal catchability, by their likelihood ratio.

        The p-value is corrected because no heterogeneity lies on a boundary. In large samples that correction is exact
        for one variance parameter. For mixtures it is approximate.

        Returns
        -------
        HeterogeneityTest
            It has the `statistic`, its `df`, the corrected `p_value` and the `uncorrected_p_value`.
        """
        return self._answer.heterogeneity_test()

    def save(self, path: PathLike) -> None:
        """Write the fit and its data to one netCDF file, which `bayescap.load` opens.

        Parameters
        ----------
        path
            Where to write the file.
        """
        save_fit(self._answer, path)

    def summary(self, interval: str = "lognormal") -> Summary:
        """Give the estimates, scores and warnings of the fit. Printing it shows the same.

        Parameters
        ----------
        interval
            The interval for N, which is either "lognormal" or "profile".

        Returns
        -------
        Summary
            The title, tables and warnings. `str()` gives them as text, and `.html()` as HTML.
        """
        size = "1 parameter" if self.n_parameters == 1 else f"{self.n_parameters} parameters"
        scores = f"The model has {size} and an AICc of {number(self.aicc, 3)} ({likelihood_in_words(self._answer)})."
        if self.c_hat != 1:
            scores += f" With a c-hat of {self.c_hat:g}, its QAICc is {number(self.qaicc(), 3)}."
        facts = [self._answer.data.what_was_read(), self._answer.setup.assumption, scores]
        tables = self._tables("interval" if interval == "lognormal" else "profile interval", interval)
        tables |= parameter_tables(self)
        title = f"{self.model} by maximum likelihood ({self.likelihood})"
        totals = self._totals() if self._answer.has_model_for_n else []
        return Summary(title, facts, tables, totals, self.warnings)
