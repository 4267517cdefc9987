"""Giving verdicts in Chromium: each lands on the row that was selected when its key was pressed."""

import shutil
from contextlib import closing
from dataclasses import replace

import pytest
from support.browser import (
    OPEN_LIST,
    PHONE,
    SELECTED_ROW,
    Page,
    browser,
    needs_chromium,
    page,
)
from support.report import served
from support.runs import InlinePool, detect, review, wait_until, write_frame

from streaks.frames.frame import FrameError
from streaks.runs import startup
from streaks.runs.store.database import Store
from streaks.runs.tasks import revising
from streaks.tables.ecsv import read_tables

__all__ = ["browser", "page"]
pytestmark = needs_chromium

# Frames a to e have a streak, and f and g a candidate, with these probabilities.
PROBABILITIES = {"a": 0.999, "b": 0.9, "c": 0.55, "d": 0.7, "e": 0.95, "f": 0.4, "g": 0.001}
BY_DOUBT = "cfdbea"
F_ENDS = (55, 15, 65, 110)


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("searched")
    for number, name in enumerate(PROBABILITIES):
        write_frame(folder / f"night/{name}.fits", number)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(startup, "open_pool", lambda *_: InlinePool())
        detect(folder / "night", out=folder / "out")
    with closing(Store(folder / "out")) as store, store.transaction(alone=True):
        for number, address in enumerate(store.addresses("1")):
            outcome, name = store.outcome(address), address.file.path.stem
            (row,) = outcome.streaks
            row = row | {"probability": PROBABILITIES[name], "snr": 60.0 - number}
            outcome = replace(outcome, streaks=[row], rejected=[])
            if name in "fg":
                row = {key: row[key] for key in ("x0", "y0", "x1", "y1", "fwhm", "snr")}
                row |= {"reason": "patch", "probability": PROBABILITIES[name]}
                measures = outcome.measures | {"n_streaks": 0}
                outcome = replace(outcome, streaks=[], rejected=[row], measures=measures)
            store.record(outcome)
    return folder


@pytest.fixture
def server(searched, tmp_path, page):
    with served(shutil.copytree(searched / "out", tmp_path / "out")) as server:
        page.open(server.url)
        yield server


def stored(server, page):
    """The verdicts in the tables, once the page has nothing left to save."""
    page.value("queue")
    tables = read_tables(server.session.folder)
    return {
        row["file"][-6] + suffix: row["verdict"]
        for table, suffix in ((tables.streaks, ""), (tables.rejected, " candidate"))
        for row in table
        if row["verdict"]
    }


def listed(page):
    return "".join(name[0] for name in page.column("frame"))


def selected(page):
    return page.text(f"{SELECTED_ROW} [data-column=frame]")[0]


def test_it_opens_on_the_most_doubtful_and_counts_what_is_left(server, page):
    assert (listed(page), selected(page), page.text("#left")) == (BY_DOUBT, "c", "6 of 6 left")
    page.press("t", "f")
    assert page.column("verdict") == ["true", "false", "", "", "", ""]
    assert page.text("#left") == "4 of 6 left"
    page.choose("verdict", "none")
    page.press("f")  # with the focus on that list of choices, where it could mean "false"
    assert (listed(page), selected(page)) == ("bea", "b")
    assert stored(server, page) == {"c": "true", "f candidate": "false", "d": "false"}
    assert selected(page.open(server.url)) == "b"


def test_undo_takes_back_the_last_actions_in_order(server, page):
    review(server.session.folder, "--accept", "b.fits:1", "--accept", "e.fits:1")
    page.open(server.url + "#list=streaks")
    page.press("f", "u")
    page.wait_for("#status", "Undone: a.fits:1 has no verdict")
    assert (stored(server, page), selected(page)) == ({"b": "true", "e": "true"}, "a")

    page.press("f", "f", "t", "ArrowDown", "c")
    steps = [
        ("e", {"a": "false", "b": "false", "c": "true", "e": "true"}),
        ("c", {"a": "false", "b": "false", "e": "true"}),
        ("b", {"a": "false", "b": "true", "e": "true"}),
        ("a", {"b": "true", "e": "true"}),
    ]
    assert stored(server, page) == {"a": "false", "b": "false", "c": "true"}
    page.tab.reload()
    for name, verdicts in steps:
        page.press("u")
        assert (selected(page), stored(server, page)) == (name, verdicts)
    page.press("u")
    assert "nothing to undo" in page.text("#status")


def test_after_sorting_or_filtering_a_visible_row_is_judged(server, page):
    page.click("#tab-streaks")
    page.click("#sort-streaks-snr")
    page.press("t")
    assert stored(server, page) == {"e": "true"}
    page.type("find", "b.fits")
    page.press("Enter", "f")
    assert stored(server, page) == {"e": "true", "b": "false"}
    page.type("find", "none of them")
    page.press("Enter", "t")
    assert "Select a streak" in page.text("#status")
    assert stored(server, page) == {"e": "true", "b": "false"}


