"""The flags that write a result's report, or all of its tables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from bayescap.display.export import check_zip_name, flattened, write_csv
from bayescap.errors import joined

__all__ = ["AllTables", "ReportFiles", "flattened", "title_for", "write_csv"]

AllTables = Annotated[
    Path | None,
    typer.Option("--tables", help="Also write every table of the report, as CSV files in this ZIP file."),
]


@dataclass(frozen=True)
class ReportFiles:
    """Where to write the report and its tables. Either may be None."""

    page: Annotated[Path | None, typer.Option("--report", "-o", help="Also write the report to this HTML page.")] = None
    all_tables: AllTables = None

    def destinations(self) -> dict[str, Path | None]:
        """Each flag's path, for `check_destinations`. A wrong name is refused here, before any fitting."""
        if self.all_tables is not None:
            check_zip_name(self.all_tables)
        return {"--report": self.page, "--tables": self.all_tables}

    def writes(self, result: Any, sources: list[str]) -> list[tuple[Path | None, Callable[[Path], object]]]:
        """Each path with what writes it, for a result that was made from these files."""
        return [
            (self.page, partial(result.report, title=title_for(sources, result))),
            (self.all_tables, result.write_tables),
        ]


def title_for(paths: list[str], result: Any) -> str:
    """The heading of a report, which names the data's files. They keep their folders if their names are alike."""
    from bayescap.results.answer import answer_of
    from bayescap.results.density import as_compared

    about = as_compared(answer_of(result)).noun.capitalize()
    names = [Path(path).name for path in paths]
    names = names if len(set(names)) == len(names) else paths
    # A file's name need not be valid text, but a page's title must be.
    return f"{about} from {joined(names)}".encode(errors="replace").decode()
