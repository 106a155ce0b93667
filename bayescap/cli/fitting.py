"""The commands that fit models."""

import inspect
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import bayescap as bc
from bayescap._files import expand_home
from bayescap.cli.options import (
    CHat,
    Json,
    Likelihood,
    Ml,
    Models,
    Predict,
    Seed,
    Source,
    assignments,
    refuse,
    sites_in,
    specified,
    with_source,
)
from bayescap.cli.output import check_destinations, show, then_writing, warn
from bayescap.errors import BayescapError, DataError, ModelError


def _abundance(result: Any) -> dict[str, Any]:
    """The JSON fields for N in each group and for the differences between groups."""
    return {"abundance": result.abundance(), "differences": result.contrasts()}


def _show_with_prediction(result: Any, summary: Any, fields: dict[str, Any] | None, sites: Any) -> None:
    """Print the result, with N predicted at `sites` if there is such a table. A failed prediction does not cost it."""
    if sites is not None:
        try:
            predicted = result.predict(sites)
        except BayescapError:
            show(summary, fields)
            raise
        table = predicted.abundance().drop(columns="observed")
        tables = {**summary.tables, "Predicted N, with 95% interval": table}
        summary = replace(summary, tables=tables, warnings=(*summary.warnings, *predicted.warnings))
        fields = fields and fields | {"predicted": table}
    show(summary, fields)


@with_source
def analyse(
    source: Source,
    models: Models = None,
    ml: Ml = False,
    seed: Seed = None,
    page: Annotated[Path | None, typer.Option("--report", "-o", help="Also write this HTML page.")] = None,
    save: Annotated[Path | None, typer.Option(help="Also write the analysis to this netCDF file.")] = None,
    predict: Predict = None,
    as_json: Json = False,
) -> None:
    """Start here: N averaged over the plausible models, with checks."""
    check_destinations({"--save": save, "--report": page}, [*source.files, predict])
    sites = sites_in(predict)
    result = bc.analyse(source.load(), models=models, bayesian=not ml, seed=seed)
    fields = None
    if as_json:
        fields = {**_abundance(result), "seed": result.seed, "findings": result.findings}
        fields |= {"models": result.comparison.table, "checks": result.checks}
    with then_writing((save, result.save), (page, partial(result.report, title=_title(source)))):
        _show_with_prediction(result, result.summary(), fields, sites)


@with_source
def fit(
    source: Source,
    model: Annotated[
        str, typer.Option("--model", "-m", help="A name such as Mh or POPAN, or a formula: '~ time + mass'.")
    ] = "M0",
    ml: Ml = False,
    as_json: Json = False,
    seed: Seed = None,
    save: Annotated[Path | None, typer.Option(help="Also write the fit to this netCDF file.")] = None,
    heterogeneity: Annotated[
        str | None, typer.Option(help="For a formula: logit-normal, mixture or beta-binomial.")
    ] = None,
    classes: Annotated[int, typer.Option(help="Classes in a mixture.")] = 2,
    pooling: Annotated[str | None, typer.Option(help="Of detection across groups: none, complete or partial.")] = None,
    fix: Annotated[list[str] | None, typer.Option(help="Hold a parameter: c=0. Repeatable.")] = None,
    misidentification: Annotated[bool, typer.Option("--misidentification", help="Estimate alpha.")] = False,
    abundance: Annotated[str | None, typer.Option(help="A formula for N across groups: '~ cover'.")] = None,
    abundance_family: Annotated[str, typer.Option(help="poisson or negative-binomial.")] = "poisson",
    formula: Annotated[
        list[str] | None, typer.Option(help="For an open model, a parameter's formula: 'phi ~ period'. Repeatable.")
    ] = None,
    emigration: Annotated[str | None, typer.Option(help="For RobustDesign: none, random or markovian.")] = None,
    predict: Predict = None,
    nodes: Annotated[int | None, typer.Option(help="Gauss-Hermite nodes; MARK uses 101.")] = None,
    likelihood: Likelihood = None,
    c_hat: CHat = None,
    interval: Annotated[
        str | None, typer.Option(help="For maximum likelihood: lognormal (the default) or profile.")
    ] = None,
    abundance_prior: Annotated[str | None, typer.Option(help="1/N (the default) or uniform.")] = None,
    max_abundance: Annotated[int | None, typer.Option(help="An upper bound on each group's N.")] = None,
    method: Annotated[str | None, typer.Option(help="conditional (the default) or augmentation.")] = None,
    augment: Annotated[int | None, typer.Option(help="The size of each group's augmented list.")] = None,
    draws: Annotated[int | None, typer.Option(help="Kept draws per chain.")] = None,
    tune: Annotated[int | None, typer.Option(help="Tuning draws per chain.")] = None,
    chains: Annotated[int | None, typer.Option(help="4 by default.")] = None,
    target_accept: Annotated[float | None, typer.Option(help="Higher takes smaller steps.")] = None,
    backend: Annotated[str | None, typer.Option(help="auto (the default), native or pymc.")] = None,
) -> None:
    """Fit one model of your choice: each group's N, and the differences between groups."""
    fixed = {name: values if len(values) > 1 else values[0] for name, values in assignments(fix, "--fix").items()}
    options = specified(heterogeneity=heterogeneity, pooling=pooling, abundance=abundance, emigration=emigration)
    options |= specified(fixed=fixed or None, misidentification=misidentification or None)
    options |= {"classes": classes} if classes != 2 else {}
    options |= {"abundance_family": abundance_family} if abundance_family != "poisson" else {}
    data = source.load()
    chosen = _chosen_model(model, formula or [], options, data)
    sampling = specified(method=method, augment=augment, draws=draws, tune=tune, chains=chains)
    sampling |= specified(target_accept=target_accept, backend=backend)
    maximising = specified(likelihood=likelihood, c_hat=c_hat)
    of_prior = specified(abundance_prior=abundance_prior, max_abundance=max_abundance)
    check_destinations({"--save": save}, [*source.files, predict])
    sites = sites_in(predict)
    result: Any
    if ml:
        refuse(sampling | of_prior, "does not go with --ml")
        result = bc.fit_ml(data, chosen, nodes=nodes, **maximising)
        facts = {name: getattr(result, name) for name in ("likelihood", "neg2loglik", "n_parameters", "aicc")}
    else:
        refuse(maximising | specified(interval=interval), "needs --ml")
        priors = bc.Priors(**specified(abundance=abundance_prior, max_abundance=max_abundance))
        result = bc.fit(data, chosen, priors=priors, seed=seed, nodes=nodes, **sampling)
        facts = {name: getattr(result, name) for name in ("method", "seed", "converged")}
    summary = result.summary(**specified(interval=interval))
    fields = None
    if as_json:
        fields = {"model": str(chosen), **facts, **_abundance(result), "parameters": result.parameters()}
        fields["abundance"] = next(iter(summary.tables.values()))
    with then_writing((save, result.save)):
        _show_with_prediction(result, summary, fields, sites)


