"""What the user has placed stays, and only what has a side is mirrored."""

import numpy as np
import pytest

from snugfit.core import Fitter, Settings, Surface, fit
from support import apart, grid, needs_shared
from tools import characters, models, scoring, specimens

HEIGHTS = {"arc": lambda x, y: 0.5 * x**2, "saddle": lambda x, y: 0.4 * (x**2 - y**2)}


@pytest.mark.parametrize("name", HEIGHTS)
def test_a_sheet_on_a_bent_one_keeps_its_size(name):
    (flat, quads), (wide, fine) = grid(20), grid(50, 1.3)
    bent, scan = (points + np.outer(HEIGHTS[name](*points.T[:2]), (0, 0, 1)) for points in (flat, wide))
    positions = fit(Surface(flat, quads), Surface(scan, fine)).positions
    assert 0.85 < positions.std(axis=0).sum() / bent.std(axis=0).sum() < 1.1 and apart(positions, bent).mean() < 0.2


@pytest.mark.parametrize("seed", range(3))
def test_a_crate_that_lies_on_its_scan_is_not_turned(seed):
    def crate(cuts):
        directions, quads, _ = models.quad_sphere(cuts)
        return directions / np.abs(directions).max(axis=1, keepdims=True) * (1, 0.7, 0.5), quads

    random, ((coarse, quads), (fine, faces)) = np.random.default_rng(seed), map(crate, (10, 30))
    growth, waves = random.uniform(0.85, 1.15, 3), random.normal(size=(4, 3))
    truth, scan = (points * growth + 0.08 * np.sin(points @ waves[:3] + waves[3]) for points in (coarse, fine))
    assert apart(fit(Surface(coarse, quads), Surface(scan, faces)).positions, truth).mean() < 0.1


@needs_shared
def test_a_skirt_stays_on_the_hips_that_wear_it():
    character = characters.shared_character()
    skirt = character.parts["skirt"]
    positions = fit(Surface(skirt, character.parts["skirt_quads"]), character.case.source).positions
    up = np.ptp(character.case.vertices, axis=0).argmax()
    assert abs(positions[:, up].mean() - skirt[:, up].mean()) < 0.15 * np.ptp(skirt[:, up])


@needs_shared
def test_a_femur_of_the_other_side_is_mirrored():
    names = next(pair for pair in specimens.pair_names("femurs") if not specimens.same_side(*pair))
    pair = specimens.pair("femurs", *names)
    result = fit(pair.source, pair.target)
    assert result.mirrored and not result.warnings and pair.error(result.positions) < 8


@needs_shared
@pytest.mark.parametrize("allowed", [True, False])
def test_a_scanned_face_is_not_mirrored_even_onto_its_mirror_image(allowed):
    face = scoring.read_scan(scoring.SHARED / "real/faces/meshmonk-scan.ply")
    image = Surface(face.vertices * (-1, 1, 1), face.faces[:, ::-1])
    result = fit(face, image, settings=Settings(allow_mirror=allowed))
    assert not result.mirrored and "mirror" not in " ".join(result.warnings)


def test_a_rigged_source_is_never_mirrored():
    case = models.make_case(models.lopsided, lambda directions: models.lopsided(directions) * (-1.05, 1, 1), 14, 3000)
    plain, rigged = (Fitter(case.source, rigged=is_rigged).fit(case.target) for is_rigged in (False, True))
    assert plain.mirrored and not rigged.mirrored and "mirror" not in " ".join(rigged.warnings)
