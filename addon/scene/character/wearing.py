"""What clothes need of their body: to be read on it, to be bent by its rig, and to follow its shape keys."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, cast

import numpy as np
from bpy.types import ArmatureModifier, Object, ShapeKey

from ....core.mesh.arrays import Array
from ...data.access import world_of
from ...data.modifiers import is_posed
from ...editing import placing
from . import family, shown
from .shown import Shown

if TYPE_CHECKING:
    from ....core.transfer.outfit import Outfit

STILL = 3e-4  # Of the body's size. A key that moves no cloth further is left out.


@contextmanager
def as_worn(clothes: list[Object], body: list[Object]) -> Iterator[bool]:
    """Puts their rigs at rest, unless the clothes were draped on the body in its pose. Gives whether it did."""
    own, theirs = ({rig for obj in objs for rig in family.armatures_of(obj)} for objs in (clothes, body))
    with placing.evaluated([*clothes, *body, *own, *theirs]), ExitStack() as after:
        posed = _gap(clothes, body) if not own and any(map(is_posed, theirs)) else np.inf
        after.enter_context(placing.at_rest(own | theirs))
        if is_draped := bool(np.isfinite(posed) and posed < _gap(clothes, body)):
            after.close()
        yield not is_draped


def _gap(clothes: list[Object], body: list[Object]) -> float:
    from ....core.mesh.sampling import nearest, tree

    ours, theirs = (shown.surface_of([Shown(obj) for obj in objs]).vertices for objs in (clothes, body))
    return float(nearest(tree(theirs), ours[:: len(ours) // 2000 + 1])[0].mean())


def keys_for(outfit: "Outfit", clothes: list[Shown], body: list[Shown]) -> Iterator[tuple[Shown, ShapeKey, Array]]:
    """For each garment and each of the body's keys that moves it: its offsets, in its own space."""
    likes, offsets = shown.keys_of(body)
    least = STILL * outfit.body.world_from_own.scale
    for name, theirs in offsets.items():
        if np.abs(theirs[outfit.under]).max() > least:
            for garment, own in zip(clothes, shown.shares(clothes, outfit.values(theirs)), strict=True):
                if np.abs(own).max() > least:
                    yield garment, likes[name], own @ np.linalg.inv(world_of(garment.obj)[:3, :3]).T


def add_armature(undo: ExitStack, garment: Object, body: Object, rig: Object) -> str:
    """A modifier that bends it as the `body` is bent, after any Mirror. Returns its name."""
    kinds = [modifier.type for modifier in garment.modifiers]
    modifier = cast(ArmatureModifier, garment.modifiers.new("Armature", "ARMATURE"))
    undo.callback(garment.modifiers.remove, modifier)
    like = (other for other in body.modifiers if isinstance(other, ArmatureModifier) and other.object == rig)
    modifier.object, modifier.use_deform_preserve_volume = rig, any(other.use_deform_preserve_volume for other in like)
    place = max((number + 1 for number, kind in enumerate(kinds) if kind in ("MIRROR", "MULTIRES")), default=0)
    garment.modifiers.move(len(kinds), place)
    return modifier.name