@with_source
def compare(
    source: Source,
    models: Models = None,
    bayesian: Annotated[bool, typer.Option("--bayesian/--ml", help="Rank by PSIS-LOO, or by AICc.")] = False,
    likelihood: Likelihood = None,
    c_hat: CHat = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Fit several models, rank them, and average N."""
    options = specified(likelihood=likelihood, c_hat=c_hat)
    if bayesian:
        refuse(options, "does not go with --bayesian")
        options = {"seed": seed}
    result = bc.compare(source.load(), models, bayesian=bayesian, **options)
    show(result.summary(), {"models": result.table, **_abundance(result.average())} if as_json else None)


@with_source
def report(
    source: Source,
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path("report.html"),
    models: Models = None,
    ml: Ml = False,
    seed: Seed = None,
    title: Annotated[str | None, typer.Option(help="The page's heading.")] = None,
) -> None:
    """Run analyse, and write it to one self-contained HTML page."""
    check_destinations({"--output": output}, source.files)
    result = bc.analyse(source.load(), models=models, bayesian=not ml, seed=seed)
    try:
        result.report(output, title=title or _title(source))
    except DataError:
        show(result.summary(), None)  # with no page, this is the only record of the analysis
        raise
    print(expand_home(output), flush=True)
    warn(result.warnings)


def _title(source: Source) -> str:
    """The heading of a report, which names the data's file."""
    # A file's name need not be valid text, but a page's title must be.
    name = Path(source.source).name.encode(errors="replace").decode()
    return f"Abundance from {name}"


def _chosen_model(name: str, formulas: list[str], options: dict[str, Any], data: Any) -> Any:
    """The model that `fit`'s flags describe. Each of the `formulas` is such as 'phi ~ period'.

    `name` may be a whole call, such as "POPAN(p='~ period')". It may also be the first argument of a model that suits
    the data, such as a log-linear formula for lists.
    """
    from bayescap.data.capture_data import captures_of
    from bayescap.workflow.kinds import DEFAULT, KINDS, called_model

    for parameter, tilde, terms in (text.partition("~") for text in formulas):
        if not tilde or not parameter.strip():
            raise ModelError("Write --formula with its parameter first, as in 'phi ~ period'.")
        options[parameter.strip()] = f"~{terms}"
    called = called_model(name)
    if called is None:
        kind = next((kind for kind in KINDS if kind.claims(name, captures_of(data))), DEFAULT)
        model_class, arguments = kind.models[0], [name]
    elif not options:
        return called
    elif "(" in name:
        raise ModelError(f"Give {next(iter(options))} within the brackets of --model, or leave the brackets out.")
    else:
        model_class, arguments = type(called), []
    for option in options.keys() - inspect.signature(model_class).parameters.keys():
        raise ModelError(f"The model {name!r} takes no {option}. Leave that out.")
    return model_class(*arguments, **options)
