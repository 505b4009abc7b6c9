"""Takes clothes from the body that they were made for to another."""

import numpy as np

from ..character.carrying.layers import keep_layers
from ..character.carrying.solids import made_solid
from ..fitting.results import Result
from ..inputs import Surface
from ..mesh.arrays import Array, dot, falling, least_by, length, mean_by
from ..mesh.index.closest import SurfaceIndex
from ..mesh.rotations import best_similarity
from ..mesh.skinning import affine_maps, skinned
from ..registration.prepare.source import Source, skin_index
from ..work import Work
from .outfit import Outfit

# Lengths are shares of the body's size.
TIGHT = (0.006, 0.015)  # Cloth nearer than the first keeps its distance exactly. Further than the second, it hangs.
CLEARANCE = 0.0006  # The least.
KEPT = 0.5  # Of its distance, that loose cloth keeps at least, up to that of tight cloth.
LAYER = 0.002  # Of area. A smaller piece is no layer.
MOST_LAYERS = 12
NOT_WORN = "The clothes do not lie on the body that they are said to be made for. Check which body is which."


def refit(outfit: Outfit, fit: Result, new: Source) -> Work[Array]:
    """The outfit's vertices on the `new` body, in the world. The `fit` is of the outfit's body onto that."""
    old = outfit.body
    skin, own = new.derived(skin_index), new.world_from_own.inverse()
    growth = best_similarity(old.vertices, own(fit.positions[old.representatives]), old.areas).scale
    points, turns, scales = fit.carry(old.world_from_own(outfit.points), frames=True)
    linear = own.rotation @ turns @ old.world_from_own.rotation * (own.scale * old.world_from_own.scale)
    points, linear = own(points), linear * scales[:, None, None]
    yield
    is_loose_piece = outfit.hosts != np.arange(len(points))
    tightness, heights = falling(outfit.gaps, TIGHT), (growth * outfit.heights).clip(CLEARANCE)
    least, carried = np.maximum(np.minimum(KEPT * heights, TIGHT[0]), CLEARANCE), points.copy()
    faces = skin.near(points, np.inf)[1].faces
    for step in range(3):
        yield
        closest = skin.walked(points, faces)
        now, faces = dot(points - closest.points, closest.normals), closest.faces
        # At first, tight cloth is also drawn back; but not where a crease has closed, and another wall is the nearer.
        lifts = np.maximum(least - now, tightness * (heights - now).clip(-TIGHT[0], TIGHT[0]) * (step == 0))
        points += outfit.blur(lifts[:, None] * closest.normals, 0.2 + (lifts > 0))
    yield
    points += _over_what_pokes(outfit, points, skin, ~is_loose_piece)
    _lift_out(points, skin, least)
    yield
    points = own(_in_order(outfit, new.world_from_own(points), growth * new.world_from_own.scale))
    _lift_out(points, skin, np.full(len(points), CLEARANCE / 2))
    yield
    points = _hardened(outfit, points, carried, growth, skin)
    if len(points) < len(outfit.fine.points):
        points = _in_detail(outfit, affine_maps(linear, outfit.points, points), skin)
    return new.world_from_own(points)[outfit.welds]


def _in_detail(outfit: Outfit, maps: Array, skin: SurfaceIndex) -> Array:
    """The fine cloth, as the `maps` of its stand-in's vertices take it."""
    fine = outfit.fine
    points = skinned(outfit.blend @ maps, fine.points)
    _lift_out(points, skin, np.full(len(points), CLEARANCE / 2))
    if len(hard := np.flatnonzero(fine.hardness == 1)):
        parts = np.unique(fine.solids[hard], return_inverse=True)[1]
        points[hard] = made_solid(fine.points[hard], points[hard], parts, fine.areas[hard], None)
    return points


def _lift_out(points: Array, skin: SurfaceIndex, least: Array) -> None:
    """In place. One that is pushed out of a thigh may land in the other."""
    some = np.flatnonzero(~skin.plainly_above(points, least))
    for share in (1, 0.5, 0.25, 0.1, 0.1):
        closest = skin.near(points[some], np.inf)[1]
        lacks = share * least[some] - dot(points[some] - closest.points, closest.normals)
        some, lifts = (
            some[lacks > 0.2 * share * least[some]],
            (lacks[:, None] * closest.normals)[lacks > 0.2 * share * least[some]],
        )
        if not len(some):
            return
        points[some] += lifts


