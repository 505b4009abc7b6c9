"""Exact matches: from each vertex to the target's surface, and from the target's vertices to the skin's faces."""

from typing import cast

import numpy as np

from ...mesh.arrays import Array, dot, length, rows
from ...mesh.index.walk import walk
from ...mesh.sampling import nearest, tree
from ...work import Work
from ..constraints import Embedding
from ..prepare.target import Closest
from ..view import Memory, View
from .correspondences import Correspondences, robust_weights

STILL = 0.001  # Of the source's size. A vertex this near to its last match starts from the same face.
MEASUREMENTS = 2  # The most target vertices that look for the skin, per vertex of the skin.
LEAST_MEASUREMENTS = 10_000  # However coarse the skin is.
DETAIL = 0.05  # Of the source's size. A target vertex further off is no detail of the skin, but the rest of the scan.
PAPER_CANDIDATES = 4  # Faces from which the paper's plain closest point is sought.


def forward(view: View, memory: Memory, weight: float) -> Work[Correspondences]:
    source, positions = view.source, view.shape.vertices
    if not view.step.robust_power:
        found = view.target.closest(positions, candidates=PAPER_CANDIDATES)
        return Correspondences(source.every_vertex, found.points, found.normals, source.trust * found.trust)
    known = None
    if isinstance(last := memory.get("forward"), Closest):
        known = np.where((length(positions - last.points) > STILL)[:, None], -1, last.samples)
    normals = view.shape.normals
    found = memory["forward"] = yield from view.target.finding_closest(positions, normals, known)
    trust, distances = source.trust * found.trust, length(positions - found.points)
    weights = trust * robust_weights(distances, dot(normals, found.normals), ~found.rim & (trust > 0), view.step)
    return Correspondences(source.every_vertex, found.points, found.normals, weight * weights)


def around(view: View, vertices: Embedding, normals: Array) -> Correspondences:
    """As `forward`, for some of the vertices."""
    positions = view.shape.places(vertices)
    found = view.target.closest(positions, normals)
    trust, distances = view.source.trust[vertices.anchors] * found.trust, length(positions - found.points)
    weights = trust * robust_weights(distances, dot(normals, found.normals), ~found.rim & (trust > 0), view.step)
    return Correspondences(vertices, found.points, found.normals, weights)


def backward(view: View, memory: Memory) -> Work[Correspondences]:
    """A scan's vertices are what was measured. No vertex of the skin is pulled with more than the step's weight."""
    source, positions, step, face_normals = view.source, view.shape.vertices, view.step, view.shape.face_normals
    if "backward" not in memory:
        points, normals, trust = view.target.measurements(max(MEASUREMENTS * len(positions), LEAST_MEASUREMENTS))
        centres = sum(rows(positions, corner) for corner in source.triangles.T) / 3
        yield
        centres_tree = tree(np.hstack([centres, step.normal_weight * face_normals]))
        yield
        faces = nearest(centres_tree, np.hstack([points, step.normal_weight * normals]), eps=2.0)[1]
        memory["backward"] = points, normals, trust, faces
    points, normals, trust, faces = cast(tuple[Array, ...], memory["backward"])
    yield
    # Two faces are tried, and the next iteration walks on from there.
    ends = walk(points, faces, positions, source.triangles, source.twins, source.rim, steps=2)
    memory["backward"] = points, normals, trust, ends.faces
    yield
    embedding, ours = Embedding(rows(source.triangles, ends.faces), ends.weights), rows(face_normals, ends.faces)
    blend = embedding.blend(len(positions))
    trust = trust * (blend @ source.trust)
    distances = length(ends.points - points)
    usable = ~ends.rim & (trust > 0) & (distances < DETAIL)
    weights = trust * robust_weights(distances, dot(ours, normals), usable, step)
    weights /= np.maximum(blend @ (blend.T @ weights) / step.backward, 1)
    return Correspondences(embedding, points, ours, weights)
