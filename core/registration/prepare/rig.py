"""A skeleton as the solver needs it: only the bones that move limbs, as one tree, with their twins. No names."""

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...inputs import Skeleton
from ...mesh import topology
from ...mesh.analysis.mirror import Mirror, find_mirror
from ...mesh.arrays import TINY, Array, dot, length, rows, unit
from ...mesh.sampling import nearest, tree
from .source import Source

LEAST_SKIN = 5e-5  # Of the source's area. A bone that moves less goes with its parent.
ONE_SIDED = 0.55  # The length of its skin's mean normal. With more, as on a lip or a breast, a last bone is no limb.
TWIN_BONES = 0.004  # Of the source's size: how far a bone's mirror image may be from its twin.


class Rig:
    """In the source's own frame. Arrays are per solved bone, parents first, unless named `all_`."""

    def __init__(self, source: Source, skeleton: Skeleton) -> None:
        self.all_ends = source.world_from_own.inverse()(skeleton.ends)
        weights = _completed(source, skeleton)
        on_skin = weights[source.representatives]
        areas = on_skin.T @ source.areas
        sidedness = length(on_skin.T @ (source.areas[:, None] * source.normals)) / (areas + TINY)
        self.bones, self.parents, self.all_leaders = _tree(skeleton.parents, on_skin, areas, sidedness < ONE_SIDED)
        self.user_weights = (weights @ topology.corner_matrix(self.all_leaders[:, None], len(self.bones))).tocsr()
        self.weights = self.user_weights[source.representatives]
        self.sidedness = sidedness[self.bones]
        self.heads, tails = self.all_ends[self.bones].transpose(1, 0, 2)
        self.axes, self.areas = unit(tails - self.heads), self.weights.T @ source.areas
        self.lengths = length(tails - self.heads) + TINY
        entries = self.weights.tocoo()
        arms = rows(source.vertices, entries.row) - self.heads[entries.col]
        squares = dot(arms, arms) - dot(arms, self.axes[entries.col]) ** 2
        self.radii = np.sqrt(np.bincount(entries.col, entries.data * source.areas[entries.row] * squares) / self.areas)
        self.mirror = find_mirror(source.vertices) or find_mirror(self.all_ends[areas > 0].reshape(-1, 3))
        self.all_twins = _twins(self.mirror, self.all_ends)
        self.twins = _twins(self.mirror, self.all_ends[self.bones])

    def __len__(self) -> int:
        return len(self.bones)

    def below(self, bone: int | np.integer) -> Array:
        """Which bones hang from this one, or are it."""
        inside = np.arange(len(self) + 1) == bone
        for other, parent in enumerate(self.parents):
            inside[other] |= inside[parent]
        return inside[:-1]


def _completed(source: Source, skeleton: Skeleton) -> sparse.csr_matrix:
    """(N, B), with rows that sum to one. A vertex that no bone moves goes with the nearest that one does."""
    weights = sparse.csr_matrix(skeleton.weights.T)
    totals = weights @ np.ones(weights.shape[1])
    if not totals[source.representatives].any():
        raise InputError("No bone moves the source's skin. Give it weights, or turn Solve Pose off.")
    weighted = np.flatnonzero(totals)
    stand_ins = weighted[nearest(tree(source.user_vertices[weighted]), source.user_vertices)[1]]
    stand_ins[weighted] = weighted
    return (sparse.diags(1 / totals[stand_ins]) @ weights[stand_ins]).tocsr()


def _tree(parents: Array, weights: sparse.csr_matrix, areas: Array, is_limb: Array) -> tuple[Array, Array, Array]:
    """The bones to solve for; each one's parent among them; and for every bone, the one of them that it goes with.

    A bone hangs from the nearest of its ancestors that shares skin with it. In a control rig it may have none, and then
    hangs from the bone with which it shares most.
    """
    moving = np.flatnonzero((areas > LEAST_SKIN) | (areas == areas.max()))
    shared, above = (weights.T @ weights).toarray(), np.full(len(parents), -1)
    for bone in moving:
        line = [ancestor for ancestor in _ancestors(parents, bone) if ancestor in moving]
        above[bone] = next((number for number in line if shared[bone, number]), line[0] if line else -1)
    tops = [bone for bone in moving if above[bone] < 0]
    trees = {top: [top, *(bone for bone in moving if top in _ancestors(above, bone))] for top in tops}
    joined = trees.pop(max(tops, key=lambda top: areas[trees[top]].sum()))
    while trees:
        links = shared[np.ix_(list(trees), joined)]
        top, parent = np.unravel_index(links.argmax(), links.shape)
        above[list(trees)[top]] = joined[parent]
        joined += trees.pop(list(trees)[top])
    solved = {number for bone in moving[is_limb[moving]] for number in (bone, *_ancestors(above, bone))} | {joined[0]}
    order = sorted(solved, key=lambda bone: (len(_ancestors(above, bone)), bone))
    numbers = {bone: number for number, bone in enumerate(order)}
    lines = ([bone, *_ancestors(above if bone in moving else parents, bone)] for bone in range(len(parents)))
    leaders = [next((numbers[number] for number in line if number in numbers), 0) for line in lines]
    return np.array(order), np.array([numbers.get(above[bone], -1) for bone in order]), np.array(leaders)


def _ancestors(parents: Array, bone: int | np.integer) -> list[int]:
    line: list[int] = []
    while (bone := int(parents[bone])) >= 0:
        line.append(bone)
    return line


def _twins(mirror: Mirror | None, ends: Array) -> Array:
    """Each bone's mirror image among them, which may be itself; or -1."""
    if mirror is None:
        return np.full(len(ends), -1)
    gaps, twins = nearest(tree(ends.reshape(-1, 6)), mirror.reflect(ends).reshape(-1, 6))
    return np.where(gaps < TWIN_BONES, twins, -1)
