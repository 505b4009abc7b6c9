"""Models that the project makes itself, with a known answer to every fit.

A shape is a function from directions to points, so it can be meshed in any number of ways that share no vertex.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import griddata
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from snugfit.core import Landmarks, Surface
from snugfit.core.mesh import topology
from snugfit.core.mesh.analysis.edge_paths import chains
from snugfit.core.mesh.arrays import Array, unit

Shape = Callable[[Array], Array]

# Direction, width in radians and height of each bump. The head looks along -Y, with Z up.
Feature = tuple[tuple[float, ...], float, float]
MIDDLE_FEATURES: list[Feature] = [
    ((0, -1, -0.1), 0.15, 0.3),
    ((0, -1, 0.12), 0.13, 0.1),
    ((0, -0.7, -0.8), 0.3, 0.22),
    ((0, -1, -0.45), 0.14, 0.08),
]
SIDE_FEATURES: list[Feature] = [
    ((1, 0.1, 0), 0.14, 0.25),
    ((0.36, -1, 0.2), 0.16, -0.11),
    ((0.35, -1, 0.45), 0.2, 0.06),
    ((0.7, -1, -0.2), 0.25, 0.07),
]
LIMBS = [
    ((0.6, -1, -0.9), 1.5),
    ((-0.6, -1, -0.9), 1.5),
    ((0.6, 1, -0.9), 1.9),
    ((-0.6, 1, -0.9), 1.9),
    ((0, 1, 0.7), 2.6),
]


@dataclass
class Case:
    vertices: Array
    polygons: Array | list[list[int]]
    target: Surface
    truth: Array
    seen: Array
    landmarks: Landmarks | None = None

    @property
    def source(self) -> Surface:
        return Surface(self.vertices, self.polygons)


def quad_sphere(cuts: int) -> tuple[Array, Array, Array]:
    """Directions, quads, and the UVs of each quad's corners: a cube with `cuts` quads along a side, made round."""
    u, v = (axis.ravel() for axis in np.meshgrid(np.arange(cuts), np.arange(cuts)))
    square = np.stack([np.column_stack([u + du, v + dv]) for du, dv in ((0, 0), (1, 0), (1, 1), (0, 1))], axis=1)
    corners, uvs = [], []
    for side in range(6):
        flat = square if side < 3 else square[:, ::-1]
        corners.append(np.roll(np.dstack([flat, np.full(flat.shape[:2], cuts * (side < 3))]), side % 3, axis=2))
        across = flat / cuts if side < 3 else (1, 0) + flat / cuts * (-1, 1)
        uvs.append((0.04 + 0.92 * across + (side % 3, side // 3)) / (3, 2))
    lattice, quads = np.unique(np.concatenate(corners).reshape(-1, 3), axis=0, return_inverse=True)
    return unit(np.tan((lattice / cuts - 0.5) * np.pi / 2)), quads.reshape(-1, 4), np.concatenate(uvs)


def scan_sphere(count: int, seed: int = 0) -> tuple[Array, Array]:
    """Evenly spread directions and their triangles, turned differently for each seed."""
    heights, angles = (2 * np.arange(count) + 1) / count - 1, np.arange(count) * np.pi * (3 - np.sqrt(5))
    points = np.column_stack(
        [np.sqrt(1 - heights**2) * np.cos(angles), np.sqrt(1 - heights**2) * np.sin(angles), heights]
    )
    faces = ConvexHull(points).simplices
    inward = np.linalg.det(points[faces]) < 0
    return turn(seed).apply(points), np.where(inward[:, None], faces[:, ::-1], faces)


def turn(seed: int) -> Rotation:
    return Rotation.from_quat(np.random.default_rng(seed).normal(size=4))


def bump(directions: Array, centre: tuple[float, ...], width: float) -> Array:
    return np.exp(-((directions - unit(np.array(centre, float))) ** 2).sum(axis=1) / width**2)


def head(directions: Array) -> Array:
    features = MIDDLE_FEATURES + SIDE_FEATURES + [((-x, y, z), wide, high) for (x, y, z), wide, high in SIDE_FEATURES]
    radii = 1 + sum(height * bump(directions, centre, width) for centre, width, height in features)
    return directions * np.asarray(radii)[:, None] * (0.78, 0.92, 1.05)


def other_head(directions: Array) -> Array:
    """Another person: broader, with a longer jaw, and a little lopsided."""
    x, y, z = head(directions).T
    return np.column_stack(
        [
            x * (1.12 - 0.1 * z) + 0.04 * y**2,
            y * 0.97 + 0.07 * np.sin(2 * z),
            z - 0.12 * np.exp(-2 * y - 2) * (z < 0) * z**2,
        ]
    )


def lopsided(directions: Array) -> Array:
    return head(directions) * (1 + 0.5 * bump(directions, (1, 0.6, 0.7), 0.4))[:, None]


def kinsman(breadth: float, nose: float) -> Shape:
    """One of a family of lopsided heads that differ in just two ways, each from about -1 to 1."""

    def shape(directions: Array) -> Array:
        longer = np.outer(bump(directions, (0, -1, -0.1), 0.3), (0, -0.12 * nose, 0))
        return lopsided(directions) * (1 + 0.14 * breadth, 1, 1 - 0.08 * breadth) + longer

    return shape


def smiling_head(directions: Array) -> Array:
    lift = sum(bump(directions, (side * 0.4, -1, -0.4), 0.3) for side in (1, -1))
    return head(directions) + np.outer(lift, (0, -0.09, 0.05))


def talking(phase: float) -> Shape:
    """The head's own surface, with its skin slid over it, which no shape reveals."""

    def shape(directions: Array) -> Array:
        slides = np.outer(bump(directions, (0.6, -1, -0.4), 0.6), (0.03, 0, 0.09))
        return head(unit(directions + phase * (slides + np.outer(bump(directions, (0, -0.5, 1), 0.7), (0, 0.06, 0)))))

    return shape


def freckles(directions: Array) -> Array:
    """Colours, (N, 3), with detail of many sizes."""
    random = np.random.default_rng(0)
    waves = unit(random.normal(size=(90, 3))) * np.geomspace(6, 60, 90)[:, None]
    return (0.6 + 0.012 * np.sin(directions @ waves.T + random.uniform(0, 7, 90)).sum(axis=1))[:, None] * (1, 0.8, 0.7)


class Talk:
    """The talking head with all that can guide its fit: a path, a loop, a texture, and a scan in other light."""

    def __init__(self, phase: float = 1.0, far: bool = False, cuts: int = 24, points: int = 16_000) -> None:
        case = make_case(after=talking(phase), cuts=cuts, points=points)
        self.case, self.scan = moved(case, 2, 3.0, 50.0) if far else case, scan_sphere(points)[0]
        self.scan_colours = 0.8 * (1 + 0.3 * self.scan[:, :1]) * freckles(self.scan)
        directions, quads, uvs = quad_sphere(cuts)
        self.uvs, x, z = uvs.reshape(-1, 2), directions[:, 0], directions[:, 2]
        v, u = (np.mgrid[:256, :384] + 0.5) / np.array([256, 384])[:, None, None]
        texels = np.column_stack([u.ravel(), 1 - v.ravel()])
        corners = directions[quads.ravel()]
        inside = griddata(self.uvs, corners, texels, fill_value=1)
        self.texture = freckles(unit(inside)).reshape(256, 384, 3)
        cheek = quads[directions[quads].mean(axis=1) @ unit(np.array([0.5, -1, -0.4])) > 0.94]
        edges, uses = np.unique(
            np.sort(np.stack([cheek, np.roll(cheek, 1, 1)], 2).reshape(-1, 2)), axis=0, return_counts=True
        )
        self.loop = (chains(edges[uses == 1]) or [])[0]
        row = np.isclose(
            rise := z / np.minimum(directions[:, 1], -1e-9),
            rise[np.abs(directions - unit(np.array([0.3, -1, -0.4]))).sum(axis=1).argmin()],
        )
        self.path = sorted(np.flatnonzero(row & (x > 0) & (x < 0.6)).tolist(), key=lambda vertex: x[vertex])


def expressive(cuts: int = 16, **weights: float) -> tuple[Case, dict[str, Array]]:
    """A head with three shape keys, and a scan of it with these weights."""
    moves = {
        "jaw": ((0, -1, -0.8), (0, -0.05, -0.25)),
        "brow": ((0, -1, 0.6), (0, -0.12, 0.1)),
        "cheek": ((0.8, -0.7, -0.2), (0.15, -0.05, 0.05)),
    }

    def offsets(directions: Array) -> dict[str, Array]:
        return {name: np.outer(bump(directions, centre, 0.45), move) for name, (centre, move) in moves.items()}

    def after(directions: Array) -> Array:
        return head(directions) + sum(weights.get(name, 0) * offset for name, offset in offsets(directions).items())

    return make_case(after=after, cuts=cuts, points=5000 * cuts**2 // 256), offsets(quad_sphere(cuts)[0])


def arched(points: Array, angle: float) -> Array:
    """Bent about the X axis, by `angle` radians per unit along Y."""
    if abs(angle) < 1e-9:
        return points
    x, y, z = points.T
    return np.column_stack([x, (z + 1 / angle) * np.sin(angle * y), (z + 1 / angle) * np.cos(angle * y) - 1 / angle])


def animal(directions: Array, swings: tuple[float, ...] = (0,) * 5) -> Array:
    """A body with a head, four legs and a tail. Each limb is swung about X by its angle."""
    points = directions * (1 + 0.9 * bump(directions, (0, -1, 0.6), 0.45))[:, None] * (0.6, 1, 0.6)
    for (centre, reach), swing in zip(LIMBS, swings, strict=True):
        axis, share = unit(np.array(centre, float)), bump(directions, centre, 0.26)
        root = axis * (0.6, 1, 0.6)
        points = points + np.outer(reach * share, unit(axis * (0.5, 0.4, 1)))
        points = root + Rotation.from_rotvec(np.outer(swing * np.minimum(2.5 * share, 1), (1, 0, 0))).apply(
            points - root
        )
    return points


def lanky_animal(directions: Array) -> Array:
    """Of other proportions: a short body, a long neck, and legs twice as long."""
    x, y, z = animal(directions).T
    neck = 1.2 * bump(directions, (0, -1, 0.6), 0.45)
    return np.column_stack([0.9 * x, 0.75 * y - 0.3 * neck, z + np.minimum(z + 0.5, 0) + neck])


def striding(phase: float) -> Shape:
    """A plumper animal, standing at phase 0, and at phase 1 arched with its legs swung far."""
    swings = tuple(phase * swing for swing in (-1.0, 0.7, 0.9, -0.8, 0.9))
    return lambda directions: arched(animal(directions, swings) * (1.1, 1, 1), 0.3 * phase)


def make_case(
    before: Shape = head, after: Shape = other_head, cuts: int = 20, points: int = 6000, seed: int = 0
) -> Case:
    directions, quads, _ = quad_sphere(cuts)
    scan, faces = scan_sphere(points, seed)
    return Case(
        before(directions), quads, Surface(after(scan), faces), after(directions), np.ones(len(directions), bool)
    )


def moved(case: Case, seed: int, scale: float = 1.0, shift: float = 0.0) -> Case:
    """The target somewhere else, turned any way."""

    def move(points: Array) -> Array:
        return turn(seed).apply(points) * scale + shift

    return Case(
        case.vertices,
        case.polygons,
        Surface(move(case.target.vertices), case.target.faces),
        move(case.truth),
        case.seen,
    )


def cropped(case: Case, keep: Callable[[Array], Array]) -> Case:
    target = case.target
    faces = target.faces[keep(target.vertices)[target.faces].all(axis=1)]
    used, faces = np.unique(faces, return_inverse=True)
    return Case(
        case.vertices,
        case.polygons,
        Surface(target.vertices[used], faces.reshape(-1, 3)),
        case.truth,
        case.seen & keep(case.truth),
    )


def dirtied(case: Case) -> Case:
    """With noise, a hole, and a stray piece."""
    case = cropped(case, lambda points: np.linalg.norm(points - (0.6, -0.6, 0.4), axis=1) > 0.25)
    points, (ball, ball_faces) = case.target.vertices, scan_sphere(100)
    noisy = points + np.random.default_rng(1).normal(0, 0.002, points.shape)
    case.target = Surface(
        np.vstack([noisy, 0.08 * ball + (0.3, -1.4, 0.8)]), np.vstack([case.target.faces, ball_faces + len(points)])
    )
    return case


def as_cloud(case: Case) -> Case:
    return Case(case.vertices, case.polygons, Surface(case.target.vertices), case.truth, case.seen)


def generated_cases() -> dict[str, Case]:
    plain = make_case(cuts=36, points=20_000)
    return {
        "head": plain,
        "head-anywhere": moved(plain, 3, 25.0, 400.0),
        "head-front-only": moved(cropped(plain, lambda points: points[:, 1] < -0.1), 4),
        "head-dirty": dirtied(plain),
        "head-cloud": as_cloud(cropped(plain, lambda points: points[:, 2] > -0.7)),
        "animal-bent": make_case(animal, lambda directions: arched(animal(directions), 0.5), 48, 30_000),
        "animal-stride": make_case(
            animal, lambda directions: animal(directions, (-1.0, 0.7, 0.9, -0.8, 0.9)), 48, 30_000
        ),
    }


def subdivided(faces: Array, *columns: Array) -> tuple[Array, ...]:
    """Each triangle in four, and each per-vertex array interpolated."""
    count = len(columns[0])
    keys, middles = np.unique(topology.edge_keys(*topology.half_edges(faces), count), return_inverse=True)
    (a, b, c), (ab, bc, ca) = faces.T, middles.reshape(-1, 3).T + count
    finer = np.concatenate(
        [np.column_stack(corners) for corners in ((a, ab, ca), (b, bc, ab), (c, ca, bc), (ab, bc, ca))]
    )
    return finer.astype(np.int32), *(
        np.concatenate([column, (column[keys // count] + column[keys % count]) / 2]) for column in columns
    )


def write_obj(path: Path, vertices: Array, polygons: Array | list[list[int]], uvs: Array | None = None) -> Path:
    lines = ["v " + " ".join(map(repr, row)) for row in vertices.tolist()]
    lines += [] if uvs is None else [f"vt {u:.6f} {v:.6f}" for u, v in uvs.reshape(-1, 2)]
    corner = iter(range(1, 10**9))
    lines += [
        "f " + " ".join(f"{index + 1}" + (f"/{next(corner)}" if uvs is not None else "") for index in face)
        for face in polygons
    ]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_ply(path: Path, surface: Surface, precision: str = "float") -> Path:
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(surface.vertices)}"]
    header += [f"property {precision} {axis}" for axis in "xyz"]
    header += [f"element face {len(surface.faces)}", "property list uchar int vertex_indices", "end_header\n"]
    faces = np.zeros(len(surface.faces), [("size", "u1"), ("corners", "<i4", 3)])
    faces["size"], faces["corners"] = 3, surface.faces
    path.write_bytes(
        "\n".join(header).encode()
        + surface.vertices.astype("<f4" if precision == "float" else "<f8").tobytes()
        + faces.tobytes()
    )
    return path
