"""What a fit did to an object, kept on that object. So it outlasts renaming, and a duplicate has its own.

Each object that a fit touches is a numbered part. The source also keeps where each part stood in its own space, before
and after, since a part's points may later be joined into another object, or have its transform applied to them.
"""

from contextlib import ExitStack
from dataclasses import dataclass, field, fields
from enum import IntEnum

import bpy
import numpy as np
from bpy.types import Object

from ....core.mesh.arrays import Array
from ...data.access import stored

NO_PARENT = -1


class Role(IntEnum):
    SOURCE = 0
    CARRIED = 1
    LEFT = 2  # It was only kept in place while its parent moved.
    ADDED = 3  # The user put it on the fitted source, so it has no place on the template.


@dataclass(frozen=True)
class Change:
    role: Role
    part: int
    parent_part: int  # 0 for a parent that is no part.
    before: Array  # Its placement: see `placing.py`.
    after: Array
    stride: float = 1.0  # By which its bones' locations were multiplied.
    flipped: bool = False
    folded: Array = field(default_factory=lambda: np.zeros((0, 0)))  # See `placing.fold_for_now`.
    frames: Array = field(default_factory=lambda: np.zeros((0, 2, 4, 4)))  # The source's: see `frames_of`.

    def frames_of(self, part: int) -> Array | None:
        """Source from part, before and after the fit. For the source's own part, world from source."""
        return self.frames[part - self.part] if 0 <= part - self.part < len(self.frames) else None


def change_of(obj: Object) -> Change | None:
    if not obj.is_property_set("snugfit") or not (values := stored(obj).get("change")):
        return None
    return Change(
        Role(values["role"]),
        values["part"],
        values["parent_part"],
        np.array(values["before"]),
        np.array(values["after"]),
        values["stride"],
        bool(values["flipped"]),
        np.array(values.get("folded", ()), float).reshape(2, -1),
        np.array(values["frames"], float).reshape(-1, 2, 4, 4),
    )


def source_of(obj: Object) -> Object | None:
    """Whose fit it holds, if that fit still exists."""
    if (change := change_of(obj)) is None:
        return None
    source: Object | None = obj if change.role == Role.SOURCE else stored(obj).carried_by
    own = change_of(source) if source and source.users_scene else None
    return source if own and own.frames_of(change.part) is not None else None


def changed_by(source: Object) -> dict[Object, Change]:
    """With the source first. Nothing if it holds no fit."""
    if not (own := change_of(source)) or own.role != Role.SOURCE:
        return {}
    others = (obj for obj in bpy.data.objects if obj.is_property_set("snugfit") and not obj.library)
    found = {obj: change_of(obj) for obj in others if stored(obj).carried_by == source}
    return {source: own} | {
        obj: change for obj, change in found.items() if change and own.frames_of(change.part) is not None
    }


def parent_part(obj: Object) -> int:
    return NO_PARENT if obj.parent is None else change.part if (change := change_of(obj.parent)) else 0


def first_free_part() -> int:
    return max(
        (change.part + max(len(change.frames), 1) for change in map(change_of, bpy.data.objects) if change), default=1
    )


def record(undo: ExitStack, obj: Object, source: Object | None, change: Change | None) -> None:
    """With no `change`, it forgets."""
    undo.callback(_write, obj, stored(obj).carried_by, change_of(obj))
    _write(obj, source, change)


def _write(obj: Object, source: Object | None, change: Change | None) -> None:
    own = stored(obj)
    own.carried_by = None if source == obj else source
    if change is None:
        own.pop("change", None)
        own.property_unset("carried_by")
    else:
        values = {entry.name: getattr(change, entry.name) for entry in fields(change)} | {"role": int(change.role)}
        own["change"] = {name: np.ravel(item).tolist() if np.ndim(item) else item for name, item in values.items()}
