"""Refine without its window, fits that carry on from edits, and how a fit is shown."""

import bpy
import numpy as np
import pytest

from blender_support import add_group, add_key, key_names, snapshot
from snugfit.addon.data import reading
from snugfit.addon.editing import keys
from snugfit.addon.jobs.progress import finish
from snugfit.addon.jobs.refine import begin_refining
from snugfit.addon.options import split
from snugfit.addon.scene.guides import landmarks
from support import apart, nearest
from tools import scenes

AHEAD = np.array([0, 1.0, 0])


def begin(source, target):
    return finish(begin_refining(source, target, *split({})))


def drag(session, start, end, mirror=False):
    steering = session.steering
    steering.grab(steering.under(np.array([start[0], -9, start[1]]), AHEAD), mirror)
    for x, z in np.linspace(start, end, 5):
        session.aim(np.array([x, -9, z]), AHEAD)
        steering.step()
    while not steering.settled:
        steering.step()


def test_a_mirrored_drag_and_a_stroke_are_kept_as_one_key_landmarks_and_a_group(scene, source, target):
    bpy.ops.snugfit.fit()
    names, before, untouched = key_names(source), scenes.shown(source), snapshot(source)
    session = begin(source, target)
    drag(session, (0.45, -0.2), (0.45, -0.1), mirror=True)
    session.steering.brush("pin", before[nearest(before, (0, 0, 1))], 0.3, 1.0, False)
    assert snapshot(source) == untouched and not source.snugfit.landmarks
    session.keep()
    assert key_names(source)[:-1] == names and source.active_shape_key.value == 1
    lifted = (scenes.shown(source) - before)[:, 2]
    assert lifted[before[:, 0] > 0].max() > 0.08 and lifted[before[:, 0] < 0].max() > 0.07
    marks = landmarks.read_landmarks(source, target)
    assert apart((scenes.shown(source)[marks.indices] * marks.weights[..., None]).sum(1), marks.positions).max() < 0.01
    assert len(marks) == 2 and 0 < reading.group_weights(source, source.data, scene.snugfit.pin_group).mean() < 0.1

    again = begin(source, target)
    again.steering.delete(again.steering.marks[1])
    again.keep()
    assert landmarks.read_landmarks(source, target).positions == pytest.approx(marks.positions[1:], abs=1e-6)


def test_undo_takes_back_one_drag_and_refine_fits_first_if_need_be(source, target):
    session = begin(source, target)
    drag(session, (0.45, -0.2), (0.45, -0.1))
    once = session.steering.positions
    drag(session, (-0.3, 0.5), (-0.2, 0.5))
    assert session.steering.undo() and session.steering.positions is once and not key_names(source)
    bpy.data.objects.remove(target)
    session.keep()
    assert len(key_names(source)) == 3 and scenes.shown(source) == pytest.approx(once, abs=1e-5)


def slide_shown_key(source):
    shape = reading.array(source.active_shape_key.points, "co")
    top = shape[:, 2] > 0.9
    shape[top] += (0, 0, 0.1)
    source.active_shape_key.points.foreach_set("co", shape.ravel())
    source.data.update()
    return top


def test_edit_mode_changes_what_is_shown_and_only_real_edits_count(source, target, case):
    add_key(source, "Mine", case.vertices)
    source.active_shape_key_index = 1
    bpy.ops.snugfit.fit()
    bpy.context.view_layer.objects.active = source
    for _ in range(2):
        bpy.ops.object.editmode_toggle()
    assert source.active_shape_key.name == key_names(source)[-1] and not keys.edited(source)
    slide_shown_key(source)
    assert keys.edited(source)
    bpy.ops.snugfit.clear()
    assert source.active_shape_key.name == "Mine"


def test_a_fresh_fit_leaves_edits_in_a_muted_key_of_the_users(source, target, capfd):
    bpy.ops.snugfit.fit()
    for from_present in (True, False):
        slide_shown_key(source)
        edited = scenes.shown(source)
        bpy.ops.snugfit.fit(from_present=from_present)
        assert ("muted shape key" in "".join(capfd.readouterr())) == ("Edits" in key_names(source)) != from_present
    fresh = scenes.shown(source)
    assert apart(fresh, edited).max() > 0.02
    for step in (lambda: None, bpy.ops.snugfit.apply):
        step()
        block = source.data.shape_keys.key_blocks["Edits"]
        assert block.mute and scenes.shown(source) == pytest.approx(fresh, abs=1e-5)
        block.mute = False
        assert scenes.shown(source) == pytest.approx(edited, abs=1e-5)
        block.mute = True


def test_a_pin_holds_the_part_where_it_is_shown(source, target):
    target.location.x = 20
    bpy.ops.snugfit.fit()
    top = slide_shown_key(source)
    shown = scenes.shown(source)
    add_group(source, "Top", top)
    bpy.ops.snugfit.fit(pin_group="Top")
    assert scenes.shown(source)[top] == pytest.approx(shown[top], abs=1e-4)


@pytest.mark.parametrize("ending", ["apply", "clear"])
def test_the_users_display_settings_come_back(source, target, ending):
    source.display_type = "SOLID"
    bpy.ops.snugfit.fit()
    assert source.display_type == "WIRE" and target.visible_get()
    source.snugfit.display = "SCAN"
    assert target.visible_get() and not source.visible_get()
    bpy.ops.snugfit.fit()
    source.snugfit.display = "SOURCE"
    assert source.visible_get() and source.display_type == "SOLID" and not target.visible_get()
    getattr(bpy.ops.snugfit, ending)()
    assert (source.display_type, source.show_wire, target.visible_get()) == ("SOLID", False, True)
