"""Says where a scan shows the figure's skin, and where hair or clothes lie over it."""

import numpy as np
from scipy.special import expit

from ..inputs import Surface, is_finite
from ..mesh import topology
from ..mesh.arrays import Array, falling
from ..mesh.sampling import nearest, tree
from ..registration.prepare.guides.colours import TargetColour, has_colour
from .gaps import SMOOTH, Gaps
from .model import HumanModel

# The log odds of skin are a sum: one term for anywhere, and one for each sign, in proportion to it.
ANYWHERE, BARE, SCALP = 3.5, 3.0, -2.5
DEPTH, FOLDS, ASKEW = -250.0, -12.0, -4.0  # For a metre on the trunk, a radian, and a right angle between the normals.
COLOUR = (-6.0, 2.0)  # For a colour far from the face's, and for the face's own.
HUE, SHADE = 0.12, 0.6  # How far skin may differ from the face: in the logarithms of its redness and its brightness.
GARMENT, GARMENT_REACH = -50.0, 0.12  # For a radian of folds in the whole garment; and its reach in metres.
WORN_WITH = {"calf": ("thigh", "pelvis"), "lowerarm": ("upperarm",), "upperarm": ("clavicle", "spine")}
ISLAND = 0.04  # Square metres.
RIDGE, DETAILED = (0.004, 0.008), 8.0  # Metres on the trunk above plain skin; times this for a radian of its detail.
COHERENCE = 0.02  # Metres on the trunk, over which the odds are averaged.
SURENESS = 2.0  # Times the odds, for an edge that is crisp and has no step.


def skin_of(gaps: Gaps, scan: Surface) -> Array:
    """(S,), from 0 for cover to 1 for skin. Where the scan has no surface, it is as round about."""
    model, places = gaps.figure.model, gaps.figure.world_from_model(gaps.places)
    depths = (gaps.depths / model.fineness**0.5).clip(0, 0.03)
    odds = ANYWHERE + BARE * model.bare + SCALP * model.scalp + DEPTH * depths + ASKEW * (1 - gaps.facing.clip(0))
    colour, weights = _by_colour(gaps, scan, places), gaps.known + 1e-6
    odds += FOLDS * gaps.folds * (1 - model.bare / 2) + GARMENT * _garment_folds(gaps) * model.dressed + colour
    skin = expit(SURENESS * model.blur(COHERENCE)(odds, weights))
    skin *= ~_islands(model, skin > 0.5, colour)
    skin *= plainness(gaps, skin, gaps.depths, slice(None))
    return np.maximum(skin, said_to_be_skin(gaps, scan)) * np.where(gaps.known > 0, gaps.trust, 1)


def said_to_be_skin(gaps: Gaps, scan: Surface) -> Array:
    """(S,), by the user."""
    if scan.skin is None:
        return np.zeros(len(gaps.known))
    finite, places = np.flatnonzero(is_finite(scan.vertices)), gaps.figure.world_from_model(gaps.places)
    return gaps.known * scan.skin[finite[nearest(tree(scan.vertices[finite]), places)[1]]]


def _garment_folds(gaps: Gaps) -> Array:
    """More than bare skin has: far round each vertex, or further out on its limb, since a sleeve has a shoulder."""
    model, rig = gaps.figure.model, gaps.figure.model.rigs["game"]
    weights = (gaps.known + 1e-6) * (1 - model.bare)
    folds, worn = model.blur(GARMENT_REACH)(gaps.folds, weights), 0 * weights
    for outer, inner in WORN_WITH.items():
        both = (
            np.average(gaps.folds, weights=rig.share(outer + side)[model.skin] * weights * model.areas)
            for side in ("_l", "_r")
        )
        worn = np.maximum(worn, min(both) * rig.share(*inner)[model.skin])
    return (np.maximum(folds, worn) - SMOOTH).clip(0)


def plainness(gaps: Gaps, skin: Array, depths: Array, vertices: Array | slice) -> Array:
    """0 where these `depths` over these `vertices` stand out from the `skin` round them, as a beard's edge does."""
    model = gaps.figure.model
    weights = (gaps.known + 1e-6) * skin**2 * falling(gaps.depths / model.fineness, (0.01, 0.03))
    usual, allowed = model.blur(2 * COHERENCE)(gaps.depths, weights), model.fineness * (1 + DETAILED * model.detail)
    return falling((depths - usual[vertices]) / allowed[vertices], RIDGE)


def _islands(model: HumanModel, chosen: Array, colour: Array | float) -> Array:
    """Small pieces of the `chosen` skin in the midst of a garment, where that only lies close."""
    edges = model.edges[chosen[model.edges].all(axis=1)]
    pieces = topology.components(edges[:, 0], edges[:, 1], len(chosen))
    areas, dressed, odds = (np.bincount(pieces, model.areas * each)[pieces] for each in (1, model.dressed, colour))
    return chosen & (areas < ISLAND) & (dressed > 0.9 * areas) & (odds <= 0)


def _by_colour(gaps: Gaps, scan: Surface, places: Array) -> Array | float:
    """Brows and lips are of another colour and still skin, so on the face it says little."""
    if not has_colour(scan):
        return 0.0
    model = gaps.figure.model
    colours = TargetColour(scan).at(places, 0.02 * gaps.figure.world_from_model.scale)
    known = np.isfinite(colours[:, 0]) & (gaps.known > 0.5)
    if not (face := known & (model.face > 0.9) & (gaps.depths < 0.003)).any():
        return 0.0
    red, rest = np.log(np.nan_to_num(colours).clip(0) + 0.02 * colours[face].mean() + 1e-9).T
    hues, shades = (values - np.median(values[face]) for values in (red - rest, red + rest))
    alike = falling(np.hypot(hues / HUE, shades / 2 / SHADE), (0.7, 2))
    is_painted = np.median((red - rest)[face]) > HUE / 2  # Skin is red, and bare stone or a default grey is not.
    return is_painted * known * np.interp(alike, (0, 1), COLOUR) * (1 - 0.8 * model.bare)
