"""The last source and target as they were prepared, so that a second Fit of the same pair starts at once."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ...core.registration.prepare.cache import LastPair

_caches: list["LastPair"] = []  # At most one, made at the first fit, since it needs SciPy.


def cache() -> "LastPair":
    from ...core.registration.prepare.cache import LastPair

    if not _caches:
        _caches.append(LastPair())
    return _caches[0]


def forget(*_: object) -> None:
    """Give the memory back."""
    _caches.clear()
