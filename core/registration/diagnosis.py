"""Says why a fit has failed."""

from ..errors import InputError
from ..settings import Settings
from .prepare.source import Source

PIN_REMEDY = (
    "The Pin keeps the source where it stands: move it onto the target first (Align Only, then Apply), or unpin it."
)


def no_match(source: Source, settings: Settings) -> InputError:
    """Its remedy is whatever keeps the source from the target."""
    off = [label for label, on in (("Find Alignment", settings.search), ("Allow Scaling", settings.scaling)) if not on]
    remedy = f"Turn {' and '.join(off)} on, or add landmarks." if off else "Add landmarks, or check the two objects."
    return InputError(
        f"No part of the source could be matched to the target. {PIN_REMEDY if source.painted.pinned else remedy}"
    )
