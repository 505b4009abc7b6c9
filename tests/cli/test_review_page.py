"""review.html, in a real browser."""

import csv
import io
import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from snugfit.addon.cli.main import main
from snugfit.addon.review.decisions import read_decisions
from snugfit.addon.review.models import models_of
from snugfit.addon.review.page import COLUMNS, About, Entry, Marks, page_bytes
from snugfit.addon.review.thumbnails import PALETTE, POINT, SIDE, thumbnails_of, views_of
from snugfit.core import Surface
from snugfit.core.collection.appraisal import Appraisal
from snugfit.core.files.points import parse_points
from support import ball, joined
from tools import models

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


@pytest.fixture
def page(browser):
    """At the least width that must do. It may ask for nothing, and say nothing."""
    page, events = browser.new_page(offline=True, viewport={"width": 1024, "height": 700}), []
    page.on(
        "request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or events.append(request.url)
    )
    for kind in ("pageerror", "console"):
        page.on(kind, lambda event: events.append(event))
    page.on("dialog", lambda dialog: dialog.accept())
    yield page
    page.close()
    assert not events


def names(page):
    return page.locator("tbody tr:not([hidden]) .name").all_text_contents()


def drawn(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.locator("#scan").evaluate("canvas => canvas.toDataURL()")


def saved(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value


@pytest.fixture(scope="module")
def thousand(case, clean, thumbnails, tmp_path_factory):
    random, picture = np.random.default_rng(0), thumbnails.png(np.zeros((0, 3)))
    found = models_of(Appraisal(clean, case.target), case.target, views_of(case.source)[0])
    marks = Marks(clean.positions[::100], case.vertices[::100], *np.ones((2, 16)) / 50)
    figures = dict.fromkeys(COLUMNS, 0.0123)
    entries = [
        Entry(
            name,
            f"{number}.ply",
            "ok",
            figures | {"outlier": -number / 100, "crossings": number % 7 * 500} if number != 5 else {"outlier": -0.05},
            [name * 9] * (number < 3),
            [],
            picture,
            random.normal(size=4),
            mirrored=number == 4,
            marks=marks,
            models=lambda: found,
        )
        for number, name in enumerate([*ODD_NAMES, *(f"skull {number}" for number in range(996))])
    ]
    entries = [*entries[::-1], Entry("broken", "", "failed", {}, ["It is cut short."], [])]
    about = About(
        ODD_NAMES[0], [0.4, 0.3, 0.2, 0.1], ODD_NAMES, "metres", {"side": ODD_NAMES[1]}, ODD_NAMES * 5 + ["x"]
    )
    (path := tmp_path_factory.mktemp("page") / "review.html").write_bytes(page_bytes(about, entries))
    return path, entries


def test_a_thousand_scans_fit_a_small_window_are_sorted_and_found_and_names_stay_text(page, thousand):
    assert thousand[0].stat().st_size < 30e6
    page.goto(thousand[0].as_uri())
    assert names(page)[:5] == ["broken", *ODD_NAMES, "skull 0"] and len(names(page)) == 1000
    assert page.title() == ODD_NAMES[0] and page.evaluate("document.documentElement.scrollWidth") <= 1024
    page.get_by_text("Scan", exact=True).click()
    assert names(page)[-3:] == ["skull 993", "skull 994", "skull 995"]
    (heading := page.locator("thead").get_by_text("Crossings")).click()
    heading.click()
    crossings = page.locator("tbody td:nth-last-child(2)").all_text_contents()
    assert crossings[0] == "0" and crossings[-3:] == ["3,000", "", ""]
    for words, wanted in (("CUT SHORT ", ["broken"]), ("mirrored", ["skull 1"]), ("femur", [])):
        page.fill("#find", words)
        assert names(page) == wanted
    assert page.text_content("#found") == "Nothing matches." and page.evaluate("window.ran") is None


def test_the_plot_leads_to_rows_and_back_takes_a_table_and_is_saved(page, thousand, tmp_path):
    page.goto(thousand[0].as_uri())
    page.select_option("#across", index=2)
    furthest = max(thousand[1][:-1], key=lambda entry: entry.scores[2])
    places = page.locator("circle").evaluate_all("all => all.map(one => one.cx.baseVal.value)")
    page.locator("circle").nth(int(np.argmax(places))).click()
    assert len(places) == 999 and page.locator("tr.chosen .name").text_content() == furthest.name
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    assert (
        page.evaluate("document.activeElement.matches('circle.chosen') && document.activeElement.textContent")
        == furthest.name
    )
    for key in ("ArrowLeft", "Enter"):
        page.keyboard.press(key)
    assert (
        page.evaluate("document.activeElement.matches('.name') && document.activeElement.textContent") != furthest.name
    )

    rows = [f'"{"<b>ő" if number % 2 else "Pan; troglodytes"}";{number}.ply;{number},5' for number in range(900)]
    (table := tmp_path / "mine.csv").write_text("\r\n".join(["species;file;age", *rows]), "utf-16")
    page.set_input_files("#table", table)
    page.get_by_text("The table names 900 of 999 scans.").wait_for()
    svg = ElementTree.parse(saved(page, page.locator("#save-plot")).path()).getroot()
    assert {"species", "<b>ő", "Pan; troglodytes", "none", "PC3 (20%)", "0"} <= {each.text for each in svg.iter()}
    assert len({dot.get("fill") for dot in svg.findall("{*}circle")}) == 3

    page.goto("about:blank")
    page.go_back()
    page.wait_for_timeout(100)
    assert page.input_value("#across") in page.locator("#plot text").all_text_contents()


def test_the_keyboard_steps_through_the_specimens_in_3d_and_a_reload_loses_nothing(page, thousand):
    page.goto(thousand[0].as_uri())
    page.locator(".name").first.press("Enter")
    page.get_by_text("broken (1 of 1000)").wait_for()
    page.keyboard.press("ArrowRight")
    page.get_by_text(f"{ODD_NAMES[0]} (2 of 1000)").wait_for()
    pictures = [drawn(page)]
    for act in (
        lambda: page.keyboard.press("Shift+ArrowLeft"),
        lambda: page.get_by_text("Stretch", exact=True).last.press("Enter"),
    ):
        act()
        pictures.append(drawn(page))
    assert len(set(pictures)) == 3
    page.locator("#points button").nth(3).press("Enter")
    drawn(page)
    for key in ("l", "r", "Escape"):
        page.keyboard.press(key)
    page.reload()
    assert page.locator(".decided").nth(1).text_content() == "rejected, 1 moved" and page.evaluate("window.ran") is None
    assert "not saved" in page.locator(".unsaved").first.text_content()


@pytest.mark.parametrize("command", ["landmark", "batch"])
def test_a_point_that_is_dragged_and_a_rejection_are_in_the_next_runs_tables(page, tmp_path, command, capfd):
    template, out = models.make_case(models.lopsided, models.lopsided, 16, 500), tmp_path / "out"
    source = models.write_ply(tmp_path / "template.ply", template.source)
    rows = [f"p{number},{x},{y},{z}" for number, (x, y, z) in enumerate(template.vertices[::150])]
    source.with_suffix(".csv").write_text("\n".join(["name,x,y,z", *rows]))
    (scans := tmp_path / "scans").mkdir()
    for number in range(4):
        scan = models.moved(models.make_case(models.lopsided, models.kinsman(number / 3, 0), 4, 5000), number, 30, 50)
        models.write_ply(scans / f"scan{number}.ply", scan.target)
    words = [command, source, scans, "-o", out, "--no-find-features", "--jobs", "1"]
    words += ["--points", source.with_suffix(".csv")] * (command == "batch")

    def run():
        assert main(list(map(str, words))) == 0
        table = csv.DictReader((out / "points.csv").open(encoding="utf-8-sig"))
        return {(row["scan"], row["name"]): np.array([row[axis] for axis in "xyz"], float) for row in table}

    before = run()
    page.goto((out / "review.html").as_uri())
    page.locator(".name", has_text="scan1").click()
    page.locator("#points button", has_text="p4").click()
    drawn(page)
    box = page.locator("#scan").bounding_box()
    page.mouse.move(x := box["x"] + box["width"] / 2, y := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(x + 60, y, steps=4)
    page.mouse.up()
    shown = np.array(page.text_content("#place").split(","), float)
    page.keyboard.press("Escape")
    page.locator(".name", has_text="scan2").click()
    page.get_by_role("button", name="Reject").click()
    saved(page, page.locator("dialog .save")).save_as(out / "review (1).json")

    for _ in range(2):
        after = run()
        moved = after.pop(("scan1", "p4"))
        assert np.linalg.norm(moved - shown) < 0.1 and 2 < np.linalg.norm(moved - before["scan1", "p4"]) < 6
        assert {name for name, _ in after} == {"scan0", "scan1", "scan3"}
        assert all(np.array_equal(point, before[name]) for name, point in after.items())
        assert "scan2" not in (out / "points.csv").read_text() + (out / "pc_scores.csv").read_text()
        assert np.allclose(parse_points(out / "scan1.points.csv").positions[4], moved)
    assert "rejected" in (out / "summary.csv").read_text() and "by hand" not in capfd.readouterr().out

    # What was decided on another file does not hold for this one.
    shutil.copy(scans / "scan0.ply", scans / "scan2.ply")
    assert ("scan2", "p4") in run() and "has changed since it was reviewed" in (out / "summary.csv").read_text()
    (out / "review (1).json").unlink()
    assert np.array_equal(run()["scan1", "p4"], before["scan1", "p4"])
    assert np.allclose(parse_points(out / "scan1.points.csv").positions[4], before["scan1", "p4"])
    (out / "review.json").write_text("{")
    assert main(list(map(str, words))) == 1 and "not as the review page saves it" in capfd.readouterr().err


def test_the_first_format_of_decisions_still_opens(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "stored/v1.review.json", tmp_path / "review.json")
    found = read_decisions(tmp_path).specimens
    places, lost = found["Győző"].places(["nasion", "bregma"])
    assert (found["skull12"].verdict, lost) == ("rejected", ["lambda"]) and places[1].tolist() == [1.2, 30.5, 8]
