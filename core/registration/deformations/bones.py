"""A skeleton that carries the skin by linear blending. Each bone turns; twins share one length, girth and joint.

A bone's map is  x -> joint + turn stretch (x - head).  Its joint is where its parent's map puts its head, plus a shift.
The stretch may lean too: another build's limb can point another way while its foot stays flat.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.spatial.transform import Rotation

from ...mesh import topology
from ...mesh.arrays import Array, apply, dot, length, ranges, rows
from ...mesh.rotations import exponential, nearest_rotation, skew
from ...mesh.skinning import affine_maps, skinned
from ...settings import Settings
from ..constraints import SYMMETRIC, Constraints, Embedding
from ..prepare.rig import Rig
from ..prepare.source import Source
from ..steps import Step
from .shape import Shape, Solution

# Each prior is a share of what it costs to move the bone's own skin as far.
SWING_COST, TWIST_COST = 2.0, 30.0
STUBBY_COST = 15.0  # Times the swing's, more, for a bone as stout as it is long. Another build looks like a turn of it.
ONE_SIDED_COST = 10.0  # The same, for one whose skin is all on one side, as a collar bone's is.
SIDEWAYS = 0.1  # Of those, for a turn that takes a middle bone off the plane of symmetry, which no build does.
SMALL_TURN = 0.03  # Radians. Beyond this a turn's cost hardly grows, so a joint is either at rest or plainly not.
STRETCH_COST, SHIFT_COST, LEAN_COST = 0.05, 0.1, 1.0
MOST_TURN = 0.5  # Radians, in one step.
BUILD = 8  # Numbers to a bone: the logarithms of its length and girth, its joint's shift, and its lean.


@dataclass(frozen=True, eq=False)
class Bones(Shape):
    source: Source
    rig: Rig
    base: Array  # The skin that is posed: the template's, or a rest shape that has been found.
    heads: Array  # In that.
    turns: Array  # (B, 3, 3), from rest.
    root: Array  # The first bone's joint.
    build: Array | None  # (B, BUILD). None if the base has the right one.

    @staticmethod
    def near(source: Source, rig: Rig, positions: Array) -> Bones:
        """A first guess for the skin at `positions`, from each bone's own skin."""
        weighted = (sparse.diags(source.areas) @ rig.weights).T
        was, now = (weighted @ array / rig.areas[:, None] for array in (source.vertices, positions))
        products = (weighted @ (positions[:, :, None] * source.vertices[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)
        turns = nearest_rotation(products / rig.areas[:, None, None] - now[:, :, None] * was[:, None])
        root = now[0] + turns[0] @ (rig.heads[0] - was[0])
        return Bones(source, rig, source.vertices, rig.heads, turns, root, np.zeros((len(rig), BUILD)))

    def built(self, rest: Array) -> Bones:
        """In the same pose, on the skin that was found for its build. Only its pose can change from then on."""
        return replace(self, base=rest, heads=self.unposed.joints, build=None)

    @cached_property
    def stretches(self) -> Array:
        along = self.rig.axes[:, :, None] * self.rig.axes[:, None]
        lengths, girths = np.exp(self._build[:, :2]).T[:, :, None, None]
        return lengths * along + girths * (np.eye(3) - along) + self._build[:, 5:, None] * self.rig.axes[:, None]

    @property
    def _build(self) -> Array:
        return np.zeros((len(self.rig), BUILD)) if self.build is None else self.build

    def _joints(self, turns: Array, root: Array) -> Array:
        joints, parents = np.tile(root, (len(self.rig), 1)), self.rig.parents
        arms = apply(
            turns[parents], apply(self.stretches[parents], self.heads - self.heads[parents]) + self._build[:, 2:5]
        )
        for bone in range(1, len(parents)):
            joints[bone] = joints[parents[bone]] + arms[bone]
        return joints

    @cached_property
    def joints(self) -> Array:
        return self._joints(self.turns, self.root)

    @cached_property
    def unposed(self) -> Bones:
        """With its build, in the rest pose."""
        return replace(self, turns=np.tile(np.eye(3), (len(self.rig), 1, 1)), root=self.heads[0])

    @cached_property
    def maps(self) -> Array:
        """(B, 12), from the base."""
        return affine_maps(self.turns @ self.stretches, self.heads, self.joints)

    @cached_property
    def poses(self) -> Array:
        """(B, 12): the rigid maps from the rest pose."""
        return affine_maps(self.turns, self.unposed.joints, self.joints)

    @cached_property
    def vertices(self) -> Array:
        return skinned(self.rig.weights @ self.maps, self.base)

    def gradients(self, vertices: Array) -> Array:
        return (self.rig.weights[vertices] @ self.maps).reshape(-1, 3, 4)[:, :, :3]

    def _arms_of(self, points: Embedding) -> sparse.csr_matrix:
        """(K, 4 B): takes the maps' columns to the points."""
        if (known := points.cache.get(self.rig)) is None or known[0] is not self.base:
            blend = points.blend(len(self.base))
            rest = self.source.rest_of(points) + blend @ (self.base - self.source.vertices)
            weights = (blend @ self.rig.weights).tocoo()
            values = weights.data[:, None] * np.insert(rows(rest, weights.row), 3, 1, axis=1)
            places = np.repeat(weights.row, 4), (4 * weights.col[:, None] + np.arange(4)).ravel()
            known = points.cache[self.rig] = (
                self.base,
                sparse.csr_matrix((values.ravel(), places), (len(points), 4 * len(self.rig))),
            )
        return known[1]

    def _products_of(self, points: Embedding) -> tuple[sparse.csc_matrix, tuple[Array, Array]]:
        """Takes a weight for each point to the entries of  arms^T weights arms; and where those stand."""
        arms = self._arms_of(points)
        if (known := points.cache.get((self.rig, "products"))) is None or known[0] is not arms:
            counts = np.diff(arms.indptr)
            owners, size = np.repeat(np.arange(len(counts)), counts), arms.shape[1]
            first, second = np.repeat(np.arange(arms.nnz), counts[owners]), ranges(arms.indptr[owners], counts[owners])
            keys = arms.indices[first] * size + arms.indices[second]
            used = np.bincount(keys, minlength=size * size) > 0
            table = (
                arms.data[first] * arms.data[second],
                (np.cumsum(used) - 1)[keys],
                np.append(0, np.cumsum(counts**2)),
            )
            places = np.divmod(np.flatnonzero(used), size)
            known = points.cache[self.rig, "products"] = (
                arms,
                sparse.csc_matrix(table, (used.sum(), len(counts))),
                places,
            )
        return known[1], known[2]

    def places(self, points: Embedding) -> Array:
        return self._arms_of(points) @ self.maps.reshape(-1, 3, 4).transpose(0, 2, 1).reshape(-1, 3)

    def ahead(self, earlier: Shape | None, share: float) -> Bones:
        if not isinstance(earlier, Bones):
            return self
        turns = exponential(share * Rotation.from_matrix(self.turns @ earlier.turns.transpose(0, 2, 1)).as_rotvec())
        return replace(self, turns=turns @ self.turns, root=self.root + share * (self.root - earlier.root))

    @cached_property
    def _sharing(self) -> Array:
        """(B, BUILD, U): each bone's build from the unknowns, of which twins have one set between them."""
        rig, count = self.rig, len(self.rig)
        if self.build is None:
            return np.zeros((count, BUILD, 0))
        firsts = np.where(rig.twins[rig.twins] == np.arange(count), np.minimum(rig.twins, np.arange(count)), -1)
        firsts = np.where(firsts < 0, np.arange(count), firsts)
        sets = np.unique(firsts, return_inverse=True)[1]
        own, across = np.tile(np.eye(BUILD), (count, 1, 1)), np.outer(*[rig.mirror.normal] * 2) if rig.mirror else 0
        for vector in (slice(2, 5), slice(5, 8)):
            own[firsts != np.arange(count), vector, vector] -= 2 * across
            own[rig.twins == np.arange(count), vector, vector] -= across
        sharing = np.zeros((count, BUILD, sets.max() + 1, BUILD))
        sharing[np.arange(count), :, sets] = own
        return sharing.reshape(count, BUILD, -1)

    def _slopes(self) -> Array:
        """(3, 4 B, unknowns): how the maps' entries change with each bone's turn, the root, and the build."""
        rig, count, sharing = self.rig, len(self.rig), self._sharing
        linear, joints = (
            np.zeros((count, 3, 3, 3 * count + 3 + sharing.shape[2])),
            np.zeros((count, 3, 3 * count + 3 + sharing.shape[2])),
        )
        whole, along = self.turns @ self.stretches, rig.axes[:, :, None] * rig.axes[:, None]
        lengths, girths = np.exp(self._build[:, :2]).T[:, :, None, None]
        grown = np.stack([self.turns @ along * lengths, (self.turns - self.turns @ along) * girths], axis=3)
        leaning = (self.turns @ sharing[:, 5:])[:, :, None] * rig.axes[:, None, :, None]
        linear[..., 3 * count + 3 :] = grown @ sharing[:, None, :2] + leaning
        joints[0, :, 3 * count : 3 * count + 3] = np.eye(3)
        for bone, parent in enumerate(rig.parents):
            linear[bone, :, :, 3 * bone : 3 * bone + 3] = -skew(whole[bone].T).transpose(1, 0, 2)
            if parent >= 0:
                joints[bone] = joints[parent] + (self.heads[bone] - self.heads[parent]) @ linear[parent]
                joints[bone, :, 3 * parent : 3 * parent + 3] -= skew(self.turns[parent] @ self._build[bone, 2:5])
                joints[bone, :, 3 * count + 3 :] += self.turns[parent] @ sharing[bone, 2:5]
        shifts = joints - np.einsum("biju,bj->biu", linear, self.heads)
        return np.concatenate([linear, shifts[:, :, None]], axis=2).transpose(1, 0, 2, 3).reshape(3, 4 * count, -1)

    def _turn_priors(self) -> tuple[Array, Array]:
        """Residuals for each joint's turn, and their slopes with the bones' turns."""
        rig, count = self.rig, len(self.rig)
        backs, along = self.turns[rig.parents].transpose(0, 2, 1), rig.axes[:, :, None] * rig.axes[:, None]
        angles = Rotation.from_matrix(backs @ self.turns).as_rotvec()
        twists, swings = apply(along, angles), angles - apply(along, angles)
        stubby = 1 + STUBBY_COST * np.minimum(rig.radii / rig.lengths, 1.5) ** 2
        stubby = stubby * (1 + ONE_SIDED_COST * rig.sidedness**2)
        holds = sum(
            np.sqrt(cost * rig.areas * rig.radii**2 / (1 + dot(part, part) / SMALL_TURN**2))[:, None, None] * onto
            for cost, part, onto in ((TWIST_COST, twists, along), (SWING_COST * stubby, swings, np.eye(3) - along))
        )
        assert not isinstance(holds, int)
        if rig.mirror:
            pitch = np.outer(rig.mirror.normal, rig.mirror.normal)
            holds[rig.twins == np.arange(count)] @= pitch + np.sqrt(SIDEWAYS) * (np.eye(3) - pitch)
        slopes = np.zeros((count, 3, count, 3))
        slopes[np.arange(count), :, np.arange(count)] = holds @ backs
        slopes[np.arange(count), :, rig.parents] = -holds @ backs
        return apply(holds, angles)[1:].ravel(), slopes[1:].reshape(3 * count - 3, 3 * count)

    def _build_priors(self, build: Array) -> Array:
        """Linear in the `build`, (B, BUILD, K), so it gives their slopes too."""
        rig = self.rig
        masses = np.sqrt(rig.areas)[:, None]
        sizes = masses * rig.radii[:, None]
        slimming, swelling = build[:, 0] - build[:, 1], build[:, 1] - build[np.maximum(rig.parents, 0), 1]
        stretches = [np.sqrt(STRETCH_COST) * sizes * array for array in (slimming, swelling)]
        shifts, leans = (
            np.sqrt(SHIFT_COST) * masses[..., None] * build[:, 2:5],
            np.sqrt(LEAN_COST) * sizes[..., None] * build[:, 5:],
        )
        return np.vstack([*stretches, *shifts, *leans])

    def _priors(self, stiffness: float) -> tuple[Array, Array]:
        residuals, turning = self._turn_priors()
        slopes = linalg.block_diag(turning, np.zeros((0, 3)), self._build_priors(self._sharing))
        return np.sqrt(stiffness) * np.append(residuals, self._build_priors(self._build[..., None])), np.sqrt(
            stiffness
        ) * slopes

    def solved(self, constraints: list[Constraints], gaps: list[Array], step: Step, settings: Settings) -> Solution:
        """One Gauss-Newton step."""
        yield
        count, slopes = len(self.rig), self._slopes()
        residuals, prior = self._priors(step.stiffness)
        matrix, gradient = prior.T @ prior, prior.T @ residuals
        for constraint, gap in zip(constraints, gaps, strict=True):
            arms, entries, pulls = self._arms_of(constraint.points), constraint.hessians(), constraint.forces(gap)
            if constraint.which is not None:
                gather = topology.summing_matrix(constraint.which, len(constraint.points))
                entries, pulls = gather @ entries, gather @ pulls
            products, places = self._products_of(constraint.points)
            sums = products @ entries
            blocks = [sparse.csr_matrix((column, places), (4 * count,) * 2) for column in sums.T]
            whole, flat = (
                sparse.bmat([[blocks[entry] for entry in row] for row in SYMMETRIC], "csr"),
                slopes.reshape(12 * count, -1),
            )
            matrix, gradient = matrix + flat.T @ (whole @ flat), gradient + flat.T @ (arms.T @ pulls).T.ravel()
        if step.inertia:  # Closest points are only good nearby, and a finger has few.
            masses = _masses(self.rig, self.base, self.source.areas)
            matrix += step.inertia * sum(own.T @ (masses @ own) for own in slopes)
        change = -np.linalg.solve(matrix + np.diag(1e-6 * matrix.diagonal() + 1e-16), gradient)
        turns, shift, growth = np.split(change, [3 * count, 3 * count + 3])
        share = min(1, MOST_TURN / (np.average(length(turns.reshape(-1, 3)), weights=self.rig.areas) + 1e-12))
        turns = exponential(share * turns.reshape(-1, 3)) @ self.turns
        build = None if self.build is None else self.build + share * np.clip(self._sharing @ growth, -0.3, 0.3)
        solved = replace(self, turns=turns, root=self.root + share * shift, build=build)
        vars(solved)["_sharing"] = self._sharing
        return solved, {"pose": float(residuals @ residuals)}


def _masses(rig: Rig, base: Array, areas: Array) -> sparse.bsr_matrix:
    """(4 B, 4 B): the squared motion of each bone's own skin, from the change in a row of its map."""
    points = np.insert(base, 3, 1, axis=1)
    moments = rig.weights.T @ (areas[:, None, None] * points[:, :, None] * points[:, None]).reshape(-1, 16)
    return sparse.bsr_matrix((moments.reshape(-1, 4, 4), np.arange(len(rig)), np.arange(len(rig) + 1)))
