"""Writes a fitted avatar as a copy of its VRM file in which only the geometry differs.

So its humanoid, expressions, materials and licence stay. Joints move but do not turn, since a VRM rests in a T-pose.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ..errors import InputError
from ..mesh import topology
from ..mesh.arrays import Array, apply, cross, dot, length, number_rows
from ..mesh.rotations import Similarity, best_similarity
from ..mesh.sampling import tree
from .gltf import Gltf, Json
from .meshes import DAMAGED

NEIGHBOURS = 200  # Vertices that say where a point goes, and how much larger things become there.
IN_PLACE = (np.radians(10), 0.1)  # A fit that turns the avatar less, and moves it less of its height, stays as it is.
GROWTH = (0.2, 5.0)  # Beyond these, the scan is in other units than metres.
RESIZED = "The scan is {:.3g} times as large as the avatar, so it is not in metres. The VRM keeps the avatar's height."


@dataclass(frozen=True)
class Avatar:
    """At rest, in its file's coordinates."""

    points: Array  # (N, 3), of all its meshes.
    keys: list[list[Array]]  # For each mesh, the offsets of each of its shape keys, (V, 3).
    starts: Array  # Of each mesh among the points, and their end.
    joints: Mapping[str, Array]


def write_vrm(source: Path, before: Avatar, after: Avatar, path: Path) -> list[str]:
    """It stands upright on the origin, wherever the scan is. Returns warnings."""
    try:
        return _Refit(Gltf(source), before, after).write(path)
    except (*DAMAGED, RecursionError) as error:
        if isinstance(error, OSError):
            raise
        raise InputError(
            f"{source.name} is compressed or laid out in a way that cannot be kept. Write a .glb."
        ) from None


def _upright(before: Array, after: Array) -> tuple[Similarity, list[str]]:
    whole, height = best_similarity(before, after), np.ptp(before[:, 1])
    is_metric = GROWTH[0] < whole.scale < GROWTH[1]
    if (
        is_metric
        and Rotation.from_matrix(whole.rotation).magnitude() < IN_PLACE[0]
        and length(whole.shift) < IN_PLACE[1] * height
    ):
        return Similarity(), []
    growth = whole.scale if is_metric else 1.0
    back = Similarity(growth) @ whole.inverse()
    lift = np.array([0, growth * before[:, 1].min() - back(after)[:, 1].min(), 0])
    return Similarity(shift=lift) @ back, [] if is_metric else [RESIZED.format(whole.scale)]


