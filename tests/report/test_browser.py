"""The report in headless Chromium, opened from disk with no network."""

import html
import json
import re
import shutil
import subprocess

import pytest
from astropy.table import MaskedColumn
from support.browser import CHROMIUM, FLAGS, needs_chromium
from support.report import night_rows, one_streak_views, write_rows
from support.runs import detect, pool
from support.series import followed, series, write_series
from typer.testing import CliRunner

from streaks.cli.main import app
from streaks.report.page import write_report
from streaks.simulation import Observation, Scene
from streaks.tables.columns import COLUMNS
from streaks.tables.rows import build_table

__all__ = ["pool"]
pytestmark = needs_chromium

MARKUP = "<img src=x onerror=document.title='run'>&amp;\"<!--<script>"

WATCH_ERRORS = """<script>
const errors = [];
addEventListener("error", (event) => errors.push(event.message));
addEventListener("unhandledrejection", (event) => errors.push(String(event.reason.stack)));
addEventListener("securitypolicyviolation", (event) => errors.push(event.blockedURI));
</script>"""

# What a user can do and see, by way of the page's elements alone.
USER = """<script>
(async () => {
  const seen = {};
  const all = (selector) => [...document.querySelectorAll(selector)];
  const text = (selector) => document.querySelector(selector).innerText;
  const panel = "[role=tabpanel]:not([hidden])";
  const pause = () => new Promise((resolve) => setTimeout(resolve, 200));
  const rows = () => all(`${panel} .rows .row`).map((row) => [...row.children].map((cell) => cell.textContent));
  const click = (selector, start = "") => {
    all(selector).find((node) => node.textContent.startsWith(start)).click();
    return pause();
  };
  const enter = (selector, value) => {
    const input = document.querySelector(`${panel} ${selector}`);
    input.value = value;
    input.dispatchEvent(new Event("input", { bubbles: true }));
  };
  try {
    await pause();
    STEPS
  } catch (error) {
    errors.push(String(error.stack));
  }
  document.body.replaceChildren(Object.assign(document.createElement("output"), { textContent: JSON.stringify({ errors, seen }) }));
})();
</script>"""  # noqa: E501


def visit(page, steps, anchor=""):
    """Open a copy of the page, take the steps, and return what they put into `seen`."""
    source = page.read_text(encoding="utf-8").replace("<body>", "<body>" + WATCH_ERRORS, 1)
    copy = page.with_name("visited.html")
    copy.write_text(source + USER.replace("STEPS", steps), encoding="utf-8")
    command = [
        *(CHROMIUM, *FLAGS),
        *(f"--user-data-dir={page.parent / 'profile'}", "--virtual-time-budget=20000"),
        *("--dump-dom", copy.as_uri() + anchor),
    ]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=True)
    found = json.loads(html.unescape(re.search("<body><output>(.*)</output>", done.stdout)[1]))
    assert found["errors"] == []
    assert "NaN" not in json.dumps(found["seen"])
    return found["seen"]


