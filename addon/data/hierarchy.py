"""Which objects move which."""

from collections.abc import Iterable

from bpy.types import Constraint, Object

PARENTING = ("CHILD_OF", "COPY_LOCATION", "COPY_TRANSFORMS")


def targets_of(constraint: Constraint) -> list[Object]:
    return [target for name in ("target", "pole_target") if (target := getattr(constraint, name, None))]


def holders(thing: Object) -> list[Object]:
    """The objects whose moves take it along."""
    constraints = (constraint for constraint in thing.constraints if constraint.type in PARENTING)
    return [*filter(None, [thing.parent]), *(target for one in constraints for target in targets_of(one))]


def depths(things: Iterable[Object]) -> dict[Object, int]:
    """How many holders stand over each."""
    found: dict[Object, int] = {}

    def depth(thing: Object) -> int:
        if thing not in found:
            found[thing] = 0  # Constraints may go round in a circle.
            found[thing] = 1 + max(map(depth, holders(thing)), default=-1)
        return found[thing]

    return {thing: depth(thing) for thing in things}
