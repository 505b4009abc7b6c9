"""Takes the solved shape keys out of a fit again."""

from ..finish.output import Output
from ..geometry.arrays import Array
from ..parts.assembly import Assembly
from ..parts.seating import Give
from ..results import Result
from ..settings import Settings
from .shapes import carry_shapes


def without_shapes(result: Result, settings: Settings) -> Array:
    """The way back from their mix to the template is one more key, and is carried like any other."""
    state = result._state[1]
    source = state.shape.source
    plain, own = source.unmixed, source.world_from_own
    back = {"": own.scale * own.turn(plain.user_vertices - source.user_vertices)}
    offsets = carry_shapes(plain.derived(Assembly), source, result.positions, result.mirrored, back)[""]
    output = plain.derived(Output, settings.scaling, settings.symmetric)
    return output.seated(
        result.positions + (1 - source.user_pin[:, None]) * offsets, state.world_from_source, Give.NEUTRAL
    )
