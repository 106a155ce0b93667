"""The commands."""

import tomllib
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import bayescap as bc
from bayescap._files import check_writable
from bayescap.cli.models import chosen_model
from bayescap.cli.output import show, warn
from bayescap.cli.source import Source, assignments, sites_in, with_source
from bayescap.errors import DataError, ModelError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Seed = Annotated[int | None, typer.Option(help="Makes the result repeatable.", show_default=False)]
Models = Annotated[
    list[str] | None, typer.Option("--model", "-m", help="Repeatable. By default, they are chosen for you.")
]
Likelihood = Annotated[str | None, typer.Option(help="For maximum likelihood: conditional (the default) or full.")]
CHat = Annotated[float | None, typer.Option(help="For maximum likelihood: overdispersion.")]
Predict = Annotated[Path | None, typer.Option(help="A table of sites that were not sampled, to predict N at.")]
Ml = Annotated[bool, typer.Option("--ml", help="Use maximum likelihood.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"bayescap {bc.__version__}")
        raise typer.Exit


@app.callback()
def _root(version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True)] = False) -> None:
    """How many are there? Abundance from capture-recapture data. Try: bayescap analyse mice"""


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _refuse(options: dict[str, Any], reason: str) -> None:
    if options:
        raise ModelError(f"--{next(iter(options)).replace('_', '-')} {reason}.")


def _abundance(result: Any) -> dict[str, Any]:
    return {"abundance": result.abundance(), "differences": result.contrasts()}


def _show_with_prediction(result: Any, summary: Any, fields: dict[str, Any] | None, sites: Path | None) -> None:
    if sites is not None:
        predicted = result.predict(sites_in(sites))
        table = predicted.abundance().drop(columns="observed")
        tables = {**summary.tables, "Predicted N, with 95% interval": table}
        summary = replace(summary, tables=tables, warnings=(*summary.warnings, *predicted.warnings))
        fields = fields and fields | {"predicted": table}
    show(summary, fields)


@app.command("analyze", hidden=True)
@app.command("analyse")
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
    for output in filter(None, (page, save)):
        _check_output(source, output)
    result = bc.analyse(source.load(), models=models, bayesian=not ml, seed=seed)
    if save is not None:
        result.save(save)
    if page is not None:
        result.report(page, title=f"Abundance from {Path(source.source).name}")
    fields = None
    if as_json:
        fields = {**_abundance(result), "seed": result.seed, "findings": result.findings}
        fields |= {"models": result.comparison.table, "checks": result.checks}
    _show_with_prediction(result, result.summary(), fields, predict)


@app.command()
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
    options = _given(heterogeneity=heterogeneity, pooling=pooling, abundance=abundance, emigration=emigration)
    options |= _given(fixed=fixed or None, misidentification=misidentification or None)
    options |= {"classes": classes} if classes != 2 else {}
    options |= {"abundance_family": abundance_family} if abundance_family != "poisson" else {}
    chosen = chosen_model(model, formula or [], options, (data := source.load()).kind == "lists")
    sampling = _given(
        method=method,
        augment=augment,
        draws=draws,
        tune=tune,
        chains=chains,
        target_accept=target_accept,
        backend=backend,
    )
    maximising = _given(likelihood=likelihood, c_hat=c_hat)
    if save is not None:
        _check_output(source, save)
    result: Any
    if ml:
        _refuse(
            sampling | _given(abundance_prior=abundance_prior, max_abundance=max_abundance), "does not go with --ml"
        )
        result = bc.fit_ml(data, chosen, nodes=nodes, **maximising)
        facts = {name: getattr(result, name) for name in ("likelihood", "neg2loglik", "n_parameters", "aicc")}
    else:
        _refuse(maximising | _given(interval=interval), "needs --ml")
        priors = bc.Priors(**_given(abundance=abundance_prior, max_abundance=max_abundance))
        result = bc.fit(data, chosen, priors=priors, seed=seed, nodes=nodes, **sampling)
        facts = {name: getattr(result, name) for name in ("method", "seed", "converged")}
    summary = result.summary(**_given(interval=interval))
    if save is not None:
        result.save(save)
    fields = None
    if as_json:
        fields = {"model": str(chosen), **facts, **_abundance(result), "parameters": result.parameters()}
        fields["abundance"] = next(iter(summary.tables.values()))
    _show_with_prediction(result, summary, fields, predict)


@app.command()
@with_source
def describe(source: Source, as_json: Json = False) -> None:
    """Show how a file was understood."""
    data = source.load()
    fields = {name: getattr(data, name) for name in ("layout", "n_observed", "n_occasions", "occasions", "groups")}
    fields |= {"columns": data.columns, "group_labels": data.group_labels.to_dict("list")}
    fields |= {"covariates": list(data.covariates), "group_covariates": data.group_covariates}
    if data.kind != "batch":
        fields["f"] = data.capture_frequencies().stack().rename("animals")
    if data.kind != "counts":
        fields["by_occasion"] = data.occasion_statistics()
    show(data.summary(), fields if as_json else None)


@app.command()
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
    options = _given(likelihood=likelihood, c_hat=c_hat)
    if bayesian:
        _refuse(options, "does not go with --bayesian")
        options = {"seed": seed}
    result = bc.compare(source.load(), models, bayesian=bayesian, **options)
    show(result.summary(), {"models": result.table, **_abundance(result.average())} if as_json else None)


@app.command()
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
    data = source.load()
    _check_output(source, output)
    result = bc.analyse(data, models=models, bayesian=not ml, seed=seed)
    print(result.report(output, title=title or f"Abundance from {Path(source.source).name}"), flush=True)
    warn(result.warnings)


