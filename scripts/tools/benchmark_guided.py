"""The benchmark's part on fits that curves, shape keys and colour guide."""

from dataclasses import replace
from typing import Any

import numpy as np

from snugfit.core import Curve, Fitter, Result, Settings, Surface, fit
from snugfit.core.files.look import look_of
from snugfit.core.files.meshes import read_mesh
from snugfit.core.geometry.arrays import Array

from . import models, scoring

GUIDED = scoring.SHARED / "guided"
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


def with_colour() -> Result:
    ours, theirs = (
        read_mesh(GUIDED / "colour-smirk" / name, role)
        for name, role in (("source.obj", "source"), ("target.ply", "target"))
    )
    source, target = (Surface(one.vertices, one.triangles(), **look_of(one)) for one in (ours, theirs))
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
        print(f"| {name}{f', {keys} keys' * bool(keys)} | {cells} | {ratio:.1f} |", flush=True)
    without, coloured = (
        np.mean(textured_errors(100, 30, 20_000, one)) for one in (replace(COLOUR, match_color=False), COLOUR)
    )
    print(f"Over 100 textured frames the mean error is {without:.2f}, and with colour {coloured:.2f}.")
