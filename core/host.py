"""The parts of the solver that the add-on uses beside the public calls. They are not public, and they load SciPy."""

from .finish.carry import Carry
from .finish.neutral import without_shapes
from .finish.steady import without_rigid_motion
from .prepare.cache import LastPair
from .prepare.source import Source, prepare_source
from .prepare.target import prepare_target

__all__ = ["Carry", "LastPair", "Source", "prepare_source", "prepare_target", "without_rigid_motion", "without_shapes"]
