"""Finds folds, and irons them out."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...mesh import topology
from ...mesh.arrays import TINY, Array, apply, cross, dot, length, rows, sum_by, unit
from ...mesh.rotations import nearest_similarity
from ...mesh.solving.laplacian import factorised
from ...work import Work
from ..prepare.source import Source
from .shape import Shape

FOLD = np.radians(60)  # An edge creased this much further than at rest is a fold.
NEARLY_FOLDED = np.radians(57)
HARMLESS = 0.001  # Of the source's size: how far ironing may move a vertex off the target for free.
FOLD_COST = 0.1  # The summed further motion that one fold less is worth. A real crease costs more, and stays.
OVERSHOOT = np.radians(8)  # A fold is opened this much further than needed, so that it stays open.
MOST_SWING = np.radians(25)  # Per round.
IRONING_ROUNDS = 20  # Per attempt. A fold that has not opened by then needs more room.
SPREADS = (1, 2, 3, 1, 4, 1)  # How many edges from a fold the ironing may spread, at each attempt.
RESHAPING_ROUNDS = 8  # Per ring. After a first attempt has failed, the whole neighbourhood takes its rest shape again.
TANGLED = np.radians(100)  # A face folded this far has flipped over its neighbour, and swinging it would make a spike.
EASE = 0.5  # Of the way to where its neighbours would have it, that a tangled vertex goes each round.
SOLVING_ROUNDS = 40  # Of the last attempt, which opens all of a place's folds at once.


def folded_hinges(source: Source, positions: Array) -> Array:
    return source.hinges[source.creases(positions) > source.rest_creases + FOLD]


def relax_folds(shape: Shape) -> Work[Shape]:
    """Swing creased faces open, and ease tangled vertices towards the rest shape as the shape's gradients turn it.

    In a ridge, each fold that is swung open closes the next. So what is left at the end is solved for.
    """
    source, positions, gradients = shape.source, shape.vertices, shape.gradients
    yield
    excess = source.creases(positions) - source.rest_creases
    for attempt, rings in enumerate((*SPREADS, 1)):
        yield
        if not (excess > FOLD).any():
            break
        folded = excess > (NEARLY_FOLDED if rings == SPREADS[0] else FOLD)
        free = _surroundings(source, folded, rings)
        watched = np.unique(np.flatnonzero(free[source.hinges.ravel()]) // 4)
        members, hinges = np.unique(source.hinges[watched], return_inverse=True)
        hinges = hinges.reshape(-1, 4)
        if attempt < len(SPREADS):
            relaxed = _relax(source, positions, gradients, free, watched, rings)
        else:
            relaxed, limits = positions.copy(), source.rest_creases[watched] + NEARLY_FOLDED
            relaxed[members] = yield from _solve(positions[members], hinges, limits, free[members])
        left = topology.hinge_angles(relaxed[members], hinges) - source.rest_creases[watched]
        # Each place keeps its ironing only if that was worth the damage.
        places = topology.components(hinges[:, :3].ravel(), hinges[:, 1:].ravel(), len(members))
        harm = np.bincount(places, np.maximum(length(relaxed[members] - positions[members]) - HARMLESS, 0))
        gain = np.bincount(places[hinges[:, 0]], _badness(excess[watched]) - _badness(left), len(harm))
        kept = (harm < FOLD_COST * gain)[places]
        positions = positions.copy()
        positions[members[kept]] = relaxed[members[kept]]
        excess[watched] = np.where(kept[hinges[:, 0]], left, excess[watched])
    return shape.moved_to(positions)


def _badness(excess: Array) -> Array:
    """0 for no fold, 1 for a slight one, and more for a worse, so that half opening one counts."""
    return (excess > FOLD) * (excess / FOLD) ** 2


def _surroundings(source: Source, folded: Array, rings: int) -> Array:
    """Which vertices an attempt may move."""
    near = np.zeros(len(source.vertices), bool)
    near[source.hinges[folded]] = True
    for _ in range(rings):
        near = source.paths @ near > 0
    return near & (source.painted.hold < 0.5)


def _relax(
    source: Source, positions: Array, gradients: Callable[[Array], Array], near: Array, watched: Array, rings: int
) -> Array:
    """One attempt, which moves the `near` vertices and so changes the `watched` hinges. Only those exist for it."""
    links = source.paths[np.flatnonzero(near)].tocoo()
    tails, heads = np.flatnonzero(near)[links.row], links.col
    members = np.unique(np.concatenate([source.hinges[watched].ravel(), tails, heads]))
    hinges, tails, heads = (np.searchsorted(members, part) for part in (source.hinges[watched], tails, heads))
    points, rest, free, maps = positions[members], source.vertices[members], near[members], gradients(members)
    turns = nearest_similarity(maps)
    rest_edges = apply((turns[tails] + turns[heads]) / 2, rest[tails] - rest[heads])
    degrees = np.maximum(np.bincount(tails, minlength=len(members)), 1)[:, None]
    rest_creases = source.rest_creases[watched]

    neighbours = topology.graph(tails, heads, len(members), 1 / degrees[tails, 0])
    leads = sum_by(tails, rest_edges, len(members)) / degrees
    for _ in range(RESHAPING_ROUNDS * (rings - 1)):
        points += EASE * free[:, None] * (neighbours @ points + leads - points)

    for turn in range(IRONING_ROUNDS):
        excess = topology.hinge_angles(points, hinges) - rest_creases
        if not (excess > NEARLY_FOLDED).any():
            break
        tangled = np.zeros(len(members), bool)
        tangled[hinges[excess > (TANGLED if turn % 4 != 3 else NEARLY_FOLDED)]] = turn < IRONING_ROUNDS - 6
        if tangled.any():
            points += (EASE * (tangled & free))[:, None] * (neighbours @ points + leads - points)
            excess = topology.hinge_angles(points, hinges) - rest_creases
        excess -= NEARLY_FOLDED
        points += free[:, None] * swing(
            points, hinges[excess > 0], np.minimum(excess[excess > 0] + OVERSHOOT, MOST_SWING)
        )
    positions = positions.copy()
    positions[members] = points
    return positions


def _solve(points: Array, hinges: Array, limits: Array, free: Array) -> Work[Array]:
    """Levenberg-Marquardt on the squares of how far the hinges are from being safely within their limits."""
    excess, damping = np.maximum(topology.hinge_angles(points, hinges) - limits + OVERSHOOT, 0), 1.0
    for _ in range(SOLVING_ROUNDS):
        if not (excess > OVERSHOOT).any():
            break
        yield
        some = hinges[excess > 0]
        slopes, columns = _slopes(points, some) * free[some, None], 3 * some[..., None] + np.arange(3)
        starts = 12 * np.arange(len(some) + 1)
        jacobian = sparse.csr_matrix((slopes.ravel(), columns.ravel(), starts), (len(some), points.size))
        # Each vertex is damped by its own slopes, or the corners of slivers would allow only the tiniest steps.
        steepness = np.bincount(some.ravel(), dot(slopes, slopes).ravel(), len(points)) + TINY
        eased = jacobian @ sparse.diags(1 / steepness.repeat(3))
        pulls = factorised(eased @ jacobian.T + damping * sparse.identity(len(some)))(excess[excess > 0])
        tried = points - (eased.T @ pulls).reshape(-1, 3)
        left = np.maximum(topology.hinge_angles(tried, hinges) - limits + OVERSHOOT, 0)
        if left @ left < excess @ excess:
            points, excess, damping = tried, left, damping / 2
        else:
            damping *= 4
    return points


def swing(points: Array, hinges: Array, angles: Array) -> Array:
    """The least motion of each hinge's four vertices that flattens it by its angle, averaged where hinges meet."""
    slopes = _slopes(points, hinges)
    strides = angles / ((slopes**2).sum(axis=(1, 2)) + TINY)
    moves = sum_by(hinges.ravel(), (-strides[:, None, None] * slopes).reshape(-1, 3), len(points))
    return moves / np.sqrt(np.maximum(np.bincount(hinges.ravel(), minlength=len(points)), 1))[:, None]


def _slopes(points: Array, hinges: Array) -> Array:
    """(K, 4, 3): the gradient of each hinge's angle at its four vertices."""
    tail, head, left, right = (rows(points, corner) for corner in hinges.T)
    edge = head - tail
    span = dot(edge, edge) + TINY
    slopes, alongs = [], []
    for wing, side in ((left, 1), (right, -1)):
        normal = side * cross(edge, wing - tail)
        slopes.append(unit(normal) * (np.sqrt(span) / (length(normal) + TINY))[:, None])
        alongs.append((dot(wing - tail, edge) / span)[:, None])
    at_head = -alongs[0] * slopes[0] - alongs[1] * slopes[1]
    gradient = np.stack([-at_head - slopes[0] - slopes[1], at_head, *slopes], axis=1)
    return np.sign(dot(slopes[0], right - tail))[:, None, None] * gradient
