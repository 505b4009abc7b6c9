"""What a glTF, FBX or Alembic file says of its animation and morph targets, and Blender's importers keep quiet."""

import re
import struct
from contextlib import suppress
from pathlib import Path

import numpy as np

from .meshes import DAMAGED, gltf_tree
from .text import read_bytes

FRAME_RATES = (24, 25, 30, 24000 / 1001, 30000 / 1001, 48, 50, 60, 60000 / 1001, 90, 100, 120)
ON_A_FRAME = 0.002  # Of a frame.


def gltf_frame_rate(path: Path) -> float | None:
    """A rate that is as dense as its densest clip, and at which every clip starts and ends on a frame."""
    with suppress(*DAMAGED):
        tree = gltf_tree(path)
        times = [tree["accessors"][item["input"]] for clip in tree["animations"] for item in clip["samplers"]]
        ends = np.array([(time["min"][0], time["max"][0]) for time in times], float)
        rates = [(time["count"] - 1) / span for time, (span,) in zip(times, np.diff(ends), strict=True) if span > 0]
        densest = min(max(rates), 1000)
        sampled = [round(densest)] if max(time["count"] for time in times) > 3 and densest >= 10 else []
        for rate in (*sampled, *FRAME_RATES):
            if rate > densest - ON_A_FRAME and np.abs(ends * rate - np.round(ends * rate)).max() < ON_A_FRAME:
                return float(rate)
        return float(max(round(densest), FRAME_RATES[0]))
    return None


def alembic_frame_rate(path: Path) -> float | None:
    """Of its longest run of samples. The archive's fifth child lists each run's count, period and times."""
    with suppress(*DAMAGED, struct.error, ZeroDivisionError), path.open("rb") as file:

        def at(place: int, form: str) -> tuple[float, ...]:
            file.seek(place)
            return struct.unpack(form, file.read(struct.calcsize(form)))

        place = int(at(int(at(8, "<Q")[0]) + 40, "<Q")[0]) & ~(1 << 63)
        end, place, runs = place + 8 + at(place, "<Q")[0], place + 8, []
        while place < end:
            samples, period, count = at(place, "<IdI")
            times = at(place + 16, f"<{count}d")
            runs.append((samples, (count - 1) / (times[-1] - times[0]) if period > 1e300 else count / period))
            place += 16 + 8 * len(times)
        samples, rate = max(runs)
        return rate if samples > 1 and 0.1 <= rate <= 1000 else None
    return None


def has_morph_normals(path: Path) -> bool:
    with suppress(*DAMAGED):
        parts = (part for mesh in gltf_tree(path)["meshes"] for part in mesh["primitives"])
        return any("NORMAL" in target for part in parts for target in part.get("targets", ()))
    return False


def fbx_clip_names(path: Path) -> list[str]:
    """A take is named by a string, with its length before it, that ends in its class."""
    found = re.findall(rb"S(.)\0\0\0([^\0]{1,240})\0\x01AnimStack", read_bytes(path), re.DOTALL)
    return [name.decode("utf-8", "replace") for _, name in found]
