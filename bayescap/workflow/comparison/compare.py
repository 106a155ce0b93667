"""compare: rank models, set their abundances side by side, and average them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bayescap.data.capture_data import CaptureData, captures_of
from bayescap.errors import BayescapWarning, ModelError, emit, silenced
from bayescap.inference.sampling import checked_seed
from bayescap.results.answer import answer_of
from bayescap.results.check import as_warnings
from bayescap.workflow.comparison import cautions
from bayescap.workflow.comparison.comparison import Comparison
from bayescap.workflow.comparison.ranking import Ranking, check_comparable
from bayescap.workflow.fit import fit
from bayescap.workflow.fit_ml import fit_ml
from bayescap.workflow.kinds import as_model, search_for
from bayescap.workflow.result import Result

# Models' own warnings reach the comparison if they hold this much weight.
_MATTERS = 0.25


def _warnings(ranking: Ranking, checks: bool) -> tuple[BayescapWarning, ...]:
    data, fits, weights = ranking.data, ranking.fits, ranking.weights
    found = list(data.warnings)
    for failure in as_warnings(ranking.best.checks() if checks else ()):
        prefix = f"{weights.index[0]}, the best model: " if failure.code == "misfit" else ""
        found.append(BayescapWarning(failure.code, prefix + failure.message))
    found += cautions.disagreement(cautions.rival_families(fits, ranking.table), data.units)
    serious = cautions.OF_DATA | cautions.OF_TOTALS | cautions.OF_SAMPLING | cautions.OF_PRECISION
    found += cautions.inherited(fits, weights, serious, _MATTERS)
    if not data.units.all():
        found += cautions.about_empty_units(fits, ranking.average().abundance())
    if ranking.ml:
        if not any(warning.code == "imprecise" for warning in found):
            found += cautions.pulled_up(fits, weights)
        return (*found, *cautions.unbounded(fits, weights), *cautions.at_number_seen(fits, weights))
    return (*found, *cautions.unreliable_loo(fits))


def compare(
    fits: CaptureData | Iterable[Result] | Mapping[str, Result],
    models: Sequence[Any] | None = None,
    *,
    bayesian: bool = False,
    checks: bool = True,
    **options: Any,
) -> Comparison:
    """Rank models by AICc (maximum likelihood) or PSIS-LOO (Bayesian), ready for averaging.

    Parameters
    ----------
    fits
        Fits of one data set, as a list or a dict by name; or the data, to have the models fitted here.
    models
        With data, the models to fit. By default, the standard set for that kind of data.
    bayesian
        With data, use `fit` and not `fit_ml`.
    checks
        Whether to check closure, and the fit of the best model.
    **options
        With data, passed to every fit, such as `likelihood` or `seed`.

    Examples
    --------
    >>> import bayescap as bc
    >>> comparison = bc.compare(bc.datasets.load("hares"))
    >>> comparison.table.index[0], [warning.code for warning in comparison.warnings]
    ('Mh2', ['families-disagree'])
    """
    if isinstance(fits, CaptureData):
        data, given, ranking = fits, None, fit_all(fits, models, bayesian, options)
    elif models is not None or bayesian or options:
        raise ModelError("models and options apply when compare is given data. These are fits already.")
    else:
        given = _named(fits)
        data, ranking = next(iter(given.values())).data, Ranking({k: answer_of(v) for k, v in given.items()}, {})
    result = Comparison(ranking, data, _warnings(ranking, checks), given)
    emit(result.warnings)
    return result


def fit_all(data: CaptureData, models: Any, bayesian: bool, options: dict[str, Any]) -> Ranking:
    if bayesian:
        options = {**options, "seed": checked_seed(options.get("seed"))}
    if models is None:
        models = search_for(captures_of(data)).standard_models()
    one_model = isinstance(models, str) or not isinstance(models, Iterable)
    fit_one: Any = fit if bayesian else fit_ml
    fits, failed = {}, {}
    with silenced():
        for model in dict.fromkeys(map(as_model, [models] if one_model else models)):
            try:
                fits[str(model)] = answer_of(fit_one(data, model, checks=False, **options))
            except (ModelError, np.linalg.LinAlgError) as error:
                failed[str(model)] = str(error)
    if not fits:
        raise ModelError("No model could be fitted. " + next(iter(failed.values()), "Name at least one."))
    return Ranking(fits, failed)


def _named(fits: Any) -> dict[str, Any]:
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
    names = [str(fit.model) for fit in listed]
    numbered = [
        name + (f" #{names[: i + 1].count(name)}" if names.count(name) > 1 else "") for i, name in enumerate(names)
    ]
    return dict(zip(numbered, listed, strict=True))
