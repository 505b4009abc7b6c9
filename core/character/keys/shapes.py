"""Carries named shapes, given in the world, and says which of them could not be made to work."""

from collections.abc import Mapping

import numpy as np

from ...mesh.arrays import Array, length, rows
from ...mesh.rotations import best_similarity
from ...one_thread import one_thread
from ...registration.prepare.source import Source
from ..parts.assembly import Assembly
from .carrier import KeyCarrier
from .contacts import Contacts
from .twins import keep_twins

TORN_EDGES = 5  # Fewer are not worth a warning.
SHUT_ALREADY = 0.5  # Of a gap in the template. With less of it in the fit, a key that closes it has little to do.
UNMET = 0.15  # Of a gap in the template: how far from meeting its sides may end.
MOST_KEYS_NAMED = 6

FAULTS = {
    "shut": "{keys} little left to close near {place}, since the fit is shut there already. To open it, fit with Use "
    "Shape Keys and Make a Neutral.",
    "missed": "{keys} skin that no longer meets near {place}. Refine the fit there, or correct the key by hand.",
    "torn": "{keys} a new crease near {place}. Relax the fit there, or smooth the key by hand.",
    "gaping": "{keys} to move lips that the fit has parted, near {place}. To shut them, fit with Use Shape Keys and "
    "Make a Neutral.",
}


class CarriedShapes(dict[str, Array]):
    """Offsets by name. Each of the `warnings` names keys that do not work as they did, a place and a remedy."""

    warnings: tuple[str, ...] = ()


def carry_shapes(
    assembly: Assembly, source: Source, fitted: Array, mirrored: bool, shapes: Mapping[str, Array]
) -> CarriedShapes:
    """The `fitted` points and the `shapes`' offsets are the assembly's. The `source` may have any of its shapes.

    A shape without a name is not warned of.
    """
    if not shapes:
        return CarriedShapes()
    own, skin = source.world_from_own, source.representatives
    frame = best_similarity(source.vertices, rows(fitted, skin), source.areas, mirrored=mirrored)
    points = frame.inverse()(fitted)
    offsets = [(shape @ (own.rotation / own.scale)).astype(np.float32) for shape in shapes.values()]
    with one_thread():
        carrier = KeyCarrier(assembly, source, points, offsets)
        carried, torn = zip(*map(carrier.carry, offsets, carrier.contacts), strict=True)
        evened = keep_twins(assembly.rest_with(source), points, skin, offsets, list(carried))
    gaping = np.concatenate([np.zeros(0, int), *(mouth.gaping(source, points[skin]) for mouth in assembly.mouths)])
    faults: dict[tuple[str, int], list[str]] = {}
    for name, before, after, contacts, tears in zip(shapes, offsets, evened, carrier.contacts, torn, strict=True):
        found = _contact_faults(contacts, source.vertices, points[skin], before[skin], after[skin])
        if len(gaping) and length(before[skin[gaping]]).max() > length(before).max() / 2:
            found["gaping"] = int(gaping[0])
        elif len(tears) >= TORN_EDGES:
            found["torn"] = int(tears[len(tears) // 2])
        for kind, vertex in found.items() if name else ():
            faults.setdefault((kind, skin[vertex]), []).append(name)
    result = CarriedShapes(zip(shapes, (array @ (frame.scale * frame.rotation.T) for array in evened), strict=True))
    result.warnings = tuple(_words(*fault, names) for fault, names in faults.items())
    return result


def _contact_faults(contacts: Contacts, rest: Array, fitted: Array, before: Array, after: Array) -> dict[str, int]:
    if not len(contacts.pairs):
        return {}
    first, second = contacts.pairs.T
    was, now, model, shape = (
        length(each[first] - each[second]) for each in (rest, fitted, rest + before, fitted + after)
    )
    shares, widest = contacts.tightness * was, int(first[was.argmax()])
    found = {
        "shut": shares @ now < SHUT_ALREADY * (shares @ was),
        "missed": shares @ (shape - model) > UNMET * (shares @ was),
    }
    return {kind: widest for kind, is_so in found.items() if is_so}


def _words(kind: str, vertex: int, names: list[str]) -> str:
    listed = ", ".join(f'"{name}"' for name in names[:MOST_KEYS_NAMED])
    if len(names) > MOST_KEYS_NAMED:
        listed += f" and {len(names) - MOST_KEYS_NAMED} more"
    keys = f"The shape key {listed} has" if len(names) == 1 else f"The shape keys {listed} have"
    return FAULTS[kind].format(keys=keys, place=f"vertex {vertex}")
