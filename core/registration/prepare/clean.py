"""The one place where a source or a target is mended: welded, rid of junk, oriented and normalised."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...inputs import Surface
from ...mesh import topology
from ...mesh.arrays import Array, dot, length, mean_by, number_rows, rows
from ...mesh.rotations import Similarity, own_frame
from ...mesh.sampling import spatial_order, tree
from ...mesh.welding import weld
from ...work import Work
from .cloud import study_cloud
from .orient import outward_signs, winding_signs

MOST_CLOUD_POINTS = 1_000_000  # A denser target cloud is thinned to this; more would not move the fit.
SPIKE_REACH = 3.0  # Times the radius that holds 99 vertices in 100. A needle that reaches further is a spike.
NEEDLE = 10.0  # Longest side over shortest.
MAIN_SHARE = 0.8  # Of the area. The largest pieces that together hold this much are never strays.
SMALL_PIECE = 0.02  # Of the area. A larger piece is never a stray.
NEARBY = 0.03  # Of the surface's size. A small piece this near a large one is a fragment of it.
TOUCHES = 0.01  # The same, between the nearest vertices of two pieces that go on from each other,
LEAST_LINK = 0.002  # if the lesser has this much of the area.
REMOTE = 2.0  # Of the surface's size. A lesser piece this far from the main ones is a stray, however large.
FACELESS_SHARE = 0.01  # Of the vertices. With no more than this on faces, the surface is a point cloud.


@dataclass(frozen=True)
class Clean:
    """A surface in its own frame, with area one, outward normals, and vertices in spatial order."""

    world_from_own: Similarity
    originals: Array  # For each vertex here, one of the user's vertices that it stands for.
    slots: Array  # For each of the user's vertices, its vertex here, or -1 if it was left out.
    vertices: Array
    normals: Array
    areas: Array
    rim: Array
    pieces: Array
    triangles: Array  # Empty for a point cloud.
    twins: Array
    cloud_edges: Array  # Empty for a mesh.
    has_outside: bool
    noise: float  # The deviation of what was smoothed out of it.


def clean(surface: Surface, role: str) -> Work[Clean]:
    """Mend `surface`, which messages call `role`."""
    glimpse = surface.vertices[:: len(surface.vertices) // 100_000 + 1]
    origin = np.median(glimpse, axis=0)
    radius = float(np.partition(length(glimpse - origin), most := int(0.99 * len(glimpse)))[most]) or 1.0
    points = (surface.vertices - origin) / radius
    count = len(points)

    yield
    edges, noise = np.zeros((0, 2), int), 0.0
    if len(surface.faces) and np.count_nonzero(np.bincount(surface.faces.ravel())) > FACELESS_SHARE * count:
        stand_ins, triangles, twins = yield from _mend_faces(points, surface.faces)
        areas, normals = yield from topology.measuring(points, triangles)
        yield
        pieces = yield from topology.mesh_components(triangles, count)
        yield
        rim = topology.rim_vertices(triangles, twins, count)
        yield
        used = np.bincount(triangles.ravel(), minlength=count) > 0
    else:
        triangles, twins = np.zeros((0, 3), np.int32), np.zeros(0, np.int32)
        yield
        stand_ins, distinct = _distinct_points(points, role)
        given = None if surface.normals is None else surface.normals[distinct]
        cloud = yield from study_cloud(points[distinct], given, denoise=role == "target")
        kept, noise = distinct[cloud.kept], cloud.noise
        points[kept] = cloud.points
        areas, normals, rim, used = np.zeros(count), np.zeros((count, 3)), np.zeros(count, bool), np.zeros(count, bool)
        areas[kept], normals[kept], rim[kept], used[kept] = cloud.areas, cloud.normals, cloud.rim, True
        edges = kept[cloud.edges]
        pieces = topology.components(edges[:, 0], edges[:, 1], count)
    if not areas.sum() > 1e-10:
        raise InputError(
            f"The {role}'s faces have no area. Check that it is not scaled to zero or flattened to a line."
        )

    yield
    kept = np.flatnonzero(used & _belongs(points, areas, pieces))
    vertices = rows(points, kept)
    frame = own_frame(vertices, areas[kept])
    vertices = frame.inverse()(vertices)
    yield
    order = spatial_order(vertices)
    yield
    kept, vertices = kept[order], rows(vertices, order)
    slots = np.full(count, -1, np.int32)
    slots[kept] = np.arange(len(kept))
    triangles, twins = yield from _keep_faces(slots[triangles], twins)
    edges = slots[edges[slots[edges[:, 0]] >= 0]]

    yield
    areas, normals = areas[kept] / frame.scale**2 + 1e-14, frame.inverse().turn(rows(normals, kept))
    pieces = (np.cumsum(np.bincount(pieces[kept]) > 0) - 1)[pieces[kept]]
    yield
    links = triangles[:, :2] if len(triangles) else edges
    signs, has_outside = outward_signs(vertices, normals, areas, pieces, rim[kept] | (not len(triangles)), links)
    triangles, twins = yield from _flip_faces(triangles, twins, signs[triangles[:, 0]] < 0)
    world_from_own = Similarity(radius, np.eye(3), origin) @ frame
    normals *= signs[:, None]
    return Clean(
        world_from_own, kept, slots[stand_ins], vertices, normals, areas, rim[kept], pieces, triangles, twins, edges,
        has_outside, noise / frame.scale,
    )  # fmt: skip


def _distinct_points(points: Array, role: str) -> tuple[Array, Array]:
    """Each point's stand-in, and the points that stand in."""
    chosen = np.arange(len(points))
    if role == "target" and len(points) > MOST_CLOUD_POINTS:
        chosen = np.random.default_rng(0).choice(len(points), MOST_CLOUD_POINTS, replace=False)
    numbers = number_rows(rows(points, chosen))
    distinct = chosen[np.unique(numbers, return_index=True)[1]]
    spread = np.linalg.svd(points[distinct] - points[distinct].mean(axis=0), compute_uv=False)
    if len(distinct) < 4 or spread[1] < 1e-13 * spread[0]:
        raise InputError(f"The {role} has no faces, and its points are too few or in a line. Give it a surface.")
    stand_ins = np.arange(len(points))
    stand_ins[chosen] = distinct[numbers]
    return stand_ins, distinct


