"""Measures Snugfit. Speeds are ratios of runs taken turn about, so that a busy machine slows both sides."""

import argparse
import importlib.util
import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from snugfit.core import Fitter, Settings, Surface, fit
from snugfit.core.mesh.arrays import Array, length
from snugfit.core.mesh.rotations import best_similarity

from . import models, scoring
from .benchmark_baking import baking, takes, transfer
from .benchmark_character import character
from .benchmark_collections import collections
from .benchmark_compare import change
from .benchmark_covered import covered, people
from .benchmark_features import features, features_on_people_test
from .benchmark_guided import guided
from .benchmark_head import head
from .benchmark_interfaces import interfaces, processor_seconds, take_formats
from .benchmark_live import live
from .benchmark_posed import poses
from .benchmark_public import aligned, generated, people_test, public
from .benchmark_real import hard, real
from .benchmark_refit import refit
from .benchmark_unlike import spoiled_scans, unlike
from .models import Case, subdivided
from .scoring import geometric_mean

TIMED = ("face-identity", "face-expression", "body-build", "cat-sit")
ROUNDS = 3


def cases() -> dict[str, Case]:
    return {name: scoring.shared_case(name) for name in scoring.shared_names()} or models.generated_cases()


def timed_cases() -> dict[str, Case]:
    every = cases()
    return {name: every[name] for name in (TIMED if scoring.shared_names() else ("head", "animal-bent"))}


def seconds(work: Callable[[], Any]) -> float:
    began = perf_counter()
    work()
    return perf_counter() - began


def table(named: dict[str, Case], shared: bool = False) -> None:
    print("| Case | error | gap | hidden | folds | warned |\n|---|---|---|---|---|---|")
    errors = []
    for name, case in named.items():
        result = fit(case.source, case.target, case.landmarks)
        got = scoring.shared_score(name, result.positions) if shared else scoring.score(case, result.positions)
        errors.append(got["error"])
        cells = f"{got['error']:.2f} | {got['gap']:.3f} | {got['hidden']:.1f} | {got['folds']}"
        print(f"| {name} | {cells} | {'yes' if result.warnings else ''} |", flush=True)
    print(f"| geometric mean | {geometric_mean(errors):.2f} | | | | |")


def accuracy() -> None:
    table(cases(), shared=bool(scoring.shared_names()))


def further() -> None:
    """Cases beyond the twelve, to catch tuning: generated ones, and the shared ones made harder, without landmarks."""
    named = models.generated_cases()
    if scoring.shared_names():
        shared = cases()
        for seed, name in enumerate(("body-child", "face-expression", "face-rough-scan", "head-with-parts")):
            named[f"{name}, anywhere"] = models.moved(shared[name], seed, 7.0, 100.0)
        face = shared["face-identity"]
        named["face-identity, left half"] = models.moved(models.cropped(face, lambda points: points[:, 0] > -1), 5)
        named["face-identity, face only"] = models.moved(
            models.cropped(face, lambda points: (points[:, 2] > 6) & (np.abs(points[:, 1]) < 8)), 6
        )
        named["body-child, cloud"] = models.as_cloud(shared["body-child"])
        body = shared["body-build"]
        width, height, _ = np.ptp(body.truth, axis=0)
        waist = body.truth[:, 1].min() + 0.45 * height
        named["body-build, no forearms"] = models.cropped(body, lambda points: np.abs(points[:, 0]) < 0.3 * width)
        named["body-build, upper half"] = models.moved(models.cropped(body, lambda points: points[:, 1] > waist), 7)
        cats = {name[4:]: case for name, case in shared.items() if name.startswith("cat-")}
        named |= {f"cat, rest to {pose}": replace(cats[pose], landmarks=None) for pose in ("leap", "sit")}
        for first, second in ((cat, second) for cat in cats for second in cats if cat != second):
            named[f"cat, {first} to {second}"] = replace(cats[second], vertices=cats[first].truth, landmarks=None)
    table(named)


