"""What the report shows, in headless Chromium, opened from disk with no network."""

import re
import shutil
from dataclasses import replace
from itertools import pairwise

import pytest
from support.browser import OPEN_LIST, PHONE, browser, needs_chromium, page
from support.report import (
    MARKUP,
    decoded,
    named_night,
    night_rows,
    one_streak_views,
    served,
    true_result,
    write_rows,
)
from support.runs import detect, invoke, pool, wait_until, write_frame
from support.series import dot_series, followed, series, write_series

from streaks.export.comparisons import Comparisons
from streaks.report.views import frame_views
from streaks.simulation import Observation, Scene
from streaks.tables.ecsv import read_tables
from streaks.vetting.finding import Rejected
from streaks.vetting.reasons import Reason

__all__ = ["browser", "page", "pool"]
pytestmark = needs_chromium


def picture_widths(page, selector):
    return page.value(f"""Promise.all([...document.querySelectorAll({selector!r})].map((node) => {{
      const image = Object.assign(new Image(), {{ src: node.getAttribute("href") ?? node.src }});
      return image.decode().then(() => image.naturalWidth);
    }}))""")


def plots_without_a_sentence(page):
    captions = page.all("#detail figure", "node.querySelector('figcaption').lastChild.textContent")
    assert captions
    return [caption for caption in captions if not re.fullmatch(r"[A-Z].{15,}\.", caption)]


def test_a_run_shows_every_view_of_its_streak_and_the_cause_of_its_failure(tmp_path, pool, page):
    night, out = tmp_path / "night", tmp_path / "out"
    night.mkdir()
    scene = Scene((300, 400))
    scene.add_stars(60)
    scene.add_streak(100, 100, 299, 199, snr=16)
    scene.write(night / f"{MARKUP}.fits", Observation(centre_deg=(150, -0.5)))
    (night / "broken.fits").write_text("not a frame")
    detect(night, out=out, options=["--no-report"], status=1)
    assert not (out / "report.html").exists()
    shutil.rmtree(night)
    assert invoke("report", out).exit_code == 0

    page.open((out / "report.html").as_uri())
    assert page.column("frame") == [f"{MARKUP}.fits"]
    assert re.search(r"(10:00:0|09:59:5)\d\.\d\d \u221200:(30|29):", page.text("#detail"))
    assert "2025-03-01 23:00:05.000 UTC" in page.text("#detail")
    assert re.match(r"broken\.fits.*FITS", page.text("#failed"))
    images = picture_widths(page, "#detail image")
    curves = page.all(".cross .curve, .light .dots, .trace .curve", "node.getBBox().width")
    assert (len(images), len(curves)) == (4, 3)
    assert min(images) > 50
    assert min(curves) > 150
    middle = "((box) => [box.x + box.width / 2, -box.y - box.height / 2])(node.getBBox())"
    assert page.all(".frame .mark", middle)[0] == pytest.approx([199.5, 149.5], abs=10)
    assert plots_without_a_sentence(page) == []


def test_alarms_and_rejections_are_shown_and_all_text_stays_text(tmp_path, page):
    markup = f"</script>{MARKUP}"
    frames, streaks = night_rows(30)
    for frame in frames:
        frame |= {"camera": markup, "filter": markup, "flags": markup}
    frames.append({"file": "/night/z", "hdu": 0, "plane": 0, "status": "failed", "message": markup})
    rejected = [
        streaks[3] | {"reason": "cosmic_ray", "evidence": 41.5},
        streaks[4] | {"reason": markup},
    ]
    alarm = frames[10] | {"raised_file": "/night/f12.fits", "ended_file": "/night/f20.fits"}
    alarm |= {"raised_time": frames[12]["time_mid"], "message": "Cloud", "n_frames": 10}
    views = one_streak_views()
    page.open(write_rows(tmp_path, frames, streaks, rejected, [alarm], lambda *_: views).as_uri())
    assert re.search("Cloud.*f10.fits.*f12.fits.*, over after 10 ", page.text("#alarms"), re.DOTALL)
    assert page.text("#failed") == f"z{markup}"
    shade = page.box("#timeline .shade")
    for side, name in ("left", "f10.fits"), ("right", "f19.fits"):
        page.tab.point(shade[side], shade["top"] + 20)
        page.wait_for(".tip b", name)
    page.click_at(shade["right"], shade["top"] + 20)
    assert page.text("#detail h2") == "f19.fits"
    page.press("ArrowLeft")
    assert len(page.all("#detail .sky .rejected .mark")) == 2
    assert page.column("reason") == [markup, "cosmic ray"]
    assert page.column("evidence") == ["", "41.5"]
    assert page.all("img") == []
    assert page.value("document.title") == "Streak report · 1 March 2025"


@pytest.mark.parametrize("n_frames", [0, 1])
def test_a_run_with_no_streak_and_no_time_says_so(tmp_path, page, n_frames):
    frames, _ = night_rows(n_frames, streaks_per_frame=0)
    page.open(write_rows(tmp_path, [frame | {"time_mid": None} for frame in frames]).as_uri())
    page.click("#tab-streaks")
    page.press("ArrowDown")
    assert "No streak was found." in page.text("body")
    assert page.text("#detail") == "This list is empty."
    assert ("Frame quality" in page.text("body")) == bool(n_frames)
    assert "NaN" not in str(page.all("path", "node.getAttribute('d')"))


