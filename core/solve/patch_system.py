"""One Gauss-Newton step for the patches' maps [A | p].

Beside the data terms it minimises, with `stiffness` as the weight,

    arap     sum over patches  area ( |A - s R|^2 + SCALE_HOLD 3 (s - mean s)^2 )
    bending  sum over seams    BENDING_LENGTH^2 |A - A'|^2, and the gap that opens at the seam's middle

R is the rotation and s the scale nearest to A. The first term is the paper's ARAP term (section 2),
taken over a patch, with R linearised as (I + [r]x) R and r eliminated. Both terms give way where
strain is large, so that a joint or a jaw can move without dragging its surroundings along.
"""

from copy import copy

import numpy as np
from scipy import sparse

from ..geometry.arrays import Array, apply, dot, rows
from ..geometry.mesh import corner_matrix
from ..geometry.rotations import nearest_rotation
from .banded import BandSolver
from .patches import Patches
from .terms import SYMMETRIC

BENDING_LENGTH = 0.025  # Of the source's size. Shapes smaller than this would rather stretch than bend.
SCALE_HOLD = 0.3  # Growing evenly is cheaper than shearing, since bodies differ most in their parts' sizes.
SEAM_HOLD = 1.7  # The weight of a gap at a seam, against a bend of the same size.
MEMBRANE_SEAM = 0.17  # The share of stretching that a seam resists, so that patches cannot stretch by parting.
YIELD_STRAIN = 0.06  # Beyond this strain, resistance to stretching stops growing.
CRUSHED = 0.8  # Of the volume that its scale would give. A patch with less stiffens, before it can flip.
MOST_RESISTANCE = 10.0  # Squared, the most that it stiffens.
YIELD_BEND = 2.0  # Radians per size of the source, beyond which resistance to bending stops growing.
FEATURE_HOLD = 0.5  # Exponent of a patch's emphasis: ears and lips keep their shape better than cheeks.
INERTIA = 1e-4  # A weak pull towards the last shape, which holds what nothing else does.

UPPER_4 = np.triu_indices(4)
SYMMETRIC_4 = np.array([[0, 1, 2, 3], [1, 4, 5, 6], [2, 5, 7, 8], [3, 6, 8, 9]])
LINEAR_PART = np.diag([1.0, 1.0, 1.0, 0.0])


class Riders:
    """Rest points, each of which moves with one patch."""

    def __init__(self, patches: Patches, points: Array, anchors: Array) -> None:
        self.labels = patches.labels[anchors]
        arms = patches.arms(points, self.labels)
        products = arms[:, UPPER_4[0]] * arms[:, UPPER_4[1]]
        self._arms = self._spread(arms, patches.count)
        self._sum_arms, self._sum_products = self._arms.T, self._spread(products, patches.count).T

    def _spread(self, values: Array, count: int) -> sparse.csr_matrix:
        width = values.shape[1]
        return corner_matrix(self.labels[:, None] * width + np.arange(width), count * width, values)

    def positions(self, maps: Array) -> Array:
        return self._arms @ maps.transpose(0, 2, 1).reshape(-1, 3)

    def lift(self, entries: Array, forces: Array) -> tuple[Array, Array]:
        """The points' Hessians and gradients as the patches': (K, 3, 4, 3, 4) and (K, 3, 4)."""
        sums = (self._sum_products @ entries).reshape(-1, 10, 6)
        hessians = sums[:, SYMMETRIC_4[None, :, None, :], SYMMETRIC[:, None, :, None]]
        return hessians, (self._sum_arms @ forces).reshape(-1, 4, 3).transpose(0, 2, 1)


