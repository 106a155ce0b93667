"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayescap.errors import ModelError

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Seed = Annotated[int | None, typer.Option(help="Makes the result repeatable.", show_default=False)]
Models = Annotated[
    list[str] | None, typer.Option("--model", "-m", help="Repeatable. By default, they are chosen for you.")
]
Likelihood = Annotated[str | None, typer.Option(help="For maximum likelihood: conditional (the default) or full.")]
CHat = Annotated[float | None, typer.Option(help="For maximum likelihood: overdispersion.")]
Predict = Annotated[Path | None, typer.Option(help="A table of sites that were not sampled, to predict N at.")]
Ml = Annotated[bool, typer.Option("--ml", help="Use maximum likelihood.")]


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def refuse(options: dict[str, Any], reason: str) -> None:
    if options:
        raise ModelError(f"--{next(iter(options)).replace('_', '-')} {reason}.")