def test_keys_pressed_during_a_measurement_land_on_the_rows_that_were_selected(server, page):
    page.press("ArrowDown")
    with server.session.busy:
        page.press("t", "t", "ArrowDown", "f", "t", "u")
        page.wait_for("#status", "Measuring f.fits:r1")
        assert page.column("verdict") == ["", "true", "true", "", "false", ""]
        page.wait_for("#detail", "Cut-out")
    assert stored(server, page) == {"f": "true", "f candidate": "true", "d": "true", "e": "false"}
    assert page.column("verdict") == ["", "true", "true", "", "false", ""]


def test_space_after_a_click_and_a_double_click_give_no_second_verdict(server, page):
    page.click("#key-F")
    page.press(" ", "Enter")
    assert stored(server, page) == {"c": "false"}
    page.click("#key-F", times=2)
    assert stored(server, page) == {"c": "false", "f candidate": "false"}


def test_accepting_keeps_the_order_the_filter_and_the_place(server, page):
    page.click("#sort-doubtful-frame")
    page.click("#sort-doubtful-frame")
    page.type("snr", "54")
    page.value("window.isSamePage = true")
    page.press("t")
    page.wait_for("#status", "f.fits:1 was measured and added")
    assert (listed(page), selected(page), page.text("#tab-streaks small")) == ("fedcba", "e", "6")
    assert page.value("[window.isSamePage, document.activeElement.value]") == [True, "54"]
    page.click("#status .link")
    page.wait_for("#detail", "A person drew it, or accepted it")
    page.wait_for("#detail", "Light curve")


def test_a_second_tab_keeps_up_and_says_what_it_did(server, page, browser):
    second = Page(browser.new_tab()).open(server.url + "#list=rejected")
    second.value("void (refreshIfStale = () => {})")  # It stays as stale as between two polls.
    page.press("ArrowDown", "t")
    page.wait_for("#status", "was measured and added")
    second.press("f")
    second.wait_for("#status", "Saved: f.fits:r1 is false.")
    assert second.text("#tab-streaks small") == "6"
    second.tab.close()
    page.wait_for(f"{OPEN_LIST} .rows", "false")
    page.press("u")
    page.wait_for("#refusals", "Not undone: f.fits:r1: it has been changed elsewhere")
    assert stored(server, page) == {"f": "false", "f candidate": "false"}


def test_a_refusal_stays_in_sight_and_leaves_no_verdict(server, page, monkeypatch):
    def refuse(*_, **__):
        raise FrameError("there is no light along it")

    monkeypatch.setattr(revising, "measure_line", refuse)
    page.tab.resize(*PHONE)
    page.press("ArrowDown", "t", "f")
    page.wait_for("#status", "d.fits:1 is false")
    assert "Not saved: f.fits:r1: there is no light along it" in page.text("#refusals")
    assert page.is_in_sight("#refusals p")
    assert page.column("verdict")[:3] == ["", "", "false"]
    page.press("u", "u")
    assert stored(server, page) == {}
    page.click("#refusals .link")
    assert page.text("#refusals") == ""


def test_a_line_is_drawn_on_a_zoomed_board_and_undone_without_the_file(server, page, searched):
    def on_screen(x, y):
        code = f"(m => [m.e + m.a * {x}, m.f - m.d * {y}])(node.getScreenCTM())"
        return page.all("#board svg", code)[0]

    page.press("ArrowDown", "d")
    page.wait_for("#board", "f.fits: the first end, 64.0, 64.0. Zoom 1")
    page.press("t", "+", "+")  # On the board, T is no verdict.
    page.wait_for("#board", "Zoom 4")
    page.press("-", "-")
    before = on_screen(*F_ENDS[:2])
    page.tab.wheel(*before, -200)
    wait_until(lambda: "Zoom 1" + chr(0xD7) not in page.text("#board"))
    assert on_screen(*F_ENDS[:2])[1] == pytest.approx(before[1], abs=2)
    page.click_at(*on_screen(*F_ENDS[:2]), times=2)
    for _ in range(2):
        page.tab.drag((700, 200), (700, 800))
    page.wait_for("#board", "the other end")
    page.click_at(*on_screen(*F_ENDS[2:]))
    page.wait_for("#status", "f.fits:1 was measured and added")
    assert (stored(server, page), selected(page)) == ({"f": "true"}, "f")
    drawn = read_tables(server.session.folder).streaks[-1]
    assert [drawn[end] for end in ("x0", "y0", "x1", "y1")] == pytest.approx(F_ENDS, abs=2)

    (searched / "night").rename(searched / "away")
    try:
        page.click("#status .link")
        page.press("c")
        assert stored(server, page) == {}
        page.press("u")
        assert stored(server, page) == {"f": "true"}
        page.press("u")
        page.wait_for("#status", "Undone: the line in f.fits")
        assert (stored(server, page), page.text("#tab-streaks small")) == ({}, "5")
        page.press("d")
        page.wait_for("#refusals", "is gone")
    finally:
        (searched / "away").rename(searched / "night")
