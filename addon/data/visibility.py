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

    def hide_if(self, handles: list[Handle], hidden: bool) -> None:
        """Or else they are as the user had them."""
        if hidden:
            self.set([handle for handle in handles if (one := handle.find()) and one.visible_get()], False)
        else:
            self.restore(handles)

    def restore(self, only: list[Handle] | None = None) -> None:
        for handle in [handle for handle in self._before if only is None or handle in only]:
            hidden, selected = self._before.pop(handle)
            if one := handle.find():
                one.hide_set(hidden)
                one.select_set(selected)