def _peer_runs(case: Case) -> dict[str, Callable[[], Any]]:
    """Each peer at its defaults, with the source aligned for it and scaled to a diagonal of 200."""
    if not importlib.util.find_spec("trimesh"):
        return {}
    import trimesh

    marks, vertices = case.landmarks, case.vertices
    if marks is not None:
        vertices = best_similarity(vertices[marks.indices], marks.positions)(vertices)
    scale = 0.2 / scoring.thousandth(vertices)
    source = trimesh.Trimesh(vertices * scale, case.source.faces, process=False)
    target = trimesh.Trimesh(case.target.vertices * scale, case.target.faces, process=False)
    runs: dict[str, Callable[[], Any]] = {
        "trimesh": lambda: trimesh.registration.nricp_amberg(source.copy(), target.copy())
    }
    if importlib.util.find_spec("meshmonk"):
        import meshmonk

        runs["MeshMonk"] = lambda: meshmonk.pyramid_register(source, target)
    return runs


def speed(slow_peers: bool = False) -> None:
    ratios: dict[str, list[float]] = {}
    for name, case in timed_cases().items():
        source = case.source
        peers = {peer: run for peer, run in _peer_runs(case).items() if (peer == "trimesh") == slow_peers}
        runs = {"Snugfit": lambda: fit(source, case.target, case.landmarks), **peers}  # noqa: B023
        runs["Snugfit"]()
        times = np.median([[seconds(run) for run in runs.values()] for _ in range(1 if slow_peers else ROUNDS)], axis=0)
        print(f"{name}:", ", ".join(f"{tool} {time:.2f} s" for tool, time in zip(runs, times, strict=True)), flush=True)
        for peer, time in zip(peers, times[1:], strict=True):
            ratios.setdefault(peer, []).append(time / times[0])
    for peer, values in ratios.items():
        print(f"Snugfit is {geometric_mean(values):.1f} times as fast as {peer} (geometric mean).")
    if not ratios:
        print("No peer is installed. Add --peers to install MeshMonk and trimesh.")


def arap() -> None:
    case = next(iter(timed_cases().values()))
    if not (peer := _peer_runs(case).get("MeshMonk")):
        return print("This needs MeshMonk. Add --peers.")
    ours = processor_seconds(lambda: fit(case.source, case.target, settings=Settings(method="arap")))
    return print(f"The paper's ARAP takes {ours:.1f} s, {ours / processor_seconds(peer):.2f} of MeshMonk's time.")


def _grow(_: None) -> str:
    import resource

    small = next(iter(timed_cases().values()))
    ours: Any = small.source.faces, small.vertices, small.truth, small.seen.astype(float)
    theirs: Any = small.target.faces, small.target.vertices
    ours, theirs = subdivided(*subdivided(*ours)), subdivided(*subdivided(*subdivided(*theirs)))
    large = Case(ours[1], ours[0], Surface(theirs[1], theirs[0]), ours[2], ours[3] == 1)
    del theirs
    before = [fit(small.source, small.target).seconds for _ in range(3)][1:]
    run, pauses = Fitter(large.source).start(large.target), []
    while not run.done:
        pauses.append(seconds(run.advance))
    result = run.result()
    usual = np.median([*before, fit(small.source, small.target).seconds])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return (
        f"{len(large.vertices):,} vertices onto {len(large.target.vertices):,}: {result.seconds:.1f} s, "
        f"{result.seconds / usual:.1f} times the original; peak memory of the process {peak / 1e9:.2f} GB; "
        f"error {scoring.error(large, result.positions):.2f}; at most {max(pauses):.2f} s between two chances to stop"
    )


def growth() -> None:
    with multiprocessing.get_context("spawn").Pool(1) as fresh_process:
        print(fresh_process.map(_grow, [None])[0])


def blender() -> None:
    """What the operator adds to the solver's stream of iterations: reading objects, and writing and animating keys."""
    import bpy

    import snugfit
    from snugfit.addon.cli.console import silence
    from snugfit.addon.ui.figures import report_of

    from . import scenes

    case, shares = next(iter(timed_cases().values())), []
    snugfit.register()
    try:
        for _ in range(ROUNDS + 1):
            with silence():
                scene = scenes.empty_scene()
                scene.snugfit.source = source = scenes.add_object("Source", case.vertices, case.polygons)
                scene.snugfit.target = scenes.add_object("Target", case.target.vertices, case.target.faces)
                scene.view_layers[0].update()
                total = seconds(bpy.ops.snugfit.fit)  # type: ignore[attr-defined]
            shares.append(total / (report_of(source) or {})["seconds"] - 1)
    finally:
        snugfit.unregister()
    print(f"Keeping every iteration, Blender adds {np.median(shares[1:]):.0%} to the solver's time.")


