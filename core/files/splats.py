"""Gaussian splats as a coloured cloud, from their PLY or from PlayCanvas's compressed one."""

from collections.abc import Mapping

import numpy as np

from ..mesh.arrays import Array

HARMONICS = ("f_dc_0", "f_dc_1", "f_dc_2")
FIRST_HARMONIC = 0.5 / np.sqrt(np.pi)
FAINT = 0.15  # Of opacity. A splat with less is haze, and no surface.
CHUNK = 256  # Splats that share a range in a compressed file.


def colours_of(harmonics: Array) -> Array:
    """sRGB, from the three `f_dc` columns."""
    return np.clip(0.5 + FIRST_HARMONIC * np.nan_to_num(harmonics), 0, 1)


def stand_ins(logits: Array) -> Array:
    """For each splat, by its `opacity`, itself; or if it is faint, a solid one. So none changes its number."""
    is_solid = logits > np.log(FAINT / (1 - FAINT))
    return np.where(is_solid | ~is_solid.any(), np.arange(len(logits)), is_solid.argmax())


def unpacked(packed: Mapping[str, Array], chunks: Mapping[str, Array]) -> dict[str, Array]:
    """The columns of a plain file."""

    def fields(name: str, bits: tuple[int, ...], ranges: str) -> list[Array]:
        numbers, shifts = packed[name].astype(np.int64), sum(bits) - np.cumsum(bits)
        values = [
            ((numbers >> shift) & (2**size - 1)) / (2**size - 1) for size, shift in zip(bits, shifts, strict=True)
        ]
        for index, axis in enumerate(ranges):
            if f"min_{axis}" in chunks:  # Early files have no range of colours.
                low, high = (chunks[f"{end}_{axis}"][np.arange(len(numbers)) // CHUNK] for end in ("min", "max"))
                values[index] = low + values[index] * (high - low)
        return values

    *colours, opacity = fields("packed_color", (8, 8, 8, 8), "rgb")
    return {
        **dict(zip("xyz", fields("packed_position", (11, 10, 11), "xyz"), strict=True)),
        **{name: (values - 0.5) / FIRST_HARMONIC for name, values in zip(HARMONICS, colours, strict=True)},
        "opacity": np.log((opacity + 1e-6) / (1 - opacity + 1e-6)),
    }
