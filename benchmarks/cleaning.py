"""How well and how fast frames are cleaned.

    python benchmarks/cleaning.py real FOLDER [--seed N]   # simulated trails on real frames
    python benchmarks/cleaning.py speed [--peak SIGMA]     # a 26-megapixel colour frame

Times are CPU seconds of one thread.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from astropy.io import fits
from xisf import XISF

import streaks
from streaks.frames.discovery import find_files
from streaks.measure.light.strip import place_on
from streaks.simulation import Scene, flaring, flashing

SIDE = 1024  # of the part of a real frame that is used
# A FITS file by its type of pixel, and an XISF file of floats by its compression.
LARGE_FILES = [("fits", "uint16"), ("fits", "float32")] + [
    ("xisf", codec) for codec in ("zlib", "lz4", "zstd")
]
SKY_SIGMAS = 20  # a trail of this height doubles the variance, as on a sky of 400 electrons


def trail(rng, shape, fwhm):
    """The light of a random trail in units of the noise, and two points of its line."""
    middle = np.array(shape[::-1]) * rng.uniform(0.3, 0.7, 2)
    turn, length = rng.uniform(0, np.pi), rng.choice([0.2, 0.5, 3]) * min(shape)
    half = length / 2 * np.array([np.cos(turn), np.sin(turn)])
    curve = [None, None, flashing(rng.uniform(15, 60), floor=0.2), flaring(length / 2, width=10)]
    scene = Scene(shape, fwhm=fwhm, moffat_beta=rng.uniform(2.5, 5))
    ends = (*(middle - half), *(middle + half))
    scene.add_streak(*ends, peak=10, light_curve=curve[rng.integers(4)])
    light = (scene.render(noisy=False) - 1000).clip(0)
    return light * 10 ** rng.uniform(0.2, 2.7) / light.max(), np.reshape(ends, (2, 2))


def on_line(found, ends):
    """The streaks that run along a line."""
    line = streaks.Streak(*ends.ravel(), *[1.0] * 7)
    places = [place_on(line, np.array([s.x0, s.x1]), np.array([s.y0, s.y1])) for s in found]
    return [
        streak
        for streak, (along, across) in zip(found, places, strict=True)
        if np.abs(across).max() < 5 + streak.fwhm and along.max() > 0 and along.min() < line.length
    ]


def real(folder, seed):
    counts = Counter()
    for number, path in enumerate(find_files([folder])):
        rng = np.random.default_rng([seed, number])
        try:
            frame = next(streaks.read_frames(path))
            top, left = (max(n - SIDE, 0) // 4 * 2 for n in frame.pixels.shape)
            untouched = frame.pixels[top : top + SIDE, left : left + SIDE].astype(np.float32)
            quality = streaks.detect(untouched).quality
        except streaks.FrameError:
            continue
        for _ in range(2):
            light, ends = trail(rng, untouched.shape, quality.fwhm)
            light += np.sqrt(light / SKY_SIGMAS) * rng.standard_normal(light.shape)
            light *= untouched > np.nanmin(untouched)  # A margin without data gets none.
            pixels = (untouched + quality.noise * light).clip(max=frame.saturation or np.inf)
            counts["added"] += 1
            if not (found := on_line(streaks.detect(pixels).streaks, ends)):
                continue
            cleaned = streaks.clean(pixels, found)
            before, after = (np.nansum((x - untouched) ** 2.0) for x in (pixels, cleaned.pixels))
            outcome = {
                "found": True,
                "nearer the untouched frame": bool(after < before),
                "found again": bool(on_line(streaks.detect(cleaned.pixels).streaks, ends)),
                "failed the check": bool(cleaned.problems),
            }
            counts.update(outcome)
            if after >= before or outcome["found again"] or cleaned.problems:
                print(f"{path.name}: peak {light.max():.0f}, {after / before:.2f} left, {outcome}")
    print(", ".join(f"{name} {count}" for name, count in counts.items()))


def cost(*words):
    """The CPU seconds and the peak megabytes of a command, with its workers."""
    command = [sys.executable, "-m", "streaks", *map(str, words)]
    single = os.environ | {"STREAKS_THREADS": "1", "OMP_NUM_THREADS": "1"}
    process = subprocess.Popen(
        command, env=single, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def write_large(path, peak, kind):
    scene = Scene((4176, 6248), moffat_beta=3)
    scene.add_stars(8000)
    scene.add_streak(-10, 700, 6260, 3300, peak=peak)
    light, rng = scene.render(noisy=False).astype(np.float32), np.random.default_rng(0)
    planes = [light + np.sqrt(light / 10) * rng.standard_normal(light.shape, "f4") for _ in "rgb"]
    pixels = np.array(planes).clip(0, 65535)
    if path.endswith(".fits"):
        fits.writeto(path, pixels.astype(kind))
    else:
        XISF.write(path, np.moveaxis(pixels / 65535, 0, -1), codec=kind, shuffle=True, level=1)


def speed(peak):
    for suffix, kind in LARGE_FILES:
        with tempfile.TemporaryDirectory() as folder:
            frame, out = Path(folder, f"frame.{suffix}"), Path(folder, "out")
            # A child's peak memory starts from its parent's, so the frame is made in another.
            code = f"import cleaning; cleaning.write_large({str(frame)!r}, {peak}, {kind!r})"
            subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, check=True)
            search = cost("detect", frame, "--out", out, "--workers", 1)
            clean = cost("export", out, "--format", "cleaned")
        print(
            f"{suffix}, {kind}: search {search[0]:.1f} s; "
            f"clean {clean[0]:.1f} s and {clean[1]:.0f} MB; ratio {clean[0] / search[0]:.2f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["real", "speed"])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--peak", type=float, default=30.0)
    options = parser.parse_args()
    real(options.folder, options.seed) if options.what == "real" else speed(options.peak)
