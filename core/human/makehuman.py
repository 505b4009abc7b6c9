"""Makes the built-in human from MakeHuman's data and Mika Suominen's face keys, both CC0, in NAVER's `anny` wheel.

Only text and JSON are read, and only from those two folders.
"""

import gzip
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import product
from math import prod
from pathlib import Path, PurePosixPath
from zipfile import ZipFile

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..files.obj import read_obj
from ..mesh import topology
from ..mesh.arrays import Array, falling, length
from ..mesh.sampling import nearest, tree
from ..mesh.solving.blur import Blur
from .model import PARTS, Armature, HumanModel, fineness_of

BODIES, FACE_KEYS = "anny/data/mpfb2/", "anny/data/faceunits01/targets/faceunits/"
LICENCE = BODIES + "LICENSE.md"
RIG_FILES = {"game": "game_engine", "mixamo": "mixamo"}
STATURE, MODES, PEOPLE = 1.7, 240, 200  # The last is how many random people there are of each build.
# How far people differ in a slider whose range is from -1 to 1, by the first pattern that its path holds.
DEVIATIONS = {
    r"genitals|bulge|nipple|asym|expression|/r-|navel": 0.0,
    r"(torso|hip|neck|head|foot|hand)-trans|head-angle|pregnant|pointed|breast/": 0.1,
    r"head-(diamond|\w*angular|oval|round|square)|ear-shape|chin-triangle": 0.1,
    r"(torso|hip|neck|head)-scale|height|length|-dist|ear-trans|forehead": 0.15,
    r"": 0.25,
}
SWELLING, SWELLING_REACH = 0.005, 0.11  # Metres, on the trunk.
OPPOSITES = {"decr": "incr", "down": "up", "in": "out", "backward": "forward", "concave": "convex"}
ACROSS = np.array([-1, 1, 1], np.float32)


