"""Scans with a piece cut off, and the hole closed as a meshing program would."""

import numpy as np

from snugfit.core import Surface
from snugfit.core.mesh import topology
from snugfit.core.mesh.arrays import Array, length, unit


def capped(surface: Surface, removed: Array, rings: int = 6) -> Surface:
    """Without the faces at the `removed` vertices, (N,), and with a flat cap over each new hole."""
    vertices, faces = surface.vertices, surface.faces[~removed[surface.faces].any(axis=1)]
    is_open = topology.find_twins(faces, len(vertices)) == topology.OPEN
    tails, heads = (ends[is_open] for ends in topology.half_edges(faces))
    holes, (rim, slots) = (
        topology.components(tails, heads, len(vertices)),
        np.unique([tails, heads], return_inverse=True),
    )
    centres = np.array([vertices[rim[holes[rim] == hole]].mean(axis=0) for hole in holes[rim]])
    layers = [vertices[rim] + share * (centres - vertices[rim]) for share in np.linspace(0, 1, rings + 1)[1:]]
    caps = []
    for ring in range(rings):
        inner_tails, inner_heads = len(vertices) + ring * len(rim) + slots.reshape(2, -1)
        caps += [np.column_stack([heads, tails, inner_tails]), np.column_stack([heads, inner_tails, inner_heads])]
        tails, heads = inner_tails, inner_heads
    used, faces = np.unique(np.vstack([faces, *caps]), return_inverse=True)
    return Surface(np.vstack([vertices, *layers])[used], faces.reshape(-1, 3))


def femur_head(vertices: Array, points: Array) -> Array:
    """Which `points` lie beyond a plane through the neck of the femur with these `vertices`, in millimetres."""
    axis, centre = np.linalg.eigh(np.cov(vertices.T))[1][:, 2], vertices.mean(axis=0)
    heights = (vertices - centre) @ axis
    axis *= 1 if (heights > heights.max() - 45).sum() < (heights < heights.min() + 45).sum() else -1
    top = (heights := (vertices - centre) @ axis).max()
    end = vertices[heights > top - 60]
    aside = end - vertices[np.abs(heights - top + 130) < 10].mean(axis=0)
    aside -= np.outer(aside @ axis, axis)
    tip, neck = end[(length(aside) + 0.5 * end @ axis).argmax()], unit(unit(aside[length(aside).argmax()]) + 0.7 * axis)
    return ((points - tip) @ neck > -32) & ((points - centre) @ axis > top - 90)


def cut_flat(surface: Surface, direction: Array, height: float) -> Surface:
    """What lies above a plane, and a cap that is in that plane, as a mesh editor's plane cut leaves them."""
    lacks = np.maximum(height - surface.vertices @ direction, 0)
    is_kept = np.isin(np.arange(len(lacks)), surface.faces[(lacks[surface.faces] == 0).any(axis=1)])
    flattened = surface.vertices + np.outer(lacks, direction / (direction @ direction))
    return capped(Surface(flattened, surface.faces), ~is_kept)
