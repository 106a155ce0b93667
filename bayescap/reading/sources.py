"""From a file's bytes to text. This is the one place that decodes input."""

import codecs
from pathlib import Path

from bayescap._files import why_not_read
from bayescap.errors import BayescapWarning, DataError, quoted
from bayescap.reading.cells import PLAIN_SPACES
from bayescap.records.limits import MAX_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MAX_FILE_BYTES
            content = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise DataError(why_not_read(path, error)) from None
    if too_large or len(content) > MAX_FILE_BYTES:
        raise DataError(
            f"it is larger than the limit of {MAX_FILE_BYTES // 2**20} MB. Drop the columns that you do not need, "
            "or give each distinct history once with its frequency."
        )
    return content


def decode(content: bytes, encoding: str | None) -> tuple[str, list[BayescapWarning]]:
    """The text with plain line ends, and a warning if its code page had to be assumed."""
    found = []
    head = content[:2000]
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or marked or "utf-8")
    except LookupError:
        raise DataError(f"encoding {encoding!r} is not known. Use one such as 'cp1252' or 'utf-16'.") from None
    except UnicodeError as error:
        if encoding or marked:
            raise DataError(f"it is not valid {encoding or marked} text. Set encoding=, or save it as UTF-8.") from None
        # Bytes that Windows-1252 leaves undefined still must not merge two labels, so Latin-1 backs it up.
        codec = "latin-1" if any(byte in content for byte in b"\x81\x8d\x8f\x90\x9d") else "cp1252"
        text, at = content.decode(codec), getattr(error, "start", 0)
        message = (
            f"The file is not UTF-8 and was read as Western European ({codec}), giving "
            f"{quoted(text[max(at - 8, 0) : at + 8])}. Counts are not affected; if labels look wrong, set encoding=."
        )
        found.append(BayescapWarning("encoding", message))
    text = text.rstrip("\0")
    if "\0" in text:
        raise DataError("it is neither text nor a workbook. Export the data as CSV.")
    text = text if text.isascii() and "\x1a" not in text else text.translate(PLAIN_SPACES)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), found
