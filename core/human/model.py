"""The built-in human as arrays: in metres, with Y up, facing Z, and about 1.7 m tall whatever its build."""

from __future__ import annotations

import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from ..mesh import topology
from ..mesh.arrays import Array, length, number_rows, unit
from ..mesh.solving.blur import Blur
from ..statistics.shape_model import ShapeModel

PARTS = ("skin", "tongue", "upper-teeth", "lower-teeth", "l-eye", "r-eye")  # Their vertices come in this order.
RIGS = ("game", "mixamo")
HAND = ("hand", "thumb", "index", "middle", "ring", "pinky")
SMALL_ISLAND = 500  # Quads.
BUST = (1.27, 0.24)  # Its lower end, and half its width.
COLLAR = (0, 0.92, 0.39), 1.318  # A normal, and its distance from the origin.
SCANNED = ("eyeBlink", "jawOpen", "mouthSmile", "mouthFrown", "mouthPucker", "mouthStretch", "brow", "cheekPuff")
QUANTUM = 2e-5  # Metres. Offsets are stored as whole numbers of this, which compress well.


@dataclass(frozen=True, eq=False)
class Armature:
    """Parents come before their children."""

    names: Array  # (B,)
    parents: Array  # (B,), with -1 for none.
    rolls: Array  # (B,), as Blender has them.
    ends: Array  # (B, 2): the model's points that are each bone's head and tail.
    weights: Array  # (N, B), in rows that sum to one.

    @cached_property
    def lines(self) -> Array:
        """(B, B): for each bone, 1 at itself and at those that it hangs from."""
        lines = np.eye(len(self.parents), dtype=np.float32)
        for bone in np.flatnonzero(self.parents >= 0):
            lines[bone] += lines[self.parents[bone]]
        return lines

    def share(self, *beginnings: str) -> Array:
        """(N,): of each vertex, what the bones move whose names begin so."""
        return self.weights @ np.array([name.startswith(beginnings) for name in self.names.tolist()], float)


