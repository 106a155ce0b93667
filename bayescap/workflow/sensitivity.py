"""How much of the answer comes from the prior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap._summary import Summarised, Summary
from bayescap.errors import BayescapWarning, ModelError, emit, of_groups
from bayescap.priors import Prior, Priors
from bayescap.results.sampled import summarise
from bayescap.workflow.runs import Run
from bayescap.workflow.sampling import run

AS_FITTED, TOTAL = "as fitted", "(total)"
# The prior drives an answer if the median moves by this share of the interval, or the upper limit by that.
_MEDIAN_SHIFT, _UPPER_SHIFT = 0.15, 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Summarised):
    """N under several priors.

    Attributes
    ----------
    table
        Indexed by (group, prior): the median, the HPD limits, and the shifts of the median and of the upper
        limit as shares of the fitted interval's width. Under a model for N across groups, "(total)" is one more group.
    prior_driven
        The groups whose answer the prior drives.
    """

    table: pd.DataFrame
    prior_driven: tuple[str, ...]
    warnings: tuple[BayescapWarning, ...]

    def summary(self) -> Summary:
        notes = [] if self.prior_driven else ["N moves little beside its own uncertainty: the data drive this answer."]
        caption = "N with 95% HPD interval; shifts are shares of the fitted interval's width"
        return Summary("Prior sensitivity", [], {caption: self.table}, notes, self.warnings)


def reasonable_priors(priors: Priors, used: Mapping[str, Prior], on_n: bool) -> dict[str, Priors]:
    """A tighter and a wider version of each of those `used`; and with `on_n`, the other prior on N."""
    options = {
        "intercept": [Prior("Logistic", s=2), Prior("Normal", sigma=1)],
        "effects": [Prior("Normal", sigma=0.75), Prior("Normal", sigma=3)],
        "sigma": [Prior("HalfNormal", sigma=0.75), Prior("HalfNormal", sigma=3)],
        "tau": [Prior("LogNormal", mu=2.5, sigma=1.25), Prior("LogNormal", mu=0.5, sigma=1.25)],
        "gap": [Prior("HalfNormal", sigma=1.25), Prior("HalfNormal", sigma=5)],
        "pi": [Prior("Dirichlet", a=3)],
        "alpha": [Prior("Beta", alpha=1, beta=1), Prior("Beta", alpha=19, beta=1)],
        "abundance_effects": [Prior("Normal", sigma=0.5), Prior("Normal", sigma=3)],
        "abundance_cv": [Prior("HalfNormal", sigma=0.5), Prior("HalfNormal", sigma=2)],
        "survival": [Prior("Logistic", s=2), Prior("Normal", sigma=1)],
        "recruitment": [Prior("Normal", sigma=0.75), Prior("Normal", sigma=3)],
        "emigration": [Prior("Normal", mu=-1.5, sigma=1)],
        "interactions": [Prior("Normal", sigma=0.5), Prior("Normal", sigma=2)],
        "higher_interactions": [Prior("Normal", sigma=0.25), Prior("Normal", sigma=1)],
        "between_groups": [Prior("HalfNormal", sigma=0.3), Prior("HalfNormal", sigma=1.5)],
    }
    found = {
        f"{name} ~ {prior}": replace(priors, **{name: prior})  # type: ignore[arg-type]
        for name in used
        for prior in options.get(name, [])
        if prior != used[name]
    }
    if not on_n:
        return found
    other = "uniform" if priors.abundance == "1/N" else "1/N"
    return {f"N ~ {other}": replace(priors, abundance=other), **found}


def refitted(post: Run, priors: Priors, effort: float | None = None) -> Run:
    """The same fit under other priors; with `effort`, as a part of an average."""
    other, seed, backend = post.plan.under(priors), post.settings.seed, post.settings.backend
    if effort is None:
        return run(other, post.settings.draws, seed=seed, backend=backend, progress=False, target_accept=0.95)
    return run(other, seed=seed, backend=backend, progress=False, effort=effort)


def table_of(size: FloatArray, fit: Run) -> pd.DataFrame:
    """From draws of N for that fit's data. Shifts of under one animal at each of many sites add up in their total."""
    index = fit.data.units.index
    size = size.reshape(-1, len(index))
    if getattr(fit.model, "abundance", None):
        size, index = np.column_stack([size.sum(axis=1), size]), index.insert(0, TOTAL)
    return pd.DataFrame([summarise(column, 0.95) for column in size.T], index)


def check_alternatives(alternatives: object) -> None:
    if not isinstance(alternatives, Mapping) or not all(isinstance(one, Priors) for one in alternatives.values()):
        raise ModelError("Give alternatives as a dict of names and Priors.")


def prior_sensitivity(post: Run, alternatives: Mapping[str, Priors] | None) -> Sensitivity:
    check_alternatives({} if alternatives is None else alternatives)
    if np.isnan(post.settings.target_accept):
        raise ModelError("This posterior came from your own trace, so it cannot be refitted here. Use fit.")
    tables, unsettled = {AS_FITTED: table_of(post.abundances["N"], post)}, []
    plan = post.plan
    chosen = (
        reasonable_priors(plan.priors, plan.priors_used, plan.has_prior_on_n) if alternatives is None else alternatives
    )
    for name, priors in chosen.items():
        try:
            refit = refitted(post, priors)
        except ModelError:
            if alternatives is not None:
                raise
            # Only a uniform prior on N can be refused here. It is tried with a bound, where one is possible.
            bound = int(10 * tables[AS_FITTED]["upper"].max())
            name = f"{name} up to {bound}"
            try:
                refit = refitted(post, replace(priors, max_abundance=bound))
            except ModelError:
                unsettled.append(f"{name} (not possible for this model)")
                continue
        tables[name] = table_of(refit.abundances["N"], post)
        if not refit.mixing.mixed:
            unsettled.append(f"{name} (its chains did not mix)")
    result = tabulated(tables, unsettled)
    emit(result.warnings)
    return result


def tabulated(
    abundances: Mapping[str, pd.DataFrame], unsettled: list[str], upper_shift: float = _UPPER_SHIFT
) -> Sensitivity:
    """From an abundance table under each prior, `AS_FITTED` among them."""
    tables = {name: table[["estimate", "lower", "upper"]].copy() for name, table in abundances.items()}
    base = tables[AS_FITTED]
    width = np.maximum(base["upper"] - base["lower"], 1)
    for table in tables.values():
        # N is a whole number, so a move of one animal is only rounding.
        for shift, column in (("median_shift", "estimate"), ("upper_shift", "upper")):
            move = table[column] - base[column]
            table[shift] = move.where(move.abs() > 1, 0 * move) / width
    by_prior = pd.concat(tables, names=["prior"]).reorder_levels([*base.index.names, "prior"])
    table = by_prior.iloc[np.arange(len(by_prior)).reshape(len(tables), -1).T.ravel()]
    moved = (table["median_shift"].abs() > _MEDIAN_SHIFT) | (table["upper_shift"].abs() > upper_shift)
    driven = tuple(base.index[moved.to_numpy().reshape(len(base), -1).any(axis=1)])
    found = []
    if driven:
        where = " for the total" if TOTAL in driven else of_groups(driven)
        message = (
            f"Reasonable priors give clearly different answers{where}, so the data alone do not settle N. "
            "Report the range, justify a prior from other studies, or collect more occasions."
        )
        found.append(BayescapWarning("prior-driven", message))
    if unsettled:
        message = f"Not checked reliably: {'; '.join(unsettled)}. Refit under these yourself if they matter."
        found.append(BayescapWarning("sensitivity-incomplete", message))
    return Sensitivity(table, driven, tuple(found))
