"""Parts the surfaces that have passed through each other, so that they end in contact.

Each round moves the two triangles of each crossing pair apart, and their surroundings with them, so that the line
along which they cross shrinks. A place that stays crossed, or folds, is tangled. It is stiffened: blended towards one
affine image of its rest shape, over a ball that grows with each try. Such an image can neither cross nor fold.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy import sparse

from ...mesh import topology
from ...mesh.arrays import TINY, Array, apply, dot, length, rows, sum_by, unit
from ...mesh.index.crossings import BoxTree
from ...mesh.rotations import Similarity, nearest_rotation
from ...mesh.sampling import nearest, tree
from ...mesh.skinning import affine_maps
from ...mesh.topology import neighbours_in
from ...registration.deformations.folds import FOLD, MOST_SWING, OVERSHOOT, TANGLED, swing
from ...registration.prepare.source import Source
from ...registration.state import Parted
from ...work import Work
from .whole_mesh import WholeMesh

PARTING_ROUNDS = 60
PATIENCE = 15  # Rounds without progress, after which the best so far is kept.
CLEARANCE = 0.15  # Of a triangle's size: the gap that is left.
MOST_PUSH = 0.8  # Of a triangle's size, per round.
SPREADING = 3  # Rings over which a push fades.
SWINGS = 4  # Per round, at the folds that it has made.
TANGLED_AFTER = 3  # Rounds that a vertex may be at fault before it is stiffened.
FIRST_BALL = 2.5  # Times the length of the edges there.
BALL_GROWTH = 1.25  # Per try.
LARGEST_BALL = 0.1  # Of the source's size.
CREASE_ROUNDS = 9  # After these, what is left near a place where the template crosses itself may be left be,
CREASE_MOVE = 0.008  # but only once parting has moved it further than this share of the source's size.
CREASE_REACH = 0.1  # Of the source's size.
CREASE_SPREAD = 3.0  # Times that move: how far round it is left be. So one tangle does not excuse a skull's thin walls.
WALL_THICKNESS = 0.1  # Of the source's size. Two sides that are this near and back to back at rest belong so.
AFFINE_HOLD = 0.02  # Draws a ball's affine map towards a similarity, which settles it across a flat sheet.


def part_surfaces(
    source: Source, positions: Array, frame: Similarity, tidy: Callable[[Array], Array] | None = None
) -> Work[Parted]:
    """`frame` takes the source's own to that of the `positions`.

    `tidy` is applied to the user's vertices after any move. Without it, the crossings are only found.
    """
    untouched = Parted(positions, np.zeros(0, int), np.zeros(0, int))
    if len(source.user_surface.faces) < 2:
        return untouched
    yield
    whole = source.derived(WholeMesh)
    start = frame.inverse()(rows(positions, whole.firsts))
    boxes = yield from whole.tree(start)
    if not len(pairs := whole.telling((yield from boxes.crossing(start)))):
        return untouched
    inherited = _Inherited(whole, (yield from whole.tree(whole.rest)))

    parting = _Parting(source, inherited, boxes, start, pairs)
    yield from parting.work(PARTING_ROUNDS if tidy else 0, may_give_up=True)
    if len((stubborn := parting.stubborn())[0]):
        if (yield from inherited.give_up(*stubborn)):
            parting = _Parting(source, inherited, (yield from whole.tree(start)), start, pairs)
        yield from parting.work(PARTING_ROUNDS)
    _, turn, points, pairs = parting.best
    crossing, unparted = (np.setdiff1d(some, inherited.faces) for some in (pairs, pairs[~inherited.holds(pairs)]))
    if tidy and turn:
        moved = positions + frame.scale * frame.turn(rows(points - start, whole.slots))
        if (positions := tidy(moved)) is not moved:
            again = yield from part_surfaces(source, positions, frame)
            return replace(again, unparted=np.setdiff1d(again.unparted, np.setdiff1d(crossing, unparted)))
    return Parted(positions, crossing, unparted)


class _Parting:
    """The rounds."""

    def __init__(self, source: Source, inherited: "_Inherited", boxes: BoxTree, points: Array, pairs: Array) -> None:
        self._whole, self._inherited, self._boxes = source.derived(WholeMesh), inherited, boxes
        self._points, self._pairs, self._turn = points, pairs, 0
        self._tries, self._folds = np.zeros(len(points)), _NewFolds(source, self._whole, points)
        self._start, self._furthest = points, np.zeros(len(points))
        self.best = np.inf, 0, points, pairs

    def stubborn(self) -> tuple[Array, Array]:
        """The vertices that still cross, though their faces have been moved far; and how far."""
        left = self.best[3]
        corners = self._whole.triangles[left[~self._inherited.holds(left)]].reshape(-1, 6)
        moves = self._furthest[corners].max(axis=1)
        return corners[moves > CREASE_MOVE].ravel(), moves[moves > CREASE_MOVE].repeat(6)

    def work(self, rounds: int, may_give_up: bool = False) -> Work[None]:
        whole, inherited, tries = self._whole, self._inherited, self._tries
        while True:
            yield from inherited.look_round(self._pairs)
            fresh, folded = self._pairs[~inherited.holds(self._pairs)], self._folds.vertices()
            faulty = np.union1d(whole.triangles[fresh], folded)
            if (count := len(np.unique(fresh)) + len(folded) / 4) < self.best[0]:
                self.best = count, self._turn, self._points, self._pairs
            if not count or self._turn in (rounds, self.best[1] + PATIENCE):
                return
            if may_give_up and self._turn >= CREASE_ROUNDS and len(self.stubborn()[0]):
                return
            self._turn, self._points = self._turn + 1, (points := self._points.copy())
            tries[faulty] += 1
            pushed = _push(whole, points, fresh[~inherited.adjoins(fresh)])
            yield
            moved = np.union1d(pushed, _stiffen(whole, points, faulty[tries[faulty] >= TANGLED_AFTER], tries))
            self._folds.update(points, moved)
            moved = np.union1d(moved, self._folds.swing_open(points, whole.held))
            self._furthest[moved] = np.maximum(self._furthest[moved], length(points[moved] - self._start[moved]))
            faces, touched = neighbours_in(whole.faces_of, moved), np.zeros(len(whole.triangles), bool)
            touched[faces] = True
            found = whole.telling((yield from self._boxes.crossing(points, faces)))
            self._pairs = np.concatenate([self._pairs[~touched[self._pairs].any(axis=1)], found])


class _Inherited:
    """What crosses in the template, as an eyeball does its socket, is left be."""

    def __init__(self, whole: WholeMesh, boxes: BoxTree) -> None:
        self._whole, self._boxes = whole, boxes
        self._asked, self._near = np.zeros(len(whole.triangles), bool), np.zeros(len(whole.rest), bool)
        self._given_up = np.zeros(len(whole.rest), bool)
        self.faces, self._pieces = np.zeros(0, int), np.zeros(0, int)

    def look_round(self, pairs: Array) -> Work[None]:
        """Only the surroundings of what crosses now are looked at."""
        whole = self._whole
        faces = neighbours_in(whole.faces_of, np.unique(whole.triangles[pairs]))
        if len(faces := faces[~self._asked[faces]]):
            found = yield from self._boxes.crossing(whole.rest, faces)
            self._asked[faces] = self._near[whole.triangles[found]] = True
            self.faces = np.union1d(self.faces, found)
            self._pieces = np.setdiff1d(np.union1d(self._pieces, self._piece_pairs(found)), [-1])

    def give_up(self, faulty: Array, moves: Array) -> Work[bool]:
        """A crease that crosses at rest unrolls in a new pose, and only a large move would keep it as it was."""
        rest = self._whole.rest
        yield from self.look_round(np.arange(len(self._whole.triangles)))
        if not len(self.faces):
            return False
        beside = nearest(tree(rest[self._near]), rest[faulty])[0] < CREASE_REACH
        reaches = np.minimum(CREASE_SPREAD * moves[beside], CREASE_REACH)
        for members in self._whole.places.query_ball_point(rest[faulty[beside]], reaches):
            self._given_up[members] = True
        return bool(beside.any())

    def _piece_pairs(self, pairs: Array) -> Array:
        first, second = self._whole.pieces[self._whole.triangles[pairs, 0]].T + 1
        return np.where(first == second, -1, topology.edge_keys(first, second, len(self._near) + 1))

    def holds(self, pairs: Array) -> Array:
        """These faces crossed at rest, or their pieces did, or a crease beside them."""
        alike = np.isin(pairs, self.faces).all(axis=1) | np.isin(self._piece_pairs(pairs), self._pieces)
        return alike | self._given_up[self._whole.triangles[pairs, 0]].any(axis=1)

    def adjoins(self, pairs: Array) -> Array:
        """There the line of crossing has only slid, and cannot be pushed away."""
        return np.all(np.any(self._near[self._whole.triangles[pairs]], axis=2), axis=1)


class _NewFolds:
    """The folds that parting has made or made sharper, and any flipped faces where it works."""

    def __init__(self, source: Source, whole: WholeMesh, start: Array) -> None:
        self._hinges, self._limits, self._start = whole.hinges, source.rest_creases + FOLD, start
        self._hinges_of = whole.hinges_of
        self._rest, self._folded = source.rest_creases, np.zeros(len(self._hinges), bool)

    def update(self, points: Array, moved: Array) -> None:
        some = neighbours_in(self._hinges_of, moved)
        self._folded[some] = topology.hinge_angles(points, self._hinges[some]) > self._limits[some]
        some = some[self._folded[some]]
        before = topology.hinge_angles(self._start, self._hinges[some])
        usual = self._rest[some] + FOLD
        self._limits[some] = np.where(before > usual, np.minimum(before + OVERSHOOT, self._rest[some] + TANGLED), usual)
        self._folded[some] = topology.hinge_angles(points, self._hinges[some]) > self._limits[some]

    def swing_open(self, points: Array, held: Array) -> Array:
        """In place, and by the least motion, which spares a real crease the stiffening. Returns what it moved."""
        moved = np.zeros(0, int)
        for _ in range(SWINGS):
            if not len(some := np.flatnonzero(self._folded)):
                break
            members, hinges = np.unique(self._hinges[some], return_inverse=True)
            excess = topology.hinge_angles(points, self._hinges[some]) - self._limits[some]
            moves = swing(points[members], hinges.reshape(-1, 4), np.minimum(excess + OVERSHOOT, MOST_SWING))
            points[members] += (1 - held[members, None]) * moves
            self.update(points, members)
            moved = np.union1d(moved, members)
        return moved

    def vertices(self) -> Array:
        return np.unique(self._hinges[self._folded])


def _push(whole: WholeMesh, points: Array, pairs: Array) -> Array:
    """In place. Returns the vertices that it moved."""
    region, slots = np.unique(whole.triangles[pairs], return_inverse=True)
    if not len(pairs):
        return region
    pushed, moves = region, _parting_moves(whole, points, pairs).reshape(-1, 3)
    moves = sum_by(slots.ravel(), moves * length(moves)[:, None], len(pushed)) / (
        np.bincount(slots.ravel(), length(moves))[:, None] + TINY
    )
    for _ in range(SPREADING):
        region = whole.grown(region)
    links, spread, inner = whole.links[region][:, region], np.zeros((len(region), 3)), np.searchsorted(region, pushed)
    for _ in range(2 * SPREADING):
        spread[inner] = moves
        spread = links @ spread
    points[region] += (1 - whole.held[region, None]) * spread
    return region


def _parting_moves(whole: WholeMesh, points: Array, pairs: Array) -> Array:
    """(K, 2, 3, 3): for each corner of each pair's triangles, the move that would part them."""
    corners, sides = whole.triangles[pairs], whole.sides(pairs.ravel())[:, None]
    now, rest = (sides * topology.area_vectors(shape, corners.reshape(-1, 3)) for shape in (points, whole.rest))
    sizes = np.sqrt(2 * length(now)).reshape(-1, 2).mean(axis=1)[:, None, None]
    now, rest = unit(now).reshape(-1, 2, 3), unit(rest).reshape(-1, 2, 3)
    across = np.diff(whole.rest[corners].mean(axis=2), axis=1)[:, 0]
    back_to_back = (dot(across, rest[:, 0] - rest[:, 1]) < 0) & (length(across) < WALL_THICKNESS)
    ways = unit(now[:, 0] - now[:, 1]) * np.where(back_to_back, -1, 1)[:, None]  # From the first to the second.
    first, second = dot(points[corners], ways[:, None, None]).transpose(1, 0, 2)
    depths = np.stack([first - second.min(axis=1)[:, None], first.max(axis=1)[:, None] - second], axis=1)
    depths = np.clip(depths / 2 + CLEARANCE * sizes, 0, MOST_PUSH * sizes)
    return (depths * [[-1], [1]])[..., None] * ways[:, None, None]


