"""What making an atlas says and checks, wherever it is asked for. Nothing here needs Blender."""

from typing import TYPE_CHECKING

from ...core.errors import InputError
from ..memory import available

if TYPE_CHECKING:
    from ...core.collection.atlas import Atlas

FIT_BYTES = 110  # Per vertex and specimen, at the peak of the averaging.
TOO_FEW = "An atlas needs two specimens or more. Give more of them."
LEFT_OUT = "It was left out of the mean, since it stands far out from the rest. Check it, and add landmarks."
NOT_STEADY = (
    "The mean still moved by {:.1%} of its radius in the last round, so it may lean towards the template. "
    "Check the fits that stand out, and leave out any specimen of another kind."
)
ONLY_THE_MESH = (
    "The atlas has the template's mesh, but not its own shape keys, rig or other objects. "
    "To bring those, fit the template to the atlas."
)


def check_room(vertices: int, specimens: int) -> None:
    if (needed := FIT_BYTES * vertices * specimens) > (free := available()):
        raise InputError(
            f"An atlas of {specimens:,} specimens needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB "
            "is free. Decimate the template."
        )


def remarks_on(atlas: "Atlas", template_has_more: bool) -> tuple[list[str], list[str]]:
    """Warnings, and notes."""
    return [NOT_STEADY.format(atlas.movement)] if not atlas.is_steady else [], (
        [ONLY_THE_MESH] if template_has_more else []
    )
