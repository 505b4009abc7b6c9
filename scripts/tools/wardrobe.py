"""Dressed people made from the built-in human, for tests and pictures.

They prove no accuracy: it knows them too well.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from snugfit.core import Surface
from snugfit.core.human.figure import Figure
from snugfit.core.mesh import topology
from snugfit.core.mesh.arrays import Array, falling
from snugfit.core.mesh.rotations import Similarity, exponential
from snugfit.core.mesh.solving.inpainting import Inpainting
from snugfit.core.mesh.subdividing import subdivided
from snugfit.features import Human

SKIN, SHIRT, TROUSERS, HAIR = np.array([(0.8, 0.58, 0.47), (0.2, 0.45, 0.6), (0.2, 0.2, 0.25), (0.25, 0.2, 0.2)])


class Dressed(NamedTuple):
    scan: Surface
    colours: Array
    bare: Array  # The skin under each of the scan's vertices.
    depths: Array  # In metres.


@cache
def dressed(head_only: bool = False, scale: float = 1.0) -> Dressed:
    """A man in mid-stride, with Z up, in a shirt with short sleeves, trousers and short hair."""
    model, random = Human().model, np.random.default_rng(1)
    rig, angles = model.rigs["game"], np.zeros((len(model.rigs["game"].names), 3))
    for bone, turn in {"thigh_l": (-0.4, 0, 0), "calf_r": (0.5, 0, 0), "upperarm_r": (0, 0, -0.4)}.items():
        angles[rig.names == bone] = turn
    build = model.build_means[1] + 0.5 * random.normal(size=len(model.offsets))
    figure = Figure(model, Similarity(), angles, build, np.zeros(len(model.scanned_keys)))
    shirt = rig.share("spine", "clavicle", "upperarm")[model.skin] * (model.above_the_collar < 0.01)
    worn = np.column_stack([shirt, rig.share("pelvis", "thigh", "calf")[model.skin], model.scalp])
    region, skin = (
        model.bust if head_only else model.areas >= 0,
        Inpainting(figure.skin, model.edges, model.outer)(figure.skin),
    )
    triangles = (np.cumsum(region) - 1)[model.triangles[region[model.triangles].all(axis=1)]]
    bare, triangles, worn = subdivided(skin[region], triangles, worn[region])
    worn = 1 - falling(worn, (0.35, 0.6))
    waves = np.sin(bare @ random.normal(size=(3, 8)) * 60).sum(axis=1) / 2
    depths = worn.max(axis=1) * (0.008 + 0.007 * np.abs(waves))
    points = bare + depths[:, None] * topology.areas_and_normals(bare, triangles)[1]
    colours = SKIN + worn / worn.sum(axis=1, keepdims=True).clip(1) @ (np.array([SHIRT, TROUSERS, HAIR]) - SKIN)
    placed = Similarity(scale, exponential(np.array([np.pi / 2, 0, 0])))
    return Dressed(Surface(placed(points), triangles, colors=colours), colours, placed(bare), depths)


def template(head_only: bool = False) -> Surface:
    """The mean human."""
    model = Human().model
    kept = model.head if head_only else model.areas >= 0
    return Surface(
        model.mean[model.skin][kept], (np.cumsum(kept) - 1)[model.triangles[kept[model.triangles].all(axis=1)]]
    )
