"""How a fit is shown: the source's wire or outlines over the scan, or one of the two. The user's settings are kept."""

from collections.abc import Iterator
from typing import Any

from bpy.types import Object

from ...data.access import stored, view_layer

SETTINGS = ("display_type", "show_wire", "show_all_edges")


def show_fit(source: Object, scans: list[Object]) -> None:
    restore(source)
    for obj in (source, *scans):
        backup = stored(source).displayed.add()
        backup.object, backup["hidden"] = None if obj == source else obj, _in_view(obj) and obj.hide_get()
    stored(source).displayed[0]["settings"] = {name: getattr(source, name) for name in SETTINGS}
    stored(source).property_unset("display")
    _style(source)  # What the user has hidden stays so, until they press one of the buttons.


def update(source: Object) -> None:
    for obj, _ in _backups(source):
        if _in_view(obj):
            obj.hide_set(stored(source).display in (("SCAN", "OUTLINES") if obj == source else ("SOURCE", "SHADED")))
    _style(source)


def restore(source: Object) -> None:
    for obj, backup in _backups(source):
        if _in_view(obj) and stored(source).is_property_set("display"):
            obj.hide_set(bool(backup["hidden"]))
        for name, value in backup.get("settings", {}).items():
            if getattr(obj, name) in ("WIRE", stored(source).display != "SHADED"):  # Any other is the user's choice.
                setattr(obj, name, value)
    stored(source).property_unset("displayed")
    stored(source).property_unset("display")


def scans_of(source: Object) -> list[Object]:
    return [scan for scan, _ in _backups(source) if scan != source]


def _style(source: Object) -> None:
    if backups := stored(source).displayed:
        source.display_type = "WIRE" if stored(source).display == "BOTH" else backups[0]["settings"]["display_type"]
        source.show_wire = source.show_all_edges = stored(source).display != "SHADED"


def _backups(source: Object) -> Iterator[tuple[Object, Any]]:
    for number, backup in enumerate(stored(source).displayed):
        if item := backup.object if number else source:
            yield item, backup


def _in_view(obj: Object) -> bool:
    return view_layer().objects.get(obj.name) == obj
