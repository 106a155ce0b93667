"""The recommended analysis, for those who do not know the model: search, sample, average, check and report."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescap._files import PathLike, check_writable
from bayescap._progress import Progress
from bayescap.data.capture_data import CaptureData, captures_of
from bayescap.data.read import read
from bayescap.engines.bayes.mixing import MIN_ESS, ROUGH_R_HAT
from bayescap.errors import BayescapWarning, DataError, ModelError, emit, silenced
from bayescap.inference.maximum import Maximum
from bayescap.inference.plan import Plan
from bayescap.inference.posterior import Run, pooled_ess, share_diverged
from bayescap.inference.protocol import Evidence, Options
from bayescap.inference.sampling import IN_AN_AVERAGE, checked_seed, run, sampled_together
from bayescap.inference.search import Search
from bayescap.priors import Priors, checked_priors
from bayescap.results.answer import answer_of, overall
from bayescap.results.averages import UNKNOWN_WEIGHT
from bayescap.results.check import CLOSURE, Check, as_table, as_warnings
from bayescap.results.density import as_compared
from bayescap.results.units import of_units
from bayescap.workflow import cautions
from bayescap.workflow.analysis import Analysis, Conclusion
from bayescap.workflow.compare import fit_all
from bayescap.workflow.comparisons import about_comparisons
from bayescap.workflow.kinds import kind_of, search_for, set_up
from bayescap.workflow.own_priors import check_own_priors
from bayescap.workflow.ranking import Ranking
from bayescap.workflow.sensitivity import average_sensitivity
from bayescap.workflow.wording import about_checks, about_priors

_LEAST_EFFORT = 0.2  # the shortest run for a model in the average, as a share of a full run
_SAMPLING_FAULT = 0.005  # the share of the average's draws that may diverge without a warning
_TOO_WIDE = 5.0  # an upper limit of this many times the estimate is imprecise
_FEW = 10  # animals; a smaller estimate counts as this many, since a wide ratio is then a small difference
_NO_BETTER_MODEL = "None of the other models that were tried fits better, so treat N as doubtful."


def analyse(
    data_or_path: CaptureData | PathLike,
    *,
    models: Sequence[Any] | None = None,
    bayesian: bool = True,
    priors: Priors | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    habitat: Any = None,
    mask: Any = None,
) -> Analysis:
    """Estimate abundance when you do not know which model suits the data. This is the recommended analysis.

    For a closed population, it first screens models by maximum likelihood. They let capture probability depend on the
    occasion, on earlier capture, on the individual, on the covariates and on the group. It then samples the plausible
    models and averages them. Last, it checks closure, goodness of fit and the influence of the priors. Data with
    intervals between their occasions get open-population models, lists get log-linear models, and captures at known
    detectors get spatial models of density.

    Parameters
    ----------
    data_or_path
        The capture data, or the path of a file that `read` can take without options.
    models
        The models to average, as names such as "Mh", formulas or model objects. By default a search chooses them.
    bayesian
        Whether to sample the models. If False, they are averaged by maximum likelihood, with AICc weights. That is
        quicker, but sparse data can then leave N with no upper limit.
    priors
        The priors, as a `Priors`. Leave it out for the default priors, and always if `bayesian` is False.
    seed
        A whole number that makes the random draws repeatable. By default one is chosen, and the result keeps it.
    progress
        Whether to show a progress bar. By default one is shown in a terminal or a notebook.
    habitat
        For captures at detectors, the polygon within which activity centres lie, as `SCR` takes it.
    mask
        For captures at detectors, a table of cells as `SCR` takes it. Density may then depend on its covariates.

    Returns
    -------
    Analysis
        The averaged estimates, with the findings, the checks and the warnings. Print it to read them.

    Examples
    --------
    >>> import bayescap as bc
    >>> answer = bc.analyse(bc.datasets.load("hares"), seed=1)
    >>> answer.findings[0]
    'Capture probability differs between animals.'
    """
    if priors is not None and not bayesian:
        raise ModelError("Maximum likelihood has no priors. Leave priors out, or set bayesian=True.")
    has_ground = habitat is not None or mask is not None
    if has_ground and models is not None:
        raise ModelError("With models=, give habitat and mask to each SCR, and leave them out here.")
    start = time.monotonic()
    with silenced():
        is_path = isinstance(data_or_path, str) or hasattr(data_or_path, "__fspath__")
        data: Any = read(data_or_path) if is_path else data_or_path  # type: ignore[arg-type]
        captures, search, sample = captures_of(data), None, None
        if models is not None:
            options = {"priors": priors, "seed": seed, "progress": progress} if bayesian else {}
            ranking = fit_all(data, models, bayesian, options, progress)
        else:
            search = search_for(captures)
            if has_ground:
                search.confine(habitat, mask)
            # In a Bayesian analysis the search only ranks the models, and the intervals come from sampling them.
            search.screen(Options(needs_intervals=not bayesian), Progress("Screening", None, progress, start))
            if bayesian:
                sample = _Sampler(search, checked_priors(priors), checked_seed(seed), progress, start)
                ranking = _sample_plausible(sample)
            elif search.named_fits():
                ranking = Ranking(search.to_average(), {})
            else:
                raise ModelError(
                    "No model has a maximum-likelihood estimate on these data. Leave bayesian=False out, so that the "
                    "models are sampled."
                )
        bar_for_priors = partial(Progress, "Other priors", wanted=progress, since=start)
        result = Analysis(_conclude(ranking.heaviest_first(), search, sample, bar_for_priors), data)
    emit(result.warnings)
    return result


@dataclass(frozen=True)
class _Sampler:
    """Samples the models that a search has chosen, under the user's priors and with one seed."""

    search: Search[Any]
    priors: Priors
    seed: int
    progress: bool | None
    start: float  # when the analysis began

    def __call__(self, weights: Mapping[Any, float], title: str = "Models") -> tuple[dict[str, Run], dict[str, str]]:
        """Sample each model for about as long as its weight deserves. It also gives the reason for any that fail."""
        tasks, work, failed = {}, {}, {}
        for model, weight in weights.items():
            try:
                options = Options(self.search.priors_for(model, self.priors), neighbours=self.search.estimates())
                plan = Plan(set_up(self.search.data, model, options))
                work[str(model)] = plan.graph.work
                tasks[str(model)] = partial(self._scored_run, plan, _effort(weight))
            except ModelError as error:
                failed[str(model)] = str(error)
        runs, unsampled = sampled_together(tasks, work, Progress(title, len(tasks), self.progress, self.start))
        return runs, failed | unsampled

    def _scored_run(self, plan: Plan, effort: float) -> Run:
        progress = False if self.progress is False else None
        fit = run(plan, seed=self.seed, progress=progress, effort=effort, purpose=IN_AN_AVERAGE)
        _ = fit.loo  # which is worked out now, while other models are being sampled
        return fit


