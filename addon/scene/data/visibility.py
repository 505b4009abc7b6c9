"""Shows and hides objects for a while."""

from .objects import Handle


class Visibility:
    def __init__(self) -> None:
        self._before: dict[Handle, tuple[bool, bool]] = {}  # Whether each was hidden, and selected.

    def set(self, handles: list[Handle], shown: bool) -> None:
        for handle in handles:
            if (one := handle.get()).hide_get() == shown:
                self._before.setdefault(handle, (one.hide_get(), one.select_get()))
                one.hide_set(not shown)

    def restore(self) -> None:
        while self._before:
            handle, (hidden, selected) = self._before.popitem()
            if one := handle.find():
                one.hide_set(hidden)
                one.select_set(selected)