def batch(count: int = 16) -> None:
    case = next(iter(timed_cases().values()))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = models.write_obj(folder / "source.obj", case.vertices, case.polygons)
        scans = [str(models.write_ply(folder / f"scan{number}.ply", case.target)) for number in range(count)]
        rates = []
        for cores in (1, 2):
            command = [sys.executable, "-m", "snugfit", "batch", str(source), *scans, "--quiet", "--jobs", str(cores)]
            confine = None
            if hasattr(os, "sched_setaffinity"):
                confine = lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])  # noqa: B023, E731
            began = perf_counter()
            subprocess.run([*command, "-o", str(folder / f"out{cores}")], check=True, preexec_fn=confine)
            rates.append(60 * count / (perf_counter() - began))
    print(
        f"{count} scans: {rates[0]:.0f} a minute on one core, {rates[1]:.0f} on two ({rates[1] / rates[0]:.2f} times)."
    )


def track(phases: Array, cuts: int, points: int) -> tuple[list[Case], list[Any]]:
    """An animal at these phases of its stride, meshed anew for each frame, and the fit of each."""
    frames = [
        models.make_case(models.animal, models.striding(phase), cuts, points, seed) for seed, phase in enumerate(phases)
    ]
    fitter, results = Fitter(frames[0].source), [None]
    for frame in frames:
        results.append(fitter.fit(frame.target, previous=results[-1]))  # type: ignore[arg-type]
    return frames, results[1:]


def sequence() -> None:
    frames, results = track(np.sin(np.linspace(0, np.pi, 100)) ** 2, 42, 24_000)
    errors = [scoring.error(frame, result.positions) for frame, result in zip(frames, results, strict=True)]
    print(
        f"100 frames: error {errors[0]:.2f} first, {max(errors):.2f} at worst, "
        f"{errors[-1]:.2f} last ({errors[-1] / errors[0]:.2f} times)."
    )
    fitter, tracked, fresh = Fitter(frames[0].source), [], []
    previous = fitter.fit(frames[0].target)
    for number, frame in enumerate(frames[1:]):
        previous = fitter.fit(frame.target, previous=previous)
        tracked.append(previous.seconds)
        if number % 5 == 0:
            fresh.append(fit(frame.source, frame.target).seconds)
    print(
        f"A frame costs {np.mean(tracked) / np.mean(fresh):.2f} of a fresh fit to the same frame, on average, "
        f"and {np.mean(tracked) / min(fresh):.2f} of the quickest fresh fit."
    )
    still = np.array([result.positions for result in track(np.zeros(20), 42, 24_000)[1]])
    jitter = length(np.diff(still, axis=0)).mean() / scoring.thousandth(still[0])
    print(f"On a target that stands still, vertices move {jitter:.3f} thousandths of the diagonal per frame.")


PARTS: dict[str, Callable[[], None]] = {
    "accuracy": accuracy,
    "further": further,
    "real": real,
    "hard": hard,
    "unlike": unlike,
    "covered": covered,
    "people": people,
    "spoiled": spoiled_scans,
    "public": public,
    "aligned": aligned,
    "people-test": people_test,
    "collections": collections,
    "change": change,
    "generated": generated,
    "live": live,
    "guided": guided,
    "features": features,
    "features-people-test": features_on_people_test,
    "character": character,
    "refit": refit,
    "head": head,
    "poses": poses,
    "baking": baking,
    "transfer": transfer,
    "takes": takes,
    "speed": speed,
    "arap": arap,
    "interfaces": interfaces,
    "take-formats": take_formats,
    "growth": growth,
    "blender": blender,
    "batch": batch,
    "sequence": sequence,
    "trimesh": lambda: speed(slow_peers=True),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(PARTS)} (default: all)")
    parser.add_argument(
        "--peers", action="store_true", help="first install MeshMonk and trimesh, to run beside Snugfit"
    )
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}")
    if not scoring.shared_names():
        print("There is no ../shared, so the cases are generated.")
    for part in chosen:
        print(f"\n## {part}", flush=True)
        PARTS[part]()