def test_every_reason_and_every_flag_of_the_manual_gets_a_sentence(tmp_path, page, repository):
    manual = "".join((repository / f"docs/{n}.md").read_text() for n in ("output", "measurements"))
    tables = re.findall(r"^\| Flag \|.*\n((?:\|.*\n)+)", manual, re.MULTILINE)
    flags = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", "".join(tables), re.MULTILINE)))
    flags += ["stacked", "predicted", "on_trail", "blended"]
    assert len(flags) > 20
    frames, (streak,) = night_rows(1)
    rejected = [streak | {"reason": reason.value, "evidence": 4.1} for reason in Reason]
    page.open(
        write_rows(tmp_path, frames, [streak | {"flags": ",".join(flags)}], rejected).as_uri()
    )
    lines = page.all(".explanations li", "[...node.childNodes].map((part) => part.textContent)")
    page.click("#tab-rejected")
    assert "the odds are 60 to 1 against a streak" in page.text("#detail")
    for _ in Reason:
        lines += page.all(".explanations li", "[...node.childNodes].map((n) => n.textContent)")
        page.press("ArrowDown")
    assert [line[0].replace(" ", "_") for line in lines] == [*flags, *Reason]
    assert [line for line in lines if not re.fullmatch(r"[A-Z].{20,}\.", line[-1])] == []
    page.click("#quality summary")
    assert len(page.all("#bands dd")) == len(page.all("#timeline .band")) == 6


def test_a_doubtful_candidate_is_shown_beside_an_empty_line(tmp_path, page):
    frames, (line,) = night_rows(1)
    likely = Rejected(100, 100, 400, 200, 3, 8, "patch", -0.7, probability=0.4)
    unlikely = replace(likely, x0=120, snr=7, probability=0.001)
    views = frame_views(true_result(Scene(), rejected=[likely, unlikely]))
    rejected = [line | vars(candidate) for candidate in (likely, unlikely)]
    page.open(write_rows(tmp_path, frames, [], rejected, load_views=lambda *_: views).as_uri())
    page.click("#tab-rejected")
    assert page.column("probability") == ["40%", "<1%"]
    assert "2 to 1 on a streak" in page.text("#detail")
    assert len(picture_widths(page, ".cutout image, .enhanced image, .control image")) == 3
    page.press("ArrowDown")
    assert page.all("#detail figcaption b") == ["Frame", "Close-up"]


def test_an_object_is_named_linked_and_found_by_any_text_that_is_shown(tmp_path, page):
    page.open(named_night(tmp_path).as_uri())
    assert "1\ntrack" in page.text("#glance")
    assert page.text("#objects") == f"Named: 25544 ISS (ZARYA) (3), 7 {MARKUP} (1)"
    cut = page.all(f"{OPEN_LIST} [data-column=flags]", "node.scrollWidth > node.clientWidth")
    assert cut == [False] * 6
    page.click("#objects .link", "25544")
    assert page.column("object") == ["25544 ISS (ZARYA)"] * 3
    assert re.search(r"25544 ISS \(ZARYA\)\s+Track\s+1, streak 3 of 3", page.text("#detail"))
    page.choose("object", "")
    for words, shown in [
        ("zarya 9.0", ["f2.fits"]),
        ("end1 faded", ["f0.fits"]),
        ("end1_faded", ["f0.fits"]),
        ("22:00:40", ["f4.fits"]),
        ("13.7", ["f5.fits"]),
    ]:
        page.type("find", words)
        assert page.column("frame") == shown


def test_failed_frames_have_places_of_their_own_and_skipped_ones_are_counted(tmp_path, page):
    frames, streaks = night_rows(12, streaks_per_frame=0)
    broken = [0, 4, 5, 10, 11]
    for n in broken:
        frames[n] = frames[n] | {"status": "failed", "message": "cut short", "time_mid": None}
    dark = {"hdu": 0, "plane": 0, "status": "skipped", "message": "a dark frame"}
    frames += [dark | {"file": f"/night/dark{n}.fits"} for n in range(3)]
    page.open(write_rows(tmp_path, frames, streaks).as_uri())
    assert "3\nskipped\n5\nfailed" in page.text("#glance")
    assert page.text("#skipped") == "3 frames skippeda dark frame"

    def places(selector):
        path = page.all(selector, "node.getAttribute('d')")[0]
        return list(map(float, re.findall(r"M([\d.]+),", path)))

    good, failed = places("#timeline .dots"), places("#timeline .tick.failed")
    assert min(abs(x - other) for x in failed for other in good) > 5
    page.all("#timeline", "node.scrollIntoView()")
    timeline, marks = page.box("#timeline svg"), page.box("#timeline .tick.failed")
    for n, x in zip(broken, failed, strict=True):
        page.tab.point(timeline["left"] + x, marks["top"] + 10)
        page.wait_for(".tip b", f"f{n}.fits")
    page.click("#glance button", "3")
    assert page.column("frame") == ["dark0.fits", "dark1.fits", "dark2.fits"]


