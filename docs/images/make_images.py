"""Make the manual's pictures from simulated frames. Needs Chromium.

Run it as: python docs/images/make_images.py
"""

import shutil
import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from PIL import Image

import streaks
from streaks.report.pictures import frame_picture
from streaks.simulation import Observation, Scene, flaring, flashing
from streaks.tracks import link

HERE = Path(__file__).resolve().parent
DETECT = ["streaks", "detect", "--workers", "1"]


def draw_faint_streak(folder: Path) -> None:
    scene = Scene((360, 600), seed=5)
    scene.add_stars(160)
    scene.add_streak(215, 130, 385, 225, snr=11)
    scene.write(folder / "simulated.fits")
    (HERE / "faint_streak.png").write_bytes(
        frame_picture(streaks.detect(folder / "simulated.fits"))
    )


def simulate_night(folder: Path) -> None:
    """Four hours with a setting moon, a spell of cloud, and one file cut short."""
    rng = np.random.default_rng(1)
    for n in range(120):
        cloud = 70 <= n < 88
        sky = (1000 + 250 * np.exp(-n / 60)) * (1.7 if cloud else 1) * rng.normal(1, 0.005)
        fwhm = 2.8 + 0.2 * np.sin(n / 25) + rng.normal(0, 0.04)
        scene = Scene((512, 560), seed=n, sky=sky, noise=np.sqrt(sky / 10), fwhm=fwhm, gain=10)
        dimming = 0.25 if cloud else 1
        scene.add_stars(260, peak=(2 * dimming, 2000 * dimming), shift=(0.2 * n, 0), seed=1)
        scene.add_cosmic_rays(int(rng.random() < 0.2), length=(15, 30))
        if n == 33:
            scene.add_streak(90, 120, 470, 380, snr=140, light_curve=flashing(52, floor=0.3))
        for _ in range(0 if cloud else rng.poisson(0.4)):
            glint = flaring(60, width=12) if rng.random() < 0.2 else None
            snr = np.exp(rng.uniform(np.log(8), np.log(90)))
            scene.add_streak(*rng.uniform(30, 480, 4), snr=snr, light_curve=glint)
        start = datetime(2025, 3, 1, 21) + timedelta(minutes=2 * n)
        scene.write(folder / f"field_{n:03d}.fits", Observation(start=start.isoformat()))
    damaged = folder / "field_101.fits"
    damaged.write_bytes(damaged.read_bytes()[:200_000])


def photograph_report(folder: Path) -> None:
    night, out, shot = folder / "simulated_night", folder / "out", folder / "shot.png"
    night.mkdir()
    simulate_night(night)
    subprocess.run([*DETECT, night, "--out", out], check=False)  # one file fails
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1360,1600"]
    options += ["--host-resolver-rules=MAP * ~NOTFOUND", "--virtual-time-budget=5000"]
    options += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    page = (out / "report.html").as_uri()
    subprocess.run(["chromium", *options, f"--screenshot={shot}", page], check=True)
    keep_small(shot, "report.png")


def keep_small(picture: Path, name: str) -> None:
    small = Image.open(picture).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE)
    small.save(HERE / name, optimize=True)


def illustrate_guides(folder: Path) -> None:
    night, results, why = folder / "night", folder / "results", folder / "why"
    subprocess.run([sys.executable, HERE / "../../fits_samples/make_night.py", night], check=True)
    subprocess.run([*DETECT, night, "--out", results, "--stack", "8"], check=True)
    subprocess.run([*DETECT, night / "simulated_3.fits", "--out", why, "--stages"], check=True)
    frames = Table.read(results / "frames.ecsv")
    shutil.copy(results / frames["picture"][3], HERE / "first_night.png")
    shutil.copy(next(why.rglob("candidates.png")), HERE / "candidates.png")
    draw_tracks(Table.read(results / "streaks.ecsv"), frames, folder / "tracks.png")
    keep_small(folder / "tracks.png", "observation.png")


def draw_tracks(found: Table, frames: Table, path: Path) -> None:
    figure = Figure(figsize=(6, 4.6), layout="constrained")
    axes = figure.subplots()
    for streak, linked in zip(found, link(found, frames), strict=True):
        ends = [(streak[f"ra{end}"], streak[f"dec{end}"]) for end in (0, 1)]
        if np.ma.is_masked(linked["track"]):
            axes.plot(*zip(*ends, strict=True), color="0.5", label="In no track")
            continue
        start, stop = ends[::-1] if linked["first_end"] else ends
        colour = f"C{linked['track'] - 1}"
        label = "Found by stacking" if "stacked" in str(streak["flags"]) else "The satellite"
        axes.plot(*zip(*ends, strict=True), color=colour, label=label)
        axes.annotate("", stop, start, arrowprops={"arrowstyle": "-|>", "color": colour})
    lines = {line.get_label(): line for line in axes.lines}
    axes.legend(lines.values(), lines, frameon=False, loc="center left")
    axes.set(xlabel="RA, degrees", ylabel="Dec, degrees", title="Eight simulated frames")
    axes.invert_xaxis()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        draw_faint_streak(Path(temporary))
        illustrate_guides(Path(temporary))
        photograph_report(Path(temporary))