def _mend_faces(points: Array, triangles: Array) -> Work[tuple[Array, Array, Array]]:
    """Each vertex's stand-in; the triangles welded, wound alike, without spikes or doubles; and their twins."""
    count = len(points)
    yield
    far = np.flatnonzero((dot(points, points) > SPIKE_REACH**2)[triangles.ravel()]) // 3
    sides = length(points[triangles[far]] - points[np.roll(triangles[far], 1, axis=1)])
    spikes = far[sides.max(axis=1) > NEEDLE * sides.min(axis=1)]
    yield
    triangles = _proper(np.delete(triangles, spikes, axis=0))
    twins = yield from topology.finding_twins(triangles, count)
    stand_ins = weld(points, triangles, twins)
    if (stand_ins != np.arange(count)).any():
        triangles = _proper(stand_ins[triangles].astype(np.int32))
        twins = yield from topology.finding_twins(triangles, count)
    across = twins.reshape(-1, 3) // 3
    if (twins == topology.CROWDED).any() or ((across[:, 0] == across[:, 1]) & (across[:, 0] >= 0)).any():
        triangles = triangles[np.sort(np.unique(number_rows(np.sort(triangles, axis=1)), return_index=True)[1])]
        twins = yield from topology.finding_twins(triangles, count)
    yield
    triangles, twins = yield from _flip_faces(triangles, twins, winding_signs(triangles, twins) < 0)
    return stand_ins, triangles, twins


def _proper(triangles: Array) -> Array:
    """The triangles that have three different corners."""
    a, b, c = triangles.T
    return triangles.compress((a != b) & (b != c) & (c != a), axis=0)


def _flip_faces(triangles: Array, twins: Array, flip: Array) -> Work[tuple[Array, Array]]:
    if not flip.any():
        return triangles, twins
    triangles = np.where(flip[:, None], triangles[:, ::-1], triangles)
    return triangles, (yield from topology.finding_twins(triangles, triangles.max() + 1))


def _keep_faces(triangles: Array, twins: Array) -> Work[tuple[Array, Array]]:
    """Drop the faces of pieces whose vertices were numbered -1."""
    if (triangles >= 0).all():
        return triangles, twins
    triangles = triangles[triangles[:, 0] >= 0]
    return triangles, (yield from topology.finding_twins(triangles, triangles.max() + 1))


def _belongs(points: Array, areas: Array, pieces: Array) -> Array:
    """False for the vertices of stray pieces."""
    sizes = np.bincount(pieces, areas)
    order = np.argsort(-sizes)
    main = np.zeros(len(sizes), bool)
    main[order[: np.searchsorted(np.cumsum(sizes[order]), MAIN_SHARE * sizes.sum()) + 1]] = True
    lesser = np.flatnonzero(~main & (sizes > 0))
    if len(lesser):
        anchors = np.flatnonzero(main[pieces])
        centres = mean_by(pieces, points, areas, len(sizes))[lesser]
        gaps = tree(points[anchors[:: len(anchors) // 50_000 + 1]]).query(centres)[0] / np.sqrt(sizes[main].sum())
        main[lesser] = gaps < np.where(sizes[lesser] < SMALL_PIECE * sizes.sum(), NEARBY, REMOTE)
    # A hand may be a small piece whose middle is far from the body, but it touches a sleeve, or a glove that does.
    while len(outside := np.flatnonzero((~main & (sizes > LEAST_LINK * sizes.sum()))[pieces])):
        outside, anchors = (some[:: len(some) // 50_000 + 1] for some in (outside, np.flatnonzero(main[pieces])))
        reach = TOUCHES * np.sqrt(sizes[main].sum())
        touching = outside[tree(points[anchors]).query(points[outside], distance_upper_bound=reach)[0] < reach]
        if not len(touching):
            break
        main[pieces[touching]] = True
    return main[pieces]
