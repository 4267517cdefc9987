"""Moving through the report in Chromium: its list, its detail and its address always agree."""

import shutil

import pytest
from support.browser import DESKTOP, OPEN_LIST, PHONE, SELECTED_ROW, browser, needs_chromium, page
from support.report import named_night, night_rows, one_streak_views, write_rows

__all__ = ["browser", "page"]
pytestmark = needs_chromium


def view(page):
    """The open list, its rows, and the heading of the detail, which is of the selected row."""
    heading, selected = page.text("#detail h2"), page.text(f"{SELECTED_ROW} [data-column=frame]")
    assert selected
    assert heading.endswith(selected)
    return page.all("[role=tab][aria-selected=true]", "node.id")[0], page.column("frame"), heading


def test_5000_streaks_sort_filter_scroll_and_load_their_pictures(tmp_path, page):
    views = one_streak_views()
    frames, streaks = night_rows(100, streaks_per_frame=50)
    streaks[1234]["flags"] = "flashing,saturated"
    streaks[20]["mag"], streaks[30]["mag"] = 9.0, 8.0
    page.open(write_rows(tmp_path, frames, streaks, load_views=lambda *_: views).as_uri())
    assert page.column("snr")[0] == "5,006"
    assert page.value("document.querySelectorAll('*').length") < 2500
    page.click("#sort-streaks-snr")
    assert page.column("snr")[0] == "7.0"
    page.all(f"{OPEN_LIST} .scroller", "(node.scrollTop = 1e9)")
    page.wait_for(f"{OPEN_LIST} .rows", "5,006")
    page.click("#sort-streaks-mag")
    assert page.column("snr")[:2] == ["37.0", "27.0"]
    page.type("find", "F42.")
    assert page.text(".count") == "50 of 5,000 shown"
    page.type("find", "f")
    page.type("snr", "5000")
    assert page.text(".count") == "7 of 5,000 shown"
    page.type("snr", "1")
    page.choose("flag", "flashing")
    assert page.column("snr") == ["1,241"]
    page.wait_for("#detail", "Empty line")
    page.choose("flag", "")
    page.click(SELECTED_ROW)
    page.press("ArrowDown")
    assert page.text("#detail h2") == "Streak 36 in f24.fits"

    shutil.rmtree(tmp_path / "report_files")
    page.open(page.address)
    assert view(page)[2] == "Streak 36 in f24.fits"
    page.wait_for("#detail", "belong in the folder report_files")


def test_back_a_reload_and_a_pasted_address_lead_to_the_same_views(tmp_path, page):
    frames, streaks = night_rows(6)
    page.open(write_rows(tmp_path, frames, streaks[:5]).as_uri())
    seen = [(page.address, view(page))]
    for step in [
        lambda: page.click(f"{OPEN_LIST} .rows .row", "f2"),
        lambda: page.click("#sort-streaks-snr"),
        lambda: page.type("snr", "8.5"),
        lambda: page.press("ArrowDown", "ArrowDown"),
        lambda: page.click("#tab-frames"),
        lambda: page.click(f"{OPEN_LIST} .rows .row", "f5"),  # It has no streak.
    ]:
        step()
        seen.append((page.address, view(page)))
        assert seen[-1][1] != seen[-2][1]
    assert seen[4][1] == ("tab-streaks", ["f2.fits", "f3.fits", "f4.fits"], "Streak 1 in f4.fits")
    page.tab.reload()
    assert view(page) == seen[-1][1]
    for address, expected in seen[-2::-1]:
        page.value("new Promise((done) => (onhashchange = () => done(), history.back()))")
        assert (page.address, view(page)) == (address, expected)

    def paste(address):
        page.value(f"new Promise((done) => (onhashchange = () => done(), location = {address!r}))")

    paste(seen[4][0])
    assert view(page) == seen[4][1]
    assert page.all(f"{OPEN_LIST} [name=snr]", "node.value") == ["8.5"]
    paste("#list=streaks&streaks.row=gone.fits:1&streaks.sort=nonsense&streaks.snr=x")
    assert "gone.fits:1, which is not in this list" in page.text("#notice")
    assert len(view(page)[1]) == 5


def test_an_address_keeps_its_row_when_the_run_grows_to_another_folder(tmp_path, page):
    frames, streaks = night_rows(3)
    page.open(write_rows(tmp_path, frames, streaks).as_uri())
    page.press("ArrowDown")
    address, other = page.address, {"file": "/other/f9.fits"}
    write_rows(tmp_path, [*frames, frames[0] | other], [*streaks, streaks[2] | other])
    assert view(page.open(address))[2] == "Streak 1 in night/f1.fits"


def test_the_detail_is_always_of_a_row_that_the_filters_show(tmp_path, page):
    page.open(named_night(tmp_path).as_uri())
    page.type("find", "f1.")
    assert view(page)[1:] == (["f1.fits"], "Streak 1 in f1.fits")
    page.click("#later")
    assert view(page)[2] == "Streak 1 in f2.fits"
    assert page.all(f"{OPEN_LIST} [name=find]", "node.value") == [""]
    page.type("find", "no such text")
    assert page.text("#detail") == "No row passes the filters."


@pytest.mark.parametrize("size", [DESKTOP, PHONE])
def test_later_stays_under_the_pointer_and_keeps_the_focus(tmp_path, page, size):
    page.tab.resize(*size)
    page.open(named_night(tmp_path).as_uri() + "#list=streaks&streaks.row=f0.fits:1")
    page.value("scrollTo(0, 1e6)")
    place = page.click("#later")
    assert view(page)[2] == "Streak 1 in f1.fits"
    page.click_at(*place)
    assert view(page)[2] == "Streak 1 in f2.fits"
    page.click("#earlier")
    page.press("Enter")
    assert view(page)[2] == "Streak 1 in f0.fits"


@pytest.mark.parametrize("size", [(1400, 600), PHONE])
def test_the_arrows_work_at_once_and_keep_the_selected_row_in_the_window(tmp_path, page, size):
    page.tab.resize(*size)
    page.open(write_rows(tmp_path, *night_rows(40)).as_uri())
    for key, count, name in [("Down", 1, "f38"), ("Down", 25, "f13"), ("Up", 24, "f37")]:
        page.press(*[f"Arrow{key}"] * count)
        assert view(page)[2] == f"Streak 1 in {name}.fits"
        assert page.is_in_sight(SELECTED_ROW)
