"""Reads many lines of numbers at once, however the program that wrote them spells a number."""

import re
import warnings

import numpy as np

from ..geometry.arrays import Array

NOT_A_NUMBER = re.compile(rb"(?i)[+-]?(1[.,]#(qnan|snan|ind|inf)\w*|[qs]?nan[qs]?(\(\w*\))?|\bna\b|\bn/a|\bnull\b)")
COMMENT = re.compile(rb"(#|\bcomment\b).*")
FORTRAN_EXPONENT = re.compile(rb"(?<=[\d.])[dD](?=[+-]?\d)")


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
        text = text.replace(b",", b" " if b"." in text else b".")
        counts = words_per_line(text)
        return parse(text, int(counts.sum())), counts


def columns(values: Array, counts: Array, first: int, width: int) -> Array:
    """`width` numbers of each line, from its `first` on; 0 where a line is too short."""
    if len(counts) and (counts == counts[0]).all() and counts[0] >= first + width:
        return values.reshape(len(counts), -1)[:, first : first + width].copy()
    offsets = first + np.arange(width)
    at = np.minimum((np.cumsum(counts) - counts)[:, None] + offsets, len(values))
    return np.where(offsets < counts[:, None], np.append(values, 0)[at], 0)
