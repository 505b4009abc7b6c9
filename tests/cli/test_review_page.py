"""review.html, in a real browser."""

import io
import os
import shutil

import numpy as np
import pytest
from PIL import Image

from snugfit.addon.review.page import Entry, page_bytes
from snugfit.addon.review.thumbnails import PALETTE, POINT, SIDE, thumbnails_of, views_of
from snugfit.core import Surface
from snugfit.core.collection.appraisal import Appraisal
from support import ball, joined

ODD_NAMES = ['<img src=x onerror="window.ran=1">', "</script><script>window.ran=1</script>", "Győző & 頭骨 \"'"]


@pytest.fixture(scope="module")
def thumbnails(case, clean):
    target = joined(case.target, ball(0.4, (0, 0, 1.8)))
    return thumbnails_of(Appraisal(clean, target), target, views_of(case.source))


def test_pictures_show_points_where_they_lie_and_what_was_missed_in_red(thumbnails, clean):
    pixels = np.array(Image.open(io.BytesIO(thumbnails.png(clean.positions[::40]))).convert("RGB")).astype(int)
    fit, _, scan, _ = np.hsplit(pixels, 4)
    reds = [(one[..., 0] > 2 * one[..., 1] + 20).mean() for one in (fit, scan)]
    assert pixels.shape == (SIDE, 4 * SIDE, 3) and reds[0] == 0 and 0.02 < reds[1] < 0.1
    dots, bare = (fit == PALETTE[POINT]).all(axis=2), thumbnails.pixels[0]
    assert 10 < dots.sum() / 9 < 30 and (bare[dots] != bare[0, 0]).mean() > 0.85


def test_a_cloud_has_views_and_a_picture(case, clean):
    cloud = Surface(case.target.vertices)
    pixels = thumbnails_of(Appraisal(clean, cloud), cloud, views_of(cloud)).pixels
    assert ((pixels != pixels[0, 0, 0]).mean(axis=(1, 2)) > 0.3).all()


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    names = os.environ.get("SNUGFIT_BROWSER", "chromium"), "chromium-browser", "google-chrome"
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("needs Chromium or Chrome, on the PATH or named in SNUGFIT_BROWSER")
    with api.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path)


def test_a_thousand_scans_are_sorted_found_and_plotted_and_names_stay_text(browser, thumbnails, tmp_path):
    random, picture = np.random.default_rng(0), thumbnails.png(np.zeros((0, 3)))
    entries = [
        Entry(
            name,
            name,
            "ok",
            {"outlier": -number / 100, "crossings": number % 7 * 500},
            [name] * (number < 3),
            [],
            picture,
            random.normal(size=3),
        )
        for number, name in enumerate([*ODD_NAMES, *(f"skull {number}" for number in range(996))])
    ]
    entries = [*entries[::-1], Entry("broken", "", "failed", {}, ["It is cut short."], [])]
    (path := tmp_path / "review.html").write_bytes(page_bytes(ODD_NAMES[0], entries, [0.5, 0.3, 0.2], ODD_NAMES))
    assert path.stat().st_size < 15e6

    page, events = browser.new_page(offline=True), []
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or events.append(request.url))
    for kind in ("pageerror", "console"):
        page.on(kind, lambda event: events.append(event))
    page.goto(path.as_uri())

    def names():
        return page.locator("tbody tr:not([hidden]) th").all_text_contents()

    assert names()[:5] == ["broken", *ODD_NAMES, "skull 0"] and len(names()) == 1000
    assert page.title() == ODD_NAMES[0] and page.evaluate("window.ran") is None
    (image := page.locator("tbody img").first).click()
    assert image.evaluate("image => image.naturalWidth") == 4 * SIDE < image.bounding_box()["width"]
    page.keyboard.press("Escape")

    page.get_by_text("Scan", exact=True).click()
    assert names()[-3:] == ["skull 993", "skull 994", "skull 995"]
    (heading := page.locator("thead").get_by_text("Crossings")).click()
    heading.click()
    crossings = page.locator("tbody td:nth-child(4)").all_text_contents()
    assert crossings[0] == "0" and crossings[-2:] == ["3,000", ""]
    page.fill("#find", "CUT SHORT")
    assert names() == ["broken"]

    assert page.locator("circle").count() == 999
    page.select_option("#across", index=2)
    furthest = max(entries[:-1], key=lambda entry: entry.scores[2])
    places = page.locator("circle").evaluate_all("all => all.map(one => one.cx.baseVal.value)")
    page.locator("circle").nth(int(np.argmax(places))).click()
    assert page.locator("tr.chosen th").text_content() == furthest.name and page.locator("tr.chosen").is_visible()
    assert not events
