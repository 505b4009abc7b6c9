"""The parts of the solver that the add-on uses beside the public calls. They are not public, and they load SciPy."""

from .baking.canvas import FLAT, Canvas, Spreading
from .baking.survey import NOWHERE_NEAR, Survey
from .baking.texels import FIRST_TILE, Texels, corner_of, sheets_of, tiles_of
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
from .transfer.partners import Partners
from .transfer.shapes import shapes_of
from .transfer.uvs import uvs_of

__all__ = [
    "FIRST_TILE",
    "FLAT",
    "NOWHERE_NEAR",
    "Assembly",
    "Canvas",
    "Carry",
    "Give",
    "LastPair",
    "Partners",
    "Source",
    "Spreading",
    "Survey",
    "Texels",
    "carry_shapes",
    "corner_of",
    "keep_layers",
    "prepare_source",
    "prepare_target",
    "seat_in_world",
    "shapes_of",
    "sheets_of",
    "tiles_of",
    "uvs_of",
    "with_twins",
    "without_rigid_motion",
    "without_shapes",
]