def _check_output(source: Source, output: Path) -> None:
    check_writable(output)
    if output.exists() and Path(source.source).exists() and output.samefile(source.source):
        raise DataError(f"{output} is the data file, and would be overwritten. Choose another name.")


@app.command()
@with_source
def estimators(
    source: Source,
    cutoff: Annotated[int, typer.Option(help="The most sightings of an animal counted as rare.")] = 10,
    seed: Annotated[int, typer.Option(help="For the bootstrap.")] = 0,
    as_json: Json = False,
) -> None:
    """Estimates that have a formula: Chao, jackknife, Schnabel, Carle-Strub and others, as the data allow."""
    from bayescap._summary import Summary
    from bayescap.data.capture_data import captures_of

    data = source.load()
    table = bc.estimators(data, cutoff=cutoff, seed=seed)
    alike: dict[tuple[str, str], list[str]] = {}
    for (group, name), note in table["note"].items():
        if note:
            alike.setdefault((f" ({group})" * (len(data.groups) > 1), note), []).append(name)
    notes = [f"{', '.join(names)}{where}: {note}." for (where, note), names in alike.items()]
    for applies, rows in table.groupby("applies", sort=False):
        notes.append(f"Use {', '.join(rows.index.unique('estimator'))} for {applies}.")
    tables = {"N, with 95% interval": table.drop(columns=["note", "applies"])}
    summary = Summary("Estimators", [captures_of(data).headline()], tables, notes, data.warnings)
    show(summary, {"abundance": table} if as_json else None)


@app.command()
@with_source
def cjs_tests(source: Source, as_json: Json = False) -> None:
    """The m-array of an open population, and tests 2 and 3 for transience and trap dependence."""
    found = bc.cjs_tests(source.load())
    summary = found.summary()
    fields = {"tests": found.tests, "m_array": found.m_array, "c_hat": found.c_hat}
    show(replace(summary, tables={"m-array": found.m_array, **summary.tables}), fields if as_json else None)


@app.command()
@with_source
def jolly_seber(
    source: Source,
    heterogeneity: Annotated[bool, typer.Option("--heterogeneity", help="Hwang and Chao's correction.")] = False,
    kind: Annotated[str, typer.Option(help="open, death-only or birth-only.")] = "open",
    bias_corrected: Annotated[bool, typer.Option("--bias-corrected", help="Seber's small-sample forms.")] = False,
    only: Annotated[str | None, typer.Option(help="One group to analyse; by default they are pooled.")] = None,
    as_json: Json = False,
) -> None:
    """Abundance, survival and recruitment in an open population."""
    data = source.load(statistics=True)
    result = bc.jolly_seber(data, heterogeneity=heterogeneity, kind=kind, bias_corrected=bias_corrected, group=only)
    show(result.summary(), {"table": result.table, "cv": result.cv} if as_json else None)


@app.command()
def study(
    plan: Annotated[
        Path | None, typer.Argument(help="A TOML file of estimators and scenarios.", show_default=False)
    ] = None,
    vary: Annotated[
        list[str] | None, typer.Option("--set", help="A simulate parameter and its levels: p=0.1,0.2.")
    ] = None,
    estimator: Annotated[
        list[str] | None, typer.Option("--estimator", "-e", help="Such as ml:Mh, bayes:M0 or chao2.")
    ] = None,
    replicates: Annotated[int | None, typer.Option(help="Per scenario; 1000 by default.")] = None,
    seed: Seed = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A folder for results; a rerun resumes.")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Local processes; by default one per core.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address, to use instead.")] = None,
    as_json: Json = False,
) -> None:
    """Simulate many data sets and measure estimators on them."""
    settings = _study_file(plan)
    scenarios, levels = settings.pop("scenario", [{}]), settings.pop("grid", {}) | assignments(vary, "--set")
    if scenarios == [{}] and not levels:
        raise ModelError("Describe the scenarios, as in: bayescap study --set N=100 --set occasions=5,10 --set p=0.2")
    scenarios = [one | combination for one in scenarios for combination in bc.grid(**levels)]
    settings = {"estimators": ["ml:M0"], **settings, **_given(estimators=estimator, replicates=replicates, seed=seed)}
    with _client(scheduler) if scheduler else nullcontext() as client:
        result = bc.study(scenarios, **settings, output=output, workers=workers, client=client)
    show(result.summary(), {"table": result.table} if as_json else None)


def _study_file(path: Path | None) -> dict[str, Any]:
    try:
        settings = {} if path is None else tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise DataError(f"{path}: cannot read it as TOML ({error}). Correct it.") from None
    kinds: dict[str, Any] = {"estimators": (list, dict), "replicates": int, "seed": int, "grid": dict, "scenario": list}
    for name, value in settings.items():
        if not isinstance(value, kinds.get(name, ())) or (
            name == "scenario" and not all(isinstance(v, dict) for v in value)
        ):
            raise DataError(
                f"{path}: cannot use {name!r}. The file may have estimators, replicates, seed, [grid] and [[scenario]]."
            )
    return settings


def _client(address: str) -> Any:
    try:
        from distributed import Client

        return Client(address, timeout=10)
    except ImportError:
        raise ModelError("--scheduler needs Dask. Install the 'dask' extra.") from None
    except (OSError, ValueError) as error:
        raise ModelError(f"Cannot reach a Dask scheduler at {address} ({error}). Check the address.") from None
