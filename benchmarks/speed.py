"""Time `streaks.detect` on simulated star fields, beside sep's background and source extraction.

Both use one thread, and sep has its default pixel buffer, which it clears on every call.
Cases take turns within one run, so that their ratios hold on a machine whose speed drifts.
"""

import argparse
import cProfile
import os
import pstats
import resource
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np
import sep

import streaks
from streaks.simulation import Scene

STAGES = {
    "Input checks": "as_frame",
    "Noise, background and banding": "scale_by_noise",
    "Hot pixels": "flag_defects",
    "Filtering": "filter_with_psf",
    "Finding peaks": "find_sources",
    "Measuring the PSF": "measure_psf",
    "Fitting stars": "subtract_stars",
    "Halos and galaxies": "subtract_rings",
    "Whitening, or finding no need": "find_structure",
    "Noise at the PSF's scale": "_even_out",
    "Coarse search": "window_candidates",
    "Exact fits": "fits_of",
    "Rivals": "_judged",
    "Ends and photometry": "measure_streaks",
    "All of detect()": "detect",
}


def star_field(shape: tuple[int, int], seed: int, density: int = 600, count: int = 1) -> np.ndarray:
    """`density` stars a megapixel, the usual defects, and `count` streaks of 400 px."""
    scene = Scene(shape, seed=seed, sky=900, noise=30, moffat_beta=3.5, vignetting=0.2)
    megapixels = shape[0] * shape[1] / 1e6
    scene.add_stars(int(density * megapixels))
    scene.add_hot_pixels(int(150 * megapixels))
    scene.add_cosmic_rays(int(10 * megapixels))
    rng = np.random.default_rng(seed)
    for i in range(count):
        y, x = rng.uniform(210, np.subtract(shape, 210))
        angle = rng.uniform(0, np.pi)
        dx, dy = 200 * np.cos(angle), 200 * np.sin(angle)
        scene.add_streak(x - dx, y - dy, x + dx, y + dy, snr=(15, 60)[i % 2])
    return scene.render().astype(np.float32)


def extract_sources(image: np.ndarray) -> None:
    background = sep.Background(image)
    sep.extract(image - background.back(), 1.5, err=background.globalrms)


def seconds(work: Callable[[np.ndarray], object], image: np.ndarray) -> float:
    start = time.perf_counter()
    work(image)
    return time.perf_counter() - start


def compare(runs: int) -> None:
    usual = star_field((1700, 1700), 0)
    cases = {
        "Usual frame, 1700 x 1700": (streaks.detect, usual),
        "sep on that frame": (extract_sources, usual),
        "Ten times the pixels": (streaks.detect, star_field((5376, 5376), 1)),
        "Twenty times the stars": (streaks.detect, star_field((1700, 1700), 2, density=12_000)),
        "50 streaks": (streaks.detect, star_field((1700, 1700), 3, count=50)),
    }
    times = np.array([[seconds(*case) for case in cases.values()] for _ in range(runs + 1)])[1:]
    print("| Case | ms | Over the usual frame |\n|---|---|---|")
    for name, column in zip(cases, times.T, strict=True):
        print(f"| {name} | {1e3 * np.median(column):.0f} | {np.median(column / times[:, 0]):.2f} |")


def stages(runs: int) -> None:
    image = star_field((1700, 1700), 0)
    streaks.detect(image)
    with cProfile.Profile() as profile:
        for _ in range(runs):
            streaks.detect(image)
    timed = pstats.Stats(profile).get_stats_profile().func_profiles
    print("\n| Stage | ms |\n|---|---|")
    for name, function in STAGES.items():
        print(f"| {name} | {1e3 * timed[function].cumtime / runs:.1f} |")


def memory() -> None:
    """In a process of its own, whose peak holds nothing but the frame and its search."""
    script = (
        "import sys, numpy as np, streaks\n"
        "streaks.detect(np.frombuffer(sys.stdin.buffer.read(), 'u2').reshape(6388, 9576))"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE) as child:
        child.communicate(star_field((6388, 9576), 4).clip(0, 65535).astype("u2").tobytes())
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    print(f"Peak memory on 9576 x 6388 pixels: {peak:.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=15)
    runs = parser.parse_args().runs
    os.environ["STREAKS_THREADS"] = "1"
    memory()
    compare(runs)
    stages(runs)


if __name__ == "__main__":
    main()
