"""The benchmark's part on fits that curves, shape keys and colour guide."""

from dataclasses import replace
from typing import Any

import numpy as np

from snugfit.core import Curve, Fitter, Regions, Result, Settings, Surface, fit
from snugfit.core.character.carrying.carry import Carry
from snugfit.core.files.look import look_of
from snugfit.core.files.meshes import read_mesh
from snugfit.core.mesh.arrays import Array, unit
from snugfit.core.mesh.rotations import best_similarity
from snugfit.core.registration.prepare.source import prepare_source
from snugfit.core.work import complete

from . import models, scoring
from .models import Case

GUIDED = scoring.SHARED / "guided"
OTHER_FACES = ("face-identity", "face-anywhere", "face-rough-scan", "face-point-cloud", "head-with-parts")
COLOUR = Settings(match_color=True)


def with_curves() -> Result:
    case = scoring.shared_case("curves-blink", "guided")
    return fit(
        case.source, case.target, curves=[Curve(path, line, name=name) for name, path, line in scoring.shared_curves()]
    )


def with_shapes(count: int = 0) -> Result:
    """The case's shapes; and up to `count`, parts of them."""
    case, stored = scoring.shared_case("basis-grin", "guided"), np.load(GUIDED / "basis-grin/shapes.npz")
    shapes, random = (
        dict(zip(stored["names"].tolist(), deltas := stored["deltas"], strict=True)),
        np.random.default_rng(0),
    )
    while len(shapes) < count:
        wave = np.sin(case.vertices @ random.normal(0, 0.01 / scoring.thousandth(case.vertices), 3))
        shapes[f"further {len(shapes)}"] = wave[:, None] * deltas[len(shapes) % len(deltas)]
    return fit(case.source, case.target, shapes=shapes)


def further_face(seed: int) -> tuple[Case, Array]:
    """Made as basis-grin is, and its true mix. What its shapes do not explain is taken from the other cases' faces."""
    grin, random = scoring.shared_case("basis-grin", "guided"), np.random.default_rng(seed)
    deltas, rest, count = np.load(GUIDED / "basis-grin/shapes.npz")["deltas"].astype(float), grin.vertices, 15
    weights = np.append(random.normal(size=count), np.zeros(len(deltas) - count))
    for pair in random.choice(
        [(15, 15), (16, 16), (17, 17), (18, 18), (19, 19), *np.arange(20, 32).reshape(-1, 2)], 3, False
    ):
        weights[pair] = random.uniform(0.4, 1)
    truths = [scoring.shared_case(name).truth[: len(rest)] for name in OTHER_FACES]
    others = np.array([(best_similarity(truth, rest)(truth) - rest).ravel() for truth in truths])
    known = np.linalg.qr(deltas[:count].reshape(count, -1).T)[0]
    novel = (1 + seed % 2 / 2) * unit(random.normal(size=len(others))) @ (others - others @ known @ known.T)
    truth = rest + (mix := np.tensordot(weights, deltas, 1)) + novel.reshape(-1, 3)
    # The case's own scan is taken along, so its caps stay closed.
    back = best_similarity(grin.truth, rest)
    moves = Carry(complete(prepare_source(Surface(back(grin.truth), grin.polygons), Regions())), truth, False)
    return Case(
        rest, grin.polygons, Surface(moves(back(grin.target.vertices))[0], grin.target.faces), truth, grin.seen
    ), mix


def further_faces() -> None:
    stored, errors = np.load(GUIDED / "basis-grin/shapes.npz"), []
    shapes = dict(zip(stored["names"].tolist(), stored["deltas"], strict=True))
    for case, mix in map(further_face, range(100, 112)):
        told = Surface(case.vertices + mix, case.polygons)
        results = fit(case.source, case.target), fit(case.source, case.target, shapes=shapes), fit(told, case.target)
        errors.append([scoring.error(case, result.positions) for result in results])
    for words, column in zip(
        ("without keys", "solving for them", "told their true mix"), np.transpose(errors), strict=True
    ):
        print(f"Twelve further faces, {words}: {column.mean():.2f}, and at worst {column.max():.2f}.")


def with_colour() -> Result:
    ours, theirs = (
        read_mesh(GUIDED / "colour-smirk" / name, role)
        for name, role in (("source.obj", "source"), ("target.ply", "target"))
    )
    source, target = (Surface(file.vertices, file.triangles(), **look_of(file)) for file in (ours, theirs))
    return fit(source, target, settings=COLOUR)


def textured_errors(frames: int, cuts: int, points: int, settings: Settings) -> list[float]:
    """A head whose skin slides as it talks, in changing light. The template takes its colour from the first frame."""
    directions, quads, _ = models.quad_sphere(cuts)
    fitter, errors = Fitter(Surface(models.head(directions), quads), settings=settings, borrow_color=True), []
    result: Any = None
    for frame in range(frames):
        phase = np.sin(2 * np.pi * frame / max(frames, 16))
        case, scan = (
            models.make_case(after=models.talking(phase), cuts=cuts, points=points, seed=frame),
            models.scan_sphere(points, frame)[0],
        )
        light: Array = (1 + 0.3 * phase) * (1 + 0.4 * scan[:, :1] * phase)
        target = Surface(case.target.vertices, case.target.faces, colors=light * models.freckles(scan))
        errors.append(scoring.error(case, (result := fitter.fit(target, previous=result)).positions))
    return errors


def guided() -> None:
    print("| Case | error without | error | folds | crossings | times as long |\n" + "|---" * 6 + "|")
    runs = {"curves-blink": with_curves, "basis-grin": with_shapes, "colour-smirk": with_colour}
    for name, run in [*runs.items(), ("basis-grin", lambda: with_shapes(200))] if scoring.shared_names() else ():
        case = scoring.shared_case(name, "guided")
        pairs = [(fit(case.source, case.target), run()) for _ in range(3)]
        (plain, result), ratio = pairs[0], np.median([after.seconds / before.seconds for before, after in pairs])
        got, keys = scoring.shared_score(name, result.positions, "guided"), len(result.shape_weights)
        cells = f"{scoring.error(case, plain.positions):.2f} | {got['error']:.2f} | {got['folds']} | {result.crossings}"
        print(f"| {name}{f', {keys} keys' if keys else ''} | {cells} | {ratio:.1f} |", flush=True)
    if scoring.shared_names():
        further_faces()
    without, coloured = (
        np.mean(textured_errors(100, 30, 20_000, settings)) for settings in (replace(COLOUR, match_color=False), COLOUR)
    )
    print(f"Over 100 textured frames the mean error is {without:.2f}, and with colour {coloured:.2f}.")