def _sample_plausible(sample: _Sampler) -> Ranking:
    """Sample and rank the plausible models, each for about as long as its AICc weight deserves.

    A model that turns out to deserve over twice that effort is sampled again.
    """
    plausible = sample.search.plausible(sample.priors)
    fits, failed = sample(plausible)
    if not fits:
        raise ModelError(f"No model could be sampled. {next(iter(failed.values()))}")
    check_own_priors(sample.priors, [fit.plan for fit in fits.values()])
    ranking = Ranking(fits, failed)
    deserve_more = {
        fits[name].model: weight
        for name, weight in ranking.weights.items()
        if _effort(weight) > 2 * _effort(plausible[fits[name].model])
    }
    return Ranking(fits | sample(deserve_more, "Models, for longer")[0], failed) if deserve_more else ranking


def _effort(weight: float) -> float:
    """How long to sample a model with this weight, as a share of a full run."""
    return float(np.clip(1.25 * weight, _LEAST_EFFORT, 1))


def _conclude(
    ranking: Ranking, search: Search[Any] | None, sample: _Sampler | None, bar_for_priors: Callable[[int], Progress]
) -> Conclusion:
    """Check the best model and the priors, and gather the findings. `search` is None if the user named the models."""
    checks = ranking.best.checks(keen=True)
    sensitivity = None if ranking.ml else average_sensitivity(ranking, make_bar=bar_for_priors)
    if search is None or not search.named_fits():
        screen = pd.DataFrame({"aicc": [], "delta": []}).rename_axis("model")
        # Twice a difference in elpd is on the scale of AIC.
        behind = ranking.table.loc[list(ranking.fits), "delta"] * (1 if ranking.ml else 2)
        evidence = Evidence(ranking.fits, ranking.weights, ranking.fits, behind, {})
    else:
        screen = _table_of_search(search.named_fits())
        evidence = Evidence(
            ranking.fits,
            ranking.weights,
            search.named_fits(),
            screen["delta"].fillna(0),
            search.left_out,
            search.apart(),
        )
        # Advice to run this analysis is of no use within it.
        checks = [
            replace(check, remedy=_NO_BETTER_MODEL) if check.name != CLOSURE and not check.is_beyond_analyse else check
            for check in search.reconsidered(checks)
        ]
    shown, assumed = kind_of(ranking.best.model).sentences.findings(evidence)
    of_priors = about_priors(sensitivity) if sensitivity else []
    compared, of_sharing = about_comparisons(ranking.average(), _unshared(ranking, search, sample))
    findings = (*shown, *compared, *about_checks(checks), *of_priors, *assumed)
    # The search adds random effects as a precaution, and the check of the priors says if their SDs matter.
    of_models = [one for one in _warnings(ranking, checks) if search is None or one.code != "few-levels"]
    warnings = (
        *of_models,
        *(search.warnings() if search else ()),
        *of_sharing,
        *(sensitivity.warnings if sensitivity else ()),
    )
    if search is not None and not search.chooses_models:
        warnings += tuple(
            cautions.rival_structures(search.named_fits(), screen["delta"], ranking.average().abundance())
        )
    return Conclusion(ranking, screen, as_table(checks), sensitivity, findings, warnings)


