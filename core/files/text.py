"""Reads a file's bytes, and text in whatever encoding it was saved."""

import codecs
from pathlib import Path

from ..errors import InputError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not data:
        raise InputError(f"{path.name} is empty. Save or copy it again.")
    return data


def narrow(data: bytes) -> bytes:
    """Without a byte-order mark, and as UTF-8 if it was UTF-16 or UTF-32. Any other bytes stay as they are."""
    encoding, start = next((name for mark, name in MARKS if data.startswith(mark)), ""), data[:40]
    if not encoding and len(start) > 3:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if min(even, odd) == 0 and max(even, odd) > len(start) // 3:
            encoding = "utf-16-le" if odd else "utf-16-be"
    return data.decode(encoding, "replace").encode() if encoding else data.removeprefix(codecs.BOM_UTF8)


def plain_text(data: bytes) -> bytes:
    """With plain line ends, and without the marks that some programs end a file with."""
    data = narrow(data).rstrip(b"\0\x1a")
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def decode(data: bytes) -> str:
    """Only digits and ASCII matter to us, so no code page needs guessing."""
    return plain_text(data).decode("utf-8", "surrogateescape")


def encode(text: str) -> bytes:
    """UTF-8, with any bytes that `decode` could not read put back as they were."""
    return text.encode("utf-8", "surrogateescape")


def legible(text: str) -> str:
    """A name from a file that is not UTF-8, read as Windows' western code page."""
    try:
        return encode(text).decode()
    except UnicodeError:
        return text.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
