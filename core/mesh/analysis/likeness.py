"""Finds places on two surfaces that look alike, at any turn and scale."""

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import TINY, Array, apply, cross, rows, unit
from ..sampling import Samples, all_dots
from ..topology import graph

KEYPOINTS = 250  # Per surface: close enough that ICP can do the rest.
SURROUNDINGS = 1500  # Samples from which a keypoint's surroundings are described.
SECTORS = 12  # So a turn is known to within 15 degrees.
RINGS = 11  # With WINDOW, this allows a threefold difference in scale.
RING_RATIO = 1.25  # Of each ring's radius to the last, so that a change of scale shifts the rings along.
FIRST_RING = 0.04  # Of the surface's size.
WINDOW = 6  # Rings that are compared at a time.
NORMAL_REACH = 0.06  # Of the surface's size: over this a keypoint's normal is smoothed.
LIKENESSES = 200  # The best-matched keypoints, each of which gives a guess.


def alike_places(source: Samples, target: Samples, scale: float | None, zoom: float = 1) -> tuple[Array, Array, Array]:
    """The scales, rotations and shifts that lay them on each other. The target is looked at `zoom` times closer."""
    ours, our_frames, our_views = _describe(source, 1)
    theirs, their_frames, their_views = _describe(target, zoom)
    windows = RINGS - WINDOW + 1
    best = np.full((len(our_views), len(their_views)), -1.0, np.float32)
    turns = np.zeros(best.shape, np.int8)
    flat = our_views.reshape(len(our_views), -1)
    for turn in range(SECTORS):
        likeness = all_dots(flat, np.roll(their_views, -turn, axis=2).reshape(len(their_views), -1))
        np.putmask(turns, likeness > best, turn)
        best = np.maximum(likeness, best)
    partners = best.argmax(axis=0)
    chosen = np.argsort(-best.max(axis=0), kind="stable")[: round(LIKENESSES * zoom)]
    (our_keys, our_rings), (their_keys, their_rings) = np.divmod(partners[chosen], windows), np.divmod(chosen, windows)

    angles = 2 * np.pi / SECTORS * turns[partners[chosen], chosen].astype(float)
    spins = Rotation.from_rotvec(angles[:, None] * [0, 0, 1]).as_matrix()
    rotations = their_frames[their_keys].transpose(0, 2, 1) @ spins @ our_frames[our_keys]
    scales = np.full(len(chosen), scale) if scale else RING_RATIO ** (their_rings - our_rings) / zoom
    return scales, rotations, theirs[their_keys] - scales[:, None] * apply(rotations, ours[our_keys])


def _describe(samples: Samples, zoom: float) -> tuple[Array, Array, Array]:
    """Keypoints, their frames (rows x, y, normal), and per keypoint and window the normals on a log-polar grid."""
    keys, around = (
        samples.thinned(round(KEYPOINTS * zoom)),
        samples.thinned(round(SURROUNDINGS * zoom**1.5), evenly=True),
    )
    near = keys.places.sparse_distance_matrix(
        around.places, FIRST_RING * RING_RATIO**RINGS / zoom, output_type="ndarray"
    )
    key, sample, radii, weights = near["i"], near["j"], near["v"] * zoom + TINY, around.areas * around.trust
    smoothing = graph(
        key, sample, max(len(keys.points), len(weights)), np.exp(-((radii / NORMAL_REACH) ** 2)) * weights[sample]
    )
    normals = unit(smoothing[: len(keys.points), : len(weights)] @ around.normals + 1e-9 * keys.normals)
    across = unit(cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    frames = np.stack([across, cross(normals, across), normals], axis=1)

    rings = np.floor(np.log(radii / FIRST_RING) / np.log(RING_RATIO)).astype(int)
    key, sample, rings = (part[(rings >= 0) & (rings < RINGS)] for part in (key, sample, rings))
    local = rows(frames, key)
    x, y, _ = apply(local, rows(around.points, sample) - rows(keys.points, key)).T
    nx, ny, nz = apply(local, rows(around.normals, sample)).T
    angles = np.arctan2(y, x)
    cosines, sines = np.cos(angles), np.sin(angles)
    cells = (key * RINGS + rings) * SECTORS + np.floor(angles / (2 * np.pi) * SECTORS).astype(int) % SECTORS
    channels = (nx * cosines + ny * sines, ny * cosines - nx * sines, nz, 1)
    size = len(frames) * RINGS * SECTORS
    grid = np.stack([np.bincount(cells, weights[sample] * channel, size) for channel in channels], axis=1)
    grid = grid.reshape(len(frames), RINGS, SECTORS, 4)
    # Each ring's mean is taken out, or every dome would look like every other.
    means = grid[..., :3].sum(axis=2, keepdims=True) / (grid[..., 3:].sum(axis=2, keepdims=True) + TINY)
    grid = (grid[..., :3] - means * grid[..., 3:]) / (grid[..., 3:] + TINY)
    views = np.stack([grid[:, first : first + WINDOW] for first in range(RINGS - WINDOW + 1)], axis=1)
    views = views.reshape(-1, WINDOW, SECTORS, 3)
    views /= np.sqrt((views**2).sum(axis=(1, 2, 3), keepdims=True) + 1)
    return keys.points, frames, views.astype(np.float32)
