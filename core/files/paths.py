"""Tells whether two paths are one file, and finds a file that another names."""

import os
import unicodedata
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path

from .text import legible


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def identity(path: Path) -> Hashable:
    """Equal for paths that are one file, or that would be on a disk that ignores letter case."""
    with suppress(OSError, ValueError):
        if (found := path.stat()).st_ino:
            return found.st_dev, found.st_ino
    return _folded(os.path.realpath(path))


def find_named(name: str, folder: Path) -> Path | None:
    """The file that a file in `folder` means by `name`, which may be quoted, or a path on another machine.

    It is tried as written, then with ever less of its start, and last in another letter case.
    """
    name = name.strip().strip("\"'").replace("\\", "/")
    tails = [
        "/".join(spelling.split("/")[first:])
        for spelling in dict.fromkeys((name, legible(name), name.replace("_", " ")))
        for first in range(spelling.count("/") + 1)
    ]
    for tail in tails:
        if os.path.isfile(folder / tail):
            return (folder / tail).absolute()
    for tail in tails:
        with suppress(OSError, ValueError):
            wanted = folder / tail
            for path in sorted(wanted.parent.iterdir()):
                if _folded(path.name) == _folded(wanted.name) and path.is_file():
                    return path.absolute()
    return None


def seen_from(folder: Path, path: Path) -> str:
    """How a file in `folder` names `path`."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # It is on another drive.
        return path.as_posix()
