"""The window's test of a rigged character: fits it, undoes, applies, poses a limb and exports it."""

from typing import Any

import numpy as np

from .gui_window import (
    OUT,
    Steps,
    click_button,
    context,
    data,
    fit_by_button,
    look_at,
    open_file,
    open_section,
    ops,
    passed,
    pixel,
    press,
    region,
    screenshot,
    vertices,
    view,
    window,
)


def world(name: str) -> Any:
    matrix = np.array(data.objects[name].matrix_world)
    return vertices(name) @ matrix[:3, :3].T + matrix[:3, 3]


def furthest_from_skin(points: Any) -> float:
    """As a share of the body's height."""
    skin = world("Body")
    return max(np.linalg.norm(skin - point, axis=1).min() for point in points) / np.ptp(skin, axis=0).max()


def together() -> bool:
    rig = data.objects["Rig"]
    joints = [rig.matrix_world @ bone.tail for bone in rig.pose.bones if bone.parent]
    parts = np.vstack([world("tights")[::40], world("left_eye")[::40]])
    return furthest_from_skin(parts) < 0.04 and furthest_from_skin(np.array(joints)) < 0.2


def fit_character() -> Steps:
    yield from open_file("character.blend")
    before, scan = world("tights"), world("Scan")
    look_at((world("Body").mean(axis=0) + scan.mean(axis=0)) / 2, 3.2 * np.ptp(scan, axis=0).max())
    yield from open_section("Carry Along")
    yield from screenshot("character-before")
    yield from fit_by_button()
    yield from screenshot("character-fitted")
    passed("rig, clothes and eyes are on the scan after Fit", together() and furthest_from_skin(scan[::400]) < 0.03)
    yield from press("Z", middle := pixel(scan.mean(axis=0)), ctrl=True)
    passed("one Undo puts them back", np.allclose(world("tights"), before, atol=1e-5))
    yield from press("Z", middle, ctrl=True, shift=True)
    yield from click_button("snugfit.apply", across=0.3)
    rig, applied = data.objects["Rig"], world("Body")
    limb = rig.pose.bones[rig["limb"]]
    limb.rotation_mode, limb.rotation_euler.z = "XYZ", 0.9
    data.objects["Scan"].hide_set(True)
    look_at(scan.mean(axis=0), 2.2 * np.ptp(scan, axis=0).max())
    yield from screenshot("character-posed")
    passed(
        "applied, it can be posed",
        not data.objects["Body"].data.shape_keys and together() and not np.allclose(world("Body"), applied, atol=1e-3),
    )
    data.objects.remove(data.objects["Scan"])
    with context.temp_override(window=window(), area=view(), region=region("WINDOW")):
        ops.export_scene.gltf(filepath=str(OUT / "character.glb"), export_rest_position_armature=False)
        data.batch_remove(list(data.objects))
        ops.import_scene.gltf(filepath=str(OUT / "character.glb"))
    yield 0.3
    passed("and is still together when its GLB is read back", together())


def fit_pose() -> Steps:
    yield from open_file("posed.blend")
    before, scan, rig = world("Body"), world("Scan"), "Rig"
    context.scene.snugfit.source = data.objects[rig]
    look_at((before.mean(axis=0) + scan.mean(axis=0)) / 2, 3.2 * np.ptp(before, axis=0).max())
    with context.temp_override(window=window()):
        ops.ed.undo_push(message="Before")
    yield from fit_by_button()
    yield from screenshot("pose-fitted")
    posed = data.objects[rig].animation_data.action.name == "Scan Pose"
    passed("by default the rig stands in the scan's", posed and together() and furthest_from_skin(scan[::400]) < 0.03)
    yield from press("Z", middle := pixel(scan.mean(axis=0)), ctrl=True)
    passed("one Undo takes the pose back too", np.allclose(world("Body"), before, atol=1e-4) and not data.actions)
    yield from press("Z", middle, ctrl=True, shift=True)
    with context.temp_override(window=window(), area=view(), region=region("WINDOW")):
        ops.snugfit.apply()
    ops.wm.save_as_mainfile(filepath=str(OUT / "posed-applied.blend"), copy=True)
    data.objects[rig].data.pose_position = "REST"
    yield from screenshot("pose-rest")
    moves = np.linalg.norm(world("Body") - before, axis=1)
    passed("at rest it stands as the template did", np.median(moves) < 0.15 * np.ptp(before, axis=0).max())
