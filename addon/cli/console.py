"""The terminal: a progress bar, and silence from Blender's importers."""

import ctypes
import io
import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any


class Bar:
    """Shows only on a terminal, so that logs stay clean."""

    def __init__(self, wanted: bool) -> None:
        self._bar = None
        if wanted and sys.stderr.isatty():
            from tqdm import tqdm

            width, height = shutil.get_terminal_size()
            tqdm.monitor_interval = 0  # Or it would start a thread.
            self._bar = tqdm(
                total=1,
                bar_format="[{bar:24}] {percentage:3.0f}% {desc}",
                ascii="-#",
                leave=False,
                ncols=width,
                nrows=height,
            )

    def update(self, share: float, text: str) -> None:
        if self._bar is not None:
            self._bar.n = share
            self._bar.set_description_str(text)

    def clear(self) -> None:
        if self._bar is not None:
            self._bar.clear()

    def __enter__(self) -> "Bar":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def tell(report: Mapping[str, Iterable[str]], last_words: str, quiet: bool) -> None:
    """How one job went: its warnings, and unless `quiet` its notes."""
    for warning in report["warnings"]:
        warn(warning)
    if not quiet:
        print(*(f"snugfit: note: {note}" for note in report["notes"]), last_words, sep="\n")


def warn(words: str) -> None:
    print(f"snugfit: warning: {words}", file=sys.stderr)


def flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    with suppress(OSError, AttributeError):  # Blender prints through C's buffers.
        (ctypes.cdll.ucrtbase if os.name == "nt" else ctypes.CDLL(None)).fflush(None)


def print_any_name() -> None:
    """A letter that the output's encoding lacks is then written as an escape, and is no error."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


class _Nowhere(io.TextIOBase):
    def write(self, text: str) -> int:
        return len(text)


@contextmanager
def silence() -> Iterator[None]:
    """Python's streams are replaced too, since on Windows they fail once their console is redirected under them."""
    flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    nothing: Any = _Nowhere()
    try:
        with open(os.devnull, "wb") as nowhere:
            for descriptor in saved:
                os.dup2(nowhere.fileno(), descriptor)
        with redirect_stdout(nothing), redirect_stderr(nothing):
            yield
    finally:
        flush()
        for descriptor, copy in saved.items():
            os.dup2(copy, descriptor)
            os.close(copy)
