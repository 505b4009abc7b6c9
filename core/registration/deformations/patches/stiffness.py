"""The stiffness of the patches' maps [A | p]. With the step's `stiffness` as the weight, it is

    arap     sum over patches  area ( |A - s R|^2 + SCALE_HOLD 3 (s - mean s)^2 )
    bending  sum over seams    BENDING_LENGTH^2 |A - A'|^2, and the gap that opens at the seam's middle

R is the rotation and s the scale nearest to A. The first term is the paper's ARAP term (section 2),
taken over a patch, with R linearised as (I + [r]x) R and r eliminated. Both terms give way where
strain is large, so that a joint or a jaw can move without dragging its surroundings along.
"""

import numpy as np

from ....mesh.arrays import Array, apply, dot, rows
from ....mesh.rotations import nearest_rotation
from ....settings import Settings
from ...steps import Step
from .graph import PatchGraph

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

LINEAR_PART = np.diag([1.0, 1.0, 1.0, 0.0])


def add_stiffness(
    patches: PatchGraph, maps: Array, step: Step, settings: Settings, hessians: Array, gradients: Array
) -> tuple[Array, dict[str, float]]:
    """Adds to each patch's Hessian, (K, 3, 4, 3, 4), and gradient. Returns the seams' blocks, and the energies."""
    arap = _add_stretching(patches, maps, step, settings.scaling, hessians, gradients)
    bending, diagonal, seams = _bending(patches, maps, step, gradients)
    turning = (INERTIA * patches.areas + settings.damping)[:, None, None] * LINEAR_PART
    diagonal += patches.areas[:, None, None] * (INERTIA * np.diag([0.0, 0, 0, 1]) + turning)
    for axis in range(3):
        hessians[:, axis, :, axis, :] += diagonal
    return seams, {"arap": arap, "bending": bending}


def _add_stretching(
    patches: PatchGraph, maps: Array, step: Step, scaling: bool, hessians: Array, gradients: Array
) -> float:
    linear = maps[:, :, :3]
    turns = nearest_rotation(linear)
    scales = (turns * linear).sum(axis=(1, 2)) / 3
    sizes = patches.smoothed_sizes(scales) if step.grows else 1
    growth = scales - (sizes if step.grows else np.average(scales, weights=patches.areas) if scaling else 1)
    shear = linear - scales[:, None, None] * turns
    strain = (shear**2).sum(axis=(1, 2))
    weights = step.stiffness * patches.areas * patches.stiffness * patches.emphasis**FEATURE_HOLD
    weights /= np.sqrt(1 + strain / (step.yielding * YIELD_STRAIN * sizes) ** 2)
    weights *= np.clip(CRUSHED * scales**3 / np.maximum(np.linalg.det(linear), 1e-9), 1, MOST_RESISTANCE) ** 2
    gradients[:, :, :3] += weights[:, None, None] * (shear + SCALE_HOLD * growth[:, None, None] * turns)
    # The projection of a change of A onto what is no turn: its symmetric part, less most of its trace.
    outer = (weights[:, None, None] * turns)[:, :, :, None, None] * turns[:, None, None]
    plain = weights[:, None, None, None, None] * np.eye(9).reshape(3, 3, 3, 3)
    hessians[:, :, :3, :, :3] += (plain + outer.transpose(0, 1, 4, 3, 2)) / 2 - (1 - SCALE_HOLD) / 3 * outer
    return float(weights @ (strain + 3 * SCALE_HOLD * growth**2))


def _bending(patches: PatchGraph, maps: Array, step: Step, gradients: Array) -> tuple[float, Array, Array]:
    """Adds the gradient. Returns the energy and the 4x4 blocks, per patch and per seam, that x, y and z share."""
    lower, upper, near, far = patches.lower, patches.upper, patches.lower_arms, patches.upper_arms
    bend = (rows(maps, lower) - rows(maps, upper)) @ LINEAR_PART
    gap = apply(rows(maps, lower), near) - apply(rows(maps, upper), far)
    bent = (bend**2).sum(axis=(1, 2))
    hold = step.stiffness * patches.conductance * np.minimum(patches.stiffness[lower], patches.stiffness[upper])
    bend_weights = hold * BENDING_LENGTH**2 / np.sqrt(1 + bent / (step.yielding * YIELD_BEND * patches.spans) ** 2)
    gap_weights = SEAM_HOLD * (bend_weights / patches.spans**2 + MEMBRANE_SEAM * hold)

    def blocks(first: Array, second: Array) -> Array:
        return bend_weights[:, None, None] * LINEAR_PART + (gap_weights[:, None] * first)[..., None] * second[:, None]

    def force(arms: Array) -> Array:
        return bend_weights[:, None, None] * bend + (gap_weights[:, None] * gap)[..., None] * arms[:, None]

    gradients += patches.sum_at_ends(force(near), -force(far))
    diagonal = patches.sum_at_ends(blocks(near, near), blocks(far, far))
    return float(bend_weights @ bent + gap_weights @ dot(gap, gap)), diagonal, -blocks(near, far)
