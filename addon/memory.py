"""Refuses work at once if it would not fit in memory."""

import ctypes
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from ..core.errors import InputError

KEY_BYTES = 48  # Per vertex and key: while fitting, in the mesh, in its evaluated copy, and in the undo step.
SOURCE_BYTES = 1500  # Per vertex, at the solver's peak.
TARGET_BYTES = 400
TEXEL_BYTES, DISPLACEMENT_BYTES = 16, 28  # Beside the maps themselves; and while Blender writes an EXR.


def available() -> float:
    """Bytes that this process can still take; infinite if the system does not say."""
    limits = [float("inf")]
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its length first, free memory third.
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            limits.append(status[2])
        return min(limits)

    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    limits.append(os.sysconf("SC_PHYS_PAGES") * page)
    with suppress(OSError):
        limits += [1024 * int(free) for free in re.findall(r"MemAvailable:\s*(\d+)", Path("/proc/meminfo").read_text())]
        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(cap - int(Path("/proc/self/statm").read_text().split()[0]) * page)
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def check_memory(source_vertices: int, target_vertices: int, keys: int) -> None:
    solving, keeping = (
        SOURCE_BYTES * source_vertices + TARGET_BYTES * target_vertices,
        KEY_BYTES * source_vertices * keys,
    )
    if solving + keeping > (free := available()):
        remedy = "Keep fewer shape keys." if solving + KEY_BYTES * source_vertices < free else "Decimate the meshes."
        raise InputError(
            f"The fit and its {keys:,} shape keys need about {(solving + keeping) / 1e9:.1f} GB of memory, "
            f"and {free / 1e9:.1f} GB is free. {remedy}"
        )


def check_bake_memory(size: int, maps: int, displacement: bool) -> None:
    needed = size**2 * (TEXEL_BYTES + 3 * maps + DISPLACEMENT_BYTES * displacement)
    if needed > (free := available()):
        raise InputError(
            f"A bake of {size:,} pixels needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. "
            "Choose a smaller size."
        )
