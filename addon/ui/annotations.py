"""The flat drawings in the viewport: landmarks, curves, the heat map's legend, and the convergence plot."""

from typing import Any

import blf
import bpy
import numpy as np
from bpy.types import Object, Scene
from bpy_extras.view3d_utils import location_3d_to_region_2d
from numpy.typing import ArrayLike

from ...core.mesh.arrays import Array
from ..data import objects
from ..data.access import stored
from ..options import TOOLS
from ..scene.guides import curves, points
from ..scene.guides.listing import CURVES, PAIRS
from . import figures, picking
from .activity import refining, running
from .base import Action

SOURCE_COLOUR, TARGET_COLOUR, OFF_COLOUR = (1.0, 0.6, 0.1, 1.0), (0.2, 0.75, 1.0, 1.0), (0.55, 0.55, 0.55, 0.8)
WHITE, BACKDROP = (1.0, 1.0, 1.0, 1.0), (0.08, 0.08, 0.08, 0.85)
CARD_LEFT, CARD_WIDTH, PADDING = 70, 260, 12  # Pixels at a UI scale of one.


def draw() -> None:
    context: Any = bpy.context
    panel, source = context.scene.snugfit, objects.shown_source()
    if (source := source or objects.guided_source()) is None:
        return
    pen = Pen(context.preferences.system.ui_scale)
    if refining:
        _steering(pen, context, refining[0])
        return
    target = objects.picked()[1]
    if panel.show_landmarks and target is not None and not running and (guided := objects.guided_source()):
        _curves(pen, context, guided, target)
        _landmarks(pen, context, guided, target)
    for operator in picking.active:
        pen.text(operator.prompt, context.region.width / pen.scale / 2, 40, 18, align=0.5)
    bottom = 20
    kind, report = figures.shown_map(source)
    if report and kind != "NONE":
        bottom = _legend(pen, bottom, kind, *figures.legend(context.scene, kind, report))
    if panel.show_plot and (report := figures.report_of(source)):
        _plot(pen, bottom, context.scene, report)


def _steering(pen: "Pen", context: Any, operator: Action) -> None:
    steering, controls = operator.session.steering, operator.controls
    for mark in steering.marks.values():
        places = mark.at(steering.positions), mark.goal
        pixels = [location_3d_to_region_2d(context.region, context.region_data, place.tolist()) for place in places]
        if all(pixels):
            pen.line(np.array(pixels) / pen.scale, WHITE, 1.2)
            pen.disc(np.array(pixels[1]) / pen.scale, 5, BACKDROP)
            pen.disc(np.array(pixels[1]) / pen.scale, 3.5, TARGET_COLOUR)
    if operator.mouse and operator.mouse[0] == context.region and (controls.tool != "GRAB" or operator.sizing):
        angles = np.linspace(0, 2 * np.pi, 49)
        circle = controls.radius * np.column_stack([np.cos(angles), np.sin(angles)])
        for share, colour in ((1, WHITE), (controls.strength, OFF_COLOUR)):
            pen.line((operator.mouse[1] + share * circle) / pen.scale, colour, 1.5)
    pen.text(
        TOOLS[controls.tool][0] + ", mirrored" * controls.mirror,
        context.region.width / pen.scale / 2,
        40,
        18,
        align=0.5,
    )


def _curves(pen: "Pen", context: Any, source: Object, target: Object) -> None:
    graph, listed = context.evaluated_depsgraph_get(), CURVES.of(source, target)
    selected = listed and curves.selected(source, target)
    for curve in listed:
        for side, item, colour in ((curve.path, source, SOURCE_COLOUR), (curve.line, target, TARGET_COLOUR)):
            places = (points.drawn_position(point, item, graph) for point in side)
            pixels = [location_3d_to_region_2d(context.region, context.region_data, place) for place in places]
            if not (pixels and all(pixels)):
                continue
            line, colour = np.array(pixels) / pen.scale, colour if curve.enabled else OFF_COLOUR
            pen.line(line, WHITE if curve == selected else BACKDROP, 4)
            pen.line(line, colour, 2.2)
            for pixel in line if picking.active and item == target else line[[0, -1]]:
                pen.disc(pixel, 3.5, colour)
            if curve == selected and item == source:
                pen.text(curve.name, line[:, 0].mean(), line[:, 1].max() + 8, 13, colour, align=0.5)


