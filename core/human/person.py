"""A whole character from the body that was found in a scan: at rest, with a rig, a face that moves, and its clothes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..character.keys.shapes import carry_shapes
from ..character.parts.assembly import Assembly
from ..character.parts.seating import Give, seat_in_world
from ..inputs import Regions, Surface
from ..mesh.arrays import Array, apply, dot, falling, length, mean_by
from ..mesh.index.closest import SurfaceIndex
from ..mesh.rotations import best_similarity
from ..registration.prepare.source import Source, prepare_source
from ..work import Work
from .clothes import Garment, garments_of
from .following import Body
from .head_parts import LOOKS, head_parts
from .model import HumanModel

PINCHED = (0.1, 0.3)  # The share of its volume that a bent joint takes. What the scan adds there belongs to the pose.
SHARP = (0.004, 0.009)  # Metres. With a coarser grain than these, a scan only blurs a face.
FLESH = 0.002  # Metres: the least over the gums.
SMOOTHED = 0.03  # Metres on the trunk.


@dataclass(frozen=True, eq=False)
class Bones:
    names: list[str]
    parents: Array  # With -1 for none.
    ends: Array  # (B, 2, 3)
    rolls: Array


@dataclass(frozen=True, eq=False)
class Person:
    """In the scan's units, with Y up, facing Z, and standing on the origin. Its skin's vertices come first."""

    vertices: Array
    quads: Array
    uvs: Array  # (Q, 4, 2)
    looks: Array  # Per quad, by LOOKS.
    keys: dict[str, Array]  # Offsets, by ARKit's names.
    bones: Bones
    weights: Array  # (N, B)
    measured: Array
    posed: Array  # Its vertices as they lie in the scan, and in its coordinates.
    garments: list[Garment]
    measured_share: float  # Of the outer skin's area.
    is_whole: bool  # And not only a head.
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


class Mannequin:
    """The mean human with its eyes and teeth, from which every person is made."""

    def __init__(self, model: HumanModel) -> None:
        self._model, self._parts = model, list(head_parts(model))
        starts = np.cumsum([model.skin.stop, *(len(part.vertices) for part in self._parts)])
        self._own = [slice(start, end) for start, end in pairwise(starts)]
        quads = [
            model.quads[model.skin_quads],
            *(part.quads + own.start for part, own in zip(self._parts, self._own, strict=True)),
        ]
        self._quads = np.vstack(quads)
        inside = np.where(model.pockets, LOOKS.index("Mouth"), LOOKS.index("Skin"))
        self._looks = np.concatenate([inside, *(part.looks for part in self._parts)])
        self._uvs = np.zeros((len(self._quads), 4, 2), np.float32)
        self._uvs[: len(inside)] = model.uvs[model.skin_quads]
        self._leaders = np.concatenate(
            [np.arange(starts[0]), *(np.full(len(part.vertices), part.stand_in.start) for part in self._parts)]
        )
        self._rest, self._source = self._whole(model.mean), list[Source]()

    def _whole(self, points: Array, scale: float | None = None) -> Array:
        """All its vertices, from the model's `points`. Each part keeps its shape, but for the tongue."""
        model, placed = self._model, []
        for part in self._parts:
            motion = best_similarity(model.mean[part.stand_in], points[part.stand_in], scale=scale)
            placed.append(points[part.stand_in] if part.stand_in == model.part("tongue") else motion(part.vertices))
        return np.vstack([points[model.skin], *placed])

    @cached_property
    def _keys(self) -> dict[str, Array]:
        mean = self._model.mean[: self._model.keys.shape[1]]
        offsets = (self._whole(mean + key, scale=1) - self._rest for key in self._model.keys)
        return {
            name: array * (length(array) > 1e-6)[:, None]
            for name, array in zip(self._model.key_names.tolist(), offsets, strict=True)
        }

    def person(self, body: Body, rig: str) -> Work[Person]:
        model, figure, armature = self._model, body.figure, self._model.rigs[rig]
        whole = bool(body.sighting.region.all())
        rest, keys = yield from self._animated(self._tucked_in(self._at_rest(body)))
        kept = np.ones(len(rest), bool)
        kept[model.skin] = model.head | whole
        rest = rest if whole else self._cut_straight(rest)
        weights, faces = armature.weights[self._leaders], kept[self._quads].all(axis=1)
        used = np.flatnonzero(whole | (weights[kept].max(axis=0) > 0.05))
        numbers = np.append(np.searchsorted(used, np.arange(len(armature.parents))), -1)
        numbers[np.setdiff1d(np.arange(len(armature.parents)), used)] = -1
        floor, scale = rest[kept, 1].min() * np.array([0, 1, 0]), figure.world_from_model.scale
        skin_keys = {name: offsets[model.skin] for name, offsets in keys.items()}
        garments = yield from garments_of(
            body, rest[model.skin], armature.weights[:, used], skin_keys, kept[model.skin]
        )
        ends = scale * (figure.neutral[armature.ends[used]] - floor)
        return Person(
            scale * (rest[kept] - floor),
            (np.cumsum(kept) - 1)[self._quads[faces]],
            self._uvs[faces],
            self._looks[faces],
            {name: scale * offsets[kept] for name, offsets in keys.items()},
            Bones(armature.names[used].tolist(), numbers[armature.parents[used]], ends, armature.rolls[used]),
            weights[kept][:, used] / weights[kept][:, used].sum(axis=1, keepdims=True),
            np.append(body.measured, np.zeros(len(rest) - model.skin.stop))[kept],
            figure.world_from_model(self._whole(np.vstack([body.vertices, figure.vertices[model.skin.stop :]])))[kept],
            [garment.placed(floor, scale) for garment in garments],
            float(np.average(body.measured, weights=model.areas * model.outer * kept[model.skin])),
            whole,
            body.warnings,
            body.sighting.notes,
        )

    def _animated(self, rest: Array) -> Work[tuple[Array, dict[str, Array]]]:
        """With the lids on the eyeballs and the lips shut; and the keys, so that lids and lips still meet."""
        chosen = np.zeros(len(rest), bool)
        chosen[self._model.skin], chosen[self._own[-2].start :] = self._model.head, True
        if not self._source:
            quads = (np.cumsum(chosen) - 1)[self._quads[chosen[self._quads].all(axis=1)]]
            self._source.append((yield from prepare_source(Surface(self._rest[chosen], quads), Regions())))
        assembly = (source := self._source[0]).derived(Assembly)
        yield
        rest[chosen] = seat_in_world(assembly, source, rest[chosen], False, Give.NEUTRAL).points
        yield
        carried = carry_shapes(
            assembly, source, rest[chosen], False, {name: key[chosen] for name, key in self._keys.items()}
        )
        size = best_similarity(self._rest[chosen], rest[chosen]).scale
        keys = {name: size * offsets for name, offsets in self._keys.items()}
        for name, offsets in keys.items():
            offsets[chosen] = carried[name]
        return rest, keys

    def _tucked_in(self, vertices: Array) -> Array:
        """With the gums and the inside of the mouth under the face. A thin one would let them through."""
        model = self._model
        is_plain = (model.blur(0.02)(1.0 * ~model.outer) < 0.05) & model.outer
        inside = np.unique(self._quads[self._looks == LOOKS.index("Mouth")])
        face = SurfaceIndex(vertices[model.skin], model.triangles[(is_plain & model.head)[model.triangles].all(axis=1)])
        closest = face.near(vertices[inside], np.inf)[1]
        excess = (dot(vertices[inside] - closest.points, closest.normals) + FLESH).clip(0) * ~closest.rim
        vertices[inside] -= excess[:, None] * closest.normals
        return vertices

    def _cut_straight(self, vertices: Array) -> Array:
        """With the edge of a head's neck drawn up to one plane."""
        heights, edges = self._model.above_the_collar, np.vstack([self._model.edges, self._model.edges[:, ::-1]])
        below, above = edges[(heights[edges[:, 0]] <= 0) & (heights[edges[:, 1]] > 0)].T
        shares = (heights[below] / (heights[below] - heights[above])).clip(0, 0.9)[:, None]
        return vertices + mean_by(
            below, shares * (vertices[above] - vertices[below]), np.ones(len(below)), len(vertices)
        )

    def _at_rest(self, body: Body) -> Array:
        """The figure's own shape, and what the scan adds to it.

        Lids, lips and fingers must go on moving as they were made to, so there only the smooth part of that is added.
        """
        model, figure = self._model, body.figure
        linear = figure.maps[model.skin].reshape(-1, 3, 4)[:, :, :3]
        added = apply(linear.transpose(0, 2, 1), body.vertices - figure.skin)
        added *= falling(1 - np.linalg.det(linear), PINCHED)[:, None]
        near_a_pocket = model.blur(0.02)(1.0 * ~model.outer)
        own = falling(near_a_pocket, (0.02, 0.2)) * (1 - model.bare + np.maximum(model.face, model.ears))
        is_sharp = falling(body.sighting.grain(figure.world_from_model.scale) * model.bare, SHARP)
        smooth = model.blur(SMOOTHED)(added, model.outer + 1e-6)
        smooth += (1 - is_sharp)[:, None] * (model.blur(4 * SMOOTHED)(added, model.outer + 1e-6) - smooth)
        added = smooth + (is_sharp * own.clip(0, 1))[:, None] * (added - smooth)
        points = figure.neutral.copy()
        points[model.skin] += added
        for part in {part.stand_in.start: part.stand_in for part in self._parts}.values():
            nearness = length(model.mean[model.skin] - model.mean[part].mean(axis=0)) ** -4 * ~model.outer
            points[part] += np.average(added, axis=0, weights=nearness)
        return self._whole(points)
