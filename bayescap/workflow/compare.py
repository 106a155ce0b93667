"""Compares models of one data set: ranks them, sets their abundances side by side, and averages them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescap._progress import Progress
from bayescap._summary import Summarised, Summary
from bayescap.data.capture_data import CaptureData, captures_of
from bayescap.display import abundance_plots
from bayescap.errors import BayescapWarning, ModelError, emit, silenced
from bayescap.inference.maximum import Maximum
from bayescap.inference.posterior import Run
from bayescap.inference.sampling import checked_seed
from bayescap.results.answer import answer_of, left_out_overall, overall
from bayescap.results.asymptotic import AsymptoticAnswer
from bayescap.results.check import as_warnings
from bayescap.results.density import DENSITY, UNIT_NAMES, mean_density, space_of, usual_unit
from bayescap.workflow import cautions
from bayescap.workflow.averaged_draws import WithAveragedDraws
from bayescap.workflow.fit import fit, fit_ml
from bayescap.workflow.kinds import as_model, kind_of, search_for
from bayescap.workflow.ml_fit import MLFit
from bayescap.workflow.own_priors import check_own_priors, priors_that_apply
from bayescap.workflow.posterior import Posterior
from bayescap.workflow.printed_tables import rate_in_print
from bayescap.workflow.ranking import SET_ASIDE, Ranking, by_model_name, check_comparable
from bayescap.workflow.result import Result

_LEAST_WEIGHT_TO_WARN = 0.25  # a warning reaches the comparison if the models that have it carry this much weight


def as_result(fit: Maximum | Run, data: CaptureData) -> MLFit | Posterior:
    """Wrap a fit in the class that users hold."""
    return MLFit(fit, data) if isinstance(fit, Maximum) else Posterior(fit, data)


class MLAverage(Result):
    """The average of several maximum-likelihood fits, weighted by AICc.

    Its standard errors include the spread between the models. `Comparison.average` makes it.

    Attributes
    ----------
    data : CaptureData
        The data that the models were fitted to.
    warnings : tuple of BayescapWarning
        The reasons for caution about the average.
    """

    _answer: AsymptoticAnswer

    def covariance(self, *, quantity: str = "N") -> pd.DataFrame:
        """Give the covariance of the abundance estimates.

        Parameters
        ----------
        quantity
            "N" is the number of animals that were there. "N_expected" leaves out the chance in which were caught.

        Returns
        -------
        DataFrame
            A square table with a row and a column for each group, or from an open model for each group and period. An
            abundance that has no upper limit has NaN.
        """
        return self._answer.covariance(quantity=quantity)

    def summary(self) -> Summary:
        """Give the averaged estimates and their warnings. Printing the average shows the same.

        Returns
        -------
        Summary
            The tables, notes and warnings. It prints as text, and a notebook shows it as HTML.
        """
        rates, notes = rate_in_print(self)
        title, tables = "Model average, by maximum likelihood", self._tables("interval") | rates
        return Summary(title, [self._answer.data.what_was_read()], tables, notes, self.warnings)


class PosteriorAverage(WithAveragedDraws, Result):
    """The average of several Bayesian fits, which is a mixture of their posteriors.

    All the groups take each draw from the same model, so the differences between them stay valid. `Comparison.average`
    makes it.

    Attributes
    ----------
    data : CaptureData
        The data that the models were fitted to.
    warnings : tuple of BayescapWarning
        The reasons for caution about the average.
    """

    def summary(self) -> Summary:
        """Give the averaged estimates and their warnings. Printing the average shows the same.

        Returns
        -------
        Summary
            The tables, notes and warnings. It prints as text, and a notebook shows it as HTML.
        """
        rates, notes = rate_in_print(self)
        tables = self._tables("HPD interval (the estimate is the median)") | rates
        return Summary("Model-averaged posterior", [self._answer.data.what_was_read()], tables, notes, self.warnings)


class Comparison(Summarised):
    """The result of `compare`, which ranks some models of one data set and can average them.

    Attributes
    ----------
    table : DataFrame
        A row for each `model`, best first, with these columns. A model that could not be fitted has only a `note`.

        - `aicc` is the score of a maximum-likelihood fit, and lower is better. With overdispersion it is `qaicc`. These
          fits also have `n_parameters` and `neg2loglik`.
        - `elpd` is the score of a Bayesian fit, which is its expected log predictive density, and higher is better.
          These fits also have `p_loo`, the effective number of parameters, and `delta_se`.
        - `delta` is how far the model's score is behind the best, and `weight` is its share in the average.
        - `estimate`, `se`, `lower` and `upper` give the model's abundance with its 95% interval, as `overall` does.
        - `density` is a spatial model's density per hectare, averaged over the groups.
        - `note` lists the codes of the model's warnings.
    fits : dict
        The fits by name, best first.
    data : CaptureData
        The data that the models were fitted to.
    warnings : tuple of BayescapWarning
        The reasons for caution about the comparison, and about the models that carry weight.
    """

    def __init__(self, ranking: Ranking, data: CaptureData, warnings: Sequence[BayescapWarning]) -> None:
        self._ranking, self.data, self.table, self.warnings = ranking, data, ranking.table, tuple(warnings)
        self.fits = {name: as_result(fit, data) for name, fit in ranking.fits.items()}

    def abundance(self, level: float = 0.95) -> pd.DataFrame:
        """Give every model's abundances in one table.

        Parameters
        ----------
        level
            The level of the intervals, such as 0.95 for 95%.

        Returns
        -------
        DataFrame
            A row for each `model` and `group`, and from open models for each `period` too. The columns are those of a
            fit's `abundance`, which include `observed`, `estimate`, `se`, `lower` and `upper`.
        """
        return pd.concat({name: fit.abundance(level) for name, fit in self.fits.items()}, names=["model"])

    def density(self, per: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """Give every model's densities in one table.

        Parameters
        ----------
        per
            For spatial models, "ha" (the default) or "km2". For others, the group covariate to divide by.
        level
            The level of the intervals, such as 0.95 for 95%.

        Returns
        -------
        DataFrame
            A row for each `model` and `group`, with the columns of a fit's `density`.
        """
        return pd.concat({name: fit.density(per, level) for name, fit in self.fits.items()}, names=["model"])

    def average(self) -> Result:
        """Average the models by their weights.

        Returns
        -------
        MLAverage or PosteriorAverage
            The average. Like a fit, it has `abundance`, `difference`, `total`, `trend` and `predict`.
        """
        return (MLAverage if self._ranking.ml else PosteriorAverage)(self._ranking.average(self.warnings), self.data)

    def predict(self, name: str, at: Any = None, *, random_effects: bool = True) -> Any:
        """Predict any parameter, or abundance, averaged over the models. It is short for `average().predict`.

        Parameters
        ----------
        name
            The name of what to predict, such as "p", "phi" or "N".
        at
            The values of the covariates, as a DataFrame of rows or as a dict whose lists are crossed. A number that is
            left out takes its mean, and a factor takes each of its levels. By default the rows are the study's own
            groups and periods.
        random_effects
            If False, every random effect is taken as typical, even where the rows give its level.

        Returns
        -------
        Quantity
            The predictions on the natural scale. Its `table()` gives them with their intervals.
        """
        return self.average().predict(name, at, random_effects=random_effects)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Give the coefficients of the best model, which is the first in `table`.

        They are not averaged, because a coefficient means something else beside other terms. Another model's are in
        `fits[name].coefficients()`.

        Parameters
        ----------
        level
            The level of the intervals, such as 0.95 for 95%.

        Returns
        -------
        DataFrame
            A row for each `parameter` and `term`, with the `estimate`, `se`, `lower` and `upper` on the link scale.
        """
        return self.average().coefficients(level)

    def coefficient_covariance(self) -> pd.DataFrame:
        """Give the covariance of the best model's coefficients.

        Returns
        -------
        DataFrame
            A square table with a row and a column for each row of `coefficients()`. A coefficient that has no standard
            error has NaN.
        """
        return self.average().coefficient_covariance()

    def with_c_hat(self, c_hat: float) -> Comparison:
        """Compare the same maximum-likelihood fits under an overdispersion, without fitting them again.

        Parameters
        ----------
        c_hat
            The overdispersion, which is 1 or more. It multiplies every variance.

        Returns
        -------
        Comparison
            A new comparison. If `c_hat` is above 1, it ranks the models by QAICc and has wider intervals.
        """
        ranking = Ranking(_with_c_hat(self._ranking.fits, c_hat), self._ranking.failed)
        of_checks = [warning for warning in self.warnings if warning.code in ("misfit", "not-closed")]
        return Comparison(ranking, self.data, [*of_checks, *_warnings(ranking, checks=False)])

    def plot(self, **options: Any) -> Any:
        """Draw the abundance under each model and under their average.

        Parameters
        ----------
        **options
            These may be `group`, `level` and `ax`, which `bayescap.plot.models` describes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return abundance_plots.models(self, **options)

    def overall(self, level: float = 0.95) -> pd.DataFrame:
        """Give one abundance for each model and for their average, so that they can be set side by side.

        It is summed over the groups, and averaged over any periods. A period in which some model has no estimate is
        left out for all of them.

        Parameters
        ----------
        level
            The level of the intervals, such as 0.95 for 95%.

        Returns
        -------
        DataFrame
            A row for each `model` and a last row, "Average", with the `estimate`, `se`, `lower` and `upper`.
        """
        answers = {**self._ranking.fits, "Average": self._ranking.average()}
        totals = overall(list(answers.values()), level)
        return pd.DataFrame(map(vars, totals), pd.Index(answers, name="model"), ["estimate", "se", "lower", "upper"])

    def summary(self) -> Summary:
        """Give the ranking of the models and their averaged estimates. Printing the comparison shows the same.

        Returns
        -------
        Summary
            The tables, notes and warnings. It prints as text, and a notebook shows it as HTML.
        """
        ranked, average = ranking_summary(self._ranking), self.average().summary()
        averaged = {f"Model-averaged {title[0].lower()}{title[1:]}": table for title, table in average.tables.items()}
        tables, notes = {**ranked.tables, **averaged}, [*average.notes, *ranked.notes]
        return Summary(ranked.title, ranked.facts, tables, notes, self.warnings)


def ranking_summary(ranking: Ranking) -> Summary:
    """The table of models and the notes on it, without their average."""
    criterion = "QAICc" if "qaicc" in ranking.table else "AICc"
    how = f"{criterion} ({ranking.best.likelihood} likelihood)" if ranking.ml else "PSIS-LOO"
    shown = ranking.table.loc[list(ranking.fits)].drop(columns=["neg2loglik", "se"], errors="ignore")
    shown = shown.dropna(axis=1, how="all")
    caption = "Models, with N" + (" summed over groups" if len(ranking.data.groups) > 1 else "")
    caption += (" in an average period" if ranking.data.by_period else "") + " and its 95% interval"
    caption = caption if "estimate" in shown else "Models"
    if space_of(ranking.best) is not None:
        unit, limits = usual_unit(ranking.best), ["estimate", "lower", "upper"]
        shown = shown.drop(columns=DENSITY)
        shown[limits] = pd.DataFrame([vars(mean_density(fit, unit)) for fit in ranking.fits.values()], shown.index)[
            limits
        ]
        of_groups = " in an average group" if len(ranking.data.groups) > 1 else ""
        caption = f"Models, with density per {UNIT_NAMES[unit]}{of_groups} and its 95% interval"
    tables = {caption: shown if shown["note"].any() else shown.drop(columns="note")}
    notes = [f"{name} was not fitted. {reason}" for name, reason in ranking.failed.items()]
    notes += left_out_overall(list(ranking.fits.values()))
    if shown["note"].str.startswith(SET_ASIDE).any():
        notes.append(
            "A model is set aside, with no weight, if its heterogeneity makes N very uncertain or unbounded while it "
            "fits no better than the same model with equal catchability."
        )
    return Summary(f"Models compared by {how}", [ranking.data.headline()], tables, notes)


def _with_c_hat(fits: Mapping[str, Any], c_hat: float) -> dict[str, Maximum]:
    """The same maximum-likelihood fits under another overdispersion."""
    if not all(isinstance(fit, Maximum) for fit in fits.values()):
        raise ModelError(
            "c-hat is for maximum likelihood. In a Bayesian model, allow for the extra variation with a random effect."
        )
    return {name: fit.with_c_hat(c_hat) for name, fit in fits.items()}


def _warnings(ranking: Ranking, checks: bool) -> tuple[BayescapWarning, ...]:
    """The warnings about a comparison: the data's, the best model's checks, and those that bear on the average."""
    data, fits, weights = ranking.data, ranking.fits, ranking.weights
    warnings = list(data.warnings)
    for failure in as_warnings(ranking.best.checks() if checks else ()):
        prefix = f"The best model is {weights.index[0]}. " if failure.code == "misfit" else ""
        warnings.append(BayescapWarning(failure.code, prefix + failure.message))
    warnings += cautions.disagreement(cautions.rival_families(fits, ranking.table), data)
    serious = cautions.OF_DATA | cautions.OF_TOTALS | cautions.OF_SAMPLING | cautions.OF_PRECISION
    warnings += cautions.inherited(fits, weights, serious, _LEAST_WEIGHT_TO_WARN)
    if not data.units.all():
        warnings += cautions.about_empty_units(fits, ranking.average().abundance())
    if ranking.ml:
        if not any(warning.code == "imprecise" for warning in warnings):
            warnings += cautions.pulled_up(fits, weights)
        return (*warnings, *cautions.unbounded(fits, weights), *cautions.at_number_seen(fits, weights))
    return (*warnings, *cautions.unreliable_loo(fits))


def compare(
    fits: CaptureData | Iterable[Result] | Mapping[str, Result],
    models: Sequence[Any] | Mapping[str, Any] | None = None,
    *,
    bayesian: bool = False,
    checks: bool = True,
    **options: Any,
) -> Comparison:
    """Rank some models of one data set, and give each a weight with which they can be averaged.

    Maximum-likelihood fits are ranked by AICc. Bayesian fits are ranked by leave-one-out cross-validation (PSIS-LOO).

    Parameters
    ----------
    fits
        Fits of one data set, as a list or as a dict by name. They must all come from `fit`, or all from `fit_ml`. Or
        give the data, and the models are fitted here.
    models
        With data, the models to fit, each as `fit` takes it, in a list or in a dict by name. By default they are the
        standard set for that kind of data.
    bayesian
        With data, whether to fit the models with `fit` in place of `fit_ml`.
    checks
        Whether to test the data for what the best model leaves out, which for a closed model includes closure.
    **options
        With data, these are passed to every fit.

        - By maximum likelihood they may be `likelihood`, `nodes`, `c_hat` and `progress`, which `fit_ml` describes.
        - With `bayesian=True` they may be `priors`, `method`, `augment`, `draws`, `tune`, `chains`, `seed`, `progress`,
          `nodes`, `target_accept` and `backend`, which `fit` describes.

        With maximum-likelihood fits, only `c_hat` may be given. It is applied without fitting them again.

    Returns
    -------
    Comparison
        The ranking. Its `table` has the scores and weights, and `average()` gives the model-averaged estimates.

    Examples
    --------
    >>> import bayescap as bc
    >>> comparison = bc.compare(bc.datasets.load("hares"))
    >>> comparison.table.index[0], [warning.code for warning in comparison.warnings]
    ('Mh2', ['families-disagree'])
    """
    if isinstance(fits, CaptureData):
        ranking = fit_all(fits, models, bayesian, options, options.get("progress"))
        result = Comparison(ranking, fits, _warnings(ranking, checks))
    elif models is not None or bayesian or options.keys() - {"c_hat"}:
        raise ModelError("models and options apply when compare is given data. These are fits already.")
    else:
        named = _named(fits)
        if "c_hat" in options:
            adjusted = _with_c_hat({name: answer_of(fit) for name, fit in named.items()}, options["c_hat"])
            named = {name: MLFit(fit, named[name].data) for name, fit in adjusted.items()}
        ranking = Ranking({name: answer_of(fit) for name, fit in named.items()}, {})
        result = Comparison(ranking, next(iter(named.values())).data, _warnings(ranking, checks))
        result.fits = {name: named[name] for name in ranking.fits}  # the user's own objects, and not copies
    emit(result.warnings)
    return result


def fit_all(
    data: CaptureData, models: Any, bayesian: bool, options: dict[str, Any], progress: bool | None = False
) -> Ranking:
    """Fit each of the models, or else the standard set for these data, and rank those that could be fitted."""
    if bayesian:
        options = {**options, "seed": checked_seed(options.get("seed"))}
    if models is None:
        models = search_for(captures_of(data)).standard_models()
    fit_one: Any = fit if bayesian else fit_ml
    fits, failed = {}, {}
    named = _models_by_name(models)
    with silenced():
        for name, model in Progress("Models", len(named), progress).through(named):
            try:
                own = {"priors": priors_that_apply(data, model, options["priors"])} if options.get("priors") else {}
                fits[name] = answer_of(fit_one(data, model, checks=False, **options | own))
            except (ModelError, np.linalg.LinAlgError) as error:
                failed[name] = str(error)
    if not fits:
        raise ModelError("No model could be fitted. " + next(iter(failed.values()), "Name at least one."))
    if options.get("priors"):
        check_own_priors(options["priors"], [fit.plan for fit in fits.values()])
    return Ranking(fits, failed)


def _models_by_name(models: Any) -> dict[str, Any]:
    """The models in a list, each under its own name; or those in a dict of models, under the user's names."""
    if isinstance(models, Mapping) and all(
        isinstance(given, (str, *kind_of(given).models)) for given in models.values()
    ):
        return {str(name): as_model(given) for name, given in models.items()}
    is_one_model = isinstance(models, str) or not isinstance(models, Iterable)
    return {str(model): model for model in map(as_model, [models] if is_one_model else models)}


def _named(fits: Any) -> dict[str, Any]:
    """The user's fits by name, once it is clear that they can be compared. Repeats of a model are numbered."""
    listed = list(fits.values() if isinstance(fits, Mapping) else fits) if isinstance(fits, Iterable) else []
    if not listed or not all(isinstance(fit, Result) and hasattr(fit, "model") for fit in listed):
        raise ModelError("compare takes a list of results from fit or fit_ml, or CaptureData.")
    if len({type(fit) for fit in listed}) > 1:
        raise ModelError("Bayesian and maximum-likelihood fits have no common score. Compare each kind apart.")
    check_comparable(map(answer_of, listed))
    if len({answer_of(fit).data.fingerprint() for fit in listed}) > 1:
        raise ModelError(
            "These fits are of different data sets or groupings, so their scores cannot be compared. Use one data set."
        )
    if isinstance(fits, Mapping):
        return {str(name): fit for name, fit in fits.items()}
    return by_model_name(listed)
