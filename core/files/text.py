"""Reads a file's bytes, and text in whatever encoding it was saved."""

import codecs
from pathlib import Path

from ..errors import InputError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not data:
        raise InputError(f"{path.name} is empty. Save or copy it again.")
    return data


def decode(data: bytes) -> str:
    """The text, with plain line ends. Only digits and ASCII matter to us, so no code page needs guessing."""
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), "utf-8")
    start = data[:400]
    if encoding == "utf-8" and start.count(0) > len(start) // 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    text = data.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "replace")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def encode(text: str) -> bytes:
    """UTF-8, with any bytes that `decode` could not read put back as they were."""
    return text.encode("utf-8", "surrogateescape")
