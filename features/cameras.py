"""Orthographic cameras."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.mesh.arrays import Array, cross, unit


@dataclass(frozen=True)
class Camera:
    axes: Array  # Rows: the picture's right, its down, and away from the viewer.
    centre: Array
    width: float

    @staticmethod
    def facing(front: Array, up: Array, centre: Array, width: float) -> Camera:
        """Upright, and from the front."""
        right = unit(cross(up, front))
        return Camera(np.array([right, cross(-unit(front), right), -unit(front)]), centre, width)

    def turned(self, yaw: float = 0, pitch: float = 0, roll: float = 0) -> Camera:
        """About its centre, in degrees."""
        return replace(self, axes=Rotation.from_euler("yxz", [yaw, pitch, roll], degrees=True).as_matrix() @ self.axes)

    def ring(self, count: int, pitch: float, first: int = 0) -> list[Camera]:
        """All the way round its upright, looking level, up and down by turns."""
        return [self.turned(360 * number / count, pitch * ((number + first + 1) % 3 - 1)) for number in range(count)]

    def project(self, points: Array) -> Array:
        """As shares of the picture's side from its top left corner, and the depth behind the centre."""
        return (points - self.centre) @ self.axes.T / self.width + (0.5, 0.5, 0)

    def lift(self, points: Array) -> Array:
        """The inverse. Without a depth, they lie level with the centre."""
        count = points.shape[-1]
        return (points - (0.5, 0.5, 0)[:count]) @ self.axes[:count] * self.width + self.centre

    def framing(self, middle: Array, up: Array, side: float) -> Camera:
        """On a part of its picture."""
        axes = Camera.facing(-self.axes[2], up @ self.axes[:2], self.centre, 1).axes
        return Camera(axes, self.lift(middle), side * self.width)
