"""What pictures and the report cost, against detection, and as a night grows.

Run it as: python benchmarks/drawing.py [--quick]
"""

import argparse
import re
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

import streaks
from streaks.report.drawing.sketch import Sketch
from streaks.report.page import write_report
from streaks.report.pictures import frame_picture
from streaks.report.views import frame_views
from streaks.simulation import Scene
from streaks.tables.columns import COLUMNS
from streaks.tables.rows import build_table, frame_row, rejected_rows, streak_rows

NIGHT = 200  # frames over which the cost of the page is shared

TIMED_IN_BROWSER = """<script>
document.body.offsetHeight;
const opened = performance.now();
document.querySelector(".head button").click();
document.body.offsetHeight;
const sorted = performance.now() - opened;
document.title = `opens in ${opened.toFixed()} ms, sorts in ${sorted.toFixed()} ms`;
</script>"""


def milliseconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(1e3 * (time.perf_counter() - start))
    return statistics.median(times)


def simulated_frame(side: int, n_streaks: int):
    scene = Scene((side, side), seed=side)
    scene.add_stars(side**2 // 2000)
    scene.add_cosmic_rays(3, length=(15, 30))
    for n in range(n_streaks):
        y = side * (n + 1) / (n_streaks + 2)
        scene.add_streak(0.2 * side, y, 0.6 * side, y + 0.1 * side, snr=12 * 2**n)
    return scene.render()


def draw(result: streaks.Result) -> dict[str, bytes]:
    """What a worker does after detection."""
    sketch = Sketch(result)
    if result.streaks:
        frame_picture(result, sketch)
    return frame_views(result, sketch)


def night_writer(result: streaks.Result, n_frames: int, folder: str) -> Callable[[], Path]:
    """Writes the report of a night made of this one frame."""
    rows = {name: [] for name in COLUMNS}
    measures = asdict(result.quality) | {"status": "ok", "n_streaks": len(result.streaks)}
    for n in range(n_frames):
        info = replace(result.frame.info, file=f"/data/night/frame_{n:05d}.fits")
        rows["frames"].append(frame_row(info, **measures))
        rows["streaks"] += streak_rows(result.streaks, info)
        rows["rejected"] += rejected_rows(result.rejected, info)
    tables = {name: build_table(COLUMNS[name], rows[name]) for name in COLUMNS}
    views = draw(result)
    return lambda: write_report(folder, **tables, load_views=lambda *_: views)


def against_detection(side: int, n_streaks: int, repeats: int) -> None:
    pixels = simulated_frame(side, n_streaks)
    detecting = milliseconds(lambda: streaks.detect(pixels), repeats)
    # Each result is drawn once, since it makes some of its images on first use.
    results = [streaks.detect(pixels) for _ in range(repeats + 1)]
    drawing = milliseconds(lambda: draw(results.pop()), repeats)
    with tempfile.TemporaryDirectory() as folder:
        page = milliseconds(night_writer(results[0], NIGHT, folder), 1) / NIGHT
    found = f"{len(results[0].streaks)} | {len(results[0].rejected)}"
    costs = f"{detecting:.1f} | {drawing:.1f} | {page:.2f} | {(drawing + page) / detecting:.2f}"
    print(f"| {side} x {side} | {found} | {costs} |")


def as_the_night_grows(sizes: tuple[int, ...], repeats: int) -> None:
    result = streaks.detect(simulated_frame(512, 1))
    print("\n| Frames | Streaks | First write, ms | Rewrite, ms | Page, MB | In Chromium |")
    print("|---|---|---|---|---|---|")
    for n_frames in sizes:
        with tempfile.TemporaryDirectory() as folder:
            write = night_writer(result, n_frames, folder)
            costs = f"{milliseconds(write, 1):.0f} | {milliseconds(write, repeats):.0f}"
            page = write()
            size = f"{page.stat().st_size / 1e6:.2f}"
            counts = f"{n_frames} | {n_frames * len(result.streaks)}"
            print(f"| {counts} | {costs} | {size} | {in_browser(page)} |")


def in_browser(page: Path) -> str:
    if not shutil.which("chromium"):
        return "not installed"
    with page.open("a") as stream:
        stream.write(TIMED_IN_BROWSER)
    options = ["--headless", "--no-sandbox", "--host-resolver-rules=MAP * ~NOTFOUND", "--dump-dom"]
    options += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    done = subprocess.run(
        ["chromium", *options, page.as_uri()], capture_output=True, text=True, check=True
    )
    return re.search("<title>(.*)</title>", done.stdout)[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer and smaller cases")
    quick = parser.parse_args().quick
    repeats = 5 if quick else 21
    draw(streaks.detect(simulated_frame(256, 1)))
    print("| Frame | Streaks | Rejected | Detect, ms | PNG and views, ms | Page, ms | Ratio |")
    print("|---|---|---|---|---|---|---|")
    for side in (1024,) if quick else (512, 1024, 1700, 4096):
        for n_streaks in (0, 1, 5):
            against_detection(side, n_streaks, repeats)
    as_the_night_grows((50, 500) if quick else (50, 500, 5000), repeats)


if __name__ == "__main__":
    main()
