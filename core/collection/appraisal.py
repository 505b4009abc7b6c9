"""What a finished fit says beside others: how far the source deformed, and what of the scan it missed."""

from dataclasses import dataclass

import numpy as np

from ..fitting.results import Result
from ..inputs import Surface, finite_part
from ..mesh import topology
from ..mesh.arrays import TINY, Array, dot, falling, length, rows
from ..mesh.index.closest import SurfaceIndex
from ..mesh.rotations import best_similarity
from ..mesh.sampling import tree
from .scattering import Scattered, scattered_over

SCAN_POINTS = 20_000
STRAIN_WIDTHS = (0.04, 0.1)  # Of the source's size: the widths of the skin round a point by which its strain is judged.
STRAIN_VERTICES = 10_000  # That stand for the skin there.
LEAST_STRAIN = 1e-4  # A mean square. Less is the noise of sampling.
CLOSE_MARGINS = (0.05, 0.12)  # In the search's score. Wrong fits seldom win by more than the first.
BACKWARD_STEPS = 4


@dataclass(frozen=True)
class Signs:
    """Each is larger for a worse fit, and has no unit."""

    stretch: float  # The root mean square of the logarithm of the edges' stretch.
    turn: float  # The same, of how far the normals have turned against the whole.
    gap: float  # The mean distance from the fit to the scan, over the fit's size.
    missed: float  # The root mean square of that from the scan to the fit, likewise.
    doubted: float  # 1 if the fit has a warning with a place, and otherwise 0.
    contested: float = 0.0  # 1 if the search found another placement, or the mirror image, about as good or better.


class Appraisal:
    def __init__(self, result: Result, target: Surface) -> None:
        self.result, self._source = result, (source := result._source)
        self.skin, self.triangles = rows(result.positions, source.representatives), source.triangles
        self._frame = best_similarity(source.vertices, self.skin, source.areas, mirrored=result.mirrored)
        self.normals = self._frame.turn(source.normals)
        rigid, self._index = self.normals, None
        if len(self.triangles):
            self.normals = topology.areas_and_normals(self.skin, self.triangles)[1] * (-1 if result.mirrored else 1)
            self._index = SurfaceIndex(self.skin, self.triangles, self.normals, source.twins)
        self._weights = source.areas * result.covered + TINY
        self._turns, self.stretches = dot(self.normals - rigid, self.normals - rigid), self._stretches()
        self.scan: Scattered = scattered_over(finite_part(target), SCAN_POINTS)
        self.missed = self.gaps_from(self.scan.points)

    def gaps_from(self, points: Array) -> Array:
        return length(points - self._nearest(points)[0])

    def on_skin(self, values: Array) -> Array:
        """Of `values` for the user's vertices."""
        return values[self._source.representatives]

    @property
    def rest(self) -> Array:
        """The skin, in the source's coordinates."""
        return self.on_skin(self._source.user_surface.vertices)

    def _stretches(self) -> Array:
        """Per vertex of the skin, the mean square of the logarithm of its edges' stretch against the whole's."""
        edges = self._source.edges
        now, rest = (length(shape[edges[:, 0]] - shape[edges[:, 1]]) for shape in (self.skin, self._source.vertices))
        strains = np.log((now / self._frame.scale + 1e-9) / (rest + 1e-9))
        strains -= np.average(strains, weights=self._weights[edges].sum(axis=1))
        count = len(self.skin)
        return np.bincount(edges.ravel(), strains.repeat(2) ** 2, count) / np.bincount(edges.ravel(), None, count).clip(
            1
        )

    def _nearest(self, points: Array) -> tuple[Array, Array]:
        """The closest points on the fit, and where they were in the source's own frame."""
        if self._index is None:
            found = tree(self.skin).query(points)[1]
            return self.skin[found], self._source.vertices[found]
        closest = self._index.near(points, np.inf)[1]
        return closest.points, np.einsum(
            "nk,nkd->nd", closest.weights, self._source.vertices[self.triangles[closest.faces]]
        )

    @property
    def size(self) -> float:
        return self._frame.scale

    @property
    def turn(self) -> Array:
        """Of the whole, from the source's coordinates to the target's. It may mirror."""
        return self._frame.rotation @ self._source.world_from_own.rotation.T

    @property
    def radius(self) -> float:
        """The root mean square distance of the fit from its centre."""
        return float(np.sqrt(np.cov(self.skin.T, aweights=self._source.areas, ddof=0).trace()))

    @property
    def figures(self) -> dict[str, float]:
        """In the target's units."""
        covered = self._source.representatives[self.result.covered]
        return {
            "max_stretch": float(self.result.stretch.max()),
            "max_distance": float(self.result.distances[covered].max()),
            "scan_distance": float(self.missed.mean()),
            "max_scan_distance": float(self.missed.max()),
        }

    @property
    def signs(self) -> Signs:
        stretch, turn = (
            float(np.average(array, weights=self._weights)) ** 0.5 for array in (self.stretches, self._turns)
        )
        missed, size = float(np.mean(self.missed**2)) ** 0.5, self.size
        result, verdict = self.result, self.result._state[1].verdict
        contested = float(verdict.looks_mirrored or falling(verdict.margin, CLOSE_MARGINS)) if verdict else 0.0
        return Signs(stretch, turn, result.mean_distance / size, missed / size, float(bool(result.places)), contested)

    def strains_at(self, points: Array) -> Array:
        """Round points of the source: its stretch times its turn. Where that is less, a carried point is truer."""
        source = self._source
        some = np.arange(0, len(self.skin), len(self.skin) // STRAIN_VERTICES + 1)
        places, values = source.vertices[some], np.array([self.stretches[some], self._turns[some]]).T
        strains, variances = np.empty(len(points)), np.square(STRAIN_WIDTHS)[:, None]
        for number, point in enumerate(source.world_from_own.inverse()(points)):
            squares = dot(places - point, places - point)
            weights = np.exp((squares.min() - squares) / (2 * variances)) * source.areas[some]
            strains[number] = np.sqrt((weights @ values / weights.sum(axis=1, keepdims=True) + LEAST_STRAIN).prod())
        return strains

    def carried_back(self, points: Array) -> Array:
        """The points of the source that the fit carries to these of the target. They need not lie on its surface."""
        found = self._source.world_from_own(self._nearest(points)[1])
        best, least = found.copy(), np.full(len(points), np.inf)
        for _ in range(BACKWARD_STEPS + 1):
            places, turns, scales = self.result.carry(found, frames=True)
            better = length(points - places) < least
            best[better], least[better] = found[better], length(points - places)[better]
            found = found + np.einsum("nji,nj->ni", turns, points - places) / scales[:, None]
        return best
