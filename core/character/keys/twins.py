"""Keeps keys that are each other's mirror images so, on a fit that is symmetric."""

import numpy as np

from ...mesh.analysis.mirror import Mirror, find_mirror
from ...mesh.arrays import TINY, Array, length

EVEN = 2e-4  # Of the source's size: how far from symmetric the skin of a fit may be.
TWIN_KEYS = 0.2  # Of a key's motion: how far it may be from its twin's mirror image.
TWIN_SCANS = 0.8  # The same, for two scans of one person.
TWIN_PROBES = 5000


def mirrored(mirror: Mirror, offsets: Array, normal: Array) -> Array:
    """Points without a partner keep their own."""
    images = offsets[mirror.partners]
    return np.where(mirror.partners[:, None] >= 0, images - 2 * np.outer(images @ normal, normal), offsets)


def twins_among(mirror: Mirror, offsets: list[Array]) -> tuple[Array, Array]:
    """For each key the one that is most like its mirror image, which may be itself; and how unlike they are."""
    step = len(mirror.partners) // TWIN_PROBES + 1
    own = np.array([offset[::step].ravel() for offset in offsets], float)
    images = np.array([mirrored(mirror, offset, mirror.normal)[::step].ravel() for offset in offsets], float)
    sizes = (own**2).sum(axis=1)
    gaps = np.sqrt(
        np.maximum(sizes[:, None] + (images**2).sum(axis=1) - 2 * own @ images.T, 0) / (sizes[:, None] + TINY)
    )
    twins = gaps.argmin(axis=1)
    return twins, np.where(twins[twins] == np.arange(len(twins)), gaps.min(axis=1), np.inf)


def keep_twins(rest: Array, fitted: Array, skin: Array, offsets: list[Array], carried: list[Array]) -> list[Array]:
    """What carrying has done to two twins is averaged, so they differ no more than they did."""
    if (outer := find_mirror(rest[skin])) is None:
        return carried
    if np.quantile(length(outer.symmetrise(fitted[skin]) - fitted[skin]), 0.99) > EVEN:
        return carried
    if (mirror := find_mirror(rest)) is None:
        partners = np.full(len(rest), -1)
        partners[skin] = np.where(outer.partners >= 0, skin[outer.partners], -1)
        mirror = Mirror(outer.centre, outer.normal, partners)
    twins, gaps = twins_among(mirror, offsets)
    normal, evened = outer.of(fitted[skin]).normal, list(carried)
    for index in np.flatnonzero(gaps < TWIN_KEYS):
        own, other = (carried[key] - offsets[key] for key in (index, twins[index]))
        moves = offsets[index].any(axis=1, keepdims=True)
        evened[index] = (
            carried[index] + moves * (mirror.partners[:, None] >= 0) * (mirrored(mirror, other, normal) - own) / 2
        )
    return evened


def with_twins(mirror: Mirror, rest: Array, shapes: list[Array]) -> list[Array]:
    """Each shape averaged with the mirror image of its twin among them, or if it has none, with its own."""
    offsets = [shape - rest for shape in shapes]
    twins, gaps = twins_among(mirror, offsets)
    twins = np.where(gaps < TWIN_SCANS, twins, np.arange(len(twins)))
    return [
        rest + (offset + mirrored(mirror, offsets[twin], mirror.normal)) / 2
        for offset, twin in zip(offsets, twins, strict=True)
    ]