class _Refit:
    def __init__(self, file: Gltf, before: Avatar, after: Avatar) -> None:
        self._file, self._before, self._after = file, before, after
        self._upright, self._warnings = _upright(before.points, after.points)
        self._points, self._tree = self._upright(after.points), tree(before.points)
        self._old = file.worlds()
        self._new = self._old.copy()

    def write(self, path: Path) -> list[str]:
        self._move_nodes()
        skins = [self._rebind(skin) for skin in self._file.tree.get("skins", ())]
        done: set[int] = set()
        for number, node in enumerate(self._file.tree["nodes"]):
            for primitive in self._file.tree["meshes"][node["mesh"]]["primitives"] if "mesh" in node else ():
                self._reshape(primitive, number, skins[node["skin"]] if "skin" in node else None, done)
        self._resize_block(self._file.tree.get("extensions", {}))
        self._file.write(path)
        return self._warnings

    def _near(self, point: Array) -> Similarity:
        """What the fit did round this point."""
        near = self._tree.query(point, k=min(NEIGHBOURS, len(self._points)))[1]
        return best_similarity(self._before.points[near], self._points[near])

    def _move_nodes(self) -> None:
        nodes, parents = self._file.tree["nodes"], self._file.parents()
        joints = {joint for skin in self._file.tree.get("skins", ()) for joint in skin["joints"]}
        rounding = 1e-4 * np.ptp(self._before.points, axis=0).max()
        for number, node in enumerate(nodes):
            place, name, above = self._old[number, :3, 3], node.get("name"), number
            while above not in joints and above in parents:
                above = parents[above]
            if above not in joints or length(place) < rounding:  # What holds the skeleton stays on the origin.
                continue
            is_known = name in self._before.joints and length(self._before.joints[name] - place) < rounding
            self._new[number, :3, 3] = self._upright(self._after.joints[name]) if is_known else self._near(place)(place)
        for number, node in enumerate(nodes):
            own = (
                np.linalg.solve(self._new[parents[number]], self._new[number])
                if number in parents
                else self._new[number]
            )
            node.update(
                {"matrix": own.T.ravel().tolist()} if "matrix" in node else {"translation": own[:3, 3].tolist()}
            )

    def _rebind(self, skin: Json) -> Array:
        """Each joint then does to the mesh at rest what it did, which is returned, (J, 4, 4)."""
        joints, accessor = skin["joints"], skin.get("inverseBindMatrices")
        binds = (
            np.eye(4)
            if accessor is None
            else self._file.array(accessor).reshape(-1, 4, 4).transpose(0, 2, 1)[: len(joints)]
        )
        at_rest = self._old[joints] @ binds
        rebound = np.linalg.solve(self._new[joints], at_rest).transpose(0, 2, 1).reshape(-1, 16)
        skin["inverseBindMatrices"] = self._file.store(rebound, per_vertex=False)  # Skins may share the old one.
        return at_rest

    def _reshape(self, primitive: Json, node: int, skin: Array | None, done: set[int]) -> None:
        """Primitives may share their vertices. `done` holds the accessors that have been written."""
        file, attributes = self._file, primitive["attributes"]
        if attributes["POSITION"] in done:
            return
        done.add(attributes["POSITION"])
        old = file.array(attributes["POSITION"]).astype(float)
        placed, placing = (np.broadcast_to(worlds[node], (len(old), 4, 4)) for worlds in (self._old, self._new))
        if skin is not None and "JOINTS_0" in attributes:
            weights = file.array(attributes["WEIGHTS_0"]) + 1e-9
            shares = weights / weights.sum(axis=1, keepdims=True)
            placed = placing = np.einsum("nk,nkij->nij", shares, skin[file.array(attributes["JOINTS_0"]).astype(int)])
        owner, found = self._find(apply(placed[:, :3, :3], old) + placed[:, :3, 3], len(primitive.get("targets", ())))
        back, start = np.linalg.inv(placing[:, :3, :3]), self._before.starts[owner]
        new = apply(back, self._points[start + found] - placing[:, :3, 3])
        sharing = (other for entry in file.tree["meshes"] for other in entry["primitives"])
        triangles = np.vstack(
            [file.triangles(other) for other in sharing if other["attributes"]["POSITION"] == attributes["POSITION"]]
        )
        turns = _turns_of_normals(old, new, triangles)
        file.store(new, attributes["POSITION"])
        targets = primitive.get("targets", ())
        for values in (attributes, *targets):
            for accessor in {values.get("NORMAL"), values.get("TANGENT")} - {None} - done:
                directions = file.array(accessor)
                file.store(np.column_stack([turns.apply(directions[:, :3].astype(float)), directions[:, 3:]]), accessor)
                done.add(accessor)
        for target, offsets in zip(
            (target for target in targets if "POSITION" in target), self._after.keys[owner], strict=False
        ):
            file.store(apply(back, self._upright.scale * self._upright.turn(offsets[found])), target["POSITION"])

    def _find(self, points: Array, keys: int) -> tuple[int, Array]:
        """The mesh that these are vertices of, and their numbers in it.

        Of meshes in one place, it has as many `keys`.
        """
        starts, ranked = self._before.starts, []
        for owner, own_keys in enumerate(self._before.keys):
            gaps, found = tree(self._before.points[starts[owner] : starts[owner + 1]]).query(points)
            ranked.append((round(float(np.median(gaps)), 5), len(own_keys) != keys, gaps.mean(), owner, found))
        return min(ranked, key=lambda row: row[:4])[3:]

    def _resize_block(self, extensions: Json) -> None:
        """Colliders, the thickness of what swings, and the point of view go with the body."""
        for node, entry, names in _sized_entries(extensions):
            radius = next((name for name in ("radius", "hitRadius") if name in entry), None)
            motion = self._near(self._old[node, :3, 3])
            for name in (name for name in names if name in entry):
                stored = entry[name]  # VRM 0 has these in Unity's axes.
                own = np.array(
                    [stored.get("x", 0), stored.get("y", 0), -stored.get("z", 0)]
                    if isinstance(stored, dict)
                    else stored
                )
                motion = self._near(place := (self._old[node] @ np.append(own, 1))[:3])
                x, y, z = np.linalg.solve(self._new[node], np.append(motion(place), 1))[:3].tolist()
                entry[name] = {"x": x, "y": y, "z": -z} if isinstance(stored, dict) else [x, y, z]
            if radius:
                entry[radius] *= float(motion.scale)


def _sized_entries(extensions: Json) -> Iterator[tuple[int, Json, tuple[str, ...]]]:
    """Each part of a VRM block that holds lengths: its node, itself, and the names of its points."""
    old, new, springs = (extensions.get(name, {}) for name in ("VRM", "VRMC_vrm", "VRMC_springBone"))
    if (view := old.get("firstPerson", {})).get("firstPersonBone", -1) >= 0:
        yield view["firstPersonBone"], view, ("firstPersonBoneOffset",)
    for group in old.get("secondaryAnimation", {}).get("colliderGroups", ()):
        yield from ((group["node"], collider, ("offset",)) for collider in group.get("colliders", ()))
    for group in old.get("secondaryAnimation", {}).get("boneGroups", ()):
        yield from ((bone, group, ()) for bone in group.get("bones", ())[:1])
    if head := new.get("humanoid", {}).get("humanBones", {}).get("head"):
        yield head["node"], new.get("lookAt", {}), ("offsetFromHeadBone",)
    for collider in springs.get("colliders", ()):
        yield from ((collider["node"], shape, ("offset", "tail")) for shape in collider["shape"].values())
    yield from ((joint["node"], joint, ()) for spring in springs.get("springs", ()) for joint in spring["joints"])


def _turns_of_normals(old: Array, new: Array, triangles: Array) -> Rotation:
    """Per vertex, the least turn from its surface's normal to the new one. A toon's painted normals are turned so."""
    welds = number_rows(old)
    first = np.unique(welds, return_index=True)[1]
    was, now = (topology.areas_and_normals(shape[first], welds[triangles])[1][welds] for shape in (old, new))
    return Rotation.from_quat(np.column_stack([cross(was, now), 1 + 1e-9 + dot(was, now)]))
