"""Drivers that make one shape key follow another."""

from typing import cast

from bpy.types import Driver, FCurve, Key, Object, ShapeKey

from .access import key_blocks, mesh_of


def _curve_of(block: ShapeKey) -> FCurve | None:
    data = cast(Key, block.id_data).animation_data
    return data.drivers.find(block.path_from_id("value")) if data else None


def leader_of(block: ShapeKey, source: Object) -> str:
    """The name of the one key of the `source` that drives it, or nothing."""
    if (curve := _curve_of(block)) is None or curve.driver is None or len(curve.driver.variables) != 1:
        return ""
    target, mesh = curve.driver.variables[0].targets[0], mesh_of(source)
    if target.id not in (source, mesh, mesh.shape_keys):
        return ""
    return next((key.name for key in key_blocks(source) if target.data_path.endswith(key.path_from_id("value"))), "")


def follow(block: ShapeKey, leader: ShapeKey) -> None:
    """Without an expression, so that it works where scripts may not run."""
    release(block)
    driver = cast(Driver, cast(FCurve, block.driver_add("value")).driver)
    driver.type = "AVERAGE"
    target = driver.variables.new().targets[0]
    target.id_type = "KEY"
    target.id, target.data_path = leader.id_data, leader.path_from_id("value")
    block.slider_min, block.slider_max = leader.slider_min, leader.slider_max


def release(block: ShapeKey) -> None:
    if _curve_of(block):
        block.driver_remove("value")
