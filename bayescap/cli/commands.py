"""The program, and its commands in the order that --help lists them."""

from typing import Annotated

import typer

import bayescap as bc
from bayescap.cli.fitting import analyse, compare, fit, report
from bayescap.cli.study import study
from bayescap.cli.tables import cjs_tests, describe, estimators, jolly_seber

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _version(asked: bool) -> None:
    if asked:
        print(f"bayescap {bc.__version__}")
        raise typer.Exit


@app.callback()
def _root(version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True)] = False) -> None:
    """How many are there? Abundance from capture-recapture data. Try: bayescap analyse mice"""


for command in (analyse, fit, describe, compare, report, estimators, cjs_tests, jolly_seber, study):
    app.command()(command)
app.command("analyze", hidden=True)(analyse)
