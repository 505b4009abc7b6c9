"""Cuts hair and clothes from a scan, weights them, and brings them to the rest pose."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..inputs import is_finite
from ..mesh import topology
from ..mesh.arrays import Array, apply, dot, falling, length, mean_by, number_rows
from ..mesh.index.closest import SurfaceIndex
from ..mesh.meshing import meshed
from ..mesh.sampling import nearest, tree
from ..mesh.skinning import skinned
from ..mesh.solving.blur import Blur, loose_reach
from ..work import Work
from .following import Body
from .lining import lining_of

# Lengths are metres.
CELL = 0.005  # A scan's vertices are weighted together, in cells of this size.
FACING = 0.02  # How far to look for skin that faces the same way.
CLOSE, HANGING = 0.03, 0.02  # What is this near to a hand is that hand; and cloth this far from a leg is a skirt.
ABOVE = 0.005  # What is this high over bare skin is worn too, as glasses are.
FURTHEST = 0.5  # From the skin.
WEB = 0.04  # An edge that grows so much as the pose is taken out joins two limbs.
SCRAP, HOLE = 0.008, 0.05  # Square metres, on the trunk.
LENS = 0.002  # The same. So little is no scrap if it stands well off a face.
GARMENT, MOSTLY = 0.15, (0.25, 0.45)  # Within this on the trunk; the share that is covered in a garment.
SKIRTED = 0.3  # Of what covers the legs, that hangs free.
CLEARANCE = 0.002
MOST_QUADS = 40_000  # About so many are made of a cloud.
MOVING_KEYS = ("jaw", "mouth", "cheek")  # Those that a beard goes with.


@dataclass(frozen=True, eq=False)
class Garment:
    name: str
    vertices: Array  # At rest.
    triangles: Array
    weights: Array  # (N, B)
    keys: dict[str, Array]
    originals: Array  # For each vertex, the scan's; or in a cloud, the point that gives it its colour.
    faces: Array | None  # For each triangle, the scan's whose look it has. None if that is a cloud.

    def placed(self, floor: Array, scale: float) -> Garment:
        keys = {name: scale * offsets for name, offsets in self.keys.items()}
        return replace(self, vertices=scale * (self.vertices - floor), keys=keys)


def garments_of(body: Body, rest: Array, weights: Array, keys: Mapping[str, Array], kept: Array) -> Work[list[Garment]]:
    """`rest`, `weights` and `keys` are the skin's, of which only the `kept` vertices are the person's."""
    points, triangles, originals, faces = yield from _surface_of(body)
    if not len(triangles):
        return []
    yield
    cloth = _Cloth(body, points, triangles)
    yield
    is_worn = cloth.worn() & kept[cloth.anchors]
    if not is_worn.any():
        return []
    edges = cloth.edges[is_worn[cloth.edges].all(axis=1)]
    edges, is_web = edges[~(webs := cloth.webs(edges))], np.isin(np.arange(len(is_worn)), edges[webs])
    is_worn &= ~cloth.scraps(edges) & (kept.all() | cloth.joined_to_the_head(edges))
    yield
    jaw = length(keys["jawOpen"])[cloth.anchors]
    blur = Blur(
        cloth.points, edges, cloth.areas, loose_reach(cloth.gaps, 2 * CELL * body.figure.model.fineness[cloth.anchors])
    )
    own, worn_by = (blur(array[cloth.anchors]).clip(0) for array in (body.figure.model.rigs["game"].weights, weights))
    maps = (own / own.sum(axis=1, keepdims=True).clip(1e-9) @ body.figure.bone_maps).reshape(-1, 3, 4)
    maps[~is_worn] = np.eye(3, 4)
    yield
    backs, to_vertices = np.linalg.pinv(maps[:, :, :3], 0.2), cloth.to_vertices(triangles, is_worn & ~is_web)
    grimace = blur((body.figure.unposed - body.figure.neutral[: len(body.figure.unposed)])[cloth.anchors])
    backs = np.concatenate([backs, -(apply(backs, maps[:, :, 3]) + grimace)[:, :, None]], axis=2)
    unposed = skinned(to_vertices @ backs.reshape(-1, 12), points)
    unposed += to_vertices @ _lifts(rest, body.figure.model.triangles, unposed, cloth, blur, is_worn)
    yield
    cells = cloth.cells[triangles]
    sides = [length(shape[triangles] - shape[triangles[:, [1, 2, 0]]]) for shape in (points, unposed)]
    is_kept = is_worn[cells].all(axis=1) & ((sides[1] < 2 * sides[0] + WEB / 4) | ~is_web[cells]).all(axis=1)
    unposed = _hemmed(unposed, cloth.welds, triangles[is_kept])
    model, is_whole = body.figure.model, kept.all()
    is_head = model.rigs["game"].share("head")[cloth.anchors] + model.scalp[cloth.anchors] > 0.5
    has_beard = np.average(body.covered, weights=model.areas * model.outer * (length(keys["jawOpen"]) > 0.02)) > 0.4
    kinds = np.where(is_head[cells].any(axis=1) | ~is_whole, 1 + has_beard * (jaw[cells].max(axis=1) > 0.004), 0)
    found = []
    for kind, name in enumerate(("Clothes", "Hair", "Beard")):
        if len(chosen := np.flatnonzero(is_kept & (kinds == kind))):
            used, corners = np.unique(triangles[chosen], return_inverse=True)
            shares, moving = (
                (to_vertices[used] @ worn_by).astype(np.float32),
                [key for key in keys if key.startswith(MOVING_KEYS)] * (kind == 2),
            )
            fading = (1 - falling(jaw, (0.004, 0.008)))[:, None]
            offsets = {key: to_vertices[used] @ (fading * blur(keys[key][cloth.anchors])) for key in moving}
            shares[shares < np.sort(shares)[:, -4:][:, :1]] = 0
            shares /= shares.sum(axis=1, keepdims=True).clip(1e-9)
            own_faces = None if faces is None else faces[chosen]
            garment = Garment(name, unposed[used], corners.reshape(-1, 3), shares, offsets, originals[used], own_faces)
            found.append(garment if kind else _lined(garment, body, rest, weights))
    return found


def _lined(clothes: Garment, body: Body, rest: Array, weights: Array) -> Garment:
    places, welds = np.unique(clothes.vertices, axis=0, return_inverse=True)
    if not (lining := lining_of(body.figure.model, rest, body.measured, places, welds.ravel()[clothes.triangles])):
        return clothes
    originals = np.zeros(len(lining.vertices), int)
    originals[lining.triangles] = clothes.originals[clothes.triangles[lining.like]]
    return replace(
        clothes,
        vertices=np.vstack([clothes.vertices, lining.vertices]),
        triangles=np.vstack([clothes.triangles, len(clothes.vertices) + lining.triangles]),
        weights=np.vstack([clothes.weights, weights[lining.skin]]),
        originals=np.append(clothes.originals, originals),
        faces=None if clothes.faces is None else np.append(clothes.faces, clothes.faces[lining.like]),
    )


def _surface_of(body: Body) -> Work[tuple[Array, Array, Array, Array | None]]:
    """The scan's vertices in the figure's frame, the triangles of its subject, and the numbers of both in the scan.

    A cloud is meshed first.
    """
    scan, subject, inverse = body.scan, body.sighting.subject, body.figure.world_from_model.inverse()
    if len(subject.clean.triangles):
        points, ours = inverse(np.nan_to_num(scan.vertices)), (inverse @ subject.world_from_own)(subject.clean.vertices)
        reach = 1e-5 + 6 * subject.clean.noise * (inverse @ subject.world_from_own).scale
        is_subject = np.isfinite(nearest(tree(ours), points, distance_upper_bound=reach)[0]) & is_finite(scan.vertices)
        faces = np.flatnonzero(is_subject[scan.faces].all(axis=1))
        return points, scan.faces[faces], np.arange(len(points)), faces
    samples = subject.samples.thinned(5 * MOST_QUADS, evenly=True).moved(inverse @ subject.world_from_own)
    cell = max(1.3 * np.sqrt(np.median(samples.areas)), np.sqrt(samples.areas.sum() / MOST_QUADS))
    points, triangles = yield from meshed(samples.points, samples.normals, cell)
    return points, triangles, nearest(tree(inverse(np.nan_to_num(scan.vertices))), points)[1], None


class _Cloth:
    """A scan's vertices, gathered into cells that are each one piece of surface. Arrays are per cell."""

    def __init__(self, body: Body, points: Array, triangles: Array) -> None:
        self._body, model = body, body.figure.model
        welds, boxes = number_rows(points.round(6)), number_rows(np.floor(points / CELL))
        self.welds = welds
        tails, heads = topology.half_edges(triangles)
        joined = boxes[tails] == boxes[heads]
        self.cells = topology.components(welds[tails[joined]], welds[heads[joined]], welds.max() + 1)[welds]
        count, (areas, normals) = self.cells.max() + 1, topology.areas_and_normals(points, triangles)
        self.points, normals = (mean_by(self.cells, array, areas + 1e-12, count) for array in (points, normals))
        self.areas, self.edges = (
            np.bincount(self.cells, areas) + 1e-12,
            topology.unique_edges(self.cells[tails], self.cells[heads], count),
        )
        self.edges = self.edges[self.edges[:, 0] != self.edges[:, 1]]
        outer = np.flatnonzero(model.outer & body.sighting.region)
        skin, ours = body.vertices[outer], body.figure.normals[outer]
        if dot(normals, ours[nearest(tree(skin), self.points, eps=0.5)[1]]) @ self.areas < 0:
            normals = -normals
        places, queries = np.hstack([skin, FACING * ours]), np.hstack([self.points, FACING * normals])
        near, is_hand = nearest(tree(places), queries, eps=0.2)[1], model.hands[outer] > 0.5
        # Cloth beside a hand, such as the pocket that it is in, does not go with it.
        beside = is_hand[near] & (length(self.points - skin[near]) > CLOSE)
        near[beside] = np.flatnonzero(~is_hand)[nearest(tree(places[~is_hand]), queries[beside], eps=0.2)[1]]
        self.anchors, owners = outer[near], np.zeros(model.skin.stop, int)
        owners[model.triangles] = np.arange(len(model.triangles))[:, None]
        closest = SurfaceIndex(body.vertices, model.triangles).walked(self.points, owners[self.anchors], 3)
        self.gaps, self._heights = (
            length(self.points - closest.points),
            dot(self.points - closest.points, closest.normals),
        )
        # Where a garment lies close it may pass for skin. It has the scan's own look there, so to keep it does no harm.
        around = model.blur(GARMENT)(
            body.covered, model.outer * (model.dressed + model.scalp) * (body.covered + body.measured) + 1e-6
        )
        covered = np.maximum(body.covered, (model.dressed + model.scalp) * (1 - falling(around, MOSTLY)))
        self._covered = dot(covered[model.triangles[closest.faces]], closest.weights)
        self._facing = dot(normals, closest.normals)

    def worn(self) -> Array:
        """Without scraps, and with small holes closed."""
        model = self._body.figure.model
        above = ABOVE * model.fineness[self.anchors] ** 0.5 * np.minimum(1 + 4 * model.detail[self.anchors], 2)
        above += self._body.sighting.grain(self._body.figure.world_from_model.scale)
        is_hand = model.hands[self.anchors] > 0.5
        is_worn = ((self._covered > 0.3) | (self._heights > above)) & ~(is_hand & (self.gaps < CLOSE))
        is_worn |= self._areas_round(~is_worn, self.edges) < np.where(model.bare[self.anchors] < 0.5, HOLE, LENS / 3)
        return is_worn & (self.gaps < FURTHEST)

    def scraps(self, edges: Array) -> Array:
        """The pieces that these `edges` make, if they are small; or face away from the skin, as a neck's cap does."""
        pieces, is_on = self._pieces(edges), np.isin(np.arange(len(self.areas)), edges)
        facing = mean_by(pieces, self._facing, self.areas, len(pieces))[pieces]
        is_on_a_face = np.bincount(pieces, self._body.figure.model.face[self.anchors])[pieces] > 0
        is_aloft = mean_by(pieces, self._heights, self.areas, len(pieces))[pieces] > 1.5 * ABOVE
        least = np.where(is_on_a_face & is_aloft & (not self._body.sighting.is_blurred), LENS, SCRAP)
        return ~is_on | (self._areas_round(is_on, edges) < least) | ((facing < 0.4) & ~is_on_a_face)

    def joined_to_the_head(self, edges: Array) -> Array:
        """What lies on the head, or hangs from it well clear of the neck."""
        model, pieces = self._body.figure.model, self._pieces(edges)
        is_hair = model.face[self.anchors] + model.scalp[self.anchors] > 0.5
        return (np.bincount(pieces, is_hair)[pieces] > 0) & (is_hair | (self._heights > HANGING / 2))

    def to_vertices(self, triangles: Array, is_plain: Array) -> sparse.csr_matrix:
        """(N, cells): blends the values of the cells that are `is_plain` without steps."""
        tails, heads = topology.half_edges(self.welds[triangles])
        cells, count = np.zeros(self.welds.max() + 1, int), self.welds.max() + 1
        cells[self.welds] = self.cells
        links = topology.graph(tails, heads, count, 1.0 * (is_plain[cells[tails]] & is_plain[cells[heads]]))
        links = links + links.T + sparse.eye(count)
        means = sparse.diags(1 / (links @ np.ones(count))) @ links
        return (means @ (means @ topology.corner_matrix(cells[:, None], len(self.areas)))).tocsr()[self.welds]

    def _pieces(self, edges: Array) -> Array:
        return topology.components(edges[:, 0], edges[:, 1], len(self.areas))

    def _areas_round(self, chosen: Array, edges: Array) -> Array:
        pieces = self._pieces(edges[chosen[edges].all(axis=1)])
        return np.bincount(pieces, self.areas / self._body.figure.model.fineness[self.anchors])[pieces]

    def webs(self, edges: Array) -> Array:
        """Which of these join limbs that only touched. Each end is unposed as the skin under it is."""
        model, maps = self._body.figure.model, self._body.figure.maps.reshape(-1, 3, 4)[self.anchors]
        apart = apply(maps[:, :, :3].transpose(0, 2, 1), self.points - self._body.figure.skin[self.anchors])
        apart += self._body.figure.unposed[self.anchors]
        grown = length(apart[edges[:, 0]] - apart[edges[:, 1]]) - length(
            self.points[edges[:, 0]] - self.points[edges[:, 1]]
        )
        is_arm = model.rigs["game"].share("upperarm", "lowerarm")[self.anchors] + model.bare[self.anchors] > 0.5
        on_legs = self.areas * model.rigs["game"].share("thigh", "calf")[self.anchors] * (self._covered > 0.5)
        has_skirt = on_legs @ (self.gaps > 1.5 * HANGING) > SKIRTED * on_legs.sum()
        return (grown > WEB) & ~(has_skirt & (self.gaps > HANGING / 2)[edges].any(axis=1) & ~is_arm[edges].any(axis=1))


