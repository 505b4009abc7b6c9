"""The benchmark's part on solving a scan's pose."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from snugfit.core import Fitter, Result, Skeleton, Surface
from snugfit.core.mesh.arrays import Array, apply, dot, length, unit
from snugfit.core.mesh.rotations import best_similarity

from . import scoring

LIMITS = {"error": 4, "head": 3, "hands": 3.5, "rest": 9, "bend": 5, "lopsided": 1}
SCANS = ("waving", "crouching", "looking-left")
LONG = ("spine", "neck", "head", "upperarm", "lowerarm", "thigh", "calf", "foot")
FINGERS = ("index", "middle", "ring", "pinky")
# Degrees about X, Y and Z, for the left side: the least and the most.
RANGES = {
    "spine_02": ((-10, -25, -12), (35, 25, 12)),
    "neck_01": ((-8, -25, 0), (8, 25, 0)),
    "head": ((-25, -70, -15), (20, 70, 15)),
    "upperarm_": ((-55, -30, -15), (20, 15, 65)),
    "lowerarm_": ((-40, -30, -8), (20, 14, 16)),
    "hand_": ((-25, -25, -25), (25, 25, 25)),
    "thigh_": ((-50, -15, 0), (15, 15, 20)),
    "calf_": ((0, 0, 0), (70, 0, 0)),
    "foot_": ((-20, 0, 0), (20, 0, 0)),
}


@dataclass(frozen=True)
class PosedCase:
    target: Surface
    truth: Array
    seen: Array
    rest: Array
    ends: Array


@cache
def template() -> tuple[Surface, Skeleton, list[str]]:
    stored = np.load(scoring.SHARED / "guided/character-heavy/character.npz")
    names = stored["bones"].tolist()
    parents = np.array([names.index(item) if item else -1 for item in stored["parents"]])
    skeleton = Skeleton(stored["ends"], parents, stored["weights"])
    return scoring.shared_case("character-heavy", "guided").source, skeleton, names


def shared_case(name: str) -> PosedCase:
    folder = scoring.SHARED / "posed" / name
    truth, rest = np.load(folder / "truth.npz"), np.load(folder / "rest.npz")
    return PosedCase(
        scoring.read_scan(folder / "target.ply"), truth["positions"], truth["seen"], rest["positions"], rest["ends"]
    )


def posed(points: Array, skeleton: Skeleton, turns: Array) -> Array:
    """With each bone turned about its head by its own of the `turns`, (B, 3), against its parent."""
    own = np.tile(np.eye(4), (len(turns), 1, 1))
    own[:, :3, :3] = Rotation.from_rotvec(turns).as_matrix()
    own[:, :3, 3] = skeleton.ends[:, 0] - apply(own[:, :3, :3], skeleton.ends[:, 0])

    def whole(bone: int) -> Array:
        return np.eye(4) if bone < 0 else whole(skeleton.parents[bone]) @ own[bone]

    return skinned(points, skeleton, np.array([whole(bone) for bone in range(len(own))]))


def skinned(points: Array, skeleton: Skeleton, matrices: Array) -> Array:
    blends = np.einsum("bn,bij->nij", skeleton.weights / skeleton.weights.sum(axis=0), matrices)
    return apply(blends[:, :3, :3], points) + blends[:, :3, 3]


def made_case(seed: int) -> PosedCase:
    """One of the shared cases' three builds, in a pose of its own, turned any way."""
    (source, skeleton, names), random, build = template(), np.random.default_rng(seed), shared_case(SCANS[seed % 3])
    curls, turns = dict(zip("lr", random.uniform(-0.5, 1, 2).clip(0), strict=True)), np.zeros((len(names), 3))
    for number, name in enumerate(names):
        if spans := RANGES.get(name, RANGES.get(name[:-1])):
            turns[number] = random.uniform(*spans)
        turns[number] += curls[name[-1]] * np.array([14, -16, -28]) if name.startswith(FINGERS) else 0
        turns[number] *= (1, -1, -1) if name.endswith("_r") else 1
    truth = posed(build.rest, Skeleton(build.ends, skeleton.parents, skeleton.weights), np.radians(turns))
    truth = Rotation.random(random_state=seed).apply(truth) + random.normal(0, 5, 3)
    faces = source.faces[build.seen[source.faces].all(axis=1)]
    middles = np.einsum("fk,fkd->fd", random.dirichlet((8, 8, 8), len(faces)), truth[faces])
    fans = np.column_stack([faces.ravel(), np.roll(faces, -1, 1).ravel(), len(truth) + np.arange(faces.size) // 3])
    points = np.vstack([truth, middles])
    return PosedCase(
        Surface(points + random.normal(0, 0.002, points.shape), fans), truth, build.seen, build.rest, build.ends
    )


def scored(case: PosedCase, result: Result) -> dict[str, float]:
    """As docs/figures.md defines them."""
    assert result.pose
    (_, skeleton, names), size = template(), scoring.thousandth(case.rest)
    errors, move = length(result.positions - case.truth) / size, best_similarity(result.pose.rest, case.rest)
    ours, *theirs = (np.diff(ends, axis=1)[:, 0] for ends in (move(result.pose.ends), skeleton.ends, case.ends))
    long = [number for number, name in enumerate(names) if name.startswith(LONG)]
    twins = np.array(
        [(number, names.index(names[number][:-1] + "r")) for number in long if names[number].endswith("_l")]
    ).T

    def error_of(starts: tuple[str, ...]) -> float:
        own = skeleton.weights[[name.startswith(starts) for name in names]].sum(axis=0) > 0.5
        return float(errors[case.seen & own].mean())

    cosines = np.max([dot(unit(ours), unit(other)) for other in theirs], axis=0).clip(-1, 1)
    return {
        "error": float(errors[case.seen].mean()),
        "head": error_of(("head",)),
        "hands": error_of(("hand", "thumb", *FINGERS)),
        "rest": float(length(move(result.pose.rest) - case.rest).mean() / size),
        "bend": float(np.degrees(np.arccos(cosines))[long].mean()),
        "lopsided": float(100 * np.abs(np.divide(*length(ours)[twins]) - 1).max()),
    }


def poses() -> None:
    if not scoring.shared_names():
        return print(f"The part on poses {scoring.NO_SHARED}.")
    columns = [*LIMITS, "error without", "times as long", "warned"]
    print(f"| Case | {' | '.join(columns)} |\n" + "|---" * (len(columns) + 1) + "|")
    print(f"| Limit | {' | '.join(map(str, LIMITS.values()))} | | 3 | |")
    source, skeleton, _ = template()
    cases = {name: shared_case(name) for name in SCANS} | {f"made {seed}": made_case(seed) for seed in range(200, 212)}
    for name, case in cases.items():
        plain, result = (Fitter(source, skeleton=none).fit(case.target) for none in (None, skeleton))
        cells = [
            f"{value:.1f}" + (" (over)" if value > LIMITS[figure] else "")
            for figure, value in scored(case, result).items()
        ]
        without = length(plain.positions - case.truth)[case.seen].mean() / scoring.thousandth(case.rest)
        cells += [f"{without:.1f}", f"{result.seconds / plain.seconds:.1f}", "yes" if result.warnings else ""]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    return None
