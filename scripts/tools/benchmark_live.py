"""The benchmark's part on steering a fit live."""

import tracemalloc
from time import perf_counter
from typing import Any

import numpy as np

from snugfit.core import Fitter, Landmarks, Surface, fit
from snugfit.core.mesh.arrays import Array, length

from . import models, scoring
from .models import Case, subdivided

DRAG = 20  # Thousandths of the diagonal.
FAR = 200


def drag_path(case: Case, positions: Array, count: int = 20) -> tuple[int, Array]:
    """A vertex beside the most prominent feature, and a way over the scan from there."""
    unit, seen = scoring.thousandth(case.truth), np.flatnonzero(case.seen)
    nose = positions[seen[case.vertices[seen, 2].argmax()]]
    vertex = int(seen[length(positions[seen] - nose - np.array([90 * unit, 0, 0])).argmin()])
    ring = seen[np.abs(length(positions[seen] - positions[vertex]) - DRAG * unit) < 2 * unit]
    way = np.linspace(positions[vertex], positions[ring[positions[ring, 1].argmax()]], count + 1)[1:]
    return vertex, scoring.closest(way, case.target)


def dragged(live: Any, vertex: int, way: Array) -> list[float]:
    """The seconds of each update and step."""
    times = []
    for goal in way:
        began = perf_counter()
        live.update(landmarks=Landmarks([vertex], [goal]))
        live.step()
        times.append(perf_counter() - began)
    return times


def settle(live: Any, most: int = 120) -> Array:
    for _ in range(most):
        positions = live.step()
    return positions


def blink_errors() -> tuple[float, float, float]:
    """Without landmarks, with the curves' vertices as landmarks added live, and with them in a fresh fit."""
    case = scoring.shared_case("curves-blink", "guided")
    vertices = np.unique(np.concatenate([path for _, path, _ in scoring.shared_curves()]))
    marks, fitter = Landmarks(vertices, case.truth[vertices]), Fitter(case.source)
    live = fitter.live(case.target, previous=(plain := fitter.fit(case.target)))
    live.update(landmarks=marks)
    settle(live)
    shapes = plain.positions, live.result().positions, fitter.fit(case.target, marks).positions
    return scoring.error(case, shapes[0]), scoring.error(case, shapes[1]), scoring.error(case, shapes[2])


def _blender_share(case: Case, vertex: int, way: Array) -> float:
    import snugfit
    from snugfit.addon.cli.console import silence
    from snugfit.addon.jobs.progress import finish
    from snugfit.addon.jobs.refine import begin_refining
    from snugfit.addon.options import split
    from snugfit.addon.ui.figures import paints

    from . import scenes

    snugfit.register()
    try:
        with silence():
            scenes.empty_scene()
            source = scenes.add_object("Source", case.vertices, case.polygons)
            scan = scenes.add_object("Scan", case.target.vertices, case.target.faces)
            session = finish(begin_refining(source, scan, *split({})))
        towards, shares = np.array([0, 0, -1.0]), []
        steering = session.steering
        mark = steering.under(steering.positions[vertex] - 50 * towards, towards)
        assert mark is not None
        steering.grab(mark, mirror=False)
        for goal in way:
            began = perf_counter()
            session.aim(goal - 50 * towards, towards)
            aimed = perf_counter()
            steering.step()
            stepped = perf_counter()
            paints(steering)
            shares.append(1 - (stepped - aimed) / (perf_counter() - began))
        return float(np.median(shares))
    finally:
        snugfit.unregister()


def live() -> None:
    case = scoring.shared_case("face-identity") if scoring.shared_names() else models.generated_cases()["head"]
    unit, fitter = scoring.thousandth(case.truth), Fitter(case.source)
    result = fitter.fit(case.target)
    steered, (vertex, way) = fitter.live(case.target, previous=result), drag_path(case, result.positions)
    print(f"Drift over 100 steps: {length(settle(steered, 100) - result.positions).max() / unit:.3f} thousandths.")
    frame = np.median(dragged(steered, vertex, way))
    fresh = np.median([fit(case.source, case.target).seconds for _ in range(3)])
    print(f"An update and a step take {1000 * frame:.0f} ms, 1/{fresh / frame:.0f} of a fresh fit.")
    moved, kept = length(settle(steered) - result.positions) / unit, steered.result()
    far = length(result.positions - result.positions[vertex]) > FAR * unit
    print(
        f"After a drag of {moved[vertex]:.0f}: a miss of {length(kept.positions[vertex] - way[-1]) / unit:.2f}, a mean "
        f"motion of {moved[far].mean():.3f} further than {FAR} away, {kept.folds} folds, {kept.crossings} crossings."
    )
    faces, vertices = subdivided(*subdivided(case.source.faces, case.vertices))
    dense = np.median(dragged(Fitter(Surface(vertices, faces)).live(case.target), vertex, way))
    print(f"With {len(vertices):,} vertices: {1000 * dense:.0f} ms, {dense / frame:.1f} times as long.")
    print(f"Blender's share of a frame, without drawing: {_blender_share(case, vertex, way):.0%}.")
    tracemalloc.start()
    sizes = [(dragged(steered, vertex, np.tile(way, (5, 1))), tracemalloc.get_traced_memory()[0])[1] for _ in range(3)]
    tracemalloc.stop()
    print(f"Memory grows by {(sizes[2] - sizes[0]) / 200:.0f} bytes a step.")
    if scoring.shared_names():
        plain, added, afresh = blink_errors()
        print(f"curves-blink: error {plain:.2f}; {added:.2f} with landmarks added live, {afresh:.2f} with them afresh.")
