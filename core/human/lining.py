"""Closes the holes in clothes, where a limb or another garment hid them from the scanner."""

from typing import NamedTuple

import numpy as np

from ..mesh import topology
from ..mesh.arrays import Array, dot, length, unit
from ..mesh.index.closest import SurfaceIndex
from ..mesh.sampling import nearest, tree
from ..mesh.solving.inpainting import Inpainting
from .model import HumanModel

# Lengths are metres.
OVER = 0.03  # How far to look for cloth that faces as the skin does.
ASIDE = 0.008  # With half its height: so far from a normal, cloth still lies over its vertex.
HEIGHTS, TUCKED = (0.003, 0.025), 0.75  # Of the patch; and as a share of the cloth's round it, which it must go under.
WIDEST = 0.3  # What is wider is no hole, but beyond the scan's edge.
SOUND = 0.02  # Cloth nearer to a hole has some of the colour of what hid it.


class Lining(NamedTuple):
    vertices: Array
    triangles: Array
    skin: Array  # The vertex that each lies over.
    like: Array  # For each triangle, one of the cloth's whose look it takes.


def lining_of(model: HumanModel, skin: Array, measured: Array, cloth: Array, triangles: Array) -> Lining | None:
    """Patches over the `skin`, (S, 3), that is neither `measured` nor under the `cloth`, and that has cloth
    round it.
    """
    normals = unit(model.blur(OVER)(topology.areas_and_normals(skin, model.triangles)[1]))
    index, faces = SurfaceIndex(cloth, triangles), np.arange(len(triangles))
    closest = index.walked(skin, index.facing(skin, normals, OVER, OVER, faces), 2)
    arms = closest.points - skin
    heights = dot(arms, normals)
    is_over = length(arms - heights[:, None] * closest.normals) < ASIDE + heights / 2
    is_under_cloth = is_over & ~closest.rim & (dot(closest.normals, normals) > 0.3)
    is_known = is_under_cloth | (measured > 0.5) | (model.bare + model.head > 0.5)
    clothed = Inpainting(skin, model.edges, is_known)(np.column_stack([is_under_cloth, heights * is_under_cloth]))
    is_hole = ~is_known & (clothed[:, 0] > 0.6)
    tails, heads = model.edges[is_hole[model.edges].all(axis=1)].T
    holes = topology.components(tails, heads, len(skin))
    is_hole &= np.bincount(holes, is_hole * (nearest(tree(cloth), skin, eps=0.2)[0] > WIDEST / 2))[holes] == 0
    is_hole |= is_under_cloth & (heights < 0)  # The skin stands through.
    if not is_hole.any():
        return None
    for _ in range(2):  # The patch reaches under the cloth.
        lined = model.triangles[is_hole[model.triangles].any(axis=1)]
        is_hole[lined] |= is_under_cloth[lined]
    used, corners = np.unique(lined, return_inverse=True)
    lifts = TUCKED * np.minimum(clothed[:, 1], model.blur(OVER)(clothed[:, 1])).clip(*HEIGHTS)
    vertices, centres = skin + lifts[:, None] * normals, cloth[triangles].mean(axis=1)
    apart = nearest(tree(vertices[~is_known]), centres)[0]
    sound = np.flatnonzero(apart >= min(SOUND, np.median(apart)))
    theirs = np.hstack([centres, OVER * unit(topology.area_vectors(cloth, triangles))])
    like = sound[nearest(tree(theirs[sound]), np.hstack([vertices, OVER * normals])[lined].mean(axis=1))[1]]
    return Lining(vertices[used], corners.reshape(-1, 3), used, like)