def _hemmed(points: Array, welds: Array, triangles: Array) -> Array:
    """With the jagged edges of the cut made smooth."""
    count, triangles = welds.max() + 1, welds[triangles]
    tails, heads = (
        ends[topology.find_twins(triangles, count) == topology.OPEN] for ends in topology.half_edges(triangles)
    )
    hem, places = np.unique(tails), mean_by(welds, points, np.ones(len(points)), count)
    for _ in range(4 * bool(len(hem))):
        around = mean_by(np.append(tails, heads), places[np.append(heads, tails)], np.ones(2 * len(tails)), count)
        places[hem] = (places[hem] + around[hem]) / 2
    return places[welds]


def _lifts(skin: Array, triangles: Array, points: Array, cloth: _Cloth, blur: Blur, is_worn: Array) -> Array:
    """Per cell: what lifts these `points` of the scan smoothly clear of the `skin`."""
    index, count = SurfaceIndex(skin, triangles), len(is_worn)
    centres, lifted = mean_by(cloth.cells, points, np.ones(len(points)), count), np.zeros((count, 3))
    owners = np.zeros(len(skin), int)
    owners[triangles] = np.arange(len(triangles))[:, None]
    for is_last in (False, False, True):
        closest = index.walked(centres + lifted, owners[cloth.anchors], 4)
        lacks = (CLEARANCE - dot(centres + lifted - closest.points, closest.normals)).clip(0, CLOSE) * is_worn
        lifts = lacks[:, None] * closest.normals
        lifted += lifts if is_last else blur(lifts, 0.2 + (lacks > 0))
    return lifted
