"""Writes files whole or not at all, and never in place of an input."""

import filecmp
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..errors import InputError
from .paths import identity

STAGING_PREFIX = ".snugfit-writing-"

Announce = Callable[[Mapping[Path, Path]], None]


def would_overwrite(path: Path) -> InputError:
    return InputError(
        f"{path} is an input, or a file that one refers to, and would be overwritten. Choose another name."
    )


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path]) -> None:
    """Each is a file of its own, and none of the inputs."""
    taken = set(map(identity, inputs))
    for path in filter(None, outputs):
        if identity(path) in taken:
            raise would_overwrite(path)
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        taken.add(identity(path))


@contextmanager
def staged(path: Path, inputs: Iterable[Path] = (), announce: Announce | None = None) -> Iterator[Path]:
    """Gives a path of the same name in a new folder. If all goes well, what is there moves beside `path`.

    Just before, `announce` is told where each file is, by where it will be.
    """
    # Not mkdtemp, whose owner-only permissions the files would inherit on Windows, and keep when moved.
    folder = path.parent / f"{STAGING_PREFIX}{uuid.uuid4().hex[:8]}"
    try:
        folder.mkdir(parents=True)
        yield (main := folder / path.name)
        if not main.is_file():
            raise InputError(f"Nothing could be written for {path}. Check the disk's space, or try another format.")
        kept, moves = set(map(identity, inputs)), {}
        for written in sorted(folder.iterdir(), key=lambda path: path == main):
            if identity(place := path.parent / written.name) not in kept:
                moves[place] = written
            elif not filecmp.cmp(written, place, shallow=False):  # An exporter may copy a texture to where it is.
                raise would_overwrite(place)
        if announce:
            announce(moves)
        for place, written in moves.items():
            with written.open("rb+") as file:
                os.fsync(file.fileno())
            written.replace(place)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Check the folder and the disk's space.") from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def staging(inputs: list[Path], announce: Announce | None = None) -> Iterator[Callable[[Path], Path]]:
    """Gives a function that stages one more file. All appear together, the last first, or none does."""
    with ExitStack() as files:
        yield lambda path: files.enter_context(staged(path, inputs, announce))


def write_whole(path: Path, data: bytes) -> None:
    with staged(path) as temporary:
        temporary.write_bytes(data)
