"""Writes vertex groups."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
from bpy.types import Object, VertexGroup

from ...core.mesh.arrays import Array
from . import reading
from .access import mesh_of

LEVELS = 255  # Blender sets one weight per call, so weights are rounded to this many.


def write_group(undo: ExitStack, obj: Object, name: str, weights: Array) -> str:
    """Makes the group if need be, and returns its name. Only the weights that differ are touched."""
    if (group := obj.vertex_groups.get(name)) is None:
        group = obj.vertex_groups.new(name=name)
        undo.callback(obj.vertex_groups.remove, group)
    before = reading.group_weights(obj, mesh_of(obj), group.name)
    changed = np.flatnonzero(weights != before)
    undo.callback(_set, group, changed, before[changed])
    _set(group, changed, np.round(weights[changed] * LEVELS) / LEVELS)
    return group.name


def add_weights(obj: Object, names: Sequence[str], weights: Array) -> None:
    """New groups for the columns of `weights`, (N, B), that are not empty. Rounding keeps each vertex's sum."""
    levels = np.diff(np.round(np.cumsum(weights, axis=1) * LEVELS), axis=1, prepend=0)
    for name, column in zip(names, levels.T / LEVELS, strict=True):
        if len(members := np.flatnonzero(column)):
            _set(obj.vertex_groups.new(name=name), members, column[members])


def _set(group: VertexGroup, vertices: Array, weights: Array) -> None:
    group.remove(vertices[weights == 0].tolist())
    for weight in np.unique(weights[weights > 0]):
        group.add(vertices[weights == weight].tolist(), float(weight), "REPLACE")
