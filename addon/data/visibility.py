"""Shows and hides objects for a while."""

from .objects import Handle


class Visibility:
    def __init__(self) -> None:
        self._before: dict[Handle, tuple[bool, bool]] = {}  # Whether each was hidden, and selected.

    def set(self, handles: list[Handle], shown: bool) -> None:
        for handle in handles:
            if (obj := handle.get()).hide_get() == shown:
                self._before.setdefault(handle, (obj.hide_get(), obj.select_get()))
                obj.hide_set(not shown)

    def hide_if(self, handles: list[Handle], hidden: bool) -> None:
        """Or else they are as the user had them."""
        if hidden:
            self.set([handle for handle in handles if (item := handle.find()) and item.visible_get()], False)
        else:
            self.restore(handles)

    def restore(self, only: list[Handle] | None = None) -> None:
        for handle in [handle for handle in self._before if only is None or handle in only]:
            hidden, selected = self._before.pop(handle)
            if item := handle.find():
                item.hide_set(hidden)
                item.select_set(selected)