def test_a_run_shows_every_view_of_its_streak_and_the_cause_of_its_failure(tmp_path):
    night, out = tmp_path / "night", tmp_path / "out"
    night.mkdir()
    scene = Scene((300, 400))
    scene.add_stars(60)
    scene.add_streak(100, 100, 299, 199, snr=16)
    scene.write(night / f"{MARKUP}.fits", Observation(centre_deg=(150, -0.5)))
    (night / "broken.fits").write_text("not a frame")
    run = CliRunner().invoke
    assert run(app, ["detect", str(night), "--out", str(out), "--no-report"]).exit_code == 1
    assert not (out / "report.html").exists()
    shutil.rmtree(night)
    assert run(app, ["report", str(out)]).exit_code == 0

    seen = visit(
        out / "report.html",
        """
        Object.assign(seen, { detail: text("#detail"), failed: text("#failed"), rows: rows() });
        seen.images = await Promise.all(all("#detail image").map(async (node) => {
          const image = Object.assign(new Image(), { src: node.getAttribute("href") });
          await new Promise((resolve) => (image.onload = image.onerror = resolve));
          return image.naturalWidth;
        }));
        seen.curves = all(".cross .curve, .light .dots, .trace .curve").map((node) => node.getBBox().width);
        const { x, y, width, height } = all(".frame .mark")[0].getBBox();
        seen.marked = [x + width / 2, -(y + height / 2)];
        """,  # noqa: E501
    )
    assert seen["rows"][0][0] == f"{MARKUP}.fits"
    assert re.search(r"(10:00:0|09:59:5)\d\.\d\d \u221200:(30|29):", seen["detail"])
    assert "2025-03-01 23:00:05.000 UTC" in seen["detail"]
    assert re.match(r"broken\.fits.*FITS", seen["failed"])
    assert (len(seen["images"]), len(seen["curves"])) == (4, 3)
    assert min(seen["images"]) > 50
    assert min(seen["curves"]) > 150
    assert seen["marked"] == pytest.approx([199.5, 149.5], abs=10)


def test_5000_streaks_sort_filter_scroll_and_load_their_pictures(tmp_path):
    views = one_streak_views()
    frames, streaks = night_rows(100, streaks_per_frame=50)
    streaks[1234]["flags"] = "flashing,saturated"
    streaks[20]["mag"], streaks[30]["mag"] = 9.0, 8.0
    page = write_rows(tmp_path, frames, streaks, load_views=lambda *_: views)
    seen = visit(
        page,
        """
        const snrs = () => rows().map((row) => row[2]);
        Object.assign(seen, { strongest: snrs()[0], elements: all("*").length });
        await click(".head button", "SNR");
        seen.faintest = snrs()[0];
        const scroller = all(`${panel} .scroller`)[0];
        scroller.scrollTop = 1e9;
        scroller.dispatchEvent(new Event("scroll"));
        seen.last = snrs().at(-1);
        await click(".head button", "Mag");
        seen.brightest = snrs().slice(0, 2);
        enter("[type=number]", "5000");
        seen.strong = text(".count");
        enter("[type=number]", "");
        enter("[type=search]", "F42.");
        seen.named = text(".count");
        enter("[type=search]", "");
        enter("select", "flashing");
        seen.flashing = snrs();
        await click(".rows .row");
        Object.assign(seen, { heading: text("#detail h2"), images: all("#detail image").length });
        enter("select", "");
        scroller.dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowDown" }));
        await pause();
        Object.assign(seen, { next: text("#detail h2"), anchor: location.hash });
        """,
    )
    assert seen.pop("elements") < 2500
    anchor = seen.pop("anchor")
    assert seen == {
        "strongest": "5,006",
        "faintest": "7.0",
        "last": "5,006",
        "brightest": ["37.0", "27.0"],
        "strong": "7 of 5,000 shown",
        "named": "50 of 5,000 shown",
        "flashing": ["1,241"],
        "heading": "Streak 35 in f24.fits",
        "images": 4,
        "next": "Streak 36 in f24.fits",
    }

    shutil.rmtree(tmp_path / "report_files")
    detail = visit(page, 'seen.detail = text("#detail");', anchor)["detail"]
    assert detail.startswith("Streak 36 in f24.fits")
    assert "belong in the folder report_files" in detail