def _stiffen(whole: WholeMesh, points: Array, tangled: Array, tries: Array) -> Array:
    """In place. The balls are in the rest shape, so they hold both lips, or both sides of a wall."""
    if not len(tangled):
        return tangled
    tangled = tangled[np.argsort(-tries[tangled], kind="stable")]
    radii = FIRST_BALL * whole.spacings[tangled] * BALL_GROWTH ** (tries[tangled] - TANGLED_AFTER)
    radii = np.clip(radii, 1e-9, LARGEST_BALL)
    cell = 2 ** np.floor(np.log2(radii / 2))  # One ball serves each cell of a grid that suits its size.
    kept = np.unique(np.floor(whole.rest[tangled] / cell[:, None]) @ [1, np.pi, np.e] + 1e6 * cell, return_index=True)[
        1
    ]
    centres, radii = whole.rest[tangled[kept]], radii[kept]

    found = whole.places.query_ball_point(centres, radii, return_sorted=False)
    balls = np.repeat(np.arange(len(centres)), list(map(len, found)))
    members, slots = np.unique(np.fromiter(chain.from_iterable(found), int), return_inverse=True)
    rest, now = np.column_stack([rows(whole.rest, members), np.ones(len(members))]), rows(points, members)
    were, are = rows(rest, slots)[:, :3] - rows(centres, balls), rows(now, slots) - rows(points, tangled[kept][balls])
    shares = np.clip(1.5 - 1.5 * np.maximum(length(were), length(are)) / radii[balls], 1e-6, 1)
    shares = shares**2 * (3 - 2 * shares)
    weights = sparse.csr_matrix((shares, (balls, slots)), (len(centres), len(members)))

    areas = whole.spacings[members] ** 2 + TINY
    moments = weights @ (np.hstack([rest, now])[:, :, None] * (areas[:, None] * rest)[:, None]).reshape(-1, 28)
    moments = moments.reshape(-1, 7, 4) / moments[:, 15, None, None]
    means = moments[:, :, 3]
    moments = moments[:, :, :3] - means[:, :, None] * means[:, None, :3]
    spreads, products = moments[:, :3], moments[:, 4:]
    turns, sizes = nearest_rotation(products), np.trace(spreads, axis1=1, axis2=2)[:, None, None] + 1e-18
    similar = turns * (turns * products).sum(axis=(1, 2), keepdims=True) / sizes
    linear = (products + AFFINE_HOLD * sizes * similar) @ np.linalg.inv(spreads + AFFINE_HOLD * sizes * np.eye(3))
    crushed = np.linalg.det(linear) < 0.2 * np.linalg.det(similar)
    linear[crushed] = (similar + (linear - similar) / 4)[crushed]
    maps = affine_maps(linear, means[:, :3], means[:, 4:])

    totals = weights.T @ np.ones(len(centres))
    goals = apply((weights.T @ maps).reshape(-1, 3, 4), rest) / totals[:, None]
    reach = np.zeros(len(members))
    np.maximum.at(reach, slots, shares)
    points[members] += (reach * (1 - whole.held[members]))[:, None] * (goals - now)
    return members
