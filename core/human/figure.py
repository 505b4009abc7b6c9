"""The built-in human in one build, expression and pose, and how it changes with each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..mesh import topology
from ..mesh.arrays import Array, apply, cross, length, rows
from ..mesh.rotations import Similarity, exponential, skew
from ..mesh.skinning import affine_maps, skinned
from .model import HumanModel

WHOLE = 7  # Unknowns: the turn, shift and growth of the whole.


@dataclass(frozen=True, eq=False)
class Figure:
    """Arrays are in the model's frame and in metres. The unknowns are the whole's, the angles, and the two mixes."""

    model: HumanModel
    world_from_model: Similarity
    angles: Array  # (B, 3): each joint's rotation vector, from rest.
    coefficients: Array  # (K,)
    expression: Array  # (E,): the weights of the model's `scanned_keys`.

    @staticmethod
    def at_rest(model: HumanModel, world_from_model: Similarity) -> Figure:
        angles, expression = np.zeros((len(model.rigs["game"].names), 3)), np.zeros(len(model.scanned_keys))
        return Figure(model, world_from_model, angles, np.zeros(len(model.offsets)), expression)

    @property
    def unknowns(self) -> Array:
        return np.concatenate([np.zeros(WHOLE), self.angles.ravel(), self.coefficients, self.expression])

    @cached_property
    def neutral(self) -> Array:
        """(P, 3): the model's points in this build, with no expression and no pose."""
        return self.model.mean + np.tensordot(self.coefficients.astype(np.float32), self.model.offsets, 1)

    @cached_property
    def unposed(self) -> Array:
        """(N, 3): the vertices, with the expression."""
        offsets = np.tensordot(self.expression.astype(np.float32), self.model.scanned_keys, 1)
        return self.neutral[: len(offsets)] + offsets

    @cached_property
    def turns(self) -> Array:
        """(B, 3, 3), from rest."""
        turns, parents = exponential(self.angles), self.model.rigs["game"].parents
        for bone in range(1, len(parents)):
            turns[bone] = turns[parents[bone]] @ turns[bone]
        return turns

    def _joints_of(self, heads: Array) -> Array:
        """Linear in the bones' `heads` at rest, (B, 3, D), so it gives slopes too."""
        rig = self.model.rigs["game"]
        arms = self.turns[rig.parents] @ (heads - heads[rig.parents])
        arms[0] = heads[0]
        return np.tensordot(rig.lines, arms, 1)

    @cached_property
    def _heads(self) -> Array:
        return self.neutral[self.model.rigs["game"].ends[:, 0]]

    @cached_property
    def joints(self) -> Array:
        return self._joints_of(self._heads[..., None])[..., 0]

    @cached_property
    def bone_maps(self) -> Array:
        """(B, 12), from rest."""
        return affine_maps(self.turns, self._heads, self.joints)

    @cached_property
    def maps(self) -> Array:
        """(N, 12): each vertex's."""
        return self.model.weights @ self.bone_maps

    @cached_property
    def vertices(self) -> Array:
        return skinned(self.maps, self.unposed)

    @property
    def skin(self) -> Array:
        return self.vertices[self.model.skin]

    @cached_property
    def normals(self) -> Array:
        """Of the skin."""
        return topology.areas_and_normals(self.skin, self.model.triangles)[1]

    @cached_property
    def _centre(self) -> Array:
        return self.skin.mean(axis=0)

    def slopes(self, vertices: Array, places: Array, directions: Array) -> Array:
        """(R, U): how far the `places`, (R, 3), which go with these `vertices`, move in the `directions`."""
        model, rig = self.model, self.model.rigs["game"]
        single = directions.astype(np.float32)
        weights, arms = rows(rig.weights, vertices), places - self._centre
        whole = np.column_stack([cross(arms, directions), directions, (arms * directions).sum(axis=1)])
        # A turn w of a joint p moves x by w x (x - p), which along n is w . (x x n - p x n).
        axes = np.concatenate([self.turns, np.eye(3)[None]])[rig.parents] @ _turning(self.angles)
        levers = np.concatenate([axes, skew(self.joints) @ axes], axis=1).transpose(1, 0, 2).reshape(6, -1)
        turning = (np.hstack([cross(places, directions), directions]) @ levers).astype(np.float32)
        turning *= np.repeat(weights @ rig.lines, 3, axis=1)
        at_rest = apply(rows(self.maps, vertices).reshape(-1, 3, 4)[:, :, :3].transpose(0, 2, 1), directions)
        mixing = (at_rest.astype(np.float32)[:, None] @ rows(model.mixes, vertices))[:, 0]
        heads = model.offsets[:, rig.ends[:, 0]].transpose(1, 2, 0).astype(float)
        shifts = (self._joints_of(heads) - self.turns @ heads).astype(np.float32).reshape(-1, len(model.offsets))
        mixing[:, : len(model.offsets)] += (weights[:, :, None] * single[:, None]).reshape(len(single), -1) @ shifts
        return np.hstack([whole, turning, mixing], dtype=np.float32)

    def changed(self, change: Array) -> Figure:
        turn, shift, growth, angles, coefficients, expression = np.split(
            change, np.cumsum([3, 3, 1, self.angles.size, len(self.coefficients)])
        )
        whole = Similarity(float(np.exp(growth[0])), exponential(turn))
        whole = replace(whole, shift=self._centre + shift - whole(self._centre))
        return Figure(
            self.model,
            self.world_from_model @ whole,
            self.angles + angles.reshape(-1, 3),
            self.coefficients + coefficients,
            (self.expression + expression).clip(0, 1),
        )


def _turning(vectors: Array) -> Array:
    """(B, 3, 3): takes a small change of each rotation vector to the further turn that it makes."""
    angles, crossing = length(vectors)[:, None, None] + 1e-4, skew(vectors)
    return (
        np.eye(3)
        + (1 - np.cos(angles)) / angles**2 * crossing
        + (angles - np.sin(angles)) / angles**3 * crossing @ crossing
    )
