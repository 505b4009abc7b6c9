"""What Find Features asks of every job that fits."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from ... import features
from ...core import InputError, Settings
from ..options import Options

if TYPE_CHECKING:
    from ...features import Finder

Read = TypeVar("Read")


def finder_for(options: Options) -> "Finder | None":
    return features.Finder() if options.find_features else None


def with_colour(read: Callable[[bool], Read], settings: Settings, options: Options) -> Read:
    """Match Color needs a mesh's colour. Find Features only likes it, and does without an image that is missing."""
    if options.find_features and not settings.match_color:
        try:
            return read(True)
        except InputError:
            pass
    return read(settings.match_color)
