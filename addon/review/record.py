"""What a worker keeps of one fit, for the review and for the work on all fits together. It can always be made again."""

import io
import zlib
from collections.abc import Mapping
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from ...core.errors import InputError
from ...core.files.atomic import write_whole
from ...core.mesh.arrays import Array
from .models import ARRAYS, Models
from .thumbnails import Thumbnails

Record = Mapping[str, Array]


def save_record(path: Path, fingerprint: str, thumbnails: Thumbnails, **arrays: Array) -> None:
    np.savez_compressed(data := io.BytesIO(), fingerprint=fingerprint, **vars(thumbnails), **arrays)  # type: ignore[arg-type]
    write_whole(path, data.getvalue())


def load_record(path: Path, fingerprint: str, *names: str) -> Record | None:
    """These of its arrays. None if it is missing or damaged, as after an earlier release, or of another fit."""
    try:
        with path.open("rb") as file, np.load(file) as saved:
            return {name: saved[name] for name in names} if saved["fingerprint"] == fingerprint else None
    except (OSError, ValueError, KeyError, EOFError, BadZipFile, zlib.error):
        return None


def required_record(path: Path, fingerprint: str, *names: str) -> Record:
    if (record := load_record(path, fingerprint, *names)) is None:
        raise InputError(f"{path} changed while Snugfit was working. Run only one command into a folder at a time.")
    return record


def picture_of(path: Path, fingerprint: str, points: Array | None) -> bytes:
    """A PNG, or nothing."""
    record = load_record(path, fingerprint, "pixels", "depths", "projections")
    return Thumbnails(**record).png(np.zeros((0, 3)) if points is None else points) if record else b""


def models_in(path: Path | None, fingerprint: str) -> Models | None:
    record = path and load_record(path, fingerprint, *ARRAYS)
    return Models.of(dict(record)) if record else None
