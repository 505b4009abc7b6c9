"""Takes an expression out of a fit: the solved shape keys, and shut eyes."""

import re
from collections.abc import Iterable

import numpy as np
from scipy.optimize import nnls

from ..character.keys.contacts import find_contacts, telling
from ..character.keys.shapes import SHUT_ALREADY, carry_shapes
from ..character.parts.assembly import Assembly
from ..character.parts.seating import Give
from ..mesh.arrays import Array, dot, length, rows, unit
from ..mesh.rotations import best_similarity
from ..one_thread import one_thread
from ..registration.prepare.source import Source
from ..settings import Settings
from .finish.output import output_of
from .results import Result

BLINK_NAME = re.compile(r"blink|wink|(eye|lid).*(clos|shut)|(clos|shut).*(eye|lid)|まばたき", re.IGNORECASE)

Shapes = Iterable[tuple[str, Array]]  # Each key's name, and its offsets, (N, 3), in the source's coordinates.


def without_shapes(result: Result, settings: Settings) -> Array:
    """The fit's positions, (N, 3), with its mix of shape keys taken out."""
    mixed = result._state[1].shape.source
    own = mixed.world_from_own
    offsets = own.scale * own.turn(mixed.user_vertices - mixed.unmixed.user_vertices)
    return _taken_out(result, settings, mixed, offsets, Give.NEUTRAL)


def open_eyes(result: Result, settings: Settings, shapes: Shapes) -> tuple[Array, dict[str, float]]:
    """The fit's positions, (N, 3), with each eye that is shut opened by a blink among the `shapes`, run backwards.

    Also returns the weights that were taken out, which are none if no eye was shut.
    """
    source = result._source
    blinks = dict(_possible_blinks(source, shapes)) if len(source.triangles) else {}
    if not blinks:
        return result.positions, {}
    with one_thread():
        weights = _blink_weights(source, rows(result.positions, source.representatives), result.mirrored, blinks)
    if not weights:
        return result.positions, {}
    offsets = np.sum([weight * blinks[name] for name, weight in weights.items()], axis=0)
    own = source.world_from_own
    blinking = source.shaped(source.user_vertices + offsets @ own.rotation / own.scale)
    return _taken_out(result, settings, blinking, offsets, Give.LYING), weights


def _possible_blinks(source: Source, shapes: Shapes) -> Shapes:
    """The keys that move the skin most over an eyeball, or that are named as blinks."""
    for name, offsets in shapes:
        furthest = length(rows(offsets, source.representatives)).argmax()
        if BLINK_NAME.search(name) or any(furthest in eye.lids.zone for eye in source.derived(Assembly).eyes):
            yield name, offsets


def _blink_weights(source: Source, skin: Array, mirrored: bool, shapes: dict[str, Array]) -> dict[str, float]:
    """The weights that would shut the template's eyes as the `skin`, (S, 3), has them.

    A blink brings skin up to skin.
    """
    own = source.world_from_own
    blinks = {name: rows(shape, source.representatives) @ own.rotation / own.scale for name, shape in shapes.items()}
    ranges = np.max([length(offsets) for offsets in blinks.values()], axis=0)
    contacts = telling(source, [find_contacts(source, offsets) for offsets in blinks.values()], ranges)
    names = [name for name, found in zip(blinks, contacts, strict=True) if len(found.pairs)]
    equations, wanted = [], []
    for pairs, tightness in (found for found in contacts if len(found.pairs)):
        lids = best_similarity(source.vertices[zone := _around(source, pairs)], skin[zone], mirrored=mirrored)
        first, second = pairs.T
        gaps = source.vertices[second] - source.vertices[first]
        ways, weights = unit(gaps), tightness * length(gaps)
        now = dot(lids.inverse()(skin[second]) - lids.inverse()(skin[first]), ways)
        is_shut = weights @ now < SHUT_ALREADY * (weights @ length(gaps))  # An open eye is to stay as it is.
        equations.append([weights @ dot(blinks[name][first] - blinks[name][second], ways) for name in names])
        wanted.append(weights @ (length(gaps) - now) if is_shut else 0.0)
    if not any(wanted):
        return {}
    solved = nnls(np.array(equations), np.array(wanted))[0]
    return {name: min(float(weight), 1.0) for name, weight in zip(names, solved, strict=True) if weight > 0.05}


def _around(source: Source, pairs: Array) -> Array:
    """The skin's vertices round these `pairs`, (P, 2), far enough out that the lids hardly count among them."""
    points = source.vertices[pairs.ravel()]
    return np.flatnonzero(length(source.vertices - points.mean(axis=0)) < 1.5 * length(np.ptp(points, axis=0)))


def _taken_out(result: Result, settings: Settings, shaped: Source, offsets: Array, give: Give) -> Array:
    """The way back, from the `shaped` source by these `offsets`, is one more key, and is carried like any other."""
    plain = shaped.unmixed
    back = carry_shapes(plain.derived(Assembly), shaped, result.positions, result.mirrored, {"": -offsets})[""]
    output = output_of(plain, settings)
    moved = result.positions + (1 - shaped.painted.user_pin[:, None]) * back
    return output.seated(moved, result._state[1].world_from_source, give)
