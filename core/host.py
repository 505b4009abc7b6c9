"""The parts of the solver that the add-on uses beside the public calls. They are not public, and they load SciPy."""

from .baking.canvas import FLAT, Canvas, Spreading
from .baking.survey import NOWHERE_NEAR, Survey
from .baking.texels import FIRST_TILE, Texels, corner_of, sheets_of, tiles_of
from .collection.appraisal import Appraisal, Signs
from .collection.atlas import MOST_ATLAS_ROUNDS, Atlas, average, outline_of
from .collection.consensus import consensus_of
from .collection.outliers import STANDS_OUT, isolation_of, outlier_scores
from .collection.procrustes import Components, principal_components, superimpose
from .finish.carry import Carry
from .finish.doubts import WAS_MIRRORED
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
    "MOST_ATLAS_ROUNDS",
    "NOWHERE_NEAR",
    "STANDS_OUT",
    "WAS_MIRRORED",
    "Appraisal",
    "Assembly",
    "Atlas",
    "Canvas",
    "Carry",
    "Components",
    "Give",
    "LastPair",
    "Partners",
    "Signs",
    "Source",
    "Spreading",
    "Survey",
    "Texels",
    "average",
    "carry_shapes",
    "consensus_of",
    "corner_of",
    "isolation_of",
    "keep_layers",
    "outlier_scores",
    "outline_of",
    "prepare_source",
    "prepare_target",
    "principal_components",
    "seat_in_world",
    "shapes_of",
    "sheets_of",
    "superimpose",
    "tiles_of",
    "uvs_of",
    "with_twins",
    "without_rigid_motion",
    "without_shapes",
]