@dataclass(frozen=True, eq=False)
class HumanModel:
    """Its points are the vertices of the parts, and then the ends of the bones."""

    mean: Array  # (P, 3)
    offsets: Array  # (K, P, 3): each mode at one standard deviation.
    build_means: Array  # (2, K): the coefficients of the usual woman, and of the usual man.
    build_precisions: Array  # (2, K, K): the inverse covariance about each.
    part_ends: Array  # Where each of PARTS ends.
    quads: Array  # (Q, 4)
    uvs: Array  # (Q, 4, 2)
    key_names: Array  # (52,), as ARKit has them.
    keys: Array  # (52, N, 3)
    face: Array  # (S,) from 0 to 1, over the skin; and so on.
    ears: Array
    scalp: Array
    rigs: Mapping[str, Armature]

    @property
    def shapes(self) -> ShapeModel:
        return ShapeModel(self.mean, self.offsets, np.ones(len(self.offsets)))

    def part(self, name: str) -> slice:
        number = PARTS.index(name)
        return slice(int(self.part_ends[number - 1]) if number else 0, int(self.part_ends[number]))

    @property
    def skin(self) -> slice:
        return self.part("skin")

    @cached_property
    def skin_quads(self) -> Array:
        """(Q,): which are the skin's."""
        return self.quads[:, 0] < self.skin.stop

    @cached_property
    def triangles(self) -> Array:
        """Of the skin."""
        return self.quads[self.skin_quads][:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)

    @cached_property
    def edges(self) -> Array:
        """Of the skin's triangles."""
        return topology.unique_edges(*topology.half_edges(self.triangles), self.skin.stop)

    @cached_property
    def areas(self) -> Array:
        return topology.areas_and_normals(self.mean[self.skin], self.triangles)[0]

    @cached_property
    def weights(self) -> sparse.csr_matrix:
        """(N, B), of the rig by which it is posed."""
        return sparse.csr_matrix(self.rigs["game"].weights.astype(float))

    @cached_property
    def fineness(self) -> Array:
        """(S,): how small the forms and the errors are at each vertex of the skin, where a trunk's are 1."""
        return fineness_of(self.rigs["game"])[self.skin]

    @cached_property
    def head(self) -> Array:
        """(S,): which of the skin is a head with its neck: the quads that reach above the collar."""
        quads = self.quads[self.skin_quads]
        return np.isin(np.arange(self.skin.stop), quads[(self.above_the_collar[quads] > 0).any(axis=1)])

    @cached_property
    def above_the_collar(self) -> Array:
        """(S,): over a plane through the foot of the neck."""
        return self.mean[self.skin] @ COLLAR[0] - COLLAR[1]

    @cached_property
    def bust(self) -> Array:
        """(S,): the head, with as much of the shoulders as a scan of it may show."""
        across, up, _ = self.mean[self.skin].T
        return (up > BUST[0]) & (np.abs(across) < BUST[1])

    @cached_property
    def blur(self) -> Callable[[float], Blur]:
        """By its reach on the trunk, in metres. It is less where the skin is finer."""
        return cache(lambda reach: Blur(self.mean[self.skin], self.edges, self.areas, reach * self.fineness))

    @cached_property
    def hands(self) -> Array:
        """(S,), from 0 to 1."""
        return self.rigs["game"].share(*HAND)[self.skin]

    @cached_property
    def bare(self) -> Array:
        """(S,): 1 where people seldom wear anything."""
        return np.maximum.reduce([self.face, self.ears, self.hands])

    @cached_property
    def dressed(self) -> Array:
        """(S,): 1 where people mostly wear something."""
        return self.rigs["game"].share("spine", "pelvis", "clavicle", "upperarm", "thigh", "foot", "ball")[self.skin]

    @cached_property
    def detail(self) -> Array:
        """(S,): how uneven the skin itself is round each vertex, in radians."""
        normals, blur = topology.areas_and_normals(self.mean[self.skin], self.triangles)[1], self.blur(0.02)
        return blur(length(normals - unit(blur(normals))))

    @cached_property
    def outer(self) -> Array:
        """(S,): which of the skin is not the inside of the mouth or of an eye's socket."""
        return np.bincount(self.quads[self.skin_quads][self.pockets].ravel(), minlength=self.skin.stop) == 0

    @cached_property
    def _islands(self) -> Array:
        """The UV island of each of the skin's quads."""
        corners = number_rows(self.uvs[self.skin_quads].reshape(-1, 2)).reshape(-1, 4)
        return topology.components(corners[:, :3].ravel(), corners[:, 1:].ravel(), corners.max() + 1)[corners[:, 0]]

    @cached_property
    def pockets(self) -> Array:
        """Which of the skin's quads are the inside of the mouth and of the eyes' sockets: the small UV islands."""
        return np.bincount(self._islands)[self._islands] < SMALL_ISLAND

    @cached_property
    def scanned_names(self) -> Array:
        """Of the keys that a scan's surface can show."""
        return np.array([name for name in self.key_names.tolist() if name.startswith(SCANNED)])

    @cached_property
    def scanned_keys(self) -> Array:
        return self.keys[np.isin(self.key_names, self.scanned_names)]

    @cached_property
    def mixes(self) -> Array:
        """(N, 3, K + E): the offsets of the modes and of the scanned keys, by vertex."""
        return np.concatenate([self.offsets[:, : self.keys.shape[1]], self.scanned_keys]).transpose(1, 2, 0).copy()

    def to_bytes(self) -> bytes:
        arrays = {name: values for name, values in vars(self).items() if name in _OWN}
        arrays |= {name: np.rint(arrays[name] / QUANTUM).astype(np.int16) for name in ("offsets", "keys")}
        arrays |= {f"{rig}_{name}": values for rig in RIGS for name, values in vars(self.rigs[rig]).items()}
        np.savez_compressed(file := io.BytesIO(), **arrays)
        return file.getvalue()

    @staticmethod
    def from_bytes(data: bytes) -> HumanModel:
        with np.load(io.BytesIO(data)) as stored:
            arrays = {name: stored[name] for name in _OWN}
            rigs = {rig: Armature(*(stored[f"{rig}_{entry.name}"] for entry in fields(Armature))) for rig in RIGS}
        arrays |= {name: arrays[name] * np.float32(QUANTUM) for name in ("offsets", "keys")}
        return HumanModel(**arrays, rigs=rigs)


_OWN = [entry.name for entry in fields(HumanModel) if entry.name != "rigs"]


def fineness_of(game: Armature) -> Array:
    return 1 - 0.7 * game.share("head") - 0.45 * game.share("neck") - 0.45 * game.share(*HAND)