def _landmarks(pen: "Pen", context: Any, source: Any, target: Object) -> None:
    graph, stored = context.evaluated_depsgraph_get(), source.snugfit
    selected = stored.landmarks[stored.active_landmark] if 0 <= stored.active_landmark < len(stored.landmarks) else None
    for number, pair in enumerate(PAIRS.of(source, target), 1):
        ends = []
        for point, item, colour in ((pair.on_source, source, SOURCE_COLOUR), (pair.on_target, target, TARGET_COLOUR)):
            place = points.drawn_position(point, item, graph) if point.placed else None
            if place and (pixel := location_3d_to_region_2d(context.region, context.region_data, place)):
                ends.append((np.array(pixel) / pen.scale, colour if pair.enabled else OFF_COLOUR))
        if len(ends) == 2:
            pen.line(np.array([end for end, _ in ends]), WHITE if pair == selected else OFF_COLOUR, 1.2)
        for end, colour in ends:
            pen.disc(end, 6, WHITE if pair == selected else BACKDROP)
            pen.disc(end, 4.5, colour)
        for end, colour in ends[-1:] if len(ends) == 2 and np.abs(ends[0][0] - ends[1][0]).max() < 14 else ends:
            pen.text(str(number), end[0] + 8, end[1] + 4, 13, colour)


def _legend(pen: "Pen", bottom: int, kind: str, title: str, labels: list[str]) -> int:
    left, width = CARD_LEFT + PADDING, CARD_WIDTH - 2 * PADDING
    pen.box(CARD_LEFT, bottom, CARD_WIDTH, 70, BACKDROP)
    pen.text(title, left, bottom + 50, 12)
    places = np.repeat(np.linspace(0, 1, 25), 2)
    pen.shape(
        "TRI_STRIP",
        np.column_stack([left + width * places, bottom + np.tile([26, 42], 25)]),
        figures.ramp(kind, places),
    )
    for label, place in zip(labels, (0, 0.5, 1), strict=True):
        pen.text(label, left + width * place, bottom + 10, 11, align=place)
    return bottom + 80


def _plot(pen: "Pen", bottom: int, scene: Scene, report: dict[str, Any]) -> None:
    curve, low, high = figures.convergence(report)
    corner, size = np.array([CARD_LEFT + 70, bottom + 28]), np.array([CARD_WIDTH - 70 - PADDING, 90])
    pen.box(CARD_LEFT, bottom, CARD_WIDTH, 150, BACKDROP)
    pen.text("Distance by iteration (log)", CARD_LEFT + PADDING, bottom + 130, 12)
    pen.line(corner + size * np.array([(0, 1), (0, 0), (1, 0)]), OFF_COLOUR, 1)
    pen.line(corner + size * np.array([(stored(scene).scrub, 0), (stored(scene).scrub, 1)]), TARGET_COLOUR, 1.5)
    pen.line(corner + size * curve, SOURCE_COLOUR, 2)
    for value, height in ((low, 0), (high, size[1] - 8)):
        pen.text(figures.length_text(scene, value), corner[0] - 5, corner[1] + height, 10, align=1)
    for label, place in (("1", 0), (str(len(curve)), 1)):
        pen.text(label, corner[0] + size[0] * place, bottom + 12, 10, align=place)


class Pen:
    """Draws in pixels at a UI scale of one. Lines are thin triangles, which every graphics backend draws alike."""

    def __init__(self, scale: float) -> None:
        self.scale = scale

    def shape(self, kind: Any, places: Array, colours: Any) -> None:
        import gpu
        from gpu_extras.batch import batch_for_shader

        shader = gpu.shader.from_builtin("SMOOTH_COLOR")
        content = {
            "pos": np.column_stack([places * self.scale, np.zeros(len(places))]).astype(np.float32),
            "color": (np.ones((len(places), 1)) * colours).astype(np.float32),
        }
        gpu.state.blend_set("ALPHA")
        batch_for_shader(shader, kind, content).draw(shader)
        gpu.state.blend_set("NONE")

    def box(self, left: float, bottom: float, width: float, height: float, colour: ArrayLike) -> None:
        self.shape("TRI_STRIP", np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) * (width, height) + (left, bottom), colour)

    def disc(self, centre: Array, radius: float, colour: ArrayLike) -> None:
        angles = np.pi / 8 * np.array([side * step for step in range(9) for side in (1, -1)])
        self.shape("TRI_STRIP", centre + radius * np.column_stack([np.cos(angles), np.sin(angles)]), colour)

    def line(self, places: Array, colour: Any, width: float) -> None:
        if len(places) > 1:
            starts, ends = places[:-1], places[1:]
            side = (ends - starts)[:, ::-1] * (1, -1)
            side = side * width / 2 / (np.linalg.norm(side, axis=1, keepdims=True) + 1e-9)
            corners = (starts - side, starts + side, ends + side, starts - side, ends + side, ends - side)
            self.shape("TRIS", np.stack(corners, axis=1).reshape(-1, 2), colour)

    def text(self, words: str, x: float, y: float, size: float, colour: Any = WHITE, align: float = 0) -> None:
        blf.size(0, size * self.scale)
        blf.color(0, *colour)
        blf.enable(0, blf.SHADOW)
        blf.shadow(0, 3, 0, 0, 0, 1)
        blf.position(0, x * self.scale - align * blf.dimensions(0, words)[0], y * self.scale, 0)
        blf.draw(0, words)
        blf.disable(0, blf.SHADOW)
