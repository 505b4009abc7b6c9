"""Small meshes of a scan and of its template, for the page to turn. Both are in one frame, in which the page looks.

There X is right, Y is down and Z is away, and the template reaches one from the origin.
"""

import zlib
from base64 import b64encode
from dataclasses import dataclass

import numpy as np

from ...core.collection.appraisal import Appraisal
from ...core.inputs import Surface, finite_part
from ...core.mesh.arrays import Array, across, length, sum_by
from ...core.mesh.rotations import Similarity
from ...core.mesh.sampling import nearest, tree
from ...core.mesh.topology import area_vectors

SCAN_VERTICES, TEMPLATE_VERTICES = 12_000, 4000
REACH = 2.0  # What lies further from the origin along an axis, as a floor does, is left out.
LEVELS = 15  # Of a layer, above nothing.
TOP_GAP, TOP_STRETCH = 0.01, 2.0  # At the last level: a share of the fit's size, and times longer or shorter.


@dataclass(frozen=True)
class Model:
    points: Array
    triangles: Array  # A cloud has none.
    layers: Array  # (N, 3), in levels: the gap, the stretch, and how far it is inferred.

    def coarser(self, count: int) -> "Model":
        """With about so many vertices at most. Those that share a cell of a grid become one."""
        if len(self.points) <= count:
            return self
        if not len(self.triangles):
            some = np.random.default_rng(0).choice(len(self.points), count, replace=False)
            return Model(self.points[some], self.triangles, self.layers[some])
        cell = np.sqrt(1.45 * length(area_vectors(self.points, self.triangles)).sum() / count) + 1e-4
        cells = np.floor((self.points + 2 * REACH) / cell).astype(np.int64) @ [1 << 40, 1 << 20, 1]
        labels = np.unique(cells, return_inverse=True)[1]
        counts = np.bincount(labels)[:, None]
        triangles = labels[self.triangles]
        triangles = triangles[across(np.logical_and, triangles != triangles[:, [1, 2, 0]])]
        points, layers = (sum_by(labels, each, len(counts)) / counts for each in (self.points, self.layers * 1.0))
        return Model(points, triangles, layers)

    def shape(self) -> dict[str, float | str]:
        """As the page's script unpacks it."""
        step = 1 / np.sqrt(len(self.points) + 100) / 40
        turns = (self.triangles.argmin(axis=1)[:, None] + np.arange(3)) % 3
        triangles = np.take_along_axis(self.triangles, turns, axis=1)
        triangles = triangles[np.argsort(triangles[:, 0], kind="stable")]
        steps = np.diff(np.round(self.points / step).astype(int), axis=0, prepend=0)
        corners = np.column_stack([np.diff(triangles[:, 0], prepend=0), triangles[:, 1:] - triangles[:, :1]])
        words = np.concatenate([steps.T.ravel(), corners.T.ravel()]).astype("<i2")
        return {"count": len(steps), "step": step, "data": _packed(words.view(np.uint8).reshape(-1, 2).T)}

    def paint(self) -> str:
        return _packed(np.round(self.layers).astype(np.uint8).T)


def _packed(data: Array) -> str:
    return b64encode(zlib.compress(data.tobytes())).decode()


@dataclass(frozen=True)
class Models:
    scan: Model
    template: Model
    to_scan: Array  # (4, 4): from the frame to the scan's coordinates.
    to_template: Array
    top_gap: float  # In the scan's units.

    def arrays(self) -> dict[str, Array]:
        found = {name: np.asarray(getattr(self, name)) for name in ("to_scan", "to_template", "top_gap")}
        for name, model in (("scan", self.scan), ("template", self.template)):
            kinds = {"points": np.float32, "triangles": np.uint16, "layers": np.uint8}
            values = vars(model) | {"layers": np.round(model.layers)}
            found |= {f"{name}_{part}": values[part].astype(kind) for part, kind in kinds.items()}
        return found

    @staticmethod
    def of(arrays: dict[str, Array]) -> "Models":
        scan, template = (
            Model(arrays[f"{name}_points"], arrays[f"{name}_triangles"].astype(int), arrays[f"{name}_layers"])
            for name in ("scan", "template")
        )
        return Models(scan, template, arrays["to_scan"], arrays["to_template"], float(arrays["top_gap"]))


ARRAYS = (
    *(f"{name}_{part}" for name in ("scan", "template") for part in ("points", "triangles", "layers")),
    *("to_scan", "to_template", "top_gap"),
)


def models_of(appraisal: Appraisal, target: Surface, axes: Array) -> Models:
    """`axes` are a camera's, in the source's coordinates."""
    result, rest, top_gap = appraisal.result, appraisal.rest, TOP_GAP * appraisal.size
    centre = ((turned := rest @ axes.T).min(axis=0) + turned.max(axis=0)) / 2 @ axes
    to_template = Similarity(float(length(rest - centre).max()), axes.T, centre).matrix
    gaps, stretch, measured = (appraisal.on_skin(each) for each in (result.distances, result.stretch, result.measured))
    shares = np.column_stack([gaps / top_gap, np.abs(np.log(stretch + 1e-9) / np.log(TOP_STRETCH)), 1 - measured])
    layers = LEVELS * shares.clip(0, 1)
    template = Model(in_frame(to_template, rest), appraisal.triangles, layers).coarser(TEMPLATE_VERTICES)

    to_scan, target = result.transform @ to_template, finite_part(target)
    points = in_frame(to_scan, target.vertices)
    kept = across(np.logical_and, np.abs(points) < REACH)
    faces = (np.cumsum(kept) - 1)[target.faces[across(np.logical_and, kept[target.faces])]]
    faces = faces if 100 * len(faces) > kept.sum() else faces[:0]
    scan = Model(points[kept], faces, np.zeros((kept.sum(), 1))).coarser(SCAN_VERTICES)
    places = scan.points @ to_scan[:3, :3].T + to_scan[:3, 3]
    theirs = layers[nearest(tree(appraisal.skin), places, eps=0.5)[1]]
    theirs[:, 0] = LEVELS * np.minimum(appraisal.gaps_from(places) / top_gap, 1)
    return Models(Model(scan.points, scan.triangles, theirs), template, to_scan, to_template, top_gap)


def in_frame(matrix: Array, points: Array) -> Array:
    """From the coordinates that the `matrix` takes the frame to."""
    return (points - matrix[:3, 3]) @ np.linalg.inv(matrix[:3, :3]).T
