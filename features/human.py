"""The built-in human, from the file that `store` keeps."""

from functools import cache
from pathlib import Path
from zipfile import BadZipFile
from zlib import error as ZlibError

from ..core.errors import InputError
from ..core.human import human
from ..core.human.model import HumanModel
from . import store


class Human(human.Human):
    """For the `human` of a fit under cover. Raises InputError if its file is missing or damaged."""

    def __init__(self) -> None:
        if reason := store.human_missing():
            raise InputError(reason)
        super().__init__(_model(path := store.folder() / store.HUMAN, path.stat().st_mtime_ns))


@cache
def _model(path: Path, _when: int) -> HumanModel:
    try:
        return HumanModel.from_bytes(path.read_bytes())
    except (OSError, ValueError, LookupError, EOFError, BadZipFile, ZlibError):
        raise InputError(f"The built-in human in {path} is damaged. {store.remedy()}") from None