def test_nothing_is_cut_off_on_a_phone_and_several_dates_keep_their_times(tmp_path, page):
    page.tab.resize(*PHONE)
    page.open(named_night(tmp_path, last_time="2025-03-04T01:02:03.000").as_uri())
    assert page.column("time")[:2] == ["2025-03-04 01:02:03", "2025-03-01 22:00:40"]
    is_cut = """node.getBoundingClientRect().right > node.closest(".scroller").clientWidth
      + node.closest(".scroller").getBoundingClientRect().left + 0.5
      || (node.matches(".number") && node.scrollWidth > node.clientWidth)"""
    for tab in "streaks", "frames":
        page.click(f"#tab-{tab}")
        assert set(page.all(f"{OPEN_LIST} .row > *", is_cut)) == {False}
        rows = page.all(f"{OPEN_LIST} .row", "node.getBoundingClientRect().toJSON()")
        assert all(row["bottom"] <= below["top"] + 0.5 for row, below in pairwise(rows))
        assert page.value("document.documentElement.scrollWidth <= innerWidth")
    page.all("#timeline", "node.scrollIntoView()")
    band = page.box("#timeline .band")
    for share, name in (0.05, "f0.fits"), (0.42, "f2.fits"), (0.95, "f5.fits"):
        page.tab.point(band["left"] + share * band["width"], band["top"] + 10)
        page.wait_for(".tip b", name)
        assert 0 <= page.box(".tip")["left"] < page.box(".tip")["right"] <= page.value("innerWidth")


def test_a_cleaned_copy_is_shown_with_its_frame_while_it_is_current(tmp_path, pool, page):
    out = tmp_path / "out #1"
    detect(write_frame(tmp_path / "night/été.fits"), out=out)
    tables, picture = read_tables(out), next(out.glob("pictures/*/*.png")).read_bytes()
    address = (str(tables.frames["file"][0]), 0, 0)
    Comparisons(out, tables).write(address, picture, out / "été.fits", 0.031, MARKUP)
    assert invoke("report", out).exit_code == 0
    page.open((out / "report.html").as_uri())
    assert "3.1% of the pixels of été.fits were changed" in page.text(".cleaned")
    assert page.text(".cleaned .alarm") == f"It failed its check: {MARKUP}"
    assert picture_widths(page, ".cleaned img")[0] > 300
    with served(out) as server:
        assert picture_widths(page.open(server.url), ".cleaned img")[0] > 300
        page.press("f")
        wait_until(lambda: not page.all(".cleaned"))


def test_points_are_shown_and_so_are_a_stacks_pieces_beside_noise(tmp_path, pool, page):
    scenes = series(6)[0][:6]
    scenes[2].add_streak(30, 200, 200, 230, snr=60)
    night = write_series(tmp_path / "a", scenes)
    write_series(night, [followed([(60, 70, 40)])[0]], first=9, INSTRUME="other")
    detect(night, out=tmp_path / "out", options=["--stack", 6])
    # The PNG of a frame with a streak of its own has two cut-outs: that one's and its piece's.
    frames = read_tables(tmp_path / "out").frames[:6]
    heights = [len(decoded((tmp_path / "out" / name).read_bytes())) for name in frames["picture"]]
    assert frames["n_streaks"].tolist() == [1, 1, 2, 1, 1, 1]
    assert heights[2] > heights[1] + 100

    page.open((tmp_path / "out/report.html").as_uri())
    page.choose("flag", "stacked")
    assert "in the stack" in page.text("#detail")
    assert page.all(".stack figcaption b") == ["This frame", "Empty line", "Stack", "Empty stack"]
    assert min(picture_widths(page, ".stack image")) > 50
    assert page.all(".statistic .dots", "node.getAttribute('d').split('M').length - 1") == [6]
    assert plots_without_a_sentence(page) == []
    page.click("#tab-points")
    assert "Point 1 in" in page.text("#detail")
    assert "Close-up" in page.text("#detail")


def test_a_moving_dot_is_shown_as_a_stack_and_a_blink(tmp_path, pool, page):
    scenes, _ = dot_series([(50 + 60j, 5 + 3j, 15)], frames=4)
    night = write_series(tmp_path / "a", scenes, range(0, 40, 10))
    detect(night, out=tmp_path / "out", options=["--stack", 4])
    page.open((tmp_path / "out/report.html").as_uri())
    page.click("#tab-points")
    assert " of 4" in page.text("#detail")
    assert "in the stack" in page.text("#detail")
    assert page.all(".stack figcaption b") == ["This frame", "Empty line", "Stack", "Empty stack"]
    assert len(page.all(".blink .mark")) == 4
    shown = "node.viewBox.animVal.x"
    first = page.all(".blink > svg", shown)
    wait_until(lambda: page.all(".blink > svg", shown) != first)