def _unshared(ranking: Ranking, search: Search[Any] | None, sample: _Sampler | None) -> Iterator[Any]:
    """The fits that share least about detection. One that is not in the average is sampled only if it is wanted."""
    if search is None or sample is None:
        yield from search.unshared_fits() if search else ()
    elif (model := search.unshared_model(sample.priors)) is not None:
        yield from [ranking.fits[str(model)]] if str(model) in ranking.fits else sample({model: 0.0})[0].values()


def _table_of_search(fits: Mapping[str, Maximum]) -> pd.DataFrame:
    """A row for each model that the search fitted, with its AICc, its number of parameters and its overall N."""
    table = pd.DataFrame({"aicc": {name: fit.qaicc(1.0) for name, fit in fits.items()}}).rename_axis("model")
    with np.errstate(invalid="ignore"):
        table["delta"] = table["aicc"] - table["aicc"].min()
    table["n_parameters"] = [fit.n_parameters for fit in fits.values()]
    if next(iter(fits.values())).data.by_period:
        table["estimate"] = [total.estimate for total in overall(list(fits.values()))]
    else:
        table["estimate"] = [np.nansum(fit.estimates.value) for fit in fits.values()]
    return table


def _warnings(ranking: Ranking, checks: Sequence[Check]) -> list[BayescapWarning]:
    """The warnings that bear on the averaged answer. A fault in a model with little weight does not."""
    data, fits, weights = ranking.data, ranking.fits, ranking.weights
    average = ranking.average().abundance()
    warnings = [*data.warnings, *as_warnings(checks)]
    warnings += cautions.inherited(fits, weights, {"no-recaptures"}, 0.1)
    blanks = {"confounded"} if data.by_period else set()
    remaining = (cautions.OF_DATA - {"no-recaptures"} - blanks) | cautions.OF_TOTALS
    warnings += cautions.inherited(fits, weights, blanks, UNKNOWN_WEIGHT)
    warnings += cautions.inherited(fits, weights, remaining, 0.5)
    warnings += cautions.about_empty_units(fits, average)
    rivals = cautions.rival_families(fits, ranking.table)
    # The average carries the disagreement, unless its interval leaves a family's own estimate out.
    left_out = [(estimate < average["lower"]) | (estimate > average["upper"]) for estimate in rivals.values()]
    warnings += cautions.disagreement(rivals, data, np.any(left_out, axis=0))
    if ranking.ml:
        warnings += [*cautions.unbounded(fits, weights), *cautions.at_number_seen(fits, weights)]
        warnings += cautions.pulled_up(fits, weights)
    else:
        warnings += cautions.inherited(fits, weights, _sampling_faults(fits, weights), 0.25)
    too_wide = average["upper"] > _TOO_WIDE * np.maximum(average["estimate"], _FEW)
    if len(vague := average.index[np.isfinite(average["upper"]) & too_wide]):
        message = (
            f"The upper limit of N is over {_TOO_WIDE:.0f} times the estimate{of_units(vague, data)}, so the data "
            "give little more than a lower bound on N. Base any decision on the lower end of the interval, and add "
            f"{kind_of(ranking.best.model).sentences.occasions} if you can."
        )
        warnings.append(BayescapWarning("imprecise", message))
    return warnings


