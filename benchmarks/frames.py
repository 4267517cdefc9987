"""Reading, night quality, the choice of neighbours and masks, on simulated data.

python benchmarks/frames.py [reading quality neighbours masks] [--quick]
"""

import argparse
import itertools
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.io import fits

import streaks
from streaks.frames.adapters import as_frame
from streaks.measure.footprints import streak_mask
from streaks.quality.alarms import find_alarms
from streaks.runs.planning.neighbours import choose_neighbours
from streaks.runs.records import Placement
from streaks.simulation import Observation, Scene, flaring, flashing

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from support.nights import night, step

SPELLS = {
    "cloud: light x 0.5, sky x 1.3": {"transparency": (0.5, 1), "glow": (1.3, 1)},
    "cloud at a dark site: light x 0.4, sky x 0.8": {"transparency": (0.4, 1), "glow": (0.8, 1)},
    "thin cloud: light x 0.7, sky x 1.15": {"transparency": (0.7, 1), "glow": (1.15, 1)},
    "defocus: FWHM x 1.8": {"blur": (1.8, 1)},
    "dew: light x 0.3, FWHM x 1.5 in 40 frames": {"transparency": (0.3, 40), "blur": (1.5, 40)},
}


def seconds(work, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def reading(quick):
    scene = Scene((512, 512) if quick else (1700, 1700), seed=1)
    scene.add_stars(500)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "frame.fits")
        pixels = scene.render().clip(0, 65535).astype(np.uint16)
        fits.writeto(path, pixels, Observation().header(scene.shape))
        frame = as_frame(path)
        read = seconds(lambda: as_frame(path), 10)
        detect = seconds(lambda: streaks.detect(frame), 5)
    print(f"{scene.shape} uint16 with a WCS: {read * 1e3:.1f} ms, {read / detect:.2f} of detection")


def quality(quick):
    clear, spoilt = (100, 20) if quick else (2000, 300)
    alarmed = sum(bool(find_alarms(night(10_000 + seed))) for seed in range(clear))
    print(f"clear nights of 500 frames with an alarm: {alarmed} of {clear}")
    for name, changes in SPELLS.items():
        factors = {key: step(500, 60, factor, ramp=ramp) for key, (factor, ramp) in changes.items()}
        delays = []
        for seed in range(spoilt):
            raised = [int(a.raised_file[:6]) for a in find_alarms(night(20_000 + seed, **factors))]
            delays.append(min((at - 59 for at in raised if at >= 60), default=np.inf))
        soon, at_all = (np.mean(np.array(delays) <= most) for most in (5, 60))
        print(f"{name}: {soon:.1%} in 5 frames, {at_all:.1%} in 60, median {np.median(delays):.0f}")
    for count in (2_000, 20_000) if quick else (10_000, 100_000):
        table = night(0, count, interval_s=1)
        print(
            f"{count} frames: {seconds(lambda t=table: find_alarms(t)) / count * 1e6:.0f} us each"
        )


def neighbours(quick):
    """A survey that visits 2,000 dithered fields with 4 cameras."""
    rng = np.random.default_rng(0)
    fields = np.column_stack([rng.uniform(0, 360, 2000), rng.uniform(-60, 60, 2000)])
    for count in (10_000, 50_000) if quick else (100_000, 1_000_000):
        pointings = fields[np.arange(count) // 20 % 2000] + rng.normal(0, 0.02, (count, 2))
        frames = [
            Placement(f"camera {index % 4}", 2000, 2000, 10.0, index * 15.0, ra, dec, 5e-4)
            for index, (ra, dec) in enumerate(pointings.tolist())
        ]
        taken = seconds(lambda frames=frames: choose_neighbours(frames, 4))
        print(f"4 neighbours for {count} frames: {taken:.1f} s, {taken / count * 1e6:.1f} us each")


def masks(quick):
    """Streaks among stars, by their true ends and flux, and as `detect` measures them."""
    shapes = {"steady": {}, "bowed": {"bow": 4}, "flashing": {"light_curve": flashing(23)}}
    shapes["flaring"] = {"light_curve": flaring(30, width=6)}
    peaks = (8,) if quick else (2, 8, 100, 2000)
    for beta in None, 4, 2.5, 1.8:
        left, areas, spoilt, found = [], [], [], 0
        cases = itertools.product(peaks, [(-20, 200, 540, 330), (150, 200, 270, 290)], shapes)
        for seed, (peak, ends, name) in enumerate(cases):
            scene = Scene(seed=seed, moffat_beta=beta)
            true = scene.add_streak(*ends, peak=peak, **shapes[name])
            light = (scene.render(noisy=False) - 1000) / 10
            scene.add_stars(100)
            pixels = scene.render()
            known = streaks.Streak(*ends, 0, 0, 0, true.fwhm, true.snr, true.flux, 0, true.bow)
            mask = streak_mask(pixels.shape, [known], 10, pixels)
            left.append(light[~mask].max())
            areas.append(mask.sum() / (light > 0.25).sum())
            result = streaks.detect(pixels)
            found += bool(result.streaks)
            mask = streak_mask(pixels.shape, result.streaks, result.quality.noise, pixels)
            if result.streaks and light[~mask].max() >= 0.25:
                spoilt.append(f"{name} of peak {peak}")
        print(
            f"{f'Moffat {beta}' if beta else 'Gaussian'}: at most {max(left):.2f} sigma left by "
            f"{len(left)} known streaks; median area {np.median(areas):.1f} times the least. "
            f"Of {found} detected, over 0.25: {', '.join(spoilt) or 'none'}"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (reading, quality, neighbours, masks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--quick", action="store_true", help="at a reduced size")
    arguments = parser.parse_args()
    for chosen in arguments.parts:
        parts[chosen](arguments.quick)
