"""Reads a file's bytes, and text in whatever encoding it was saved."""

import codecs
import re
from pathlib import Path

from ..errors import InputError

WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
CODE_PAGES = ["cp1252", "cp1251", "cp932", "gb18030", "cp949"]  # Among more, a few names are often told wrongly.
FOREIGN_WORD = re.compile(rb"[@-~]{0,40}[\x80-\xff][@-~\x80-\xff]*")
SAMPLE_BYTES = 2000


def read_bytes(path: Path, most: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not data:
        raise InputError(f"{path.name} is empty. Save or copy it again.")
    return data


def _decoded(data: bytes, sample: bytes, encodings: list[str]) -> str:
    """By the one of these `encodings` that charset-normalizer finds likeliest for the `sample`."""
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=encodings, threshold=10).best()  # Numbers look like a mess to it.
    return data.decode(best.encoding if best else encodings[0], "replace")


def as_utf8(data: bytes) -> bytes:
    """Without a byte-order mark, and as UTF-8 if it was UTF-16 or UTF-32. Any other bytes stay as they are."""
    if b"\0" in data[:4] or data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = _decoded(data, data[: min(len(data) // 4 * 4, SAMPLE_BYTES)], WIDE).encode()
    return data.removeprefix(codecs.BOM_UTF8)


def plain_text(data: bytes) -> bytes:
    """With plain line ends, and without the marks that some programs end a file with."""
    data = as_utf8(data).rstrip(b"\0\x1a")
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def decode(data: bytes) -> str:
    """Valid UTF-8 is that, though charset-normalizer often takes a table of it for something else."""
    try:
        return (data := plain_text(data)).decode()
    except UnicodeError:
        words = b" ".join(FOREIGN_WORD.findall(data)[:100]) + b" "
        return _decoded(data, words * (SAMPLE_BYTES // 10 // len(words) + 1), CODE_PAGES)


def verbatim(data: bytes) -> str:
    """For names that must match those in another file, or be written back: `encode` gives the same bytes again."""
    return plain_text(data).decode("utf-8", "surrogateescape")


def encode(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def legible(name: str) -> str:
    """A `verbatim` name, for people to read."""
    return (
        name
        if name.isascii()
        else decode(re.sub("[\ud800-\udc7f\udd00-\udfff]", "?", name).encode("utf-8", "surrogateescape"))
    )
