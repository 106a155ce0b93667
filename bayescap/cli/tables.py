"""The flags that ask a result for more tables: its coefficients, its predictions, and a CSV file of either."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any

import typer

from bayescap._files import PathLike, expand_home
from bayescap.cli.export import write_csv
from bayescap.cli.options import refuse, sites_in, specified, text_assignments
from bayescap.cli.output import show, then_writing
from bayescap.errors import BayescapError, DataError, ModelError

_NUMBER = re.compile(r"[-+]?(?!0\d)(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)  # a code such as 007 is not one
_PREDICTED = "predicted"


def _option(text: str, *names: str, **options: Any) -> Any:
    """An option that --help lists under "More tables"."""
    return typer.Option(*names, help=text, rich_help_panel="More tables", show_default=False, **options)


@dataclass(frozen=True)
class Table:
    """One table that was asked for, with all that is printed about it."""

    caption: str
    rows: Any  # a DataFrame
    about: dict[str, Any] = field(default_factory=dict)  # more fields for the JSON
    warnings: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Tables:
    """The flags for tables beyond those that a result always prints."""

    coefficients: Annotated[bool, _option("Give the coefficients, on the link scale.", "--coefficients")] = False
    predict: Annotated[
        str | None,
        _option(
            "Predict a parameter such as phi, p or N. Or name a file of sites, to predict N at each.",
            metavar="NAME|FILE",
        ),
    ] = None
    at: Annotated[
        list[str] | None,
        _option(
            "Predict at these values, as in mass=20,25,30, and repeat the flag for other variables. Or name a file "
            "with a row for each prediction."
        ),
    ] = None
    below: Annotated[float | None, _option("Add the probability that each prediction is below this value.")] = None
    above: Annotated[float | None, _option("Add the probability that each prediction is above this value.")] = None
    region: Annotated[
        Path | None, _option("From a spatial model, also give N within this polygon: GeoJSON, or a table of vertices.")
    ] = None
    csv: Annotated[
        Path | None,
        _option("Write the predictions or the coefficients to this CSV file. If you asked for neither, it holds N."),
    ] = None

    @property
    def files(self) -> list[PathLike | None]:
        """The paths that these flags may read."""
        return [self.predict if self._has_sites else None, *filter(_is_file, self.at or ()), self.region]

    @cached_property
    def _has_sites(self) -> bool:
        """Whether --predict names a file of sites. A bare word is a parameter, unless there is a file of that name."""
        return self.predict is not None and (_is_file(self.predict) or not self.predict.isidentifier())

    @cached_property
    def _rows(self) -> Any:
        """Where to predict: a DataFrame of sites or of rows, a dict of values to cross, or None."""
        if self._has_sites:
            return sites_in(Path(str(self.predict)))
        if not self.at:
            return None
        files = [text for text in self.at if _is_file(text) or "=" not in text]
        if not files:
            return {name: list(map(_typed, texts)) for name, texts in text_assignments(self.at, "--at").items()}
        if len(self.at) > 1 or not _is_file(files[0]):
            raise DataError(
                f"Cannot use {files[0]!r} after --at. Write each as NAME=VALUE,VALUE, or name just one file of rows."
            )
        return _rows_in(Path(files[0]))

    def check(self) -> None:
        """Refuse flags that do not go together, and read any files, so that a mistake does not waste a fit."""
        if self.predict is None or self._has_sites:
            of_parameter = specified(at=self.at or None, below=self.below, above=self.above)
            refuse(of_parameter, "goes with the name of a parameter. Add one, as in --predict phi or --predict N")
        if self.below is not None and self.above is not None and not self.above < self.below:
            raise ModelError(f"Nothing is both below {self.below:g} and above {self.above:g}. Ask for one at a time.")
        if self.csv is not None and self.coefficients and self.predict is not None:
            raise ModelError(
                "--csv holds one table, so give it --coefficients or --predict. For both, --save the result, and "
                "export each with `bayescap show`."
            )
        _ = self._rows
        if self.region is not None:
            from bayescap.reading.polygons import read_polygons

            read_polygons(self.region, "region")

    def give(
        self,
        result: Any,
        summary: Any,
        fields: dict[str, Any],
        as_json: bool,
        *writes: tuple[Path | None, Callable[[Path], object]],
    ) -> None:
        """Print a result's Summary, or its JSON `fields`, with these tables; and then write the files.

        A table that cannot be made costs neither the printed result nor the other files.
        """
        try:
            tables, failure = self._made_from(result), None
        except BayescapError as error:
            tables, failure = {}, error
        exported = next(iter(tables.values())).rows if tables else fields["abundance"]
        for key, table in tables.items():
            summary = _with_table(summary, table, replaces_coefficients=key == "coefficients")
            fields = fields | {key: table.rows} | table.about
        with then_writing(*writes, (None if failure else self.csv, partial(write_csv, exported))):
            show(summary, fields if as_json else None)
        if failure is not None:
            raise failure

    def _made_from(self, result: Any) -> dict[str, Table]:
        """The tables that were asked for, by their keys in the JSON."""
        from bayescap.results.answer import answer_of
        from bayescap.results.density import table_for_region

        tables = {}
        if self.coefficients:
            answer = answer_of(result)
            whose = f" of the best model, {answer.best.model}" if len(answer.members) > 1 else ""
            caption = f"Coefficients{whose}, on the link scale, with 95% interval"
            tables["coefficients"] = Table(caption, result.coefficients())
        if self._has_sites:
            predicted = result.predict(self._rows)
            rows = predicted.abundance().drop(columns="observed")
            tables[_PREDICTED] = Table("Predicted N, with 95% interval", rows, warnings=predicted.warnings)
        elif self.predict is not None:
            tables[_PREDICTED] = self._prediction(result.predict(self.predict, self._rows))
        if self.region is not None:
            rows, warnings = table_for_region(answer_of(result), self.region)
            caption = f"Abundance N within {self.region.name}, with 95% interval"
            tables["region"] = Table(caption, rows, warnings=warnings)
        return tables

    def _prediction(self, quantity: Any) -> Table:
        """The table of a Quantity, with any probability that was asked for."""
        interval = "interval" if quantity.draws is None else "HPD interval"
        rows, caption = quantity.table(), f"Predicted {quantity.meaning.removeprefix('the ')}, with 95% {interval}"
        if bounds := specified(above=self.above, below=self.below):
            rows.insert(rows.columns.get_loc("upper") + 1, "probability", quantity.probability(**bounds).to_numpy())
            caption += ", and the probability that it is " + " and ".join(f"{side} {x:g}" for side, x in bounds.items())
        about = {"prediction": {"name": quantity.name, "meaning": quantity.meaning, **bounds}}
        return Table(caption, rows, about, quantity.warnings)


def _with_table(summary: Any, table: Table, replaces_coefficients: bool) -> Any:
    """A Summary with one more table and its warnings. All the coefficients take the place of the few that it has."""
    from bayescap.workflow.printed_tables import COEFFICIENTS

    kept = {
        caption: rows
        for caption, rows in summary.tables.items()
        if not (replaces_coefficients and caption.startswith(COEFFICIENTS))
    }
    warnings = tuple(dict.fromkeys((*summary.warnings, *table.warnings)))
    return replace(summary, tables={**kept, table.caption: table.rows}, warnings=warnings)


def _is_file(text: str) -> bool:
    """Whether some text is the path of something that can be read, such as a file or a pipe."""
    path = expand_home(text)
    return os.path.exists(path) and not os.path.isdir(path)


def _typed(text: str) -> Any:
    """A value of --at: a number if it is written as one, None if it is blank, and otherwise its text."""
    if not _NUMBER.fullmatch(text):
        return text or None
    return int(text) if text.lstrip("+-").isdecimal() else float(text)


def _rows_in(path: Path) -> Any:
    """The table in a file that has a column for each variable, and a row for each prediction."""
    import pandas as pd

    from bayescap.reading.options import Options
    from bayescap.reading.read import contents_of

    try:
        table = contents_of(expand_home(path), Options(layout="histories", header=1))[0]
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    assert not isinstance(table, str)
    columns = {}
    for column in table.columns:
        typed, values = list(map(_typed, column.cells)), column.values()
        are_numbers = all(isinstance(value, int | float) for value in typed)
        has_codes = any(re.fullmatch(r"0\d+", text) for text in column.texts)
        columns[column.name] = typed if are_numbers else list(column.cells) if has_codes else values
    return pd.DataFrame(columns)