class PatchSystem:
    """Builds and solves the normal equations, for one run of steps."""

    def __init__(self, patches: Patches) -> None:
        self.patches = patches
        self._solver = BandSolver(patches)

    def renewed(self) -> "PatchSystem":
        """A copy with its last step's matrix freshly factorised, which then serves the next few steps."""
        system = copy(self)
        system._solver = self._solver.renewed()
        return system

    def step(
        self, maps: Array, data: list[tuple[Array, Array]], stiffness: float, damping: float, scaling: bool
    ) -> tuple[Array, dict[str, float]]:
        """The next maps, given the lifted `data` terms, and the energies of the present ones."""
        patches = self.patches
        hessians, gradients = np.zeros((patches.count, 3, 4, 3, 4)), np.zeros((patches.count, 3, 4))
        for hessian, gradient in data:
            hessians += hessian
            gradients += gradient
        arap = self._add_stretching(maps, stiffness, scaling, hessians, gradients)
        bending, diagonal, seams = self._bending(maps, stiffness, gradients)
        inertia = INERTIA * np.diag([0.0, 0, 0, 1]) + (INERTIA * patches.areas + damping)[:, None, None] * LINEAR_PART
        diagonal += patches.areas[:, None, None] * inertia
        for axis in range(3):
            hessians[:, axis, :, axis, :] += diagonal
        change = self._solver.solve(hessians.reshape(-1, 12, 12), seams, gradients.ravel())
        return maps - change.reshape(-1, 3, 4), {"arap": arap, "bending": bending}

    def _add_stretching(self, maps: Array, stiffness: float, scaling: bool, hessians: Array, gradients: Array) -> float:
        patches, linear = self.patches, maps[:, :, :3]
        turns = nearest_rotation(linear)
        scales = (turns * linear).sum(axis=(1, 2)) / 3
        growth = scales - (np.average(scales, weights=patches.areas) if scaling else 1)
        shear = linear - scales[:, None, None] * turns
        strain = (shear**2).sum(axis=(1, 2))
        weights = stiffness * patches.areas * patches.stiffness * patches.emphasis**FEATURE_HOLD
        weights /= np.sqrt(1 + strain / YIELD_STRAIN**2)
        weights *= np.clip(CRUSHED * scales**3 / np.maximum(np.linalg.det(linear), 1e-9), 1, MOST_RESISTANCE) ** 2
        gradients[:, :, :3] += weights[:, None, None] * (shear + SCALE_HOLD * growth[:, None, None] * turns)
        # The projection of a change of A onto what is no turn: its symmetric part, less most of its trace.
        outer = (weights[:, None, None] * turns)[:, :, :, None, None] * turns[:, None, None]
        plain = weights[:, None, None, None, None] * np.eye(9).reshape(3, 3, 3, 3)
        hessians[:, :, :3, :, :3] += (plain + outer.transpose(0, 1, 4, 3, 2)) / 2 - (1 - SCALE_HOLD) / 3 * outer
        return float(weights @ (strain + 3 * SCALE_HOLD * growth**2))

    def _bending(self, maps: Array, stiffness: float, gradients: Array) -> tuple[float, Array, Array]:
        """Adds the gradient. Returns the energy and the 4x4 blocks, per patch and per seam, that x, y and z share."""
        patches = self.patches
        lower, upper, near, far = patches.lower, patches.upper, patches.lower_arms, patches.upper_arms
        bend = (rows(maps, lower) - rows(maps, upper)) @ LINEAR_PART
        gap = apply(rows(maps, lower), near) - apply(rows(maps, upper), far)
        bent = (bend**2).sum(axis=(1, 2))
        hold = stiffness * patches.conductance * np.minimum(patches.stiffness[lower], patches.stiffness[upper])
        bend_weights = hold * BENDING_LENGTH**2 / np.sqrt(1 + bent / (YIELD_BEND * patches.spans) ** 2)
        gap_weights = SEAM_HOLD * (bend_weights / patches.spans**2 + MEMBRANE_SEAM * hold)

        def blocks(one: Array, other: Array) -> Array:
            return bend_weights[:, None, None] * LINEAR_PART + (gap_weights[:, None] * one)[..., None] * other[:, None]

        def force(arms: Array) -> Array:
            return bend_weights[:, None, None] * bend + (gap_weights[:, None] * gap)[..., None] * arms[:, None]

        gradients += patches.sum_at_ends(force(near), -force(far))
        diagonal = patches.sum_at_ends(blocks(near, near), blocks(far, far))
        return float(bend_weights @ bent + gap_weights @ dot(gap, gap)), diagonal, -blocks(near, far)
