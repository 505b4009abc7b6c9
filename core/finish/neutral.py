"""Takes the solved shape keys out of a fit again."""

import numpy as np

from ..geometry.arrays import Array, apply
from ..geometry.rotations import nearest_rotation
from ..geometry.sampling import tree
from ..results import Result


def without_shapes(result: Result) -> Array:
    """Each offset is turned and scaled as the patches there are. Single vertices' turns would make it rough."""
    state = result._state[1]
    source, frame = state.shape.source, state.world_from_source
    slots = source.user_slots.copy()
    if (carried := slots < 0).any():
        slots[carried] = tree(source.vertices).query(source.user_vertices[carried])[1]
    gradients = state.shape.gradients(slots)
    turns = nearest_rotation(gradients)
    scales = np.einsum("nij,nij->n", turns, gradients) / 3
    offsets = scales[:, None] * apply(turns, source.user_vertices - source.unmixed.user_vertices)
    return result.positions - frame.scale * frame.turn(offsets)