def test_alarms_and_rejections_are_shown_and_all_text_stays_text(tmp_path):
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
    seen = visit(
        write_rows(tmp_path, frames, streaks, rejected, [alarm], lambda *_: views),
        """
        Object.assign(seen, { alarms: text("#alarms"), failed: text("#failed") });
        const shade = all("#timeline .shade")[0].getBoundingClientRect();
        seen.shaded = [];
        for (const clientX of [shade.left, shade.right]) {
          for (const kind of ["mousemove", "click"]) {
            all("#timeline svg")[0].dispatchEvent(new MouseEvent(kind, { clientX }));
          }
          await pause();
          seen.shaded.push(text("#detail h2"), text(".tip b"));
        }
        await click("[role=tab]", "Rejected");
        seen.outlines = all("#detail .sky .rejected .mark").length;
        seen.reasons = rows().map((row) => row.slice(-2));
        Object.assign(seen, { injected: all("img").length, title: document.title });
        """,
    )
    assert re.search("Cloud.*f10.fits.*f12.fits.*, over after 10 frames", seen["alarms"], re.DOTALL)
    assert seen["shaded"] == ["f10.fits", "f10.fits", "f19.fits", "f19.fits"]
    assert seen["failed"] == f"z{markup}"
    assert seen["outlines"] == 2
    assert seen["reasons"] == [["", markup], ["41.5", "cosmic ray"]]
    assert (seen["injected"], seen["title"]) == (0, "Streak report · 1 March 2025")


@pytest.mark.parametrize("n_frames", [0, 1])
def test_a_run_with_no_streak_and_no_time_says_so(tmp_path, n_frames):
    frames, _ = night_rows(n_frames, streaks_per_frame=0)
    page = write_rows(tmp_path, [frame | {"time_mid": None} for frame in frames])
    seen = visit(
        page,
        """
        await click("[role=tab]", "Streaks");
        seen.page = text("body");
        seen.paths = all("path").map((node) => node.getAttribute("d"));
        """,
    )
    assert "No streak was found." in seen["page"]
    assert ("Frame quality" in seen["page"]) == bool(n_frames)


def test_names_tracks_and_all_flags_can_be_read_in_the_list(tmp_path):
    frames, streaks = night_rows(3)
    flags = "end0_outside,end1_faded,saturated,curved,broad,flashing"
    tables = [build_table(COLUMNS[n], r) for n, r in (("frames", frames), ("streaks", streaks))]
    tables[1]["flags"] = [flags, "", ""]
    tables[1]["track"] = MaskedColumn([1, 1, 0], mask=[False, False, True])
    tables[1]["status"] = ["identified", "identified", "uncorrelated"]
    tables[1]["norad_id"], tables[1]["name"] = [25544, 25544, 0], ["ISS (ZARYA)", MARKUP, ""]
    tables += [build_table(COLUMNS[name], []) for name in ("rejected", "alarms")]
    seen = visit(
        write_report(tmp_path, *tables, lambda *_: {}),
        """
        Object.assign(seen, { rows: rows().map((row) => row.slice(-2)), glance: text("#glance") });
        seen.cut = all(".remarks").some((node) => node.scrollWidth > node.clientWidth);
        enter("[type=search]", "zarya");
        await click(".rows .row");
        seen.detail = text("#detail");
        await click("#detail .link", "later");
        seen.later = text("#detail h2");
        """,
    )
    assert seen["rows"] == [
        ["", ""],
        ["1", f"25544 {MARKUP}"],
        ["1", "25544 ISS (ZARYA)" + flags.replace("_", " ").replace(",", ", ")],
    ]
    assert not seen["cut"]
    assert "1\ntrack" in seen["glance"]
    assert re.search(r"25544 ISS \(ZARYA\)\s+Track\s+1, streak 1 of 2", seen["detail"])
    assert seen["later"] == "Streak 1 in f1.fits"


def test_points_and_stacks_are_shown(tmp_path, pool):
    night = write_series(tmp_path / "a", series(6)[0][:6])
    write_series(night, [followed([(60, 70, 40)])[0]], first=9, INSTRUME="other")
    detect(night, out=tmp_path / "out", options=["--stack", 6])
    steps = """
      seen.stack = text("#detail");
      seen.steps = all(".statistic .dots")[0].getAttribute("d").split("M").length - 1;
      await click("#tab-points");
      seen.point = text("#detail");
    """
    seen = visit(tmp_path / "out/report.html", steps)
    assert "in the stack" in seen["stack"]
    assert "frames added along the motion" in seen["stack"]
    assert seen["steps"] == 6
    assert "Point 1 in" in seen["point"]
    assert "Close-up" in seen["point"]
