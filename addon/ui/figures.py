"""Results as people read them: lengths in the scene's units, heat as colours, convergence as a curve."""

import json
from functools import lru_cache
from typing import Any

import bpy
import numpy as np
from bpy.types import Object, Scene

from ...core.fitting.report import Report
from ...core.mesh.arrays import Array
from ..data.access import mesh_of, panel, record_of, stored
from ..editing import keys
from ..jobs.steering import Steering
from ..review.change_map import DIVERGING
from ..scene.results import change

RAMPS = {  # All stay readable without telling red from green.
    "DISTANCE": np.array([(0.13, 0.20, 0.55), (0.10, 0.62, 0.70), (0.98, 0.88, 0.30), (0.85, 0.15, 0.10)]),
    "STRETCH": np.array([(0.15, 0.35, 0.85), (0.93, 0.93, 0.93), (0.85, 0.20, 0.12)]),
    "CHANGE": DIVERGING,
    "MEASURED": np.array([(0.55, 0.15, 0.75), (0.93, 0.93, 0.93)]),
}
MOST_STRETCH = 2.0  # Times longer, or shorter, at the ends of the ramp.
DISTANCE_HEADROOM = 2.0  # The ramp ends at this many times the 95th percentile.
WIRE = (0.55, 0.22, 0.0, 1.0)
PAINTS = {"stiffness": (0.0, 0.6, 0.1, 1.0), "dont_match": (0.9, 0.0, 0.6, 1.0), "pin": (0.0, 0.3, 1.0, 1.0)}
IGNORED, TINT = (0.8, 0.05, 0.05, 1.0), 0.6
LIGHT = np.array([0.3, 0.4, 0.87])  # In the view's space.


@lru_cache(maxsize=4)
def parse_report(text: str) -> dict[str, Any] | None:
    return json.loads(text) if text else None


def report_of(source: Object) -> dict[str, Any] | None:
    return parse_report(record_of(source).report) if source else None


def length_text(scene: Scene, value: float, cubed: bool = False) -> str:
    units = scene.unit_settings
    if units.system == "NONE":
        return f"{value:.3g}"
    value *= units.scale_length ** (3 if cubed else 1)
    return bpy.utils.units.to_string(units.system, "VOLUME" if cubed else "LENGTH", value, precision=3)


def heat_colours(kind: str, values: Array, report: dict[str, Any]) -> Array:
    if kind == "MEASURED":
        return ramp(kind, values)
    if kind == "DISTANCE":
        return ramp(kind, values / (DISTANCE_HEADROOM * report["distance_95"] + 1e-30))
    return ramp(kind, 0.5 + np.log(np.maximum(values, 1e-9)) / (2 * np.log(MOST_STRETCH)))


def ramp(kind: str, places: Array) -> Array:
    """RGBA for places from 0 to 1."""
    stops = np.linspace(0, 1, len(RAMPS[kind]))
    return np.column_stack([*(np.interp(places, stops, channel) for channel in RAMPS[kind].T), np.ones(len(places))])


def paints(steering: Steering) -> Array:
    """The colours of a live fit's vertices, which show what is painted."""
    colours = np.tile(np.array(WIRE, np.float32), (len(steering.positions), 1))
    for region, colour in PAINTS.items():
        if (weights := getattr(steering.regions, region)) is not None:
            some = np.flatnonzero(weights)
            colours[some] += weights[some, None] * (colour - colours[some])
    return colours


def painted(steering: Steering) -> tuple[Array, Array, Array]:
    """The painted faces alone, for when there is no wire to show them."""
    weights = np.maximum.reduce([steering.painted(region) for region in PAINTS])
    return _tinted(steering.positions, steering.skin_faces, weights, paints(steering))


def ignored(steering: Steering) -> tuple[Array, Array, Array]:
    target = steering.target
    assert steering.ignore is not None
    return _tinted(target.vertices, target.faces, steering.ignore, np.broadcast_to(IGNORED, (len(target.vertices), 4)))


def _tinted(points: Array, faces: Array, weights: Array, colours: Array) -> tuple[Array, Array, Array]:
    used, corners = np.unique(faces[(weights[faces] > 0).any(axis=1)], return_inverse=True)
    used = used if len(faces) else np.flatnonzero(weights)
    return points[used], np.column_stack([colours[used, :3], TINT * weights[used]]), corners.reshape(-1, 3)


def legend(scene: Scene, kind: str, report: dict[str, Any]) -> tuple[str, list[str]]:
    """A title, and labels for the ramp's start, middle and end."""
    if kind == "MEASURED":
        return "Shown by the target", ["inferred", "", "measured"]
    if kind == "CHANGE":
        top = length_text(scene, report["color_range"])
        return "Change. Gray was not measured", [f"{top} in", "0", f"{top} out"]
    if kind == "STRETCH":
        return "Stretch of edges", [f"{1 / MOST_STRETCH:g}x", "1x", f"{MOST_STRETCH:g}x"]
    top = DISTANCE_HEADROOM * report["distance_95"]
    return "Distance to the target", ["0", length_text(scene, top / 2), length_text(scene, top) + "+"]


def convergence(report: dict[str, Any]) -> tuple[Array, float, float]:
    """The distances as points in the unit square, on a log scale; and the distances at its bottom and top."""
    distances = np.array([entry["distance"] for entry in report["history"]])
    logs = np.log(np.maximum(distances, distances.max() * 1e-6 + 1e-30))
    curve = np.column_stack([np.linspace(0, 1, len(logs)), (logs - logs.min()) / (np.ptp(logs) or 1)])
    return curve, float(distances.min()), float(distances.max())


def summary(scene: Scene, report: dict[str, Any]) -> list[tuple[str, str]]:
    return [
        ("Mean gap", length_text(scene, report["mean_distance"])),
        ("95% within", length_text(scene, report["distance_95"])),
        ("Matched", f"{report['matched_share']:.0%}"),
        ("Folds", str(report["folds"])),
        *([("Crossings", f"{report['crossings']:,}")] if "crossings" in report else []),
        ("Time", f"{report['seconds']:.1f} s"),
    ]


def change_summary(scene: bpy.types.Scene, report: Report) -> list[tuple[str, str]]:
    lengths = {"Mean": "mean_distance", "RMS": "rms_distance", "95% within": "distance_95", "Greatest": "max_distance"}
    return [
        *((words, length_text(scene, report[name])) for words, name in lengths.items()),
        *((f"Volume {what}", length_text(scene, report[f"volume_{what}"], cubed=True)) for what in ("gained", "lost")),
        ("Unchanged", f"{report['unchanged_share']:.0%}"),
    ]


def shown_map(source: bpy.types.Object) -> tuple[str, Report | None]:
    """The kind of heat map that the source shows, if any, and the report that goes with it."""
    kind, report = panel().heat_map, report_of(source)
    if report and keys.HEAT_MAPS.get(kind, "") in mesh_of(source).attributes:
        return kind, report
    return ("CHANGE", parse_report(stored(source).comparison)) if change.is_shown(source) else ("NONE", report)
