"""Where a study keeps its finished work: a Parquet file for each batch of replicates, and the table of results."""

import io
import tempfile
from pathlib import Path

import pandas as pd

from bayescap._files import PathLike, check_writable, expand_home, replacing, why_not_written
from bayescap.errors import BayescapWarning, DataError
from bayescap.reading.write import as_text

_NEEDED_COLUMNS = {"estimator", "quantity", "replicate", "estimate", "failure"}


class Parts:
    """The folder that the user chose, or a temporary one that lasts as long as this object.

    A batch that cannot be written is kept in memory, so that a disk which fills up does not cost the study's result.
    """

    def __init__(self, output: PathLike | None) -> None:
        self._is_temporary = output is None
        self._in_memory: dict[str, pd.DataFrame] = {}
        self._first_failure = ""
        try:
            if output is None:
                self._temporary = tempfile.TemporaryDirectory(prefix="bayescap-")
                self._folder = Path(self._temporary.name)
            else:
                self._folder = expand_home(output).absolute()
            (self._folder / "parts").mkdir(parents=True, exist_ok=True)
        except (OSError, ValueError) as error:
            place = "a temporary folder" if output is None else output
            raise DataError(f"Cannot use {place} for the study's output: {why_not_written(error)}") from None
        check_writable(self._folder / "summary.csv")
        check_writable(self._path("trial"))

    def _path(self, name: str) -> Path:
        return self._folder / "parts" / f"{name}.parquet"

    def is_finished(self, name: str) -> bool:
        """Whether an earlier run left this batch whole. A damaged or foreign file is simply made again."""
        return self._from_disk(name) is not None

    def read(self, name: str) -> pd.DataFrame:
        """The records of a finished batch."""
        records = self._in_memory[name] if name in self._in_memory else self._from_disk(name)
        if records is None:
            raise DataError(
                f"{self._path(name)} was removed or damaged after the study wrote it. Run the study again, which "
                "repeats only what is missing."
            )
        return records

    def _from_disk(self, name: str) -> pd.DataFrame | None:
        """The records in a batch's file, or None if the file is missing, damaged or not a study's."""
        try:
            records = pd.read_parquet(io.BytesIO(self._path(name).read_bytes()), page_checksum_verification=True)
        except Exception:  # Arrow and pandas report damage through many unrelated classes
            return None
        return records if set(records.columns) >= _NEEDED_COLUMNS else None

    def keep(self, name: str, records: pd.DataFrame) -> None:
        """Stores a batch's records: on disk if possible, and otherwise in memory."""
        if not self._write(self._path(name), records.to_parquet(write_page_checksum=True)):
            self._in_memory[name] = records

    def keep_summary(self, table: pd.DataFrame) -> None:
        """Writes the table of results as summary.csv, if the user chose a folder."""
        if not self._is_temporary:
            safe = table.map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
            self._write(self._folder / "summary.csv", safe.to_csv(index=False).encode())

    def _write(self, path: Path, content: bytes) -> bool:
        """Write one file, and say whether that succeeded."""
        try:
            with replacing(path) as scratch:
                scratch.write_bytes(content)
        except DataError as error:
            self._first_failure = self._first_failure or str(error)
            return False
        return True

    @property
    def warnings(self) -> tuple[BayescapWarning, ...]:
        """One warning if the user asked for files that could not all be written."""
        if self._is_temporary or not self._first_failure:
            return ()
        message = f"{self._first_failure} The study's result is complete, but its folder is not."
        return (BayescapWarning("not-written", message),)
