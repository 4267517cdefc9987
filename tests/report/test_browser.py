"""The report in headless Chromium, opened from disk with no network."""

import html
import json
import re
import shutil
import subprocess

import pytest
from support.report import night_rows, one_streak_views, write_rows
from typer.testing import CliRunner

from streaks.cli.main import app
from streaks.simulation import Observation, Scene

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium: apt-get install chromium")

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
        *(CHROMIUM, "--headless", "--no-sandbox", "--disable-gpu", "--window-size=1400,1000"),
        *("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"),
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
    assert len(seen["images"]) == len(seen["curves"]) == 3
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
        "images": 3,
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
    rejected = [streaks[3] | {"reason": "cosmic_ray"}, streaks[4] | {"reason": markup}]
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
        seen.reasons = rows().map((row) => row.at(-1));
        Object.assign(seen, { injected: all("img").length, title: document.title });
        """,
    )
    assert re.search("Cloud.*f10.fits.*f12.fits.*, over after 10 frames", seen["alarms"], re.DOTALL)
    assert seen["shaded"] == ["f10.fits", "f10.fits", "f19.fits", "f19.fits"]
    assert seen["failed"] == f"z{markup}"
    assert seen["outlines"] == 2
    assert seen["reasons"] == [markup, "cosmic ray"]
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
