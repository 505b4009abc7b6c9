"""Which objects move which."""

from collections.abc import Iterable

from bpy.types import Constraint, Object

PARENTING = ("CHILD_OF", "COPY_LOCATION", "COPY_TRANSFORMS")


def targets_of(constraint: Constraint) -> list[Object]:
    return [target for name in ("target", "pole_target") if (target := getattr(constraint, name, None))]


def holders(obj: Object) -> list[Object]:
    """The objects whose moves take it along."""
    constraints = (constraint for constraint in obj.constraints if constraint.type in PARENTING)
    return [*filter(None, [obj.parent]), *(target for constraint in constraints for target in targets_of(constraint))]


def depths(objs: Iterable[Object]) -> dict[Object, int]:
    """How many holders stand over each."""
    found: dict[Object, int] = {}

    def depth(obj: Object) -> int:
        if obj not in found:
            found[obj] = 0  # Constraints may go round in a circle.
            found[obj] = 1 + max(map(depth, holders(obj)), default=-1)
        return found[obj]

    return {obj: depth(obj) for obj in objs}
