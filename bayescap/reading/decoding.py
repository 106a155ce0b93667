"""Reads a file's bytes and decodes them as text. This is the one place that decodes input."""

import codecs
from pathlib import Path

from bayescap._files import why_not_read
from bayescap.errors import BayescapWarning, DataError, quoted
from bayescap.reading.cells import PLAIN_SPACES
from bayescap.records.limits import MAX_FILE_BYTES

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """The contents of a file, unless it is too large or cannot be opened."""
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
    warnings = []
    head = content[:2000]
    detected = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if detected is None and head.count(0) > len(head) / 4:
        # In UTF-16, every other byte of plain text is zero.
        detected = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or detected or "utf-8")
    except LookupError:
        raise DataError(f"encoding {encoding!r} is not known. Use one such as 'cp1252' or 'utf-16'.") from None
    except UnicodeError as error:
        if expected := encoding or detected:
            raise DataError(f"it is not valid {expected} text. Set encoding=, or save it as UTF-8.") from None
        # Bytes that Windows-1252 leaves undefined still must not merge two labels, so Latin-1 backs it up.
        codec = "latin-1" if any(byte in content for byte in b"\x81\x8d\x8f\x90\x9d") else "cp1252"
        text, first_bad_byte = content.decode(codec), getattr(error, "start", 0)
        example = text[max(first_bad_byte - 8, 0) : first_bad_byte + 8]
        message = (
            f"The file is not UTF-8 and was read as Western European ({codec}), giving "
            f"{quoted(example)}. Counts are not affected; if labels look wrong, set encoding=."
        )
        warnings.append(BayescapWarning("encoding", message))
    text = text.rstrip("\0")
    if "\0" in text:
        raise DataError("it is neither text nor a workbook. Export the data as CSV.")
    text = text if text.isascii() and "\x1a" not in text else text.translate(PLAIN_SPACES)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), warnings
