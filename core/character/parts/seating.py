"""Puts the parts where a fitted skin has them, and lets the skin lie on them."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...mesh.arrays import Array, rows
from ...mesh.rotations import Similarity, best_similarity
from ...mesh.sampling import nearest, tree
from ...mesh.skinning import skinned
from ...registration.deformations.folds import NEARLY_FOLDED, OVERSHOOT
from ...registration.prepare.source import Source
from ..carrying.carry import Carry
from .assembly import Assembly
from .creases import Creases
from .eyes import Socket, eye_motions
from .roots import Roots


class Give(IntEnum):
    """How far the skin gives way. Each does what those before it do."""

    NONE = 0
    LYING = 1  # It lies on the eyeballs, and clear of the teeth.
    FRESH = 2  # It comes straight from a scan, so its lids' rims are tidied, and lips that are all but shut are shut.
    NEUTRAL = 3  # The lips are shut in any case.


class Seated(NamedTuple):
    points: Array  # All of the assembly's.
    maps: Array  # (points, 12), for eyes, teeth and what goes with them; otherwise NaN.


def seat_in_world(
    assembly: Assembly, source: Source, positions: Array, mirrored: bool, give: Give, still: bool = False
) -> Seated:
    """As `seat`. If the head is `still`, it stands where the source does."""
    own, skin = source.world_from_own, rows(positions, source.representatives)
    frame = own if still else best_similarity(source.vertices, skin, source.areas, mirrored=mirrored)
    points, maps = seat(assembly, source, frame.inverse()(positions), give, still)
    maps = frame.matrix[:3, :3] @ maps.reshape(-1, 3, 4) @ own.inverse().matrix
    maps[:, :, 3] += frame.shift
    return Seated(frame(points), maps.reshape(-1, 12))


def seat(assembly: Assembly, source: Source, positions: Array, give: Give, still: bool = False) -> Seated:
    """`positions` are the user's vertices', in the frame of the `source`, which may be in any shape.

    In a head that is `still`, as for an expression, only the jaw moves any solid part.
    """
    yielding, fresh = give >= Give.LYING, give >= Give.FRESH
    rest = assembly.rest_with(source)
    points = np.vstack([positions, rest[assembly.count :]])
    kept = np.append(
        np.maximum(source.painted.user_pin, source.painted.user_rigid), np.zeros(len(rest) - assembly.count)
    )
    skin, held = rows(positions, source.representatives), source.on_skin(kept[: assembly.count])
    start, maps = skin.copy(), np.full((len(rest), 12), np.nan)

    for mouth in assembly.mouths if give == Give.NEUTRAL else ():  # First, so that the teeth close too.
        mouth.shut(source, skin, held, always=True)
    sockets = [Socket.of(eye, source, rest) for eye in assembly.eyes]
    motions = [
        socket.pose if still else socket.eye.motion_to(points) if kept[socket.eye.members].mean() > 0.5 else motion
        for socket, motion in zip(sockets, eye_motions(sockets, source, skin), strict=True)
    ]
    for socket, motion in zip(sockets, motions, strict=True):
        if fresh:
            socket.smooth(source, skin, motion, held)
        if yielding:
            socket.lay(skin, motion, held)
        maps[socket.eye.members] = (motion @ socket.pose.inverse()).matrix[:3].ravel()
    _seat_jaws(assembly, source, rest, skin, maps, held if yielding else None, still)
    for mouth in assembly.mouths if fresh else ():
        mouth.shut(source, skin, held, give == Give.NEUTRAL)
    if (moved := (skin != start).any(axis=1)).any():
        Creases(source, start, NEARLY_FOLDED - OVERSHOOT).opened(source.vertices, skin, moved * (1 - held))
    if assembly.lashes:
        maps[assembly.lashes.members] = _lash_maps(assembly.lashes, sockets, motions, rest, source.vertices, skin)

    on_skin = np.flatnonzero(source.user_slots >= 0)
    points[on_skin] += rows(skin - start, source.user_slots[on_skin])
    solid, places = np.flatnonzero(np.isfinite(maps[:, 0])), points.copy()
    places[solid] = skinned(maps[solid], rest[solid])
    if len(rooted := assembly.rooted[assembly.rooted < assembly.count]):  # Other meshes are left to their owner.
        carry = Carry(source, points[: assembly.count], mirrored=False, on_parts=False)
        places[rooted] = carry(source.world_from_own(rest[rooted]))[0]
    return Seated(places + kept[:, None] * (points - places), maps)


def _seat_jaws(
    assembly: Assembly, source: Source, rest: Array, skin: Array, maps: Array, held: Array | None, still: bool
) -> None:
    motions: list[Similarity] = []
    shut = min((mouth.shutness(source, skin) for mouth in assembly.mouths), default=0)
    for jaws in assembly.jaws:
        motions += (own := jaws.motions(source, rest, skin, shut, still))
        if held is not None:
            jaws.clear(source, rest, skin, own, held)
    for members, motion in zip(assembly.rows, motions, strict=True):
        maps[members] = motion.matrix[:3].ravel()
    for gums in assembly.gums:
        maps[gums.members] = gums.maps(motions)


def _lash_maps(
    lashes: Roots, sockets: list[Socket], motions: list[Similarity], rest: Array, model: Array, skin: Array
) -> Array:
    """They turn as their eye does, and are shifted with their roots. What lay on the ball stays on it."""
    centres = np.array([socket.pose(socket.eye.centre) for socket in sockets])
    whole = np.array(
        [(motion @ socket.pose.inverse()).matrix[:3].ravel() for socket, motion in zip(sockets, motions, strict=True)]
    )
    eyes, at_roots = (nearest(tree(centres), rest[some])[1] for some in (lashes.members, lashes.roots))
    maps, points = whole[eyes], rest[lashes.members]
    maps[:, 3::4] += lashes.spread(lashes.closest @ skin - skinned(whole[at_roots], lashes.closest @ model))
    for number, (socket, motion) in enumerate(zip(sockets, motions, strict=True)):
        own = np.flatnonzero(eyes == number)
        now = motion.inverse()(skinned(maps[own], points[own]))
        moves = socket.eye.settled(now, socket.pose.inverse()(points[own]))
        maps[own, 3::4] += motion.scale * motion.turn(moves)
    return maps
