"""Bodies whose head, trunk, arms and legs have other sizes, with a known answer."""

import numpy as np
from scipy.sparse import csgraph

from snugfit.core import Landmarks, Surface
from snugfit.core.mesh import topology
from snugfit.core.mesh.arrays import Array, falling, length
from snugfit.core.mesh.solving.laplacian import Laplacian, edge_weights

from .models import Case, subdivided, turn


def cartoon(vertices: Array, polygons: Array, marks: Array, seed: int) -> Case:
    """Of a connected body that stands along y, with its arms out along x. It has landmarks at the vertices `marks`."""
    random, faces = np.random.default_rng(seed), Surface(vertices, polygons).faces
    edges = topology.unique_edges(*topology.half_edges(faces), len(vertices))
    vectors, height = vertices[edges[:, 1]] - vertices[edges[:, 0]], np.ptp(vertices[:, 1])
    paths = topology.graph(edges[:, 0], edges[:, 1], len(vertices), length(vectors) / height)
    x, y, _ = (vertices - vertices.mean(axis=0)).T

    def near(tips: list[np.intp], span: tuple[float, float]) -> Array:
        return falling(csgraph.dijkstra(paths, False, tips, min_only=True), span)

    feet = [np.argmin(y + 1e9 * (side * x < 0)) for side in (-1, 1)]
    parts = near([y.argmax()], (0.17, 0.27)), near([x.argmin(), x.argmax()], (0.1, 0.45)), near(feet, (0.3, 0.6))
    sizes = np.exp(np.log(random.uniform((0.6, 0.7, 0.5), (3.2, 1.8, 1.2))) @ parts)
    areas = topology.areas_and_normals(vertices, faces)[0]
    laplacian, everything = Laplacian(edges, len(vertices), edge_weights(vertices, edges, areas)), np.arange(len(x))
    forces = laplacian.divergence @ (sizes[edges].mean(axis=1)[:, None] * vectors)
    truth = turn(seed).apply(
        laplacian.solver(everything, np.full(len(x), 1e-9))(forces) * (random.uniform(0.9, 1.3), 1, 1)
    )
    scan_faces, scan = subdivided(faces, truth)
    return Case(
        vertices, polygons, Surface(scan, scan_faces), truth, np.ones(len(x), bool), Landmarks(marks, truth[marks])
    )
