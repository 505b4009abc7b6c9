"""Writes files whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError

STAGING_PREFIX = ".snugfit-writing-"


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Gives a path of the same name in a new folder. If all goes well, what is there moves beside `path`."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=STAGING_PREFIX, dir=path.parent) as folder:
            main = Path(folder, path.name)
            yield main
            if not main.is_file():
                raise InputError(f"Nothing could be written for {path}. Check the disk's space, or try another format.")
            for written in sorted(Path(folder).iterdir(), key=lambda one: one == main):
                with written.open("rb+") as file:
                    os.fsync(file.fileno())
                written.replace(path.parent / written.name)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Check the folder and the disk's space.") from None


def write_whole(path: Path, data: bytes) -> None:
    with staged(path) as temporary:
        temporary.write_bytes(data)