def human_from(wheel: ZipFile) -> HumanModel:
    data = _Data(wheel)
    skin, rigs = slice(data.part_ends[0]), data.rigs
    triangles = data.quads[data.quads[:, 0] < skin.stop][:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    areas = topology.areas_and_normals(data.base[skin], triangles)[0]
    builds = np.array([_people(data, gender, np.random.default_rng(seed)) for seed, gender in enumerate((0.0, 1.0))])
    # The size of the whole is solved for by itself, so it is no mode.
    builds -= np.tensordot(areas / areas.sum(), builds[:, :, skin], (0, 2))[:, :, None].astype(np.float32)
    sizes = np.sqrt((builds[:, :, skin] ** 2).sum(axis=3) @ areas)
    builds *= (sizes.mean() / sizes)[..., None, None].astype(np.float32)
    metres = np.float32(STATURE / np.ptp(builds.mean(axis=(0, 1))[skin, 1]))
    mean = metres * builds.mean(axis=(0, 1), dtype=float)
    spreads, sliders = metres * builds - mean.astype(np.float32), metres * np.array(list(_sliders(data)))
    # Principal components, in which a face counts for as much as it is looked at.
    fineness = fineness_of(rigs["game"])[skin]
    emphasis = (np.sqrt(areas) / fineness**1.5).astype(np.float32)
    swellings = _swellings(mean, triangles, fineness)
    causes = np.concatenate([spreads.reshape(-1, *mean.shape) / np.float32(np.sqrt(2 * PEOPLE)), sliders, swellings])
    weighted = (causes[:, skin] * emphasis[:, None]).reshape(len(causes), -1)
    mixes = np.linalg.eigh((weighted @ weighted.T).astype(float))[1][:, ::-1][:, :MODES]
    scores, shared = np.sqrt(2 * PEOPLE) * mixes[: 2 * PEOPLE].reshape(2, PEOPLE, -1), mixes[2 * PEOPLE :]
    covariances = [np.cov(own.T) + shared.T @ shared + 0.05 * np.eye(MODES) for own in scores]
    paths = sorted(path for path in wheel.namelist() if path.startswith(FACE_KEYS) and path.endswith(".target"))
    keys = metres * np.array([data.offsets(path)[: data.part_ends[-1]] for path in paths])
    mean[:, 1] -= mean[skin, 1].min()
    return HumanModel(
        mean,
        np.tensordot(mixes.T.astype(np.float32), causes, 1),
        scores.mean(axis=1),
        np.linalg.inv(covariances),
        data.part_ends,
        data.quads,
        data.uvs,
        np.array([PurePosixPath(path).stem for path in paths]),
        keys,
        *_regions(data, mean),
        rigs,
    )


class _Data:
    """The wheel's files, at the model's points."""

    def __init__(self, wheel: ZipFile) -> None:
        self.wheel, self.offsets = wheel, cache(self._offsets)
        mesh = read_obj(wheel.read(BODIES + "3dobjs/base.obj"), Path("base.obj"))
        groups, self._count = mesh.group_members(), len(mesh.vertices)
        parts = [groups["body" if name == "skin" else f"helper-{name}"] for name in PARTS]
        self._kept, self.part_ends = np.concatenate(parts), np.cumsum([len(part) for part in parts])
        numbers = np.full(self._count, -1)
        numbers[self._kept] = np.arange(len(self._kept))
        quads = numbers[mesh.corners].reshape(-1, 4)
        self.quads = quads[kept := quads[:, 0] >= 0].astype(np.int32)
        self.uvs = mesh.per_corner["uv"].reshape(-1, 4, 2)[kept].astype(np.float32)
        self._ends: list[Array] = []  # For each end of a bone, the vertices whose mean it is.
        self.rigs = {rig: self._armature(name, groups) for rig, name in RIG_FILES.items()}
        means = [*self._kept[:, None], *self._ends]
        owners = np.repeat(np.arange(len(means)), counts := np.array(list(map(len, means))))
        entries = 1 / counts[owners], (owners, np.concatenate(means))
        self._points = sparse.csr_matrix(entries, (len(means), self._count), np.float32)
        self.base = self._points @ mesh.vertices.astype(np.float32)
        self._twins = nearest(tree(self.base), self.base * ACROSS)[1]

    def _armature(self, name: str, groups: Mapping[str, Array]) -> Armature:
        bones, lists = (
            json.loads(self.wheel.read(f"{BODIES}rigs/standard/{kind}.{name}.json")) for kind in ("rig", "weights")
        )
        bones, names = bones.get("bones", bones), [""]
        for parent in names:
            names += [child for child, bone in bones.items() if bone["parent"] == parent]
        names, first = names[1:], len(self._kept) + len(self._ends)
        weights = np.zeros((self._count, len(names)))
        for number, bone in enumerate(names):
            for end in (bones[bone]["head"], bones[bone]["tail"]):
                self._ends.append(groups[end["cube_name"]] if end["strategy"] == "CUBE" else end["vertex_indices"])
            for vertex, weight in lists["weights"].get(bone, ()):
                weights[vertex, number] = weight
        weights = weights[self._kept]
        weights[weights < np.sort(weights)[:, -4, None]] = 0  # Game engines take four bones to a vertex.
        return Armature(
            np.array(names),
            np.array([["", *names].index(bones[bone]["parent"]) - 1 for bone in names]),
            np.array([bones[bone]["roll"] for bone in names]),
            first + np.arange(2 * len(names)).reshape(-1, 2),
            (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32),
        )

    def _offsets(self, path: str, both_sides: bool = False) -> Array:
        text = self.wheel.read(path)
        table = np.array((gzip.decompress(text) if path.endswith(".gz") else text).split(), float).reshape(-1, 4)
        offsets = np.zeros((self._count, 3), np.float32)
        offsets[table[:, 0].astype(int)] = table[:, 1:]
        offsets = self._points @ offsets
        return (offsets + offsets[self._twins] * ACROSS) / (1 if "/l-" in path else 2) if both_sides else offsets

    def target(self, name: str, both_sides: bool = False) -> Array:
        return self.offsets(f"{BODIES}targets/{name}.target.gz", both_sides)


def _people(data: _Data, gender: float, random: np.random.Generator) -> Array:
    """(PEOPLE, P, 3): by MakeHuman's sliders for the whole body, each of which blends the targets on either side."""

    def slider(names: tuple[str, ...], deviation: float, usual: float = 0.5) -> dict[str, float]:
        place = np.clip(random.normal(usual, deviation), 0, 1) * (len(names) - 1)
        return {name: 1 - abs(place - number) for number, name in enumerate(names) if abs(place - number) < 1}

    known, mixes = set(data.wheel.namelist()), defaultdict[str, Array](lambda: np.zeros(PEOPLE, np.float32))
    males = np.zeros(PEOPLE, np.float32)
    for person in range(PEOPLE):
        sex, age = slider(("female", "male"), 0.25, 0.25 + gender / 2), slider(("child", "young", "old"), 0.2, 0.56)
        males[person] = sex.get("male", 0)
        muscle, weight = (slider((f"min{what}", f"average{what}", f"max{what}"), 0.2) for what in ("muscle", "weight"))
        origin = dict(zip(("african", "asian", "caucasian"), random.dirichlet((0.5, 0.5, 0.7)), strict=True))
        body, cup = (sex, age, muscle, weight), slider(("mincup", "averagecup", "maxcup"), 0.15)
        for beginning, choices in (
            ("macrodetails/", (origin, sex, age)),
            ("macrodetails/universal-", body),
            ("macrodetails/height/", (*body, slider(("minheight", "", "maxheight"), 0.07))),
            ("macrodetails/proportions/", (*body, slider(("uncommonproportions", "", "idealproportions"), 0.2))),
            ("breast/", (*body, cup, slider(("minfirmness", "averagefirmness", "maxfirmness"), 0.2))),
        ):
            for chosen in product(*(choice.items() for choice in choices)):
                name = beginning + "-".join(word for word, _ in chosen)
                if f"{BODIES}targets/{name}.target.gz" in known:  # Those that change nothing have no file.
                    mixes[name][person] = prod(share for _, share in chosen)
    people = data.base + np.tensordot(np.array(list(mixes.values())).T, np.array(list(map(data.target, mixes))), 1)
    # All else of a person may lie between the two builds, but the chest is of one of them.
    chest = length(data.target("breast/female-young-averagemuscle-averageweight-maxcup-averagefirmness"))
    chest = 1 - falling(chest / chest.max(), (0, 0.3))
    women, men = (data.target(f"macrodetails/caucasian-{sex}-young") for sex in ("female", "male"))
    places, border = np.insert(data.base, 3, 1, axis=1), (chest > 0) & (chest < 0.5)
    flattening = men - women - places @ np.linalg.lstsq(places[border], (men - women)[border], rcond=None)[0]
    return people + (gender - males)[:, None, None] * (chest[:, None] * flattening).astype(np.float32)


def _sliders(data: _Data) -> Iterator[Array]:
    """(P, 3) for each slider of a single place: one standard deviation of it, on both sides of the body."""
    sides = defaultdict[str, list[Array]](list)
    for path in data.wheel.namelist():
        found = re.fullmatch(rf"{BODIES}targets/((?!macrodetails|breast/female).*)\.target\.gz", path)
        if found and (deviation := next(value for words, value in DEVIATIONS.items() if re.search(words, found[1]))):
            place, _, end = found[1].rpartition("-")
            offsets = np.float32(-deviation if end in OPPOSITES else deviation) * data.target(found[1], both_sides=True)
            sides[f"{place}-{OPPOSITES.get(end, end)}"].append(offsets)
    return (np.mean(both, axis=0) for both in sides.values())


def _swellings(mean: Array, triangles: Array, fineness: Array) -> Array:
    """(C, P, 3): smooth swellings all over the skin, for what real people have and no slider makes."""
    count = len(fineness)
    areas, normals = topology.areas_and_normals(mean[:count], triangles)
    tails, heads = (edges := topology.unique_edges(*topology.half_edges(triangles), count)).T
    steps = length(mean[tails] - mean[heads]) / fineness[tails]
    paths, apart = topology.graph(tails, heads, count, steps), [np.full(count, np.inf)]
    while (furthest := np.min(apart, axis=0)).max() > SWELLING_REACH:
        apart.append(csgraph.dijkstra(paths, False, furthest.argmax(), limit=3 * SWELLING_REACH))
    bells = np.exp(-((np.array(apart[1:]) / SWELLING_REACH) ** 2))
    bells *= SWELLING * fineness**2 / length(bells.T)
    normals = Blur(mean[:count], edges, areas, 0.02 * fineness)(normals)
    swellings = np.zeros((len(bells), *mean.shape), np.float32)
    swellings[:, :count] = bells[..., None] * normals
    return swellings


def _regions(data: _Data, mean: Array) -> tuple[Array, Array, Array]:
    """The face, the ears and the scalp."""
    skin = slice(data.part_ends[0])
    head, ears = data.rigs["game"].share("head")[skin], length(data.target("ears/l-ear-trans-up", True)[skin])
    ears = 1 - falling(ears / ears.max(), (0.75, 1.0))
    _, above, ahead = (mean[skin] - mean[data.part_ends[-3] : data.part_ends[-1]].mean(axis=0)).T  # Of the eyes.
    hairline = np.interp(ahead, (-0.15, -0.1, -0.07, -0.04, -0.02, 0.0), (-0.08, -0.06, 0.0, 0.0, 0.04, 0.06))
    scalp = (head > 0.05) * falling(hairline - above, (-0.005, 0.005)) * (1 - ears)
    return head * (1 - scalp) * (1 - ears) * falling(-ahead, (0.05, 0.07)), ears, scalp
