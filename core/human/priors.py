"""How people are built, how their joints turn, and what their faces do in a scanner."""

import numpy as np
from scipy import linalg

from ..mesh.arrays import Array, cross, dot, unit
from .figure import WHOLE, Figure
from .model import HumanModel

FINGERS = ("index", "middle", "ring", "pinky")
# By the beginning of a bone's name, in radians: the deviations of its bend, of its turn sideways and of its twist.
FREEDOM = {
    "spine": (0.1, 0.08, 0.1),
    "neck": (0.2, 0.15, 0.3),
    "head": (0.25, 0.15, 0.3),
    "clavicle": (0.15, 0.15, 0.08),
    "upperarm": (1.0, 1.0, 0.7),
    "lowerarm": (0.8, 0.08, 0.3),
    "hand": (0.5, 0.5, 0.9),
    "thumb_01": (0.2, 0.2, 0.15),
    "thumb": (0.2, 0.15, 0.05),
    **dict.fromkeys((f"{finger}_01" for finger in FINGERS), (0.12, 0.12, 0.03)),
    **dict.fromkeys(FINGERS, (0.12, 0.02, 0.02)),
    "thigh": (0.5, 0.3, 0.25),
    "calf": (0.4, 0.04, 0.1),
    "foot": (0.3, 0.2, 0.15),
    "ball": (0.1, 0.01, 0.01),
    "": (1e-4, 1e-4, 1e-4),
}
CURL = 0.4  # The deviation of the bend that a hand's fingers have in common.
OVERSTRETCH = 0.03  # By so much an elbow or a knee may pass straight.
# In twice the log of the odds, for a bare body and a dressed one. A chest is flat unless the scan says otherwise.
BENEFIT_OF_DOUBT = (5.0, 16.0)
EXPRESSION = 0.15  # The deviation of a key's weight,
BLINK = 0.6  # and of the two blinks together.


class Priors:
    """Gaussian, but that a hinge does not bend backwards."""

    def __init__(self, model: HumanModel) -> None:
        self.model, rig = model, model.rigs["game"]
        names, (heads, tails) = rig.names.tolist(), model.mean[rig.ends].transpose(1, 0, 2)
        along, bends = unit(tails - heads), np.tile([1.0, 0, 0], (len(names), 1))
        curls = np.zeros((2, len(names), 3))
        for hand, side in enumerate("lr"):
            elbow = names.index(f"lowerarm_{side}")
            bends[elbow] = cross(along[rig.parents[elbow]], along[elbow])
            fingers = [number for number, name in enumerate(names) if name.startswith(FINGERS) and name[-1] == side]
            bends[fingers] = heads[names.index(f"index_01_{side}")] - heads[names.index(f"pinky_01_{side}")]
            curls[hand, fingers] = CURL
        bends = unit(bends - along * dot(bends, along)[:, None])
        axes = np.stack([bends, cross(along, bends), along], axis=2)
        spreads = np.array([next(FREEDOM[start] for start in FREEDOM if name.startswith(start)) for name in names])
        together = (curls * bends).reshape(2, -1)
        covariance = linalg.block_diag(*(axes * spreads[:, None] ** 2 @ axes.transpose(0, 2, 1)))
        self._pose = np.linalg.inv(covariance + together.T @ together)
        self._hinges = np.array([number for number, name in enumerate(names) if name.startswith(("lowerarm", "calf"))])
        self._bends, above = bends[self._hinges], along[rig.parents[self._hinges]]
        self._straight = -np.arcsin(dot(cross(above, along[self._hinges]), self._bends))
        blinks = BLINK * np.char.startswith(model.scanned_names, "eyeBlink")
        self._expression = np.linalg.inv(EXPRESSION**2 * np.eye(len(blinks)) + np.outer(blinks, blinks))

    def at(self, figure: Figure, build: int | None, firmness: float) -> tuple[Array, Array]:
        """The Hessian and the gradient of half the negative log density. The shape's counts `firmness` times."""
        model, count = self.model, len(figure.coefficients)
        shape = np.eye(count) if build is None else model.build_precisions[build]
        hessian = linalg.block_diag(np.zeros((WHOLE, WHOLE)), self._pose, firmness * shape, firmness * self._expression)
        apart, first = figure.unknowns, WHOLE + figure.angles.size
        apart[first : first + count] -= 0 if build is None else model.build_means[build]
        gradient = hessian @ apart
        for bone, bend, straight in zip(self._hinges, self._bends, self._straight, strict=True):
            if (beyond := figure.angles[bone] @ bend - straight) < 0:
                own = slice(WHOLE + 3 * bone, WHOLE + 3 * bone + 3)
                hessian[own, own] += np.outer(bend, bend) / OVERSTRETCH**2
                gradient[own] += bend * beyond / OVERSTRETCH**2
        return hessian, gradient

    def likelier_build(self, figure: Figure, hessian: Array, gradient: Array, dressed: float) -> int:
        """By Laplace's estimate of the evidence for each, given the `hessian` and `gradient` of the data.

        Lapels and folds pass for forms, so those say the less, the more of the body is `dressed`, from 0 to 1.
        """
        costs = []
        for build, precision in enumerate(self.model.build_precisions):
            whole, slope = map(np.add, (hessian + 1e-6 * np.eye(len(hessian)), gradient), self.at(figure, build, 1))
            apart = figure.coefficients - self.model.build_means[build]
            volume = np.linalg.slogdet(whole)[1] - np.linalg.slogdet(precision)[1]
            costs.append(apart @ precision @ apart - slope @ np.linalg.solve(whole, slope) + volume)
        return int(costs[1] < costs[0] + np.interp(dressed, (0, 1), BENEFIT_OF_DOUBT))