def _over_what_pokes(outfit: Outfit, points: Array, skin: SurfaceIndex, is_cloth: Array) -> Array:
    """Lifts for the faces that the skin stands through between their corners."""
    lifts = np.zeros_like(points)
    if not len((cloth := outfit.index(points, is_cloth & (outfit.heights > 0))).triangles):
        return lifts
    near, closest = cloth.near(skin.vertices, TIGHT[0])
    arms, normals = skin.vertices[near] - closest.points, skin.normals[near]
    above = dot(arms, normals)
    pokes = (
        (above > 0.9 * length(arms)) & (above < TIGHT[0]) & ~closest.rim & (np.abs(dot(closest.normals, normals)) > 0.8)
    )
    # Cloth that covers another limb may lie just under this one's skin, and faces against it.
    corners = cloth.triangles[closest.faces]
    pokes &= dot(skin.near(points[corners[:, 0]], np.inf)[1].normals, normals) > 0.5 if len(near) else pokes
    order = np.flatnonzero(pokes)[np.argsort(above[pokes])]
    lifts[corners[order].ravel()] = np.repeat((above[order, None] + CLEARANCE) * normals[order], 3, axis=0)
    return lifts


def _in_order(outfit: Outfit, points: Array, size: float) -> Array:
    """Each large piece is a layer. The `points` are in the world, in which the body now has this `size`."""
    areas, frame, layers, members = np.bincount(outfit.pieces, outfit.areas), outfit.body.world_from_own, [], []
    for piece in np.argsort(-areas)[: min(np.count_nonzero(areas > LAYER), MOST_LAYERS)]:
        members.append(own := np.flatnonzero(outfit.pieces == piece))
        faces = np.searchsorted(own, outfit.triangles[outfit.pieces[outfit.triangles[:, 0]] == piece])
        layers.append(Surface(frame(outfit.points[own]), faces))
    if len(layers) > 1:
        keep_layers(outfit.body, layers, moved := [points[own] for own in members], size / frame.scale)
        points[np.concatenate(members)] = np.vstack(moved)
    return points


def _hardened(outfit: Outfit, points: Array, carried: Array, growth: float, skin: SurfaceIndex) -> Array:
    """With each hard part in its own shape.

    A piece on cloth goes where that has gone, and any other clears the skin.
    """
    if not len(hard := np.flatnonzero(outfit.hardness)):
        return points
    parts, hosts = np.unique(outfit.solids[hard], return_inverse=True)[1], outfit.hosts[hard]
    is_attached, now = outfit.hardness[hosts] < 1, points[hard]
    is_attached &= hosts != hard
    now[is_attached] = (carried[hard] + (points - carried)[hosts])[is_attached]
    rest, weights = outfit.points[hard], outfit.areas[hard] * outfit.hardness[hard]
    # What goes round a limb, as a bangle does, must grow with it. A button keeps its size.
    spread = length(mean_by(parts, outfit.closest.normals[hard], weights, parts.max() + 1))[parts, None]
    solid = np.where(spread < 0.5, *(made_solid(rest, now, parts, weights, scale) for scale in (None, growth)))
    touching = least_by(parts, length(rest - outfit.points[hosts]))
    solid += is_attached[:, None] * (now - solid)[touching][parts]
    closest = skin.near(solid, np.inf)[1]
    lacks = (CLEARANCE / 2 - dot(solid - closest.points, closest.normals)).clip(0)
    solid += (lacks[:, None] * closest.normals)[least_by(parts, -lacks)][parts]
    moves = np.zeros_like(points)
    moves[hard] = outfit.hardness[hard, None] * (solid - points[hard])
    # The cloth round a hard part of itself is drawn along.
    beside = outfit.blur(moves, outfit.hardness + 0.05)
    return points + np.where(outfit.hardness[:, None] > 0, moves, beside)
