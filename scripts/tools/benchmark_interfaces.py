"""Times each feature through the core, the operator and the command line, on a small and a large input."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from snugfit.core import Settings, Surface, fit

from . import models
from .models import Case

SIZES = {"small": (16, 5_000), "large": (100, 300_000)}  # The source's cuts, and the scan's points.
READ_FRAMES, WRITTEN_FRAMES = 120, 400


@dataclass(frozen=True)
class Feature:
    settings: dict[str, object] = field(default_factory=dict)
    is_cloud: bool = False
    then: str = ""  # The operator that follows the fit,
    flags: tuple[str, ...] = ()  # and what asks the command line for the same.
    output: str = "obj"
    is_slow: bool = False  # It is timed on the small input only.


FEATURES = {
    "Fit": Feature(),
    "Fit to a cloud": Feature(is_cloud=True),
    "Align Only": Feature({"align_only": True}),
    "Keep Symmetric": Feature({"symmetric": True}),
    "The paper's rigid": Feature({"method": "rigid"}, is_slow=True),
    "The paper's ARAP": Feature({"method": "arap"}, is_slow=True),
    "Fit and Apply, to GLB": Feature(then="apply", output="glb"),
    "Fit and Transfer": Feature(then="transfer", flags=("--transfer",), output="glb"),
    "Fit and Bake": Feature(then="bake", flags=("--bake", "--bake-size", "512"), output="glb"),
}


def processor_seconds(work: Callable[[], object]) -> float:
    """Of this process and its children."""
    began = sum(os.times()[:4])
    work()
    return sum(os.times()[:4]) - began


def _command(*words: object) -> float:
    command = [sys.executable, "-m", "snugfit", *map(str, words), "--quiet"]
    return processor_seconds(partial(subprocess.run, command, check=True, capture_output=True))


def _uvs(case: Case) -> np.ndarray:
    """Per corner, each quad in a cell of its own."""
    side = int(np.sqrt(len(case.polygons))) + 1
    cells = np.column_stack(np.divmod(np.arange(len(case.polygons)), side))
    return ((cells[:, None] + np.array([(0, 0), (0.9, 0), (0.9, 0.9), (0, 0.9)])) / side).reshape(-1, 2)


def _operator(case: Case, feature: Feature) -> float:
    import bpy

    from snugfit.addon.cli.console import silence
    from snugfit.addon.data.access import panel

    from . import scenes

    operators = bpy.ops.snugfit  # type: ignore[attr-defined]
    with silence():
        scenes.empty_scene()
        panel().source = scenes.add_object("Source", case.vertices, case.polygons, _uvs(case))
        panel().target = scenes.add_object("Target", case.target.vertices, case.target.faces)
        panel().bake_size = 512
        scenes.paint(panel().target, np.abs(case.target.vertices) % 1)
        given = {name: value.upper() if isinstance(value, str) else value for name, value in feature.settings.items()}
        seconds = processor_seconds(partial(operators.fit, **given))
        return seconds + (processor_seconds(getattr(operators, feature.then)) if feature.then else 0)


def _row(case: Case, feature: Feature, folder: Path) -> str:
    case = replace(case, target=Surface(case.target.vertices)) if feature.is_cloud else case
    settings = Settings(**feature.settings)  # type: ignore[arg-type]
    core = "" if feature.then else f"{processor_seconds(partial(fit, case.source, case.target, settings=settings)):.2f}"
    source = models.write_obj(folder / "source.obj", case.vertices, case.polygons, _uvs(case))
    target = folder / "scan.obj" if feature.flags else folder / "scan.ply"
    if feature.flags:
        colours = np.abs(case.target.vertices) % 1
        models.write_obj(target, np.hstack([case.target.vertices, colours]), case.target.faces)
    else:
        models.write_ply(target, case.target)
    flags = [
        f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
        for name, value in feature.settings.items()
    ]
    command = _command("fit", source, target, "-o", folder / f"fit.{feature.output}", *flags, *feature.flags)
    return f"{core} | {_operator(case, feature):.2f} | {command:.2f}"


def interfaces() -> None:
    import snugfit

    cases = [models.make_case(cuts=cuts, points=points) for cuts, points in SIZES.values()]
    print(
        "Processor seconds. "
        + "; ".join(f"{len(case.vertices):,} vertices onto {len(case.target.vertices):,}" for case in cases)
    )
    print(
        "| Feature | small: core | operator | command line | large: core | operator | command line |\n"
        + "|---" * 7
        + "|"
    )
    snugfit.register()
    try:
        _operator(cases[0], Feature())  # So that no row pays for the imports.
        for name, feature in FEATURES.items():
            with tempfile.TemporaryDirectory() as folder:
                cells = [_row(case, feature, Path(folder)) for case in cases[: 1 if feature.is_slow else 2]]
            print(f"| {name} | {' | '.join(cells)}{' | | | |' if feature.is_slow else ' |'}", flush=True)
    finally:
        snugfit.unregister()


def take_formats() -> None:
    """A take as GLB, over the same as Alembic. The frames are fitted first, so a second batch only writes the take."""
    case = models.make_case(cuts=16, points=2000)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = models.write_obj(folder / "source.obj", case.vertices, case.polygons)
        shifts = np.sin(np.arange(WRITTEN_FRAMES) / 10) / 20
        frames = [
            models.write_ply(folder / f"{number:03}.ply", Surface(case.target.vertices + shift, case.target.faces))
            for number, shift in enumerate(shifts)
        ]

        def batch(output: str, targets: list[Path], *flags: object) -> float:
            return _command("batch", source, *targets, "-o", folder / output, "--sequence", *flags)

        batch("long", frames, "--animation", folder / "first.abc")  # Only so are the frames' shapes kept.
        glb, abc = (batch("long", frames, "--animation", folder / f"long.{kind}") for kind in ("glb", "abc"))
        print(f"Writing {WRITTEN_FRAMES} frames: GLB {glb:.1f} s, Alembic {abc:.1f} s, {glb / abc:.2f} times.")
        for kind in ("glb", "abc"):
            batch("short", frames[:READ_FRAMES], "--animation", folder / f"short.{kind}")
        glb, abc = (batch(kind, [folder / f"short.{kind}"]) for kind in ("glb", "abc"))
        print(f"Tracking {READ_FRAMES} frames: from GLB {glb:.1f} s, from Alembic {abc:.1f} s, {glb / abc:.2f} times.")
