"""Reads many lines of numbers at once, however the program that wrote them spells a number."""

import re
import warnings

import numpy as np

from ..errors import InputError
from ..mesh.arrays import Array

NOT_A_NUMBER = re.compile(rb"(?i)[+-]?(1[.,]#(qnan|snan|ind|inf)\w*|[qs]?nan[qs]?(\(\w*\))?|\bna\b|\bn/a|\bnull\b)")
COMMENT = re.compile(rb"(#|\bcomment\b).*")
FORTRAN_EXPONENT = re.compile(rb"(?<=[\d.])[dD](?=[+-]?\d)")
GROUPED = rb"[+-]?[1-9]\d{0,2}(?:,\d{3})+"  # Its commas may set off thousands.
# Among numbers with decimal points: a comma that may do that, or be a decimal mark, and need not part two numbers.
STRAY_COMMA = re.compile(rb"(?<![^\s])(?:" + GROUPED + rb"(?:\.\d*)?|[+-]?\d+,\d+|[+-]?\d{1,3}(?:\.\d{3})+,\d+)(?=\s)")


class AmbiguousNumberError(InputError):
    """A `word` of a file has two readings. Whoever knows the file adds its name and the line."""

    def __init__(self, word: bytes) -> None:
        super().__init__(
            f"{word[:40].decode('latin-1')} can be read in two ways. "
            "Save the numbers with a decimal point, and with no mark between thousands."
        )
        self.word = word


def line_starts(data: Array) -> Array:
    """Where each line of bytes that end in a newline starts, and one entry more for the end."""
    return np.concatenate([[0], np.flatnonzero(data == ord("\n")) + 1])


def word_starts(data: Array) -> Array:
    solid = data > ord(" ")
    solid[1:] &= ~solid[:-1]
    return np.flatnonzero(solid)


def words_per_line(text: bytes) -> Array:
    data = np.frombuffer(text, np.uint8)
    return np.diff(np.searchsorted(word_starts(data), line_starts(data)))


def parse(text: bytes, count: int, kind: type = float) -> Array:
    """Raises ValueError unless `text` is exactly `count` numbers."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)  # How NumPy before 2.3 reports a word that is no number.
        try:
            values: Array = np.fromstring(text, kind, sep=" ") if count else np.zeros(0, kind)
        except DeprecationWarning:
            raise ValueError("not a number") from None
    if len(values) != count:
        raise ValueError("not a number")
    return values


def numbers_by_line(text: bytes) -> tuple[Array, Array]:
    """All the numbers, and how many each line has. Raises ValueError if a word is no number."""
    try:
        counts = words_per_line(text)
        return parse(text, int(counts.sum())), counts
    except ValueError:
        text = COMMENT.sub(b"", NOT_A_NUMBER.sub(b"nan", text))
        text = re.sub(rb",(?=\s)", b" ", FORTRAN_EXPONENT.sub(b"e", text))
        text = _without_commas(text) if b"," in text else text
        counts = words_per_line(text)
        return parse(text, int(counts.sum())), counts


def _without_commas(text: bytes) -> bytes:
    """They are decimal marks, or they part numbers. Raises AmbiguousNumberError where they may do something else."""
    if b"." in text or words_per_line(text).max() == 1:
        parted = text.replace(b",", b" ")
        counts = words_per_line(parted)
        lines = text.split(b"\n")
        is_the_rule = sum(b"," in line for line in lines) > max((counts > 0).sum() / 2, 2)
        usual = np.median(counts[counts > 0]) if is_the_rule else 0  # A line with more numbers may have split one.
        inside = (re.search(rb"(?<![\d.])" + GROUPED + rb"\.\d+", lines[n]) for n in np.flatnonzero(counts > usual))
        if stray := STRAY_COMMA.search(text) if b"." in text else None:
            raise AmbiguousNumberError(stray[0])
        if grouped := next(filter(None, inside), None):
            raise AmbiguousNumberError(grouped[0])
        return parted
    words = [word for word in text.split() if b"," in word]
    if all(re.fullmatch(GROUPED, word) for word in words):  # Real decimals would have a 0,5 or a 1,25 among them.
        raise AmbiguousNumberError(words[0])
    return text.replace(b",", b".")


def columns(values: Array, counts: Array, first: int, width: int) -> Array:
    """`width` numbers of each line, from its `first` on; 0 where a line is too short."""
    if len(counts) and (counts == counts[0]).all() and counts[0] >= first + width:
        return values.reshape(len(counts), -1)[:, first : first + width].copy()
    offsets = first + np.arange(width)
    at = np.minimum((np.cumsum(counts) - counts)[:, None] + offsets, len(values))
    return np.where(offsets < counts[:, None], np.append(values, 0)[at], 0)


def rows_text(tables: list[Array]) -> str:
    """A line for each row of these `tables`, side by side, at full precision."""
    cells = [map(repr, column) for table in tables for column in table.T.tolist()]
    return "".join(" ".join(row) + "\n" for row in zip(*cells, strict=True))