def _sampling_faults(fits: Mapping[str, Any], weights: pd.Series) -> set[str]:
    """The codes of the sampler's warnings that are worth passing on.

    Each model's chains are short, so they are judged by what they add up to in the average.
    """
    runs = [(weights[name], fit) for name, fit in fits.items()]
    diverged, ess = share_diverged(runs), pooled_ess(runs)
    unmixed = sum(weight for weight, fit in runs if fit.mixing.worst_r_hat > ROUGH_R_HAT)
    harmless = {"divergences": diverged <= _SAMPLING_FAULT, "poor-mixing": ess >= MIN_ESS and unmixed < 0.25}
    return {code for code in cautions.OF_SAMPLING if not harmless.get(code)}


def report(
    data: CaptureData | PathLike,
    path: PathLike = "report.html",
    *,
    models: Sequence[Any] | None = None,
    bayesian: bool = True,
    priors: Priors | None = None,
    seed: int | None = None,
    title: str | None = None,
    progress: bool | None = None,
    habitat: Any = None,
    mask: Any = None,
) -> Path:
    """Run `analyse`, and write its result to one HTML page that needs no other file.

    Parameters
    ----------
    data
        The capture data, or the path of a file that `read` can take without options.
    path
        Where to write the page. If the page cannot be written after all, the answer is printed so that it is not lost.
    models
        The models to average, as names such as "Mh", formulas or model objects. By default a search chooses them.
    bayesian
        Whether to sample the models. If False, they are averaged by maximum likelihood, with AICc weights.
    priors
        The priors, as a `Priors`. Leave it out for the default priors, and always if `bayesian` is False.
    seed
        A whole number that makes the random draws repeatable. By default one is chosen, and the page gives it.
    title
        The page's heading. By default it names the file, if the data came as a path.
    progress
        Whether to show a progress bar. By default one is shown in a terminal or a notebook.
    habitat
        For captures at detectors, the polygon within which activity centres lie, as `SCR` takes it.
    mask
        For captures at detectors, a table of cells as `SCR` takes it. Density may then depend on its covariates.

    Returns
    -------
    pathlib.Path
        The path of the page.

    Examples
    --------
    >>> import bayescap as bc
    >>> bc.report(bc.datasets.load("hares"), "hares.html", bayesian=False).name
    'hares.html'
    """
    check_writable(path)
    answer = analyse(
        data, models=models, bayesian=bayesian, priors=priors, seed=seed, progress=progress, habitat=habitat, mask=mask
    )
    if not isinstance(data, CaptureData):
        title = title or f"{as_compared(answer_of(answer)).noun.capitalize()} from {Path(data).name}"
    try:
        return answer.report(path, title=title)
    except DataError:
        print(answer)  # the caller gets no Analysis from this function, so it would otherwise be lost
        raise
