"""The parts of the solver that the add-on uses beside the public calls. They are not public, and they load SciPy."""

from .finish.carry import Carry
from .finish.layers import keep_layers
from .finish.steady import without_rigid_motion
from .keys.neutral import without_shapes
from .keys.shapes import carry_shapes
from .keys.twins import with_twins
from .parts.assembly import Assembly
from .parts.seating import Give, seat_in_world
from .prepare.cache import LastPair
from .prepare.source import Source, prepare_source
from .prepare.target import prepare_target

__all__ = [
    "Assembly",
    "Carry",
    "Give",
    "LastPair",
    "Source",
    "carry_shapes",
    "keep_layers",
    "prepare_source",
    "prepare_target",
    "seat_in_world",
    "with_twins",
    "without_rigid_motion",
    "without_shapes",
]
