"""A source's lists of guides. Each guide belongs to one target, and the panel shows those of the chosen one."""

from dataclasses import dataclass
from typing import Any

from bpy.types import Object

from ...data.access import Scan, stored

Guide = Any  # A landmark pair or a curve. Their properties are declared at run time, in `stored.py`.


def scan_of(guide: Guide) -> Scan | None:
    scan: Scan | None = guide.target or guide.collection
    return scan


@dataclass(frozen=True)
class Guides:
    """The names of a list and of its selected index, on a source's record."""

    items: str
    active: str

    def every(self, source: Object) -> list[Guide]:
        return list(getattr(stored(source), self.items))

    def of(self, source: Object, target: Scan | None) -> list[Guide]:
        return [guide for guide in self.every(source) if scan_of(guide) == target]

    def selected(self, source: Object, target: Scan) -> list[Guide]:
        """The one that is selected in the panel, or else the last, or none."""
        listed, index = self.of(source, target), getattr(stored(source), self.active)
        return [guide for guide in self.every(source)[index : index + 1] if guide in listed] or listed[-1:]

    def add(self, source: Object, target: Scan) -> Guide:
        """A new empty one, selected. It makes earlier references into the list invalid."""
        items = getattr(stored(source), self.items)
        guide = items.add()
        setattr(guide, "collection" if target.id_type == "COLLECTION" else "target", target)
        setattr(stored(source), self.active, len(items) - 1)
        return guide

    def remove(self, source: Object, doomed: list[Guide]) -> None:
        record, places = stored(source), {guide.as_pointer() for guide in doomed}
        items = getattr(record, self.items)
        for index in reversed([index for index, guide in enumerate(items) if guide.as_pointer() in places]):
            items.remove(index)
        setattr(record, self.active, min(getattr(record, self.active), len(items) - 1))

    def reusable(self, source: Object, target: Scan) -> list[int]:
        """The indices of those made for the most recent other target."""
        scans = [scan_of(guide) for guide in self.every(source)]
        others = [scan for scan in scans if scan != target]
        return [index for index, scan in enumerate(scans) if others and scan == others[-1]]


PAIRS = Guides("landmarks", "active_landmark")
CURVES = Guides("curves", "active_curve")
